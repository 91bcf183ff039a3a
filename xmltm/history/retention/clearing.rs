//! Deleting the rows that nobody may read any more, a portion at a time.

use std::time::Instant;

use rustc_hash::FxHashSet;
use transactions::Version;
use tree::history::{Description, StepId, Touched};

use crate::error::Result;
use crate::store::{ErasedCommit, Erasure, Expired, Gone, NamingCommit, ROWS_PER_DELETE, Store};

/// The most commits that one statement searches for a document's name.
const COMMITS_PER_SEARCH: u64 = 10_000;

/// One pass over a collection. Several may run at once, and each may be cut off anywhere.
pub struct Clearing<'a> {
    pub store: &'a Store,
    pub collection: i64,
    /// The oldest version, which must be stored already.
    pub oldest: Version,
    /// Whether a request waits for it. Otherwise it rests after each portion for as long as that took.
    pub is_awaited: bool,
    /// Gives the ids of the documents that snapshots may still read. It fails once that cannot be known here, as when the
    /// collection has another owner, and so ends the pass.
    pub held: Box<dyn Fn() -> Result<Vec<u64>> + Send + Sync + 'a>,
}

impl Clearing<'_> {
    /// Does all that is due and that no snapshot stands in the way of.
    pub async fn finish(&self) -> Result<()> {
        self.trim().await?;
        for erasure in self.store.unfinished_erasures(self.collection).await? {
            self.erase(&erasure).await?;
        }
        Ok(())
    }

    /// Deletes what lies before the oldest version. Returns the documents that it has left because they are held.
    pub async fn trim(&self) -> Result<Vec<Gone>> {
        let (mut left, mut last, oldest) = (Vec::new(), Gone::default(), self.oldest);
        loop {
            let next = self.portion(self.store.expired_documents(self.collection, last, oldest)).await?;
            let Some(&end) = next.last() else { break };
            last = end;
            let ids = self.without_held(next, &mut left)?;
            self.delete(Expired::Images(&ids)).await?;
            self.delete(Expired::Fragments(&ids)).await?;
            self.portion(self.store.delete_past_documents(self.collection, &ids)).await?;
        }
        // The search for unfinished work finds the first three by their commits, so those go after them.
        for rows in [Expired::Steps, Expired::Summaries, Expired::Paths, Expired::Commits, Expired::ForgottenNames] {
            self.delete(rows(oldest)).await?;
        }
        Ok(left)
    }

    /// Erases the text of a document's past. Returns the documents that it has left because they are held.
    pub async fn erase(&self, Erasure { name, oldest, erased }: &Erasure) -> Result<Vec<Gone>> {
        let documents = self.store.documents_of_name(self.collection, name).await?;
        let gone =
            documents.iter().filter_map(|&(id, until)| Some(Gone { id, until: until.filter(|it| it <= oldest)? }));
        let mut left = Vec::new();
        for ids in self.without_held(gone, &mut left)?.chunks(ROWS_PER_DELETE) {
            self.delete(Expired::Images(ids)).await?;
            self.portion(self.store.erase_doctypes(self.collection, ids)).await?;
        }

        let ids = FxHashSet::from_iter(documents.iter().map(|&(id, _)| id));
        let mut done = self.oldest.max(*erased).0;
        while done < oldest.0 {
            let until = oldest.0.min(done + COMMITS_PER_SEARCH);
            let (commits, searched) =
                self.portion(self.store.commits_naming(self.collection, name, done, until)).await?;
            if self.erase_commits(commits, name, &ids).await? {
                done = searched;
                self.store.note_erased(self.collection, name, done.min(oldest.0 - 1)).await?;
            }
        }
        if left.is_empty() {
            self.store.note_erased(self.collection, name, oldest.0).await?;
        }
        Ok(left)
    }

    /// Says `false` if some of the commits must be read again.
    async fn erase_commits(&self, commits: Vec<NamingCommit>, name: &str, ids: &FxHashSet<u64>) -> Result<bool> {
        let (mut rows, mut steps) = (Vec::new(), Vec::new());
        for row in commits {
            let touched = Touched::decode(&row.touched, row.version)?;
            let own: Vec<StepId> = touched.steps().filter(|(id, _)| ids.contains(id)).map(|(_, step)| step).collect();
            let mut description = Description::from_json(&row.changes)?;
            description.changes.retain(|change| &*change.document != name);
            description.omissions.retain(|omission| &*omission.document != name);
            steps.extend(own.iter().filter(|step| step.number > 0));
            let keeps_undo = own.iter().all(|step| step.number > 0);
            rows.push(ErasedCommit { row, changes: description.to_json(), keeps_undo });
            tokio::task::consume_budget().await;
        }
        // The steps go first, since a commit is found again only while its changes have the name.
        for steps in steps.chunks(ROWS_PER_DELETE) {
            self.portion(self.store.erase_steps(self.collection, steps)).await?;
        }
        Ok(rows.is_empty() || self.portion(self.store.erase_changes(self.collection, &rows)).await?)
    }

    fn without_held(&self, documents: impl IntoIterator<Item = Gone>, left: &mut Vec<Gone>) -> Result<Vec<u64>> {
        let held = FxHashSet::from_iter((self.held)()?);
        let (held, free): (Vec<_>, Vec<_>) = documents.into_iter().partition(|gone| held.contains(&gone.id));
        left.extend(held);
        Ok(free.into_iter().map(|gone| gone.id).collect())
    }

    async fn delete(&self, rows: Expired<'_>) -> Result<()> {
        let mut from = 0;
        while let Some(last) = self.portion(self.store.delete_expired(self.collection, rows, from)).await? {
            from = last;
        }
        Ok(())
    }

    async fn portion<T>(&self, statement: impl Future<Output = Result<T>>) -> Result<T> {
        (self.held)()?;
        let began = Instant::now();
        let result = statement.await?;
        if !self.is_awaited {
            tokio::time::sleep(began.elapsed()).await;
        }
        Ok(result)
    }
}
