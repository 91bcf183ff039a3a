//! A history, and the check that it is serializable in commit order.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::grammar::{DOCUMENTS, Grammar, Request};

/// Texts by name.
pub type Documents = BTreeMap<&'static str, String>;

/// How many transactions can be open. The number after the last stands for a request on its own.
pub const ALONE: usize = 3;

#[derive(Clone, Debug)]
pub enum Step {
    Send(usize, Request),
    Commit(usize),
    Rollback(usize),
    Crash,
}

#[derive(Clone, Debug)]
pub struct History {
    pub documents: Documents,
    pub fragment_nodes: usize,
    pub locking: &'static str,
    pub lock_depth: Option<u32>,
    pub steps: Vec<Step>,
}

/// What is tested. A transaction begins with its first request.
pub trait System {
    /// The answer, or `None` if the request would have to wait.
    fn send(&mut self, transaction: usize, request: &Request) -> Option<String>;
    fn end(&mut self, transaction: usize, commits: bool);
    fn crash(&mut self);
    fn committed(&mut self) -> Documents;
}

/// Answers a request as if nothing else were going on.
pub type Oracle = fn(&mut Documents, &Request) -> String;

/// Whether a request has a plain `into`, whose place among concurrent ones is not promised.
fn appends(request: &Request) -> bool {
    matches!(request, Request::Update(text) if text.contains(") into "))
}

pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(given) = std::env::var("XMLTM_TEST_SEEDS") else { return usual };
    let (first, end) = given.split_once("..").expect("XMLTM_TEST_SEEDS is a range such as 0..100");
    first.parse().unwrap()..end.parse().unwrap()
}

impl History {
    pub fn random(mut grammar: Grammar, length: usize) -> History {
        let documents = DOCUMENTS[..2].iter().map(|&name| (name, grammar.document())).collect();
        let mut steps = Vec::new();
        for _ in 0..length {
            let transaction = grammar.pick(&[0, 1, 2, 0, 1, 2, ALONE]);
            steps.push(match grammar.random.u8(..100) {
                0..18 if transaction != ALONE => Step::Commit(transaction),
                18..26 if transaction != ALONE => Step::Rollback(transaction),
                _ => Step::Send(transaction, grammar.request()),
            });
        }
        steps.extend((0..ALONE).map(Step::Commit));
        let protocols = locks::protocol_names();
        History {
            documents,
            fragment_nodes: grammar.pick(&[2, 2, 3, 5, 12, 256]),
            locking: if grammar.chance(85) { protocols[0] } else { grammar.pick(&protocols) },
            lock_depth: grammar.chance(20).then(|| grammar.random.u32(..5)),
            steps,
        }
    }

    /// Runs the history, and returns how many requests were answered while another transaction had changed something.
    /// A transaction that rolls back is checked too: it must have seen what it would have, had it committed then.
    pub fn check(&self, system: &mut dyn System, oracle: Oracle) -> Result<usize, String> {
        let (open, appenders) = Default::default();
        let mut run = Run { system, oracle, serial: self.documents.clone(), open, appenders, overlaps: 0 };
        self.steps.iter().try_for_each(|step| run.step(step))?;
        Ok(run.overlaps)
    }

    /// Panics with the shortest history that `check` still finds fault with.
    pub fn report(mut self, seed: u64, check: impl Fn(&History) -> Result<usize, String>, mut fault: String) -> ! {
        for at in (0..self.steps.len()).rev().cycle().take(2 * self.steps.len()) {
            if at < self.steps.len() {
                let mut shorter = self.clone();
                shorter.steps.remove(at);
                if let Err(still) = check(&shorter) {
                    (self, fault) = (shorter, still);
                }
            }
        }
        let steps: String = std::mem::take(&mut self.steps).iter().map(|step| format!("  {step:?}\n")).collect();
        panic!("seed {seed}: {self:?}\n{steps}{fault}");
    }
}

