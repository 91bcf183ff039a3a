//! The contest of the lock protocols, after TaMix (Haustein and Härder): a banking mix through the node API, for each
//! protocol at each lock depth. TaMix's pauses are kept in proportion, at a twentieth of their length. They cap the
//! commits, and so hide what locks cost. The last rounds have none.

use std::{
    cell::{Cell, RefCell},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::rig::{Rig, SEED};
use crate::{
    data::{
        Document,
        bank::{Bank, OPENING_BALANCE},
    },
    measure::{Summary, Window},
    report::{
        Bound, number,
        plot::{self, Panel, Point, Scale},
    },
    systems::{
        http::Refusal,
        think,
        xmltm::{Client, Collection, Server, id},
    },
};

/// The default first.
pub const PROTOCOLS: [&str; 9] =
    ["dglock", "tadom2", "tadom2+", "tadom3", "tadom3+", "semantic", "urix", "node2pl", "document"];
const DEPTHS: [Option<u32>; 7] = [Some(0), Some(1), Some(2), Some(3), Some(4), Some(5), None];
const COLUMNS: &str = "protocol | lock depth | commits/s | deadlocks/s | timeouts/s | locks held | p50, ms | p99, ms";
const AFTER_OPERATION: Duration = Duration::from_millis(5);
const AFTER_COMMIT: Duration = Duration::from_millis(125);

#[derive(Clone, Copy)]
enum Kind {
    Transfer,
    StandingOrders,
    RenameCustomer,
    ReadCustomer,
    Statement,
    RemoveCustomer,
}

/// How many of each are always under way: TaMix's numbers for one client, times its three clients.
const MIX: [(Kind, usize); 6] = [
    (Kind::Transfer, 15),
    (Kind::StandingOrders, 15),
    (Kind::RenameCustomer, 3),
    (Kind::ReadCustomer, 15),
    (Kind::Statement, 15),
    (Kind::RemoveCustomer, 6),
];

pub async fn run(rig: &Rig<'_>, server: &Server) {
    let (report, bank, window) = (rig.report, Bank::new(rig.options.scale), Window::warm(rig.seconds(2.5)));
    let document = bank.document(SEED);
    let [customers, accounts] = [bank.customers, bank.accounts].map(|count| number(count as f64));
    report.setting(format!("A bank of {customers} customers and {accounts} accounts"));
    let titles = ["commits a second", "deadlocks a second", "locks held, mean", "p99 of a transaction, ms"];
    let mut panels = titles.map(|title| Panel { title: title.into(), points: Vec::new() });
    let mut branches = Vec::new();
    for protocol in PROTOCOLS.into_iter().filter(|protocol| rig.options.runs(protocol)) {
        let rounds = async {
            let branch = Branch::open(server, protocol, &document).await?;
            rig.settle().await?;
            for depth in DEPTHS.into_iter().filter(|depth| protocol != "document" || depth.is_none()) {
                branch.collection.configure(json!({"lock_depth": depth})).await?;
                let depth = depth.map_or("none".into(), |depth| depth.to_string());
                let score = branch.round(window, true).await.context(depth.clone())?;
                report.row("The banking mix", COLUMNS, format!("{protocol} | {depth} | {score}"));
                let Score { commits, deadlocks, locks, .. } = score;
                let values = panels.iter_mut().zip([commits.per_second, deadlocks, locks, commits.p99 * 1e3]);
                for (panel, value) in values.filter(|(_, value)| value.is_finite()) {
                    panel.points.push((protocol.into(), depth.clone(), value));
                }
            }
            Ok(branch)
        };
        branches.extend(report.attempt(protocol, rounds).await.map(|branch| (protocol, branch)));
        let title = "The banking mix, 69 transactions at a time";
        report.plot("contest", panels.to_vec(), |panels| plot::lines(title, "lock depth", Scale::Linear, panels));
    }
    let unpaused = report.attempt("without pauses", without_pauses(rig, &branches, window)).await.unwrap_or_default();
    for (protocol, branch) in &branches {
        if report.attempt(protocol, branch.audit(&bank)).await.is_some() {
            report.checked(format!(
                "{protocol}: transfers kept the sum of balances, and each balance is its postings' sum"
            ));
        }
    }
    for (work, commits) in [("with pauses", &panels[0].points), ("without pauses", &unpaused)] {
        let Some((protocol, depth, best)) = commits.iter().max_by(|a, b| a.2.total_cmp(&b.2)) else { continue };
        let default = commits.iter().find(|(protocol, depth, _)| protocol == PROTOCOLS[0] && depth == "none");
        let (measure, share) =
            (format!("% of the best ({protocol}, depth {depth})"), default.map(|it| 100.0 * it.2 / best));
        report.target(&format!("dglock's commits {work}, with no lock depth"), &measure, share, Bound::AtLeast(90.0));
    }
}

/// Here the processor decides, so the protocols take short turns: a drift in its speed then falls on all.
async fn without_pauses(rig: &Rig<'_>, branches: &[(&str, Branch)], window: Window) -> Result<Vec<Point>> {
    const TURNS: u32 = 10;
    let turn = Window::warm(window.length.as_secs_f64() / f64::from(TURNS));
    let mut rates: Vec<Point> = branches.iter().map(|branch| (branch.0.into(), "none".into(), 0.0)).collect();
    rig.settle().await?;
    for _ in 0..TURNS {
        for ((_, branch), (.., rate)) in branches.iter().zip(&mut rates) {
            *rate += branch.round(turn, false).await?.commits.per_second / f64::from(TURNS);
        }
    }
    for (protocol, _, rate) in &rates {
        rig.report.row("Without pauses", "protocol | commits/s", format!("{protocol} | {}", number(*rate)));
    }
    Ok(rates)
}

/// One protocol's copy of the bank, and the ids by which transactions jump into it.
struct Branch {
    collection: Collection,
    accounts: Vec<String>,
    customers: RefCell<Vec<String>>,
}

struct Score {
    commits: Summary,
    deadlocks: f64,
    timeouts: f64,
    locks: f64,
}

impl std::fmt::Display for Score {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Score { commits, deadlocks, timeouts, locks } = *self;
        let cells = [commits.per_second, deadlocks, timeouts, locks, commits.p50 * 1e3, commits.p99 * 1e3];
        f.write_str(&cells.map(number).join(" | "))
    }
}

