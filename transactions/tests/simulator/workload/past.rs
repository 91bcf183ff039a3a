//! Steps that read the past, or switch the history. They have random numbers of their own, and change no request.

use crate::aim::differing_queries;
use crate::grammar::{Grammar, Request};
use crate::records::Records;
use crate::script::Step;
use crate::simulation::{KEPT_STATES, Simulation};
use crate::work::Action;

const QUERIES_PER_VISIT: usize = 4;

pub struct Historian {
    grammar: Grammar,
    pub keeps_history: bool,
    /// How many in a hundred batches are followed by a switch.
    switches: u32,
    /// How many batches there had been when it last planned steps.
    batches: u64,
}

impl Historian {
    pub fn new(seed: u64) -> Historian {
        let mut grammar = Grammar::new(!seed, true);
        Historian { keeps_history: grammar.chance(90), switches: grammar.pick(&[0, 0, 0, 5]), batches: 0, grammar }
    }

    /// The steps to take if a batch has been stored since the last call.
    pub fn steps(&mut self, simulation: &Simulation, records: Option<Records>) -> Vec<Step> {
        let (grammar, batches) = (&mut self.grammar, simulation.statistics().of("batches"));
        let mut steps = Vec::new();
        if std::mem::replace(&mut self.batches, batches) == batches {
            return steps;
        }
        if grammar.chance(if self.keeps_history { self.switches } else { 6 * self.switches }) {
            self.keeps_history = !self.keeps_history;
            steps.push(Step::KeepHistory(self.keeps_history));
        }
        let kept = grammar.pick(&[0, 0, 0, 1, KEPT_STATES - 1]);
        if let Some(version) = simulation.kept_version(kept).filter(|_| grammar.chance(30)) {
            let oracle = simulation.oracle();
            let mut queries = match records {
                Some(records) => (0..QUERIES_PER_VISIT).map(|_| Action::Expression(records.probe(grammar))).collect(),
                None => {
                    // What has changed since is what the summaries and indexes of the present do not know.
                    let queries = differing_queries(oracle.model_at(version), oracle.model(0));
                    let queries = grammar.random.choose_multiple(queries, QUERIES_PER_VISIT);
                    Vec::from_iter(queries.into_iter().map(|query| Action::Request(Request::Query(query))))
                }
            };
            queries.extend(grammar.chance(10).then_some(Action::Census));
            steps.extend(queries.into_iter().map(|query| Step::Revisit(kept, Some(query))));
            steps.extend(grammar.chance(30).then_some(Step::Revisit(kept, None)));
        }
        if grammar.chance(20) {
            steps.push(Step::Recall { age: grammar.pick(&[1, 1, 2, 3, 5, 8, 40]), run: grammar.random.u64(1..6) });
        }
        steps
    }
}
