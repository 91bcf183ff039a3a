//! The feed: a collection's commits as JSON, a page at a time.
//!
//! ```text
//!            oldest                    since                              published
//!  ─ trimmed ──┼───── in the table ──────┼──── read by the page ────┬─ tail ──┼─ stored, not yet shown ─
//! ```
//!
//! A reader's place is one version number, and every version between `oldest` and the published one has a row. So a
//! reader that goes on from its place can neither miss a commit nor get one twice, whichever instance it asks. Only
//! trimming takes rows away. It raises `oldest` first, which is why that is checked again after each read.
//!
//! While someone waits for the next commit, the latest ones are kept in a [`Tail`], so that one read and one rendering
//! serve all who wait.

mod entry;
mod tail;

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::{Semaphore, SemaphorePermit};
use transactions::Version;

use self::entry::Entry;
pub use self::entry::Filter;
use self::tail::{TAIL_COMMITS, Tail};
use super::History;
use crate::error::{Code, Result};
use crate::manager::SharedManager;
use crate::store::{CommitSearch, Span, Store};

/// One read examines at most so many rows, and gives at most so many commits and about so many bytes.
const READ_ROWS: u64 = 20_000;
const READ_COMMITS: usize = 1000;
const READ_BYTES: usize = 256 << 10;
/// A page ends after this time, however little its filter has let through.
const PAGE_TIME: Duration = Duration::from_secs(3);
/// So many pages of one collection are read from the database at once. The feed must leave connections to the writer.
const READERS: usize = 2;

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub enum Order {
    #[default]
    Oldest,
    Newest,
}

/// What a page is to hold.
pub struct Selection {
    /// Without it, the page may have any commit that is kept.
    pub since: Option<Version>,
    /// It must not be above the published version.
    pub until: Option<Version>,
    pub order: Order,
    pub filter: Filter,
    pub most_commits: usize,
    /// The commit that reaches this size is the last.
    pub most_bytes: usize,
}

pub struct Page {
    /// Each with its JSON.
    pub commits: Vec<(Version, Arc<str>)>,
    /// The selected versions that the page did not come to.
    pub unread: Span,
    /// The version that was published when the page was begun.
    pub present: Version,
}

impl Page {
    /// The `since` of the next page or, if the newest come first, its `until`.
    pub fn next(&self, order: Order) -> Option<Version> {
        match order {
            Order::Oldest => Some(self.unread.after),
            Order::Newest => (!self.unread.is_empty()).then_some(self.unread.until),
        }
    }

    fn has_room(&self, selection: &Selection, bytes: usize) -> bool {
        self.commits.len() < selection.most_commits && bytes < selection.most_bytes
    }

    /// Takes the versions of `read` out of those that are unread, at the end where the order begins.
    fn pass(&mut self, read: Span, order: Order) {
        match order {
            Order::Oldest => self.unread.after = self.unread.after.max(read.until),
            Order::Newest => self.unread.until = self.unread.until.min(read.after),
        }
    }
}

/// The commits that one read has found, in the order that was asked for.
struct Found {
    entries: Vec<Arc<Entry>>,
    searched: Span,
    /// Whether every version that was searched must have an entry.
    is_unfiltered: bool,
}

pub struct Feed {
    store: Store,
    collection: i64,
    manager: Arc<SharedManager>,
    history: Arc<History>,
    tail: Mutex<Weak<Tail>>,
    readers: Semaphore,
}

/// While one lives, the feed keeps its latest commits in memory.
pub struct Listening {
    _tail: Arc<Tail>,
}

impl Feed {
    pub fn new(store: Store, collection: i64, manager: Arc<SharedManager>, history: Arc<History>) -> Arc<Feed> {
        Arc::new(Feed { store, collection, manager, history, tail: Mutex::default(), readers: Semaphore::new(READERS) })
    }

    pub fn listen(&self) -> Listening {
        let mut shared = self.tail.lock();
        let tail = shared.upgrade().unwrap_or_default();
        *shared = Arc::downgrade(&tail);
        Listening { _tail: tail }
    }

    /// Waits until a later version is published. Fails when the collection closes.
    pub async fn commit_after(&self, version: Version) -> Result<()> {
        self.history.stored_after(version).await.map(drop)
    }

    /// Drops the commits that are kept in memory. It must be called after rows of the history have been rewritten.
    pub fn forget_cached(&self) {
        self.tail.lock().upgrade().inspect(|tail| tail.clear());
    }

