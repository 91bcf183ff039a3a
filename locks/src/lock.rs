//! One lock: a resource, a mode, and a predicate that consists of a span of labels and a set of values.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use dataguide::{Guide, GuideId, Pattern};
use tree::TransactionId;
use tree::footprint::Span;
use tree::{CastType, Comparison, Label, ValueDigest, ValueRange, double, number_key};

use crate::mode::{Mode, conversion};
use crate::stretches::Stretches;

/// The label paths, present and future, that a pattern reaches from an anchor at certain depths.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Reach {
    pub anchor: GuideId,
    pub pattern: Pattern,
    pub depths: RangeInclusive<u32>,
}

/// A kind of thing. A lock's span says which things of that kind it is on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Resource {
    /// The nodes on a label path.
    Path(GuideId),
    /// Stands for locks on label paths that the guide does not have yet.
    Pattern(Arc<Reach>),
    /// The child lists of the nodes on a label path.
    Children(GuideId),
    /// The names of documents, which are the lock's values.
    Names,
    Document,
    /// The places between the children of nodes with this many steps in their labels. An edge, in both of its
    /// directions, is the span from one sibling's end to the next sibling.
    Edges(usize),
    Node,
    /// The parents that taDOM gives to the attributes of elements.
    AttributeRoot,
    /// The values of nodes that have no children.
    String,
    /// The names of nodes.
    Name,
}

/// The string values that a lock is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Values {
    /// Text and markup alike.
    Any,
    /// Any string value.
    Text,
    /// Only what no string value shows: names, attributes and comments below the node.
    Markup,
    Range(ValueRange),
    /// The values of a subtree that has many.
    Digest(Arc<ValueDigest>),
}

/// Longer lists of values are neither indexed nor intersected with each other.
const FEW_VALUES: usize = 32;

/// An equality that casts holds all that is no number, which has no keys to list. So it is filed under `CASTING` and
/// looks under `NO_NUMBER`, and a lock on such a value does the reverse. Neither kind meets its own that way.
const CASTING: u64 = u64::MAX;
const NO_NUMBER: u64 = u64::MAX - 1;

impl Values {
    pub fn one_of(values: &[Arc<str>]) -> Values {
        Values::Range(ValueRange::OneOf(values.into()))
    }

    pub fn overlaps(&self, other: &Values) -> bool {
        use Values::*;
        match (self, other) {
            (Any, _) | (_, Any) | (Markup, Markup) => true,
            (Markup, _) | (_, Markup) => false,
            (Digest(digest), Range(range)) | (Range(range), Digest(digest)) => digest.may_meet(range),
            (Range(ValueRange::OneOf(some)), Range(ValueRange::OneOf(others)))
                if some.len().min(others.len()) > FEW_VALUES =>
            {
                true
            }
            (Range(range), Range(other)) => range.may_meet(other),
            _ => true,
        }
    }

    pub fn covers(&self, other: &Values) -> bool {
        matches!((self, other), (Values::Any, _) | (Values::Text, Values::Range(_) | Values::Digest(_)))
            || self == other
    }

    pub fn widen(&mut self, other: &Values) {
        if !self.covers(other) {
            *self = if Values::Text.covers(self) && Values::Text.covers(other) { Values::Text } else { Values::Any };
        }
    }

    /// Whether they are a few single values, or one number and all that is none.
    pub fn are_points(&self) -> bool {
        match self {
            Values::Range(ValueRange::OneOf(values)) => values.len() <= FEW_VALUES,
            Values::Range(ValueRange::Number(how, _) | ValueRange::Cast(CastType::Double, how, _)) => {
                *how == Comparison::Equal
            }
            _ => false,
        }
    }

    /// The distinct keys that a lock on points is filed under.
    pub fn filed_keys(&self) -> Vec<u64> {
        self.keys(CASTING, NO_NUMBER)
    }

    /// The keys under which all locks on points that overlap these points are filed.
    pub fn sought_keys(&self) -> Vec<u64> {
        self.keys(NO_NUMBER, CASTING)
    }

