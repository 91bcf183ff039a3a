//! DGLOCK: locks on the paths of the DataGuide, narrowed by labels and values.
//!
//! ```text
//! replace value of node /site/person[@id='p1']/name with 'Ann'
//!
//!   S    /site/person/@id          anywhere          . = "p1"
//!   IS   /site/person/name         in that person
//!   SIX  /site/person/name         in that name      . = ("Anne", "Ann")
//!   X    /site/person/name/text()  in that name
//!   IX   /site/person, /site, /    in that name
//! ```
//!
//! IS says that nodes exist, and S what their values are. X makes nodes come or go, SIX changes a value, and IX
//! changes something below. A reader locks no ancestors: whoever removes or renames one takes X on every path in
//! its subtree.

use std::sync::Arc;

use dataguide::{GuideId, Kind, Pattern, Step, Test};
use tree::footprint::{Extent, KnownValues, Read, Scope, Span, Target, Write};

use super::parts::{changes_text, gap_span, target};
use crate::lock::{Reach, Resource, Values, cut, point};
use crate::mode::{IS, IU, IX, Mode, S, SIX, U, X};
use crate::request::{Locks, Protocol};
use crate::stretches::Stretches;

pub struct DgLock;

impl Protocol for DgLock {
    fn name(&self) -> &'static str {
        "dglock"
    }

    fn read(&self, read: &Read, scope: &Scope, locks: &mut Locks) {
        let (exists, shared) = (if locks.for_update { &IU } else { &IS }, shared(locks));
        let span = &scope.span;
        if !scope.parts.is_empty() {
            locks.stretches = Some(Stretches::of(scope.parts.iter().map(|part| cut(part, locks.depth)).collect()));
        }
        match read {
            Read::Path { anchor, pattern, range: None } => path(locks, *anchor, pattern, exists, span, Values::Any),
            Read::Path { anchor, pattern, range: Some(range) } => {
                path(locks, *anchor, pattern, shared, span, Values::Range(range.clone()))
            }
            Read::Node(id) => read_node(locks, *id, exists, span, Values::Any),
            Read::Value(id) => read_node(locks, *id, shared, span, Values::Text),
            Read::Subtree(id) => read_node(locks, *id, shared, span, Values::Any),
            Read::Neighbour { parent, .. } if depth(locks, *parent) >= locks.depth => {
                coarse(locks, *parent, shared, span)
            }
            Read::Neighbour { parent, .. } => locks.add(Resource::Children(*parent), shared, span.clone(), Values::Any),
            Read::Document { .. } | Read::Documents => _ = locks.read_names(read),
        }
    }

    fn write(&self, write: &Write, locks: &mut Locks) {
        locks.write_names(write);
        let node = target(write);
        let own = Span::subtree(&node.label);
        let (above, span) = if depth(locks, node.guide) > locks.depth {
            coarse(locks, node.guide, &X, &own);
            (ancestor_at_lock_depth(locks, node.guide), cut(&own, locks.depth))
        } else {
            change(locks, write, node, &own);
            (node.guide, own)
        };
        let values = if changes_text(locks, write) { Values::Text } else { Values::Markup };
        let mut ancestors = locks.guide.ancestors(above);
        if let Some(changed) = values_of_sole_text(locks, write).filter(|_| above == node.guide)
            && let Some(parent) = ancestors.next()
        {
            locks.add(Resource::Path(parent), &SIX, Span::subtree(&node.label.parent()), changed);
        }
        for id in ancestors {
            locks.add(Resource::Path(id), &IX, span.clone(), values.clone());
        }
    }
}

fn shared(locks: &Locks) -> &'static Mode {
    if locks.for_update { &U } else { &S }
}

fn depth(locks: &Locks, id: GuideId) -> u32 {
    locks.guide.node(id).depth
}

fn kind(locks: &Locks, id: GuideId) -> Kind {
    locks.guide.node(id).kind
}

fn ancestor_at_lock_depth(locks: &Locks, id: GuideId) -> GuideId {
    locks.guide.ancestors(id).take_while(|&above| depth(locks, above) >= locks.depth).last().unwrap_or(id)
}

/// Locks the whole subtrees at the lock depth in place of something within them.
fn coarse(locks: &mut Locks, id: GuideId, mode: &'static Mode, span: &Span) {
    locks.add(Resource::Path(ancestor_at_lock_depth(locks, id)), mode, cut(span, locks.depth), Values::Any);
}

fn read_node(locks: &mut Locks, id: GuideId, mode: &'static Mode, span: &Span, values: Values) {
    if depth(locks, id) > locks.depth {
        return coarse(locks, id, shared(locks), span);
    }
    locks.push(locks.lock(Resource::Path(id), mode, span.clone(), values).on_path(id, locks.guide));
}

