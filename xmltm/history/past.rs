//! The past states of one collection.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use transactions::{Snapshot, Version};
use tree::history::{Commit, Remains};

use super::moment::Moment;
use super::runs::Runs;
use super::summaries::Summaries;
use crate::error::{Code, Error, Result};
use crate::manager::SharedManager;
use crate::shared::Shared;
use crate::store::Oldest;
use crate::timestamp::Timestamp;
use crate::writer::Writer;

/// So many past states are kept for the next requests. Each keeps the fragments of its present from being freed, so none
/// is kept for long.
const KEPT_STATES: usize = 4;
const KEPT_FOR: Duration = Duration::from_secs(10);
/// How many commits one step of the search for a time looks at.
const PROBES: u64 = 64;

pub struct History {
    shared: Arc<Shared>,
    manager: Arc<SharedManager>,
    writer: Arc<Writer>,
    runs: Runs,
    summaries: Summaries,
    kept: Mutex<VecDeque<(Instant, Snapshot)>>,
    /// Held while a past state is made, so that those who ask for one version together share it.
    making: tokio::sync::Mutex<()>,
}

impl History {
    pub fn new(shared: Arc<Shared>, writer: Arc<Writer>) -> Arc<History> {
        let runs = Runs { shared: shared.clone(), collection: writer.lease.collection };
        let (summaries, manager) = (Summaries::new(runs.clone(), writer.lease), writer.manager.clone());
        let (kept, making) = Default::default();
        Arc::new(History { shared, manager, writer, runs, summaries, kept, making })
    }

    /// The oldest version that can be read.
    pub fn oldest(&self) -> Version {
        self.writer.oldest().version.min(self.manager.snapshot().version)
    }

    pub fn refuse_expired(&self, version: Version) -> Result<()> {
        if version >= self.oldest() { Ok(()) } else { Err(self.expired(&format!("version {version}"))) }
    }

    fn expired(&self, what: &str) -> Error {
        let Oldest { version, time } = self.writer.oldest();
        Code::HistoryExpired.because(format!(
            "{what} is not in the history, which begins with version {version} at {time} (history_days)"
        ))
    }

    /// Waits until a later version is stored, and gives the latest. Fails when the collection closes.
    pub async fn stored_after(&self, version: Version) -> Result<Version> {
        self.manager.stored_after(version).await
    }

    /// The version that a moment stands for, which is neither expired nor in the future.
    pub async fn version(&self, moment: Moment) -> Result<Version> {
        let present = self.manager.snapshot().version;
        match moment {
            Moment::Version(version) if version > present.0 => {
                Err(Code::BadRequest.because(format!("there is no version {version} yet; the latest is {present}")))
            }
            Moment::Version(version) => self.refuse_expired(Version(version)).map(|()| Version(version)),
            Moment::Time(time) => self.version_at(time, present).await,
        }
    }

    /// The times of commits never fall, so they can be searched by version and need no index.
    async fn version_at(&self, time: Timestamp, present: Version) -> Result<Version> {
        let oldest = self.writer.oldest();
        if time < oldest.time.min(Timestamp::now()) {
            return Err(self.expired(&format!("the time {time}")));
        }
        let (mut low, mut high) = (oldest.version.min(present).0, present.0);
        while low < high {
            let probes = Vec::from_iter((low + 1..=high).rev().step_by((high - low).div_ceil(PROBES) as usize));
            let times = self.shared.store.commit_times(self.runs.collection, probes.clone()).await?;
            // Trimming takes the oldest commits first, and they lie before any time that is still in the history.
            let is_later = |probe: &u64| times.iter().any(|&(version, then)| version == *probe && then > time);
            let later = probes.iter().take_while(|probe| is_later(probe)).count();
            low = probes.get(later).copied().unwrap_or(low);
            high = probes[..later].last().map_or(high, |first_later| first_later - 1);
        }
        let oldest = self.writer.oldest();
        if Version(low) < oldest.version.min(present) || time < oldest.time.min(Timestamp::now()) {
            return Err(self.expired(&format!("the time {time}")));
        }
        Ok(Version(low))
    }

    /// The collection as it was.
    pub async fn at(&self, moment: Moment) -> Result<Snapshot> {
        let version = self.version(moment).await?;
        if let Some(snapshot) = self.at_hand(version) {
            return Ok(snapshot);
        }
        let _making = self.making.lock().await;
        if let Some(snapshot) = self.at_hand(version) {
            return Ok(snapshot);
        }
        let made = self.make(version).await;
        // Trimming may have overtaken the reading, and left rows out.
        self.refuse_expired(version)?;
        let (snapshot, mut kept) = (made?, self.kept.lock());
        kept.push_back((Instant::now(), snapshot.clone()));
        let evicted = (kept.len() > KEPT_STATES).then(|| kept.pop_front());
        drop(kept);
        free_elsewhere(evicted);
        Ok(snapshot)
    }

