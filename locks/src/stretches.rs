//! The parts of a span that a lock is limited to. With them, one lock stands for thousands of reads and still leaves
//! out what lies between those.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use tree::footprint::Span;

/// Spans in order, of which no two overlap.
#[derive(Clone, Debug, Eq)]
pub struct Stretches(Arc<[Span]>);

impl Stretches {
    pub fn of(mut spans: Vec<Span>) -> Stretches {
        spans.sort_by(|a, b| a.first.cmp(&b.first));
        spans.dedup_by(|next, kept| kept.overlaps(next).then(|| kept.widen(next)).is_some());
        Stretches(spans.into())
    }

    pub fn spans(&self) -> &[Span] {
        &self.0
    }

    /// The first one that does not end before the span.
    fn reaching(&self, span: &Span) -> Option<&Span> {
        self.0.get(self.0.partition_point(|own| own.last < span.first))
    }

    pub fn overlap(&self, span: &Span) -> bool {
        self.reaching(span).is_some_and(|own| own.overlaps(span))
    }

    pub fn cover(&self, span: &Span) -> bool {
        self.reaching(span).is_some_and(|own| own.covers(span))
    }
}

impl PartialEq for Stretches {
    fn eq(&self, other: &Stretches) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

/// Many locks can share the same stretches, so hashing does not go through them.
impl Hash for Stretches {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.len().hash(state);
    }
}

#[cfg(test)]
mod tests {
    use tree::Label;

    use super::*;

    #[test]
    fn they_overlap_and_cover_what_their_spans_do() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut span = || {
            let first = random.u64(1..200);
            Span { first: Label::document(first), last: Label::document(first + random.u64(..6)) }
        };
        for _ in 0..200 {
            let spans: Vec<Span> = (0..20).map(|_| span()).collect();
            let (stretches, probe) = (Stretches::of(spans.clone()), span());
            assert_eq!(stretches.overlap(&probe), spans.iter().any(|span| span.overlaps(&probe)));
            assert!(spans.iter().all(|span| stretches.cover(span)));
            let is_in_a_span = |key: &Label| spans.iter().any(|span| span.first <= *key && *key <= span.last);
            assert!(!stretches.cover(&probe) || is_in_a_span(&probe.first) && is_in_a_span(&probe.last));
        }
    }
}