impl Branch {
    async fn open(server: &Server, protocol: &str, document: &Document) -> Result<Branch> {
        let name = format!("bank-{}", protocol.replace('+', "-plus"));
        let collection = server.create(&name, json!({"locking": protocol})).await?;
        let mut client = collection.connect().await?;
        client.put(document).await?;
        let (accounts, customers) = (client.ids("/bank/accounts/*").await?, client.ids("/bank/customers/*").await?);
        Ok(Branch { collection, accounts, customers: RefCell::new(customers) })
    }

    async fn round(&self, window: Window, pauses: bool) -> Result<Score> {
        let [after_operation, after_commit] = [AFTER_OPERATION, AFTER_COMMIT].map(|pause| pause * u32::from(pauses));
        let opens = Instant::now() + window.warm_up;
        let during = opens..opens + window.length;
        let (times, deadlocks, timeouts) = (RefCell::new(Vec::new()), Cell::new(0.0), Cell::new(0.0));
        let work = async |kind| {
            let (mut client, mut rng) = (self.collection.connect().await?, Rng::new());
            sleep(after_commit.mul_f64(2.0 * rng.f64())).await;
            while Instant::now() < during.end {
                let start = Instant::now();
                let outcome = client.transact(None, async |client, transaction| {
                    let (rng, closes) = (&mut rng, during.end);
                    Teller { branch: self, client, transaction, rng, closes, after_operation }.serve(kind).await
                });
                let outcome = outcome.await;
                let counts = during.contains(&Instant::now());
                let count = |tally: &Cell<f64>| tally.set(tally.get() + f64::from(counts));
                match outcome {
                    Ok(()) => times.borrow_mut().extend(counts.then(|| start.elapsed().as_secs_f64())),
                    Err(error) => match Refusal::code(&error).as_deref() {
                        Some("deadlock") => count(&deadlocks),
                        Some("lock-timeout") => count(&timeouts),
                        // Another teller removed the customer meanwhile.
                        Some("not-found") if matches!(kind, Kind::RenameCustomer | Kind::ReadCustomer) => {}
                        _ if error.is::<Closed>() => {}
                        _ => return Err(error),
                    },
                }
                // Without its pause, the bank would run out of customers.
                think(if matches!(kind, Kind::RemoveCustomer) { AFTER_COMMIT } else { after_commit }).await;
            }
            Ok(())
        };
        let tellers = join_all(MIX.into_iter().flat_map(|(kind, count)| vec![kind; count]).map(work));
        let (outcomes, locks) = tokio::join!(tellers, self.mean_locks(window));
        outcomes.into_iter().collect::<Result<()>>()?;
        let (commits, seconds) = (Summary::of(&[times.take()]), window.length.as_secs_f64());
        Ok(Score {
            commits: Summary { per_second: commits.samples as f64 / seconds, ..commits },
            deadlocks: deadlocks.get() / seconds,
            timeouts: timeouts.get() / seconds,
            locks: locks?,
        })
    }