    pub async fn page(&self, selection: &Selection) -> Result<Page> {
        let present = self.manager.snapshot().version;
        let unread = Span { after: selection.since.unwrap_or(Version(0)), until: selection.until.unwrap_or(present) };
        let mut page = Page { commits: Vec::new(), unread, present };
        self.leave_out_expired(&mut page, selection)?;
        let (mut turn, mut bytes) = (None, 0);
        while !page.unread.is_empty() && page.has_room(selection, bytes) {
            let found = match self.read_tail(&page, selection.order).await? {
                Some(found) => found,
                None => {
                    let deadline = self.take_turn(&mut turn).await;
                    if Instant::now() > deadline {
                        break;
                    }
                    self.read_table(&search(&page, selection, bytes)).await?
                }
            };
            let oldest = self.leave_out_expired(&mut page, selection)?;
            found.refuse_gaps(oldest)?;
            for entry in found.entries.iter().filter(|entry| entry.version > oldest) {
                if !page.has_room(selection, bytes) {
                    return Ok(page);
                }
                page.pass(Span { after: Version(entry.version.0 - 1), until: entry.version }, selection.order);
                if let Some(json) = entry.shown(&selection.filter) {
                    bytes += json.len();
                    page.commits.push((entry.version, json));
                }
            }
            page.pass(found.searched, selection.order);
        }
        Ok(page)
    }

    /// Fails if commits have expired that the reader has asked for by `since`. Returns `oldest`.
    fn leave_out_expired(&self, page: &mut Page, selection: &Selection) -> Result<Version> {
        let oldest = self.history.oldest();
        if let Some(since) = selection.since {
            self.history.refuse_expired(since)?;
        }
        page.commits.retain(|(version, _)| *version > oldest);
        page.unread.after = page.unread.after.max(oldest.min(page.present));
        Ok(oldest)
    }

    /// Returns the time at which the page must end.
    async fn take_turn<'a>(&'a self, turn: &mut Option<(SemaphorePermit<'a>, Instant)>) -> Instant {
        if let Some((_, deadline)) = turn {
            return *deadline;
        }
        let permit = self.readers.acquire().await.expect("the semaphore is never closed");
        turn.insert((permit, Instant::now() + PAGE_TIME)).1
    }

    /// The next commits, if they are among the latest and someone is listening.
    async fn read_tail(&self, page: &Page, order: Order) -> Result<Option<Found>> {
        let span = page.unread;
        let is_recent = order == Order::Oldest && page.present.0 - span.after.0 <= TAIL_COMMITS as u64;
        let Some(tail) = self.tail.lock().upgrade().filter(|_| is_recent) else { return Ok(None) };
        let fill = async || {
            // Commits that have come during the wait for the turn are read too, for those who wait behind this reader.
            let search = CommitSearch {
                span: Span { until: self.manager.snapshot().version, ..span },
                is_newest_first: false,
                most_commits: READ_COMMITS,
                most_bytes: READ_BYTES,
                author: None,
                document: None,
            };
            Ok(self.read_table(&search).await?.entries)
        };
        let entries = tail.entries(span, fill).await?;
        let until = entries.last().map_or(span.until, |last| last.version);
        Ok(Some(Found { entries, searched: Span { until, ..span }, is_unfiltered: true }))
    }

    async fn read_table(&self, search: &CommitSearch<'_>) -> Result<Found> {
        let (rows, searched) = self.store.read_commits(self.collection, search).await?;
        // A collection is closed before its rows are deleted.
        self.manager.ensure_open()?;
        let entries = rows.into_iter().map(|row| Entry::new(self.collection as u64, row).map(Arc::new));
        let is_unfiltered = search.author.is_none() && search.document.is_none();
        Ok(Found { entries: entries.collect::<Result<_>>()?, searched, is_unfiltered })
    }
}

/// The next read for a page that has `bytes` so far.
fn search<'a>(page: &Page, selection: &'a Selection, bytes: usize) -> CommitSearch<'a> {
    let (Span { after, until }, filter) = (page.unread, &selection.filter);
    let rows = page.unread.len().min(READ_ROWS);
    // The database cannot tell which commits concern a node, so most of those that it gives may be dropped.
    let (most_commits, most_bytes) = match filter.node {
        Some(_) => (READ_COMMITS, READ_BYTES),
        None => (selection.most_commits - page.commits.len(), selection.most_bytes - bytes),
    };
    CommitSearch {
        span: match selection.order {
            Order::Oldest => Span { after, until: Version(after.0 + rows) },
            Order::Newest => Span { after: Version(until.0 - rows), until },
        },
        is_newest_first: selection.order == Order::Newest,
        most_commits: most_commits.min(READ_COMMITS),
        most_bytes: most_bytes.min(READ_BYTES),
        author: filter.author.as_deref(),
        document: filter.document.as_deref(),
    }
}

impl Found {
    fn refuse_gaps(&self, oldest: Version) -> Result<()> {
        let kept = Span { after: self.searched.after.max(oldest), ..self.searched };
        let found = self.entries.iter().filter(|entry| entry.version > oldest).count();
        if self.is_unfiltered && found as u64 != kept.len() {
            return Err(Code::Internal.because(format!(
                "the history lacks a commit between the versions {} and {}; run xmltm check",
                kept.after, kept.until
            )));
        }
        Ok(())
    }
}
