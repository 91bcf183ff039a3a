//! Reading past states, which are kept while writers go on.

use std::ops::RangeInclusive;
use std::rc::Rc;

use xmltm_transactions::{Snapshot, Version};

use super::{Setting, Simulation};
use crate::oracle::{Applied, Checked};
use crate::saving::Prepared;
use crate::work::Action;

pub const KEPT_STATES: usize = 3;

pub(super) struct Past {
    pub snapshot: Snapshot,
    /// The version that was stored when it was made.
    made_at: Version,
    /// Whether no read-only transaction has begun since.
    pub is_new: bool,
}

impl Simulation {
    /// The versions that the history has.
    pub(super) fn readable(&self) -> RangeInclusive<Version> {
        let stored = self.server.manager.snapshot().version;
        self.database.0.lock().unwrap().history.oldest.min(stored)..=stored
    }

    /// The version of a past state that is kept, counted from the newest.
    pub fn kept_version(&self, number: usize) -> Option<Version> {
        self.server.pasts.get(number).map(|past| past.snapshot.version)
    }

    pub(super) fn keep_history(&mut self, keeps: bool) {
        let Setting { keeps_history, oldest } = &mut self.server.setting;
        self.statistics.count("switches of the history", *keeps_history != keeps);
        *keeps_history = keeps;
        if !keeps {
            *oldest = self.oracle.latest();
        }
        self.server.manager.keep_history(keeps);
        self.server.manager.request_batch();
    }

    pub(super) fn recall(&mut self, age: u64, run: u64) {
        let (present, oldest) = (self.server.manager.snapshot(), *self.readable().start());
        let version = Version(present.version.0.saturating_sub(age)).max(oldest);
        if version < present.version {
            let snapshot = self.database.past(present, version, run, &self.server.context).expect("it is readable");
            self.server.pasts.insert(0, Past { snapshot, made_at: present.version, is_new: true });
            self.server.pasts.truncate(KEPT_STATES);
        }
    }

    pub(super) fn revisit(&mut self, number: usize, query: Option<&Action>) -> Checked {
        let Some(Past { snapshot, made_at, .. }) = self.server.pasts.get(number) else { return Ok(()) };
        self.statistics.count("reads of the past", true);
        let has_aged = *made_at < self.server.manager.snapshot().version;
        self.statistics.count("reads of a past that was kept during a commit", has_aged);
        let view = self.server.view_of(&snapshot.state);
        let Some(query) = query else { return self.oracle.check_past(snapshot, &view) };
        let job = Rc::new(self.oracle.job(query).expect("a query names no node"));
        let result = job.run(&view, &Prepared::Nothing).map(|evaluated| evaluated.value);
        let applied =
            Applied { job, prepared: Rc::default(), result, for_update: false, evaluated_at: snapshot.version };
        self.oracle.check_reads(snapshot.version, &[applied])
    }
}