    async fn mean_locks(&self, window: Window) -> Result<f64> {
        const SAMPLES: u32 = 20;
        let (mut client, opens, mut sum) = (self.collection.connect().await?, Instant::now() + window.warm_up, 0.0);
        for sample in 0..SAMPLES {
            tokio::time::sleep_until((opens + window.length * sample / SAMPLES).into()).await;
            let open = client.call("GET", "/transactions", None).await?;
            for transaction in open["transactions"].as_array().context("no list of transactions")? {
                sum += transaction["locks"].as_f64().context("a transaction without a count of locks")?;
            }
        }
        Ok(sum / f64::from(SAMPLES))
    }

    /// A lost update or half a transfer would show here.
    async fn audit(&self, bank: &Bank) -> Result<()> {
        let books = "sum(//balance), count(//account[balance != sum(postings/posting)])";
        let found = self.collection.connect().await?.query(books).await?;
        let expected = format!("{}\n0\n", bank.accounts * OPENING_BALANCE);
        ensure!(found == expected, "{books} is {found:?}, not {expected:?}");
        Ok(())
    }
}

/// Ends a transaction early: the round is over, or no customer is left.
#[derive(Debug)]
struct Closed;

impl std::fmt::Display for Closed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the bank has closed")
    }
}

/// One transaction. No read announces a write, so locks are converted as in TaMix.
struct Teller<'a> {
    branch: &'a Branch,
    client: &'a mut Client,
    transaction: &'a str,
    rng: &'a mut Rng,
    closes: Instant,
    after_operation: Duration,
}

impl Teller<'_> {
    async fn serve(&mut self, kind: Kind) -> Result<()> {
        let [account, other] = [(); 2].map(|()| &self.branch.accounts[self.rng.usize(..self.branch.accounts.len())]);
        match kind {
            Kind::Transfer => {
                let amount = self.rng.i64(1..100);
                self.post(account, -amount).await?;
                self.post(other, amount).await?;
            }
            Kind::StandingOrders => {
                let balance = self.step(account, "first-child").await?;
                let orders = self.step(&id(&balance)?, "next-sibling").await?;
                let orders: Value = serde_json::from_str(&self.send("GET", &id(&orders)?, "/children", "").await?)?;
                for order in orders["nodes"].as_array().context("no standing orders")? {
                    let amount = self.step(&id(order)?, "first-child").await?;
                    if self.rng.u8(..10) == 0 {
                        self.add(&amount, 1).await?;
                    }
                }
            }
            Kind::RenameCustomer => {
                let (customer, name) = (self.customer(false)?, ["customer", "client"][self.rng.usize(..2)]);
                self.send("PUT", &customer, "/name", name).await?;
            }
            Kind::ReadCustomer => {
                let customer = self.customer(false)?;
                self.send("GET", &customer, "/fragment", "").await?;
            }
            Kind::Statement => {
                self.send("GET", account, "/fragment", "").await?;
                let postings = self.step(account, "last-child").await?;
                let protocols = self.step(&id(&postings)?, "previous-sibling").await?;
                self.send("POST", &id(&protocols)?, "/append", "<entry>statement</entry>").await?;
            }
            Kind::RemoveCustomer => {
                let customer = self.customer(true)?;
                self.send("DELETE", &customer, "", "").await?;
            }
        }
        Ok(())
    }

    fn customer(&mut self, for_good: bool) -> Result<String> {
        let mut customers = self.branch.customers.borrow_mut();
        let index = self.rng.choice(0..customers.len()).context(Closed)?;
        Ok(if for_good { customers.swap_remove(index) } else { customers[index].clone() })
    }

    async fn post(&mut self, account: &str, amount: i64) -> Result<()> {
        let balance = self.step(account, "first-child").await?;
        let text = self.step(&id(&balance)?, "first-child").await?;
        self.add(&text, amount).await?;
        let postings = self.step(account, "last-child").await?;
        self.send("POST", &id(&postings)?, "/append", &format!("<posting>{amount}</posting>")).await.map(drop)
    }

    async fn add(&mut self, text: &Value, amount: i64) -> Result<()> {
        let old: i64 = text["value"].as_str().context("a text without a value")?.parse()?;
        self.send("PUT", &id(text)?, "/value", &(old + amount).to_string()).await.map(drop)
    }

    async fn step(&mut self, node: &str, edge: &str) -> Result<Value> {
        Ok(serde_json::from_str::<Value>(&self.send("GET", node, &format!("/{edge}"), "").await?)?["node"].take())
    }

    async fn send(&mut self, method: &str, node: &str, part: &str, body: &str) -> Result<String> {
        (Instant::now() < self.closes).then_some(()).context(Closed)?;
        let answer =
            self.client.send(method, &format!("/nodes/{node}{part}?txn={}", self.transaction), "", body).await?;
        think(self.after_operation).await;
        Ok(answer)
    }
}