/// A pattern that can lead below the lock depth takes S on every path at that depth that it can lead through,
/// whether or not anything matches there yet. It could not do so later: a writer may hold X on that path by then,
/// and need no further lock to add a match.
fn path(locks: &mut Locks, anchor: GuideId, pattern: &Pattern, mode: &'static Mode, span: &Span, values: Values) {
    let steps = pattern.steps();
    if steps.is_empty() {
        return read_node(locks, anchor, mode, span, values);
    }
    let limit = locks.depth;
    let room = limit.saturating_sub(depth(locks, anchor)) as usize;
    if room == 0 {
        return coarse(locks, anchor, shared(locks), span);
    }
    if steps.len() <= room {
        reach(locks, Reach { anchor, pattern: pattern.clone(), depths: 0..=limit }, mode, span.clone(), values);
    }
    let plain = steps.iter().take(room).take_while(|step| !step.deep).count();
    if plain < steps.len() && limit < u32::MAX {
        let mut through = steps[..plain].to_vec();
        if plain < room {
            through.push(Step { deep: true, test: Test::of_kind(Kind::Element) });
        }
        let through = Reach { anchor, pattern: Pattern::new(through), depths: limit..=limit };
        reach(locks, through, shared(locks), cut(span, limit), Values::Any);
    }
}

fn reach(locks: &mut Locks, reach: Reach, mode: &'static Mode, span: Span, values: Values) {
    let paths = reach.paths(locks.guide);
    let complete = !paths.is_empty() && reach.pattern.is_exact();
    let lock = locks.lock(Resource::Pattern(Arc::new(reach)), mode, span, values);
    for id in paths {
        locks.push(lock.on_path(id, locks.guide));
    }
    if !complete {
        locks.push(lock);
    }
}

/// The locks of a write at or above the lock depth, but for those on its ancestors.
fn change(locks: &mut Locks, write: &Write, node: &Target, own: &Span) {
    match write {
        Write::Insert { extents, gap, promised, .. } => {
            come_or_go(locks, extents, &node.span);
            in_parent(locks, node, own);
            let parent = node.label.parent();
            let mode = if *promised || node.label.is_in_tag() { &X } else { &IX };
            locks.edges(&parent, mode, gap_span(&node.label, gap));
        }
        Write::Delete { extents, .. } => {
            come_or_go(locks, extents, &node.span);
            in_parent(locks, node, own);
        }
        Write::Value { values, removed, .. } => {
            let kind = kind(locks, node.guide);
            let changed = values.as_ref().map_or(Values::Text, |values| Values::one_of(values));
            locks.add(Resource::Path(node.guide), &SIX, own.clone(), changed);
            // It must stay what it is, and a text node is what its neighbours leave of it.
            let stays = locks.lock(Resource::Path(node.guide), &IS, node.span.clone(), Values::Any);
            locks.push(stays.on_path(node.guide, locks.guide));
            if kind == Kind::Element {
                new_content(locks, node, removed);
            }
        }
        Write::Rename { before, after, .. } => {
            come_or_go(locks, before, &node.span);
            come_or_go(locks, after, &node.span);
        }
        Write::Document { extents, .. } => come_or_go(locks, extents, own),
    }
}

/// An element's values before and after, if the write is to a text that is its only child.
fn values_of_sole_text(locks: &Locks, write: &Write) -> Option<Values> {
    match write {
        _ if kind(locks, target(write).guide) != Kind::Text => None,
        Write::Value { values, .. } => values.as_ref().map(|values| Values::one_of(values)),
        Write::Insert { extents, .. } | Write::Delete { extents, .. } => match &extents.first()?.values {
            KnownValues::Listed(values) => Some(Values::one_of(&[&values[..], &["".into()]].concat())),
            _ => None,
        },
        Write::Rename { .. } | Write::Document { .. } => None,
    }
}

fn come_or_go(locks: &mut Locks, extents: &[Extent], span: &Span) {
    for extent in extents {
        if depth(locks, extent.guide) > locks.depth {
            coarse(locks, extent.guide, &X, span);
            continue;
        }
        let values = match &extent.values {
            // Text joins the text beside it, so nobody knows which values come and go.
            _ if kind(locks, extent.guide) == Kind::Text => Values::Any,
            KnownValues::Listed(values) => Values::one_of(values),
            KnownValues::Digest(digest) => Values::Digest(Arc::new(digest.clone())),
            KnownValues::Unknown => Values::Any,
        };
        locks.add(Resource::Path(extent.guide), &X, span.clone(), values);
    }
}

/// A node comes or goes: its parent must stay, and its neighbours and the text around it change.
fn in_parent(locks: &mut Locks, node: &Target, own: &Span) {
    let Some(parent) = locks.guide.node(node.guide).parent else { return };
    locks.add(Resource::Path(parent), &IS, point(&node.label.parent()), Values::Any);
    if !kind(locks, node.guide).is_in_tag() {
        locks.add(Resource::Children(parent), &IX, own.clone(), Values::Any);
        text_below(locks, parent, &IX, own);
    }
}

/// All of an element's children go, also those that an open transaction has deleted, and a text node comes.
fn new_content(locks: &mut Locks, element: &Target, removed: &[Extent]) {
    if depth(locks, element.guide) == locks.depth {
        return coarse(locks, element.guide, &X, &element.span);
    }
    locks.add(Resource::Children(element.guide), &X, element.span.clone(), Values::Any);
    text_below(locks, element.guide, &X, &element.span);
    come_or_go(locks, removed, &element.span);
}

fn text_below(locks: &mut Locks, parent: GuideId, mode: &'static Mode, span: &Span) {
    // A guide that is too full for the path will never have it, so nobody can read text there.
    if parent != GuideId::ROOT
        && let Ok(text) = locks.guide.child(parent, Kind::Text, "", "")
    {
        locks.add(Resource::Path(text), mode, span.clone(), Values::Any);
    }
}
