//! Undo steps, which take one key range from its text after a commit to its text before. Their encoding is stored.
//!
//! A step is addressed by label, like a redo record. So it can be applied to any part of its range, and it does not
//! matter how the range has been split since.

use dataguide::Kind;

use super::clip::KeyRange;
use super::coding::{Decoder, Encoder};
use super::compare::Mismatch;
use super::edit::Edit;
use super::outline::{Outline, Piece};
use crate::model::fault::Fault;
use crate::model::label::Label;

const REMOVE: u64 = 0;
const INSERT: u64 = 1;
const RENAME: u64 = 2;
const OPEN: u64 = 3;
const TAGS: u64 = 4;
const IMAGE: u64 = 5;
/// Added to `REMOVE` or `INSERT` for a namespace declaration, and to `TAGS` for an element without an end tag.
const FLAG: u64 = 8;
/// Added to `REMOVE` or `INSERT` for more than one sibling. Only then is the last key written.
const RUN: u64 = 16;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Undo {
    Edits(Vec<Edit>),
    /// The whole old text. It needs no later version to start from.
    Image(Piece),
}

impl Undo {
    /// The edits that turn `new` back into `old`.
    pub fn edits(old: &Outline, new: &Outline, mismatches: &[Mismatch]) -> Undo {
        let adjoins = |outline: &Outline, first, second| {
            outline.next(first) == second
                && outline.parent(first) == outline.parent(second)
                && !outline.kinds[first].is_in_tag()
        };
        let runs = mismatches.chunk_by(|first, second| match (*first, *second) {
            (Mismatch::Added(first), Mismatch::Added(second)) => adjoins(new, first, second),
            (Mismatch::Removed(first), Mismatch::Removed(second)) => adjoins(old, first, second),
            _ => false,
        });
        let mut edits = Vec::new();
        for run in runs {
            match (run[0], run[run.len() - 1]) {
                (Mismatch::Added(first), Mismatch::Added(last)) => edits.push(new.removal(first, last)),
                (Mismatch::Removed(first), Mismatch::Removed(last)) => edits.push(old.insertion(first, last)),
                (Mismatch::Added(_) | Mismatch::Removed(_), _) => unreachable!("a run is of one kind"),
                (Mismatch::Rewritten(was, is), _) => edits.extend([new.removal(is, is), old.insertion(was, was)]),
                (Mismatch::Renamed(was, _), _) => {
                    edits.push(Edit::Rename { element: old.label(was), name: old.name(was).into() });
                }
                (Mismatch::Retagged(was, _), _) => {
                    let (start, end) = old.tag_spaces(was);
                    edits.push(Edit::Tags { element: old.label(was), start: start.into(), end: end.map(Into::into) });
                }
            }
        }
        Undo::Edits(edits)
    }

    /// What a part of the step's range was before. `later` is that part afterwards, and is needed only by edits.
    pub fn apply(self, later: Option<Outline>, range: &KeyRange, document: &Label) -> Result<Outline, Fault> {
        match self {
            Undo::Image(piece) => Outline::scan(Outline::scan(piece, document.clone())?.clip(range), document.clone()),
            Undo::Edits(edits) => {
                let later = later.ok_or_else(|| Fault::Damaged("an undo step is not the image it should be".into()))?;
                let mut shares = Vec::new();
                for edit in edits {
                    shares.extend(edit.divide(std::slice::from_ref(range))?.into_iter().flatten());
                }
                if shares.is_empty() { Ok(later) } else { later.spliced(&shares) }
            }
        }
    }

    pub fn encode(&self, document: &Label) -> Vec<u8> {
        let mut out = Encoder { bytes: Vec::new(), last_key: document.clone() };
        let begin = |out: &mut Encoder, tag: u64, is_flagged: bool, key: &Label| {
            out.number(if is_flagged { tag + FLAG } else { tag });
            out.key(key);
        };
        let siblings = |out: &mut Encoder, tag: u64, ghosts: bool, first: &Label, last: &Label| {
            let is_run = *last != first.end();
            begin(out, if is_run { tag + RUN } else { tag }, ghosts, first);
            is_run.then(|| out.key(last));
        };
        let edits = match self {
            Undo::Edits(edits) => edits,
            Undo::Image(image) => {
                out.number(IMAGE);
                out.slice(image.xml.as_bytes());
                out.slice(&image.marks);
                return out.bytes;
            }
        };
        for edit in edits {
            match edit {
                Edit::Remove { first, last, ghosts } => siblings(&mut out, REMOVE, *ghosts, first, last),
                Edit::Insert { first, last, piece, ghosts } => {
                    siblings(&mut out, INSERT, *ghosts, first, last);
                    out.slice(piece.xml.as_bytes());
                    out.slice(&piece.marks[first.last_step().len()..]);
                }
                Edit::Rename { element, name } => {
                    begin(&mut out, RENAME, false, element);
                    out.slice(name.as_bytes());
                }
                Edit::Open { element } => begin(&mut out, OPEN, false, element),
                Edit::Tags { element, start, end } => {
                    begin(&mut out, TAGS, end.is_none(), element);
                    [Some(start), end.as_ref()].into_iter().flatten().for_each(|space| out.slice(space.as_bytes()));
                }
            }
        }
        out.bytes
    }

    pub fn decode(bytes: &[u8], document: &Label) -> Result<Undo, Fault> {
        let (mut input, mut edits) = (Decoder::new(bytes, document.clone()), Vec::new());
        while !input.is_done() {
            let tag = input.number()?;
            if tag == IMAGE {
                return Ok(Undo::Image(Piece { xml: input.text()?, marks: input.slice()?.into() }));
            }
            let (key, is_flagged) = (input.key()?, tag & FLAG != 0);
            let last = if tag & RUN == 0 { key.end() } else { input.key()? };
            let edit = match tag & !(FLAG | RUN) {
                REMOVE => Edit::Remove { first: key, last, ghosts: is_flagged },
                INSERT => {
                    let piece = Piece { xml: input.text()?, marks: [key.last_step(), input.slice()?].concat() };
                    Edit::Insert { first: key, last, piece, ghosts: is_flagged }
                }
                RENAME => Edit::Rename { element: key, name: input.text()? },
                OPEN => Edit::Open { element: key },
                TAGS => Edit::Tags {
                    element: key,
                    start: input.text()?,
                    end: (!is_flagged).then(|| input.text()).transpose()?,
                },
                _ => return Err(Decoder::unreadable()),
            };
            let (first, last) = edit.keys();
            if first > last || first.steps() == 0 {
                return Err(Decoder::unreadable());
            }
            edits.push(edit);
        }
        Ok(Undo::Edits(edits))
    }
}

impl Outline {
    /// The edit that takes the siblings from `first` to `last` out of this outline.
    fn removal(&self, first: usize, last: usize) -> Edit {
        let ghosts = self.kinds[first] == Kind::Namespace;
        Edit::Remove { first: self.label(first), last: self.label(last).end(), ghosts }
    }

    /// The edit that puts them into an outline that lacks them.
    fn insertion(&self, first: usize, last: usize) -> Edit {
        let piece = Piece {
            xml: self.piece.xml[self.span(first).start..self.span(last).end].into(),
            marks: self.piece.marks[self.mark(first)..self.mark(self.next(last))].into(),
        };
        let ghosts = self.kinds[first] == Kind::Namespace;
        Edit::Insert { first: self.label(first), last: self.label(last).end(), piece, ghosts }
    }
}
