//! A set of spans that finds those overlapping a given one.
//!
//! It is a treap, ordered by where the spans begin. Each branch knows the span below it that ends last, so a search
//! skips every branch that ends too early. The spans themselves live elsewhere, under their ids.

use std::ops::ControlFlow;

use tree::footprint::Span;

pub type Id = u32;

pub trait Spans {
    fn span(&self, id: Id) -> &Span;
}

#[derive(Default)]
pub struct Intervals(Option<Box<Branch>>);

struct Branch {
    id: Id,
    ends_last: Id,
    left: Intervals,
    right: Intervals,
}

/// As good as random, and the same in every run.
fn priority(id: Id) -> u64 {
    let mixed = (u64::from(id) + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93)
}

fn precedes(a: Id, b: Id, spans: &impl Spans) -> bool {
    (&spans.span(a).first, a) < (&spans.span(b).first, b)
}

impl Branch {
    fn refresh(&mut self, spans: &impl Spans) {
        self.ends_last = self.id;
        for below in [&self.left.0, &self.right.0].into_iter().flatten() {
            if spans.span(below.ends_last).last > spans.span(self.ends_last).last {
                self.ends_last = below.ends_last;
            }
        }
    }
}

impl Intervals {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn insert(&mut self, id: Id, spans: &impl Spans) {
        match &mut self.0 {
            Some(top) if priority(top.id) > priority(id) => {
                if spans.span(id).last > spans.span(top.ends_last).last {
                    top.ends_last = id;
                }
                if precedes(id, top.id, spans) { &mut top.left } else { &mut top.right }.insert(id, spans);
            }
            _ => {
                let (left, right) = std::mem::take(self).split(id, spans);
                self.0.insert(Box::new(Branch { id, ends_last: id, left, right })).refresh(spans);
            }
        }
    }

    pub fn remove(&mut self, id: Id, spans: &impl Spans) {
        let Some(top) = &mut self.0 else { return };
        if top.id == id {
            *self = std::mem::take(&mut top.left).join(std::mem::take(&mut top.right), spans);
            return;
        }
        if precedes(id, top.id, spans) { &mut top.left } else { &mut top.right }.remove(id, spans);
        if top.ends_last == id {
            top.refresh(spans);
        }
    }

    pub fn overlapping<B>(
        &self,
        span: &Span,
        spans: &impl Spans,
        visit: &mut impl FnMut(Id) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut next = &self.0;
        while let Some(top) = next.as_ref().filter(|top| spans.span(top.ends_last).last >= span.first) {
            top.left.overlapping(span, spans, visit)?;
            let own = spans.span(top.id);
            if own.first > span.last {
                break;
            }
            if own.last >= span.first {
                visit(top.id)?;
            }
            next = &top.right.0;
        }
        ControlFlow::Continue(())
    }

    fn split(self, at: Id, spans: &impl Spans) -> (Intervals, Intervals) {
        let Some(mut top) = self.0 else { return Default::default() };
        let rest;
        if precedes(top.id, at, spans) {
            (top.right, rest) = std::mem::take(&mut top.right).split(at, spans);
            top.refresh(spans);
            (Intervals(Some(top)), rest)
        } else {
            (rest, top.left) = std::mem::take(&mut top.left).split(at, spans);
            top.refresh(spans);
            (rest, Intervals(Some(top)))
        }
    }

    fn join(self, right: Intervals, spans: &impl Spans) -> Intervals {
        let mut top = match (self.0, right.0) {
            (Some(mut left), Some(right)) if priority(left.id) > priority(right.id) => {
                left.right = std::mem::take(&mut left.right).join(Intervals(Some(right)), spans);
                left
            }
            (left @ Some(_), Some(mut right)) => {
                right.left = Intervals(left).join(std::mem::take(&mut right.left), spans);
                right
            }
            (left, right) => return Intervals(left.or(right)),
        };
        top.refresh(spans);
        Intervals(Some(top))
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use tree::Label;

    use super::*;

    struct Counted(Vec<Span>, Cell<usize>);

    impl Spans for Counted {
        fn span(&self, id: Id) -> &Span {
            self.1.set(self.1.get() + 1);
            &self.0[id as usize]
        }
    }

    fn span(first: u64, length: u64) -> Span {
        Span { first: Label::document(first), last: Label::document(first + length) }
    }

    fn found(set: &Intervals, span: &Span, spans: &Counted) -> Vec<Id> {
        let mut found = Vec::new();
        let _ = set.overlapping::<()>(span, spans, &mut |id| {
            found.push(id);
            ControlFlow::Continue(())
        });
        found.sort_unstable();
        found
    }

    #[test]
    fn it_finds_what_a_scan_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        let spans = Counted((0..200).map(|_| span(random.u64(..300), random.u64(..30))).collect(), Cell::new(0));
        let (mut set, mut inside) = (Intervals::default(), [false; 200]);
        for _ in 0..3000 {
            let id = random.usize(..200);
            inside[id] ^= true;
            if inside[id] {
                set.insert(id as Id, &spans)
            } else {
                set.remove(id as Id, &spans)
            }
            let probe = span(random.u64(..300), random.u64(..10));
            let scan = (0..200).filter(|&id| inside[id as usize] && spans.span(id).overlaps(&probe));
            assert_eq!(found(&set, &probe, &spans), scan.collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_search_among_ten_thousand_looks_at_a_few_dozen() {
        let spans = Counted((0..10_000).map(|n| span(n * 2, 1)).collect(), Cell::new(0));
        let mut set = Intervals::default();
        (0..10_000).for_each(|id| set.insert(id, &spans));
        for id in 0..10_000 {
            spans.1.set(0);
            assert_eq!(found(&set, &spans.0[id as usize], &spans), [id]);
            assert!(spans.1.get() < 100);
        }
    }
}
