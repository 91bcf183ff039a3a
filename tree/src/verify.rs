//! Checks the rows of one document against each other.

use dataguide::{Guide, Kind};
use rustc_hash::FxHashMap;

use crate::context::StoredImage;
use crate::edit::Step;
use crate::fragment::image::Image;
use crate::fragment::state::Identity;
use crate::fragment::summary::Summary;
use crate::fragment::text::{Edit, Joiner, KeyRange, Outline};
use crate::intake::{self, Limits};
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::model::transaction::TransactionId;
use crate::versions::{divide, rebuild};

/// All rows of one fragment.
#[derive(Clone)]
pub struct FragmentRows {
    pub start: Vec<u8>,
    pub summary: Summary,
    pub image: Option<StoredImage>,
    pub before_image: Option<StoredImage>,
}

/// A collection's redo records, by document and in order.
#[derive(Default)]
pub struct RedoLog(FxHashMap<u64, Vec<(TransactionId, Step)>>);

impl RedoLog {
    pub fn decode<'a>(records: impl IntoIterator<Item = &'a [u8]>) -> Result<RedoLog, Fault> {
        let mut log = FxHashMap::<u64, Vec<_>>::default();
        for (position, record) in (0..).zip(records) {
            let mut shares = FxHashMap::<u64, Vec<Edit>>::default();
            for edit in Edit::decode(record)? {
                let (first, last) = edit.keys();
                let document = first.document_id().filter(|_| first <= last);
                let document = document.ok_or_else(|| Fault::Damaged("a redo record names no nodes".into()))?;
                shares.entry(document).or_default().push(edit);
            }
            shares
                .into_iter()
                .for_each(|(id, edits)| log.entry(id).or_default().push((TransactionId(position), edits.into())));
        }
        Ok(RedoLog(log))
    }
}

/// What is wrong with a committed document of `bytes` bytes. `guide` must have no room for further paths.
pub fn verify(
    guide: &Guide,
    log: &RedoLog,
    identity: &Identity,
    bytes: u64,
    mut rows: Vec<FragmentRows>,
) -> Vec<String> {
    rows.sort_by(|a, b| a.start.cmp(&b.start));
    let label = Label::document(identity.id);
    let starts: Option<Vec<Label>> = rows.iter().map(|row| Label::parse(&row.start)).collect();
    let Some(starts) =
        starts.filter(|starts| starts.first() == Some(&label) && starts.iter().all(|start| label.contains(start)))
    else {
        return vec!["its fragments do not start at labels of its own".into()];
    };
    let ranges = KeyRange::of_document(&label).cut(&starts[1..]);
    let records = match divide(log.0.get(&identity.id).map_or(&[], |records| records), &ranges) {
        Ok(records) => records,
        Err(fault) => return vec![format!("its redo records: {fault}")],
    };
    let mut check = Check { guide, identity, text: String::new(), joiner: Joiner::default(), bytes: 0, open: vec![] };
    let mut problems = Vec::new();
    for ((row, range), records) in rows.into_iter().zip(ranges).zip(records) {
        let problem = check.fragment(row, &range, &records).err();
        problems.extend(problem.map(|problem| format!("fragment {}: {problem}", range.start)));
    }
    if problems.is_empty() {
        if check.bytes != bytes {
            problems.push(format!("it has {} bytes, but is listed with {bytes}", check.bytes));
        }
        let limits = Limits { depth: usize::MAX, entity_factor: usize::MAX, entity_bytes: 0, memory: usize::MAX };
        problems.extend(
            intake::read(check.text.into_bytes(), None, &limits).err().map(|error| format!("its text: {error}")),
        );
    }
    problems
}

struct Check<'a> {
    guide: &'a Guide,
    identity: &'a Identity,
    text: String,
    joiner: Joiner,
    bytes: u64,
    /// The tags that the previous committed image left open.
    open: Vec<(Label, String)>,
}

impl Check<'_> {
    fn fragment(
        &mut self,
        rows: FragmentRows,
        range: &KeyRange,
        records: &[(TransactionId, Step)],
    ) -> Result<(), String> {
        let working = self.image(rows.image.ok_or("it has no image")?, range, &rows.summary)?;
        let before = rows.before_image.map(|before| self.image(before, range, &rows.summary)).transpose()?;
        let committed = before.as_ref().unwrap_or(&working);
        let steps = records.iter().map(|record| &record.1);
        match (&before, rebuild(&committed.outline, steps).map_err(|fault| fault.to_string())?) {
            (None, Some(_)) => return Err("it has redo records, but no before-image".into()),
            (Some(_), None) => return Err("it has a before-image, but no redo records".into()),
            (Some(_), Some(rebuilt))
                if rebuilt.piece.marks != working.piece().marks
                    || rebuilt.piece.xml[rebuilt.own(range)] != *working.own_text() =>
            {
                return Err("its before-image and redo records do not give its image".into());
            }
            _ => {}
        }
        let ghosts = open_at(&committed.outline, &range.start);
        if std::mem::replace(&mut self.open, open_at(&committed.outline, &range.end)) != ghosts {
            return Err("its ghosts are not the tags that are open before it".into());
        }
        self.bytes += committed.own().len() as u64;
        self.joiner.push(committed.own_text(), committed.starts_in_root(), &mut self.text);
        Ok(())
    }

    fn image(&self, stored: StoredImage, range: &KeyRange, summary: &Summary) -> Result<Image, String> {
        let outline =
            Outline::scan(stored.piece, Label::document(self.identity.id)).map_err(|fault| fault.to_string())?;
        if !outline.is_in_order() {
            return Err("its labels are out of order".into());
        }
        if outline.own(range) != stored.own {
            return Err("its own part is not that of its key range".into());
        }
        let image =
            Image::new(outline, stored.own, self.guide, &self.identity.doctype).map_err(|fault| match fault {
                Fault::Limit(_) => "it has a path that the DataGuide lacks".into(),
                fault => fault.to_string(),
            })?;
        if image.outline.verify_labels(range).is_err() {
            return Err("it has nodes that lie outside its key range".into());
        }
        if summary.covers(&image.summary()) { Ok(image) } else { Err("its summary lacks a path".into()) }
    }
}

/// The elements that a key lies within, and their namespace declarations.
fn open_at(outline: &Outline, key: &Label) -> Vec<(Label, String)> {
    let above = key.lineage().skip(1).filter(|above| above.len() < key.as_bytes().len());
    let elements = above.filter_map(|label| outline.find(&Label::from_bytes(label)));
    let tags = elements.flat_map(|element| {
        let declarations = outline.in_tag(element).filter(|&node| outline.kinds[node] == Kind::Namespace);
        std::iter::once((element, outline.name(element))).chain(declarations.map(|node| (node, outline.raw(node))))
    });
    tags.map(|(node, text)| (outline.label(node), text.to_string())).collect()
}