    fn at_hand(&self, version: Version) -> Option<Snapshot> {
        let kept = || self.kept.lock().iter().map(|kept| &kept.1).find(|kept| kept.version == version).cloned();
        Some(self.manager.snapshot()).filter(|present| present.version == version).or_else(kept)
    }

    async fn make(&self, version: Version) -> Result<Snapshot> {
        let (store, collection, present) = (&self.shared.store, self.runs.collection, self.manager.snapshot());
        let (touched, guide) =
            tokio::try_join!(self.runs.between(version, present.version), store.past_guide(collection, version))?;
        let documents = store.past_documents(collection, touched.gone().collect()).await?;
        // This is read last, since forgetting writes it first.
        let forgotten = store.forgotten_at(collection, version).await?;
        let (remains, context) = (Remains { touched, documents, forgotten, guide }, self.manager.context.clone());
        let state =
            self.shared.scheduler.elsewhere(move |_| Ok(present.state.at(version.0, remains, &context)?)).await?;
        Ok(Snapshot { state, version })
    }

    /// The commit that made a version.
    pub async fn commit(&self, version: Version) -> Result<Commit> {
        let previous =
            version.0.checked_sub(1).ok_or_else(|| Code::BadRequest.because("no commit has made version 0"))?;
        let (after, before) = (self.at(Moment::Version(version.0)).await?, self.at(Moment::Version(previous)).await?);
        let touched = self.runs.between(before.version, version).await?;
        let forgotten = self.shared.store.forgotten_at(self.runs.collection, before.version).await?;
        let commit = Commit::between(before.state, after.state, &touched);
        match commit.documents.iter().find(|document| forgotten.contains(&*document.name)) {
            Some(document) => Err(Code::HistoryExpired.because(format!(
                "what the commit {version} did to the document {:?} has been forgotten on request",
                document.name
            ))),
            None => Ok(commit),
        }
    }

    /// The collection at a version at which the document had this revision.
    pub async fn find_revision(&self, name: &str, revision: u64) -> Result<Snapshot> {
        let (present, oldest) = (self.manager.snapshot(), self.oldest());
        let document = present.state.document(name).map(|document| (document.identity.id, document.revision));
        if document.is_some_and(|(_, own)| own == revision) {
            return Ok(present);
        }
        let unknown = || Code::BadRequest.because(format!("the document {name:?} has never had that ETag"));
        if revision >= self.manager.context.stamp() {
            return Err(unknown());
        }
        let living = document.filter(|&(id, own)| (id..own).contains(&revision)).map(|(id, _)| (id, present.version.0));
        let gone = self.shared.store.past_namesakes(self.runs.collection, name, revision).await?;
        for (id, last) in living.into_iter().chain(gone) {
            if let Some(version) = self.runs.version_with(id, revision, oldest.0, last).await? {
                return self.at(Moment::Version(version)).await;
            }
        }
        Err(if oldest == Version(0) { unknown() } else { self.expired(&format!("that ETag of the document {name:?}")) })
    }

    /// Makes a later version the oldest, for good. The rows before it are left for trimming.
    pub async fn advance_oldest(&self, version: Version) -> Result<()> {
        let times = self.shared.store.commit_times(self.runs.collection, vec![version.0]).await?;
        // A commit that has no row is before the oldest version, or is that.
        let Some(&(_, time)) = times.first() else { return Ok(()) };
        let batch = self.manager.step_attaching(|manager, attachments| {
            attachments.oldest = attachments.oldest.max(Some(Oldest { version, time }));
            Ok(manager.request_batch())
        })?;
        self.manager.stored(batch).await
    }

    /// Drops the past states that are kept, and waits for one that is being made.
    pub async fn forget_states(&self) {
        let _making = self.making.lock().await;
        free_elsewhere(Some(std::mem::take(&mut *self.kept.lock())));
    }

    /// The ids of the documents that are gone, and whose rows a snapshot may still read.
    pub fn held_documents(&self) -> Result<Vec<u64>> {
        self.manager.step(|manager| Ok(manager.versions().held_documents()))
    }

    /// Does what is due although no request asks for it: dropping past states, and writing summaries.
    pub fn tick(&self) {
        let cache = &self.shared.cache;
        let (mut kept, is_crowded) = (self.kept.lock(), cache.retired() > cache.budget() / 4);
        let stale = kept.iter().take_while(|(made, _)| is_crowded || made.elapsed() > KEPT_FOR).count();
        free_elsewhere((stale > 0).then(|| Vec::from_iter(kept.drain(..stale))));
        drop(kept);
        self.summaries.catch_up(self.oldest().0, self.manager.snapshot().version.0);
    }
}

/// Freeing a past state takes too long for a thread that serves requests.
fn free_elsewhere(states: Option<impl Send + 'static>) {
    if let Some(states) = states {
        tokio::task::spawn_blocking(move || drop(states));
    }
}
