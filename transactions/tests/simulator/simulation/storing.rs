//! The writer's steps, and recovery.

use xmltm_transactions::{Durability, Outcome, Receipt};

use super::{Server, Simulation, Writer};
use crate::history::CommitRow;
use crate::oracle::Checked;

impl Simulation {
    pub(super) fn write(&mut self) -> Checked {
        let Server { manager, writer, wants_batch, progress, context, setting, .. } = &mut self.server;
        *writer = match std::mem::replace(writer, Writer::Idle) {
            Writer::Idle if std::mem::take(wants_batch) => Writer::Writing(manager.take_batch(), *setting),
            Writer::Idle => Writer::Idle,
            Writer::Writing(batch, setting) => {
                let commits = batch.history.iter().map(|commit| CommitRow::new(commit, context));
                let commits = commits.collect::<Result<Vec<_>, _>>()?;
                commits.iter().try_for_each(|row| self.oracle.check_description(row))?;
                self.statistics.count("described commits", commits.len() as u64);
                let mut tables = self.database.0.lock().unwrap();
                tables.history.is_kept = setting.keeps_history;
                if !batch.is_empty() {
                    self.statistics.count("batches", true);
                    tables.store(&batch, commits, &context.guide);
                    tables.check(self.oracle.texts_at(batch.version))?;
                    self.oracle.check_kept(&tables.history.versions(), batch.version)?;
                }
                if tables.history.oldest != setting.oldest {
                    return Err(format!("the history begins at {}, not at {}", tables.history.oldest, setting.oldest));
                }
                Writer::Written(batch)
            }
            Writer::Written(batch) => {
                manager.stored(&batch);
                progress.note_stored(batch.number);
                Writer::Idle
            }
        };
        Ok(())
    }

    /// Drops all that is in memory, and recovers. What the waiting commits are told must be true.
    pub(super) fn reopen(&mut self) -> Checked {
        for open in self.server.transactions.iter().flatten() {
            self.oracle.check_reads(self.oracle.latest(), &open.applied)?;
        }
        let old = std::mem::replace(&mut self.server, Server::open(&self.setup, &self.database));
        let recovered = self.server.manager.snapshot().version;
        for client in old.clients.iter().flatten() {
            let Some(Receipt { version: Some(version), batch: Some(batch), .. }) = client.receipt() else { continue };
            let is_stored = version <= recovered;
            let has_marker = |id| self.database.0.lock().unwrap().outcomes.contains_key(&Outcome::key_of(id));
            match old.progress.durability(batch) {
                _ if client.transaction.is_some_and(|id| has_marker(id) != is_stored) => {
                    return Err(format!("the marker of version {version} is wrong"));
                }
                told @ (Durability::Stored | Durability::Lost) if (told == Durability::Stored) != is_stored => {
                    return Err(format!("version {version} was said to be {told:?}"));
                }
                Durability::Unknown if is_stored => self.statistics.count("doubtful commits that were stored", true),
                Durability::Unknown => self.statistics.count("doubtful commits that were lost", true),
                _ => {}
            }
        }
        self.statistics.count("recoveries", true);
        self.oracle.check_kept(&self.database.0.lock().unwrap().history.versions(), recovered)?;
        let (view, state) = self.server.committed();
        self.oracle.recover(recovered, &view, state)
    }
}