    fn keys(&self, if_casting: u64, if_no_number: u64) -> Vec<u64> {
        let Values::Range(range) = self else { return Vec::new() };
        let mut keys = range.keys().unwrap_or_default();
        match range {
            ValueRange::Cast(_, _, number) => keys.extend([number_key(*number), if_casting]),
            ValueRange::OneOf(values) if values.iter().any(|value| double(value).is_none()) => keys.push(if_no_number),
            _ => {}
        }
        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lock {
    pub resource: Resource,
    pub mode: &'static Mode,
    pub span: Span,
    /// The parts of the span that it is limited to, if it is.
    pub stretches: Option<Stretches>,
    pub values: Values,
    /// Whether it lasts to the end of the transaction, or only of the request.
    pub long: bool,
}

/// The span of a node without its subtree.
pub fn point(label: &Label) -> Span {
    Span { first: label.clone(), last: label.clone() }
}

/// The span of all subtrees at a depth that `span` touches.
pub fn cut(span: &Span, depth: u32) -> Span {
    Span {
        first: span.first.at_depth(depth as usize).unwrap_or_else(|| span.first.clone()),
        last: span.last.at_depth(depth as usize).map_or_else(|| span.last.clone(), |above| above.end()),
    }
}

impl Lock {
    pub fn waits_for(&self, held: &Lock) -> bool {
        self.mode.waits_for(held.mode)
            && self.resource == held.resource
            && self.span.overlaps(&held.span)
            && self.meets_within_spans(held)
    }

    /// Of two locks whose spans overlap: whether their values and stretches do too.
    pub fn meets_within_spans(&self, other: &Lock) -> bool {
        let (limited, other) = if self.stretches.is_some() { (self, other) } else { (other, self) };
        limited.values.overlaps(&other.values)
            && limited.stretches.as_ref().is_none_or(|own| other.spans().iter().any(|span| own.overlap(span)))
    }

    fn spans(&self) -> &[Span] {
        self.stretches.as_ref().map_or(std::slice::from_ref(&self.span), Stretches::spans)
    }

    /// The memory of its stretches or its digest, which may be shared with other locks.
    pub fn detail_bytes(&self) -> usize {
        let digest = if let Values::Digest(digest) = &self.values { digest.bytes() } else { 0 };
        digest + self.stretches.as_ref().map_or(0, |stretches| size_of_val(stretches.spans()))
    }

    /// Widens the lock to one that has neither.
    pub fn drop_detail(&mut self) {
        self.stretches = None;
        if let Values::Digest(_) = self.values {
            self.values = Values::Text;
        }
    }

    /// Whether holding this lock makes `other` needless.
    pub fn covers(&self, other: &Lock) -> bool {
        self.resource == other.resource
            && self.long >= other.long
            && self.mode.covers(other.mode)
            && self.span.covers(&other.span)
            && self.values.covers(&other.values)
            && self.stretches.as_ref().is_none_or(|own| other.spans().iter().all(|span| own.cover(span)))
    }

    /// The mode that replaces this lock and another on the very same thing.
    pub fn conversion(&self, other: &Lock, modes: &[&'static Mode]) -> Option<&'static Mode> {
        let same = self.resource == other.resource
            && self.long == other.long
            && self.span == other.span
            && self.stretches == other.stretches
            && self.values == other.values;
        same.then(|| conversion(modes, self.mode, other.mode)).flatten()
    }

    pub fn describe(&self, owner: TransactionId, granted: bool, guide: &Guide) -> LockInfo {
        let path = match &self.resource {
            Resource::Path(id) => guide.path(*id),
            Resource::Pattern(reach) => format!("{}{}", guide.path(reach.anchor).trim_end_matches('/'), reach.pattern),
            Resource::Children(id) => format!("children of {}", guide.path(*id)),
            Resource::Names => "document names".into(),
            Resource::Document => "/".into(),
            Resource::Edges(_) => "edge".into(),
            Resource::Node => "node".into(),
            Resource::AttributeRoot => "attribute root".into(),
            Resource::String => "string node".into(),
            Resource::Name => "name node".into(),
        };
        let predicate = match &self.values {
            Values::Any | Values::Text => None,
            Values::Markup => Some("markup only".into()),
            Values::Range(range) => Some(range.to_string()),
            Values::Digest(digest) => Some(format!("one of {} values", digest.count())),
        };
        let span = (self.span != Span::everything()).then(|| self.span.clone());
        LockInfo { owner, path, mode: self.mode.name, predicate, span, granted }
    }
}

/// A lock as users see it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LockInfo {
    pub owner: TransactionId,
    /// A label path, a pattern, or the kind of thing that is locked within the span.
    pub path: String,
    pub mode: &'static str,
    /// The values that it is limited to.
    pub predicate: Option<String>,
    /// The labels that it is limited to.
    pub span: Option<Span>,
    pub granted: bool,
}

impl fmt::Display for LockInfo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} on {}", self.mode, self.path)?;
        if let Some(predicate) = &self.predicate {
            write!(f, " [{predicate}]")?;
        }
        match &self.span {
            Some(Span { first, last }) if first == last && first.steps() == 0 => f.write_str(" at the collection"),
            Some(Span { first, last }) if first == last => write!(f, " at {first}"),
            Some(Span { first, last }) if first.end() == *last => write!(f, " within {first}"),
            Some(Span { first, last }) => write!(f, " from {first} to {last}"),
            None => Ok(()),
        }
    }
}

/// Why a request waits. `held` is not granted yet if its owner is merely ahead in the queue.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict {
    pub wanted: LockInfo,
    pub held: LockInfo,
}