struct Run<'a> {
    system: &'a mut dyn System,
    oracle: Oracle,
    /// What the committed transactions have left, one after the other.
    serial: Documents,
    open: [Vec<(&'a Request, String)>; ALONE + 1],
    /// The open transactions that used a plain `into`. They are made to use it, and to commit, in this order, so that
    /// the order that they are not promised is the serial one all the same.
    appenders: Vec<usize>,
    overlaps: usize,
}

impl<'a> Run<'a> {
    fn step(&mut self, step: &'a Step) -> Result<(), String> {
        match *step {
            Step::Send(transaction, ref request) => self.send(transaction, request),
            Step::Commit(transaction) => {
                while self.appenders.iter().skip(1).any(|&later| later == transaction) {
                    self.end(self.appenders[0], true)?;
                }
                self.end(transaction, true)
            }
            Step::Rollback(transaction) => self.end(transaction, false),
            Step::Crash => {
                self.system.crash();
                (0..ALONE).try_for_each(|transaction| self.replay(transaction, false))
            }
        }
    }

    fn send(&mut self, transaction: usize, request: &'a Request) -> Result<(), String> {
        let overtaken = self.appenders.last().is_some_and(|&last| last != transaction);
        if appends(request) && overtaken && (transaction == ALONE || self.appenders.contains(&transaction)) {
            return Ok(());
        }
        let Some(answer) = self.system.send(transaction, request) else { return Ok(()) };
        if appends(request) && !self.appenders.contains(&transaction) {
            self.appenders.push(transaction);
        }
        let wrote = |other: usize| self.open[other].iter().any(|(_, answer)| answer.starts_with("done"));
        self.overlaps += usize::from((0..ALONE).any(|other| other != transaction && wrote(other)));
        self.open[transaction].push((request, answer));
        if transaction == ALONE { self.replay(ALONE, true) } else { Ok(()) }
    }

    fn end(&mut self, transaction: usize, commits: bool) -> Result<(), String> {
        self.system.end(transaction, commits);
        self.replay(transaction, commits)
    }

    fn replay(&mut self, transaction: usize, commits: bool) -> Result<(), String> {
        self.appenders.retain(|&appender| appender != transaction);
        let mut documents = self.serial.clone();
        for (request, answer) in std::mem::take(&mut self.open[transaction]) {
            let serial = (self.oracle)(&mut documents, request);
            if serial != answer {
                return Err(format!("{request:?} in {transaction}\nanswered {answer}\n     not {serial}"));
            }
        }
        if commits {
            self.serial = documents;
        }
        let [found, serial] = [&self.system.committed(), &self.serial]
            .map(|documents| documents.iter().map(|(name, text)| format!("{name}: {}\n", canonical(text))))
            .map(String::from_iter);
        if found == serial { Ok(()) } else { Err(format!("after {transaction} ended:\n{found}and not\n{serial}")) }
    }
}

/// What XML means, however it is written: names with their namespaces, and no declarations.
pub fn canonical(xml: &str) -> String {
    fn write(node: roxmltree::Node, out: &mut String) {
        if node.is_element() {
            let attributes: Vec<_> = node.attributes().map(|it| (it.namespace(), it.name(), it.value())).collect();
            *out += &format!("<{:?} {attributes:?}>", node.tag_name()).replace("None, ", "").replace('"', "");
            node.children().for_each(|child| write(child, out));
            *out += "</>";
        } else if let Some(instruction) = node.pi() {
            *out += &format!("<?{} {}?>", instruction.target, instruction.value.unwrap_or(""));
        } else {
            let text = node.text().unwrap_or("");
            *out += &if node.is_comment() { format!("<!--{text}-->") } else { text.into() };
        }
    }
    let wrapped = format!("<w>{xml}</w>");
    let Ok(document) = roxmltree::Document::parse(&wrapped) else { return format!("malformed: {xml}") };
    let mut out = String::new();
    document.root_element().children().for_each(|child| write(child, &mut out));
    out
}
