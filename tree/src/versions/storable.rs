//! Refuses what would make a row that the database cannot take, while it can still fail alone.
//!
//! A batch is sent in as many statements as it needs, but a row cannot be divided.

use serde::Serialize;

use super::VersionStore;
use crate::edit::Draft;
use crate::fragment::text::Edit;
use crate::model::fault::Fault;

/// PostgreSQL takes no message of 1 GiB, and a row shares its message with a few megabytes of others.
const ROW_BYTES: usize = if cfg!(test) { 1 << 20 } else { 960 << 20 };

pub fn refuse_unstorable(what: &str, bytes: usize) -> Result<(), Fault> {
    if bytes <= ROW_BYTES {
        return Ok(());
    }
    let limit = ROW_BYTES >> 20;
    Err(Fault::Limit(format!("{what} would pass the fixed limit of {limit} MiB for one row in PostgreSQL")))
}

pub(super) fn encoded_len(value: &(impl Serialize + ?Sized)) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default()).unwrap_or(usize::MAX)
}

impl VersionStore {
    pub(super) fn refuse_unstorable(&self, steps: &[Vec<Edit>], draft: &Draft) -> Result<(), Fault> {
        steps.iter().try_for_each(|edits| refuse_unstorable("the update's redo record", encoded_len(edits)))?;
        draft.changed.iter().try_for_each(|(start, changed)| {
            // Whichever open transactions commit, the image is made of parts of the committed and the working one.
            let is_shared = self.redo.contains_key(start);
            let committed =
                if is_shared { self.pair(start).committed.pinned_image() } else { changed.base_image.clone() };
            let bytes = committed.stored_len() + changed.result.pinned_image().stored_len();
            refuse_unstorable("a fragment before and after the update", bytes)
        })
    }
}

#[cfg(test)]
mod tests {
    use dataguide::{Kind, Pattern, Test};

    use super::*;
    use crate::{Origin, Sandbox, Update};

    /// Gives the attributes from `first` on a value of so many tenths of a row.
    fn set(sandbox: &mut Sandbox, transaction: u64, first: usize, tenths: &[usize]) -> Result<(), Fault> {
        let (view, pattern) = (sandbox.view(), Pattern::descendant(Test::of_kind(Kind::Attribute)));
        let attributes = view.select(Origin::Collection, &pattern, None)?.skip(first).map(Result::unwrap);
        let update = |(target, tenths)| Update::ReplaceValue { target, value: "x".repeat(ROW_BYTES / 10 * tenths) };
        let updates: Vec<Update> = attributes.zip(tenths.iter().copied()).map(update).collect();
        sandbox.apply(transaction, sandbox.plan(&view, &updates)?)
    }

    fn is_refused(outcome: Result<(), Fault>, what: &str) -> bool {
        matches!(outcome, Err(Fault::Limit(detail)) if detail.contains(what))
    }

    #[test]
    fn an_image_that_a_rollback_could_make_too_large_is_refused_and_others_go_on() {
        let mut sandbox = Sandbox::new(256);
        sandbox.put("a", format!("<a b='{}' c=''/>", "x".repeat(ROW_BYTES / 10 * 6))).unwrap();
        set(&mut sandbox, 1, 0, &[0]).unwrap();
        assert!(is_refused(set(&mut sandbox, 2, 1, &[6]), "a fragment"));
        sandbox.end(1, true).unwrap();
        assert_eq!(sandbox.text("a"), "<a b='' c=''/>");
        set(&mut sandbox, 2, 1, &[6]).unwrap();
    }

    #[test]
    fn a_redo_record_that_is_too_large_is_refused() {
        let mut sandbox = Sandbox::new(2);
        sandbox.put("a", format!("<a>{}</a>", "<b c=''/>".repeat(4))).unwrap();
        assert!(is_refused(set(&mut sandbox, 1, 0, &[3; 4]), "redo record"));
        set(&mut sandbox, 1, 0, &[3; 3]).unwrap();
    }
}
