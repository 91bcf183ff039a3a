//! What merges, reverts and imports must come to.
//!
//! The model cannot merge. So a merge is planned once more by the product, on the committed state with nothing but its
//! own transaction's earlier edits, which shows whether it is serializable. Rules that share no code with it then say
//! whether that outcome is right, and the model adopts it.

use std::collections::BTreeMap;

use tree::{Sandbox, View};
use xmltm_transactions::Version;

use super::{Applied, Checked, Oracle, ensure};
use crate::grammar::DOCUMENTS;
use crate::model::Model;
use crate::saving::{Row, Saving};
use crate::work::Failure;
use crate::{marks, naive};

type Texts = BTreeMap<String, String>;

fn texts_in(view: &View) -> Texts {
    let names = DOCUMENTS.into_iter().filter(|name| view.whole(name).is_some());
    names.map(|name| (name.into(), Sandbox::text_in(view, name))).collect()
}

impl Oracle {
    pub fn revision_at(&self, version: Version, name: &str) -> Option<u64> {
        self.history[version.0 as usize].revisions.get(name).copied()
    }

    /// The version that a merge or a revert starts from, and what it wants each document to be that it concerns.
    fn wishes<'a>(&'a self, saving: &'a Saving) -> (Version, Vec<(&'static str, Option<&'a String>)>) {
        match *saving {
            Saving::Merge { name, base, ref body } => (base, vec![(name, Some(body))]),
            Saving::Revert(version) => {
                let before = Version(version.0 - 1);
                let is_changed = |name: &&str| self.revision_at(before, name) != self.revision_at(version, name);
                let names = DOCUMENTS.into_iter().filter(is_changed);
                (version, names.map(|name| (name, self.texts_at(before).get(name))).collect())
            }
            Saving::Import(_) => unreachable!("an import is not replayed"),
        }
    }

    /// Answers a merge or a revert in `view`, which must show the same as `model`. `earlier` are the requests before it
    /// in its transaction.
    pub(super) fn replay_saving(
        &self,
        model: &mut Model,
        applied: &Applied,
        view: &View,
        earlier: &[Applied],
    ) -> Result<Result<String, Failure>, String> {
        let present = texts_in(view);
        let canonical = |text: &String| naive::Node::parse(text).map(|document| document.canonical());
        let is_alike = present.values().map(canonical).eq(model.documents.values().map(|it| Ok(it.canonical())));
        ensure(is_alike, || format!("the edits before it leave {present:?}, unlike the model"))?;

        let (base, wishes) = self.wishes(applied.job.saving.as_ref().expect("it saves"));
        let is_undisturbed = earlier.iter().all(|earlier| earlier.edits().is_none())
            && wishes.iter().all(|(name, _)| self.revision_at(base, name) == self.revision_at(self.latest(), name));
        let (write_set, changes) = match applied.prepared.plan(view) {
            Err(Failure(failure)) if is_undisturbed => return Err(format!("nobody is in its way, and yet {failure}")),
            Err(failure) => return Ok(Err(failure)),
            Ok(planned) => planned,
        };
        let redone = |edits| Sandbox::redone(view, edits).map_err(|fault| fault.to_string());
        let after = redone(&write_set)?;
        let outcome = texts_in(&after);
        // The later requests of its transaction have seen the labels that it has given, and not those of this plan.
        let after = applied.edits().map_or(Ok(after), redone)?;
        if applied.result.is_ok() {
            let made = texts_in(&after);
            ensure(made == outcome, || format!("it has made {made:?}\nbut alone {outcome:?}\nof {present:?}"))?;
        }

        let next = self.adopt(model, &after)?;
        for name in DOCUMENTS.into_iter().filter(|_| applied.result.is_ok()) {
            let checked = match wishes.iter().find(|wish| wish.0 == name) {
                None => ensure(outcome.get(name) == present.get(name), || "it is none of its business".into()),
                Some(&(_, mine)) if is_undisturbed => ensure(outcome.get(name) == mine, || "it is not mine".into()),
                Some(&(_, mine)) => {
                    let mine = mine.map(|text| naive::Node::parse(text)).transpose()?;
                    let [base, theirs, next] =
                        [self.model_at(base), model, &next].map(|model| model.documents.get(name).map(|it| &**it));
                    marks::check([base, mine.as_ref(), theirs, next])
                }
            };
            checked.map_err(|problem| {
                let mine = wishes.iter().find(|wish| wish.0 == name).and_then(|wish| wish.1);
                let [base, theirs, outcome] = [self.texts_at(base), &present, &outcome].map(|texts| texts.get(name));
                format!("in {name}, {problem}\nbase {base:?}\nmine {mine:?}\ntheirs {theirs:?}\noutcome {outcome:?}")
            })?;
        }
        *model = next;
        Ok(Ok(format!("{changes} changes")))
    }

    fn adopt(&self, model: &Model, view: &View) -> Result<Model, String> {
        model.adopt(view, self.labels.iter().map(|(label, (id, _))| (label, *id)))
    }

    /// An import has committed, and `view` shows the outcome. It has the given texts, and the others as they were.
    pub fn imported(&self, parts: &[Vec<Row<String>>], view: &View) -> Result<Model, String> {
        let mut due = self.texts_at(self.latest()).clone();
        for Row { name, body, .. } in parts.iter().flatten() {
            due.remove(*name);
            due.extend(body.clone().map(|body| (name.to_string(), body)));
        }
        let found = texts_in(view);
        ensure(found == due, || format!("the import leaves {found:?}\nand not {due:?}"))?;
        self.adopt(self.model(0), view)
    }

    /// A merge has taken effect on the latest version, after the `earlier` requests of its transaction. It is answered
    /// as `merged` unless `base_revision` is that of its base.
    pub fn check_merged(
        &self,
        saving: &Saving,
        base_revision: Option<u64>,
        earlier: &[Applied],
        committed: View,
    ) -> Checked {
        let Saving::Merge { name, base, .. } = *saving else { return Ok(()) };
        let edits = Vec::from_iter(earlier.iter().filter_map(Applied::edits));
        if edits.is_empty() {
            let due = self.revision_at(self.latest(), name);
            return ensure(base_revision == due, || format!("it met the revision {due:?}, not {base_revision:?}"));
        }
        if !self.is_serializable || base_revision != self.revision_at(base, name) {
            return Ok(());
        }
        let met = edits.into_iter().try_fold(committed, |view, edits| Sandbox::redone(&view, edits));
        let met = texts_in(&met.map_err(|fault| fault.to_string())?).remove(name);
        ensure(met.as_ref() == self.texts_at(base).get(name), || format!("it is not called merged, but met {met:?}"))
    }
}
