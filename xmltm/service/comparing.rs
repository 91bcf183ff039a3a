//! The differences of a document between two versions.

use tree::diff::{unified, xml_patch};
use tree::merge::source_of;

use super::documents::Documents;
use crate::error::{Code, Result};
use crate::history::Moment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiffForm {
    XmlPatch,
    Unified,
}

impl Documents {
    /// What turns a document as it was at `from` into what it was at `to`, or is now. For a unified diff it may be
    /// absent at one of them.
    pub async fn diff(&self, name: &str, from: Moment, to: Option<Moment>, form: DiffForm) -> Result<String> {
        let old = self.history.at(from).await?;
        let new = self.requests.transactions.snapshot(to, false).await?;
        let (name, context, sides) = (name.to_owned(), self.manager.context.clone(), [old, new]);
        let absent = Vec::from_iter(sides.iter().filter(|side| side.state.document(&name).is_none()));
        if let Some(side) = absent.first().filter(|_| form == DiffForm::XmlPatch || absent.len() == 2) {
            return Err(Code::NotFound.because(format!("there is no document {name:?} at version {}", side.version)));
        }
        let job = move |budget| {
            let view = sides[0].view(&context, budget);
            let [old, new] = sides.each_ref().map(|side| {
                let document = side.state.document(&name);
                document.map(|document| source_of(&view.of_past(&side.state), document)).transpose()
            });
            Ok(match (old?, new?) {
                (Some(old), Some(new)) if form == DiffForm::XmlPatch => xml_patch(&old, &new, view.budget())?,
                (old, new) => {
                    let [old, new] = [old, new].map(|source| source.map(|source| source.text).unwrap_or_default());
                    let labels = sides.each_ref().map(|side| format!("version {}", side.version));
                    unified(&name, labels.each_ref().map(String::as_str), &old, &new, view.budget())?
                }
            })
        };
        self.shared.scheduler.evaluate(job).await
    }
}
