//! Which text nodes before a commit have become which after it.
//!
//! A text node is a run of stored pieces. Two nodes have to do with each other if they share a piece:
//!
//! ```text
//! before    a <x/> b <y/> c        the nodes "a", "b" and "c"
//! after     a  n   b               the node "anb"
//! ```
//!
//! Here "a" and "b" have become "anb", and "c" has gone.

use std::sync::Arc;

use dataguide::Kind;
use rustc_hash::FxHashSet;

use crate::fragment::state::Document;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{At, View};

/// The text nodes that shared pieces connect.
#[derive(Default)]
pub(super) struct Texts {
    /// Before and after: the first piece of each node, in order. A run without characters is no node.
    pub nodes: [Vec<At>; 2],
    pub pieces: Vec<Label>,
}

impl Texts {
    /// Those connected with a piece that the view on one side has.
    pub fn around(views: &[View; 2], documents: [&Arc<Document>; 2], side: usize, piece: At) -> Result<Texts, Fault> {
        let (mut texts, mut met) = (Texts::default(), [FxHashSet::default(), FxHashSet::default()]);
        // Pieces that one side has, to be looked for on the other.
        let mut waiting: Vec<(usize, Label)> = Vec::new();
        let mut next = Some((side, piece));
        while let Some((side, piece)) = next.take() {
            let view = &views[side];
            let first = view.run_start(piece)?;
            let mut piece = Some(first.clone());
            while let Some(at) = piece.filter(|at| at.kind() == Kind::Text) {
                view.budget().work(8)?;
                met[side].insert(at.label());
                waiting.push((1 - side, at.label()));
                piece = view.stored_next(&at)?;
            }
            let (_, has_characters) = view.value_excerpt(&first, 0)?;
            texts.nodes[side].extend(has_characters.then_some(first));
            while next.is_none()
                && let Some((side, label)) = waiting.pop()
            {
                if !met[side].contains(&label) {
                    next = views[side].lookup(documents[side], &label)?.map(|piece| (side, piece));
                }
            }
        }
        texts.nodes.iter_mut().for_each(|nodes| nodes.sort_by_cached_key(At::label));
        texts.pieces = met.into_iter().flatten().collect();
        Ok(texts)
    }
}
