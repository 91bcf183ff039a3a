//! The changes of a commit, as the feed tells them.

mod description;

pub use description::{Change, Description, Omission, Operation};

use super::{Commit, Difference};
use crate::model::fault::Fault;
use crate::view::View;

impl Commit {
    /// Lists the documents that the commit has changed.
    pub fn describe(&self, _view: &View, _differences: &[Difference]) -> Result<Description, Fault> {
        let mut description = Description::default();
        for document in &self.documents {
            let name = document.name.clone();
            match (document.edited(), &document.after) {
                (Some([old, _]), _) => {
                    description.omissions.push(Omission {
                        document: name,
                        first: old.label(),
                        last: old.label().end(),
                    });
                }
                (None, Some(_)) => description.changes.push(Change::new(name, Operation::PutDocument)),
                (None, None) => description.changes.push(Change::new(name, Operation::DeleteDocument)),
            }
        }
        Ok(description)
    }
}
