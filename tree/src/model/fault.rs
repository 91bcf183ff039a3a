//! Why the tree could not do what was asked.

use dataguide::GuideFull;

use crate::model::label::Label;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// A fragment could not be loaded.
    #[error("{0}")]
    Unavailable(String),
    /// The message names the limit and its setting.
    #[error("{0}")]
    Limit(String),
    /// The update would leave no well-formed document.
    #[error("{0}")]
    InvalidDocument(String),
    /// The history no longer has what a read of the past needs.
    #[error("{0}")]
    Expired(String),
    /// What is stored is not what was written.
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    /// The work must stop: its client has gone, or it may not take long or wait on this thread.
    #[error("interrupted")]
    Interrupted,
}

impl Fault {
    pub fn expired(version: u64) -> Fault {
        Fault::Expired(format!("version {version} is no longer in the history (history_days)"))
    }

    /// Of a fragment whose labels are not where they belong.
    pub(crate) fn disordered(start: &Label, how: &str) -> Fault {
        Fault::Damaged(format!("the labels of the fragment at {start} are {how}; run `xmltm check --repair`"))
    }

    /// For a fault in the middle of a change that cannot be taken back.
    pub(crate) fn into_damage(self) -> Fault {
        if let Fault::Damaged(_) = self { self } else { Fault::Damaged(self.to_string()) }
    }
}

impl From<GuideFull> for Fault {
    fn from(full: GuideFull) -> Fault {
        Fault::Limit(format!("the collection would have more than {} label paths (max_label_paths)", full.limit))
    }
}
