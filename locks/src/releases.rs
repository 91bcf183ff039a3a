//! The write locks of the transactions that ended last. A request is evaluated before it takes its locks, and must
//! know whether one of those has changed what it saw. One that has not ended still holds its locks, and the table knows.

use std::collections::VecDeque;

use dataguide::Guide;

use crate::request::{Released, Request};

/// Storing a document takes a lock for each of its label paths, so the locks are bounded too.
const TRANSACTIONS_KEPT: usize = 256;
const LOCKS_KEPT: usize = 1 << 15;

#[derive(Default)]
pub struct Releases {
    latest: VecDeque<Released>,
    locks: usize,
    count: u64,
}

impl Releases {
    /// How many there have been.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn push(&mut self, released: Released) {
        if released.is_empty() {
            return;
        }
        self.count += 1;
        self.locks += released.weight();
        self.latest.push_back(released);
        while self.latest.len() > TRANSACTIONS_KEPT || self.locks > LOCKS_KEPT && self.latest.len() > 1 {
            self.locks -= self.latest.pop_front().map_or(0, |oldest| oldest.weight());
        }
    }

    /// Whether one that came after the first `since` wrote what the request needs, or is no longer known.
    pub fn outdate(&self, request: &Request, since: u64, guide: &Guide) -> bool {
        let ended = (self.count - since) as usize;
        let conflicts = |released| request.conflicts_with(released, guide);
        ended > self.latest.len() || self.latest.iter().rev().take(ended).any(conflicts)
    }
}

#[cfg(test)]
mod tests {
    use tree::footprint::{Footprint, Span};

    use super::*;
    use crate::lock::{Lock, Resource, Values};
    use crate::{Policy, mode, protocol, request};

    #[test]
    fn large_transactions_are_soon_forgotten_and_then_outdate_every_request() {
        let (mut releases, guide) = (Releases::default(), Guide::new(1));
        let lock = Lock {
            resource: Resource::Node,
            mode: &mode::X,
            span: Span::everything(),
            stretches: None,
            values: Values::Any,
            long: true,
        };
        (0..100).for_each(|_| releases.push(Released(vec![lock.clone(); LOCKS_KEPT / 10])));
        assert_eq!((releases.count(), releases.latest.len()), (100, 10));
        let nothing = request(protocol("dglock").unwrap(), &Footprint::default(), &guide, Policy::default());
        assert!(releases.outdate(&nothing, 89, &guide) && !releases.outdate(&nothing, 90, &guide));
    }
}
