//! The requests that are prepared before they are evaluated: a PUT, a merge, a revert, and an import of what has been
//! committed elsewhere. They take the same steps as in the server's `service/`.

use std::ops::RangeInclusive;
use std::sync::Arc;

use tree::intake::{self, Source};
use tree::merge::{Merge, Outcome, Revert};
use tree::{Budget, Context, Identity, Loading, View, WriteSet};
use xmltm_transactions::{Snapshot, Version};

use crate::body::Body;
use crate::database::Database;
use crate::oracle::Oracle;
use crate::work::{Action, Failure};

/// The beginning of the failure that lists conflicts.
pub const CONFLICT: &str = "conflict";

/// What an import makes of one document.
#[derive(Clone, Debug)]
pub struct Row<B = (usize, Body)> {
    pub name: &'static str,
    /// In an action, the age of the text that is changed, and the changes. Without any, the document must go.
    pub body: Option<B>,
    /// Whether it is compared with the document, rather than put in its place.
    pub is_compared: bool,
}

/// An action with the versions that it stood for when it was sent, and its bodies as a PUT would store them.
#[derive(Debug)]
pub enum Saving {
    Merge {
        name: &'static str,
        base: Version,
        body: String,
    },
    Revert(Version),
    /// One evaluation for each list of rows.
    Import(Vec<Vec<Row<String>>>),
}

/// What a request's work starts from. An identity is that of a staged document.
#[derive(Default)]
pub enum Prepared {
    #[default]
    Nothing,
    Put(Arc<Identity>),
    Vacate(&'static str),
    Merge(Box<Merge>, Option<Arc<Identity>>),
    Revert(Box<Revert>, Vec<Arc<Identity>>),
    Rows(Vec<Prepared>),
}

impl Saving {
    /// `readable` are the versions that the history has. There is none if the action names what they lack.
    pub fn of(action: &Action, oracle: &Oracle, readable: RangeInclusive<Version>) -> Option<Saving> {
        let (oldest, stored) = (readable.start().0, readable.end().0);
        let text = |version, name: &str, body: &Body| {
            let base = oracle.texts_at(version).get(name)?;
            Some(source(&body.text(base)).text)
        };
        match *action {
            Action::Merge { name, age, ref body } => {
                let base = Version(stored.saturating_sub(age as u64).max(oldest).max(1));
                Some(Saving::Merge { name, base, body: text(base, name, body)? })
            }
            Action::Revert { age } => {
                let version = stored.saturating_sub(age as u64).max(oldest + 1).max(2);
                (version <= stored).then_some(Saving::Revert(Version(version)))
            }
            Action::Import(ref parts) => {
                let row = |&Row { name, ref body, is_compared }: &Row| {
                    let body = body.as_ref().and_then(|(age, body)| match body {
                        Body::Unrelated(text) => Some(source(text).text),
                        Body::Edited(_) => text(oracle.version(*age), name, body),
                    });
                    Row { name, body, is_compared }
                };
                Some(Saving::Import(parts.iter().map(|rows| rows.iter().map(row).collect()).collect()))
            }
            _ => None,
        }
    }
}

/// Prepares one request, and gathers the documents that must be staged for it.
pub struct Preparation<'a> {
    pub context: &'a Arc<Context>,
    pub database: &'a Database,
    pub present: &'a Snapshot,
    pub loadings: Vec<Loading>,
}

fn source(xml: &str) -> Source {
    intake::read(xml.into(), None, &intake::Limits::default()).unwrap()
}

impl Preparation<'_> {
    pub fn put(&mut self, name: &str, xml: &str) -> Prepared {
        Prepared::Put(self.stage(name, source(xml)))
    }

    /// `part` counts the evaluations of an import. It gives nothing if a version has left the history meanwhile.
    pub fn prepare(&mut self, saving: &Saving, part: usize) -> Option<Prepared> {
        let Preparation { context, database, present, .. } = *self;
        let view = present.view(context, Budget::unlimited());
        Some(match saving {
            Saving::Merge { name, base, body } => {
                let base = database.past(present, *base, 3, context)?.view(context, Budget::unlimited());
                let merge = Merge::new(&base, &base.whole(name).unwrap(), &source(body)).unwrap();
                let staged = merge.replaces_document().then(|| self.stage(name, source(body)));
                Prepared::Merge(merge.into(), staged)
            }
            Saving::Revert(version) => {
                let revert = Revert::new(&view, &database.commit(present, *version, context)?).unwrap();
                let stage = |it: &Arc<tree::Document>| self.stage(&it.identity.name, revert.source(&view, it).unwrap());
                let staged = revert.returning().map(stage).collect();
                Prepared::Revert(revert.into(), staged)
            }
            Saving::Import(parts) => Prepared::Rows(parts[part].iter().map(|row| self.row(row, &view)).collect()),
        })
    }

    fn row(&mut self, Row { name, body, is_compared }: &Row<String>, view: &View) -> Prepared {
        let Some(body) = body else { return Prepared::Vacate(name) };
        let document = view.whole(name).filter(|_| *is_compared);
        match document.map(|document| Merge::new(view, &document, &source(body)).unwrap()) {
            Some(merge) if !merge.replaces_document() => Prepared::Merge(merge.into(), None),
            _ => self.put(name, body),
        }
    }

    fn stage(&mut self, name: &str, source: Source) -> Arc<Identity> {
        self.loadings.push(Loading::new(self.context.clone(), name, source, usize::MAX).unwrap());
        self.loadings[self.loadings.len() - 1].identity().clone()
    }
}

impl Prepared {
    /// The request's work: its writes, and the number of its changes.
    pub fn plan(&self, view: &View) -> Result<(WriteSet, usize), Failure> {
        let outcome = match self {
            Prepared::Nothing => unreachable!("the request has not been prepared"),
            Prepared::Put(staged) => return Ok((WriteSet::put(view, staged)?, 1)),
            Prepared::Vacate(name) => {
                let write_set = WriteSet::vacate(view, name)?;
                let changes = usize::from(write_set.deletes());
                return Ok((write_set, changes));
            }
            Prepared::Rows(rows) => {
                return rows.iter().try_fold((WriteSet::default(), 0), |(mut all, sum), row| {
                    let (write_set, changes) = row.plan(view)?;
                    all.extend(write_set);
                    Ok((all, sum + changes))
                });
            }
            Prepared::Merge(merge, staged) => merge.plan(view, staged.as_deref())?,
            Prepared::Revert(revert, staged) => revert.plan(view, staged)?,
        };
        match outcome {
            Outcome::Changes(write_set, changes) => Ok((write_set, changes)),
            Outcome::Conflicts(conflicts) => Err(Failure(format!("{CONFLICT}: {conflicts:?}"))),
        }
    }
}
