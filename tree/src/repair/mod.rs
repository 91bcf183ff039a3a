//! Mending a document whose labels are out of order, as concurrent inserts could leave it in formats 4 and 5.
//!
//! ```text
//! images ─► one tree ─► labels in order ─► new fragments
//!           merge       relabel
//! ```
//!
//! Searches by label go astray in such a document, so nothing here searches. The text decides the order, and the
//! labels only say which element a ghost stands for.

mod merge;
mod relabel;

use dataguide::Guide;

use self::merge::Tree;
use crate::context::StoredImage;
use crate::fragment::image::Image;
use crate::fragment::state::Identity;
use crate::fragment::summary::Summary;
use crate::fragment::text::{KeyRange, Outline};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::verify::{FragmentRows, RedoLog, verify};

pub struct Repaired {
    /// Each with its start. Their summaries are still to be made, by [`summarize`].
    pub fragments: Vec<(Label, StoredImage)>,
    pub bytes: u64,
    /// How many nodes have a new id.
    pub relabelled: usize,
    /// How many nodes were stored but had dropped out of the text, and are back in it.
    pub recovered: usize,
}

/// The summary of a stored image. Its paths are added to the guide if that lacks them.
pub fn summarize(guide: &Guide, identity: &Identity, stored: StoredImage) -> Result<Summary, Fault> {
    let outline = Outline::scan(stored.piece, Label::document(identity.id))?;
    Ok(Image::new(outline, stored.own, guide, &identity.doctype)?.summary())
}

/// Cuts a document anew from its committed images. New labels get `stamp`, which no label may have had before.
pub fn repair(
    identity: &Identity,
    mut rows: Vec<FragmentRows>,
    fragment_nodes: usize,
    stamp: u64,
) -> Result<Repaired, Fault> {
    rows.sort_by(|a, b| a.start.cmp(&b.start));
    let label = Label::document(identity.id);
    let tree = Tree::merge(&label, rows)?;
    let (piece, relabelled) = tree.write(&label, stamp);
    let outline = Outline::scan(piece, label.clone())?;
    // Attributes and children are put in order apart from each other, and cutting searches them together.
    if !outline.is_in_order() {
        return Err(Fault::Damaged("the labels of an element's attributes lie among those of its children".into()));
    }
    let outline = outline.with_seams_escaped()?;
    let (guide, mut fragments, mut rows) = (Guide::new(usize::MAX), Vec::new(), Vec::new());
    for range in KeyRange::of_document(&label).cut(&outline.cuts(1, fragment_nodes)) {
        let part = Outline::scan(outline.clip(&range), label.clone())?;
        let image = StoredImage { own: part.own(&range), piece: part.piece };
        let (start, summary) = (range.start.as_bytes().to_vec(), summarize(&guide, identity, image.clone())?);
        rows.push(FragmentRows { start, summary, image: Some(image.clone()), before_image: None });
        fragments.push((range.start, image));
    }
    let bytes = outline.piece.xml.len() as u64;
    match verify(&guide, &RedoLog::default(), identity, bytes, rows).into_iter().next() {
        Some(problem) => Err(Fault::Damaged(problem)),
        None => Ok(Repaired { fragments, bytes, relabelled, recovered: tree.recovered() }),
    }
}
