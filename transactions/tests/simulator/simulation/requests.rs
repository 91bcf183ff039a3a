//! One step of a client's request, and what the oracle is told of it.

use tree::{Fault, State};
use xmltm_transactions::{Error, Receipt};

use super::{Server, Simulation, Transaction};
use crate::client::{Client, Progress};
use crate::expression::{AMBIGUOUS, FAILED_CAST};
use crate::oracle::{Applied, Checked};
use crate::saving::{CONFLICT, Saving};
use crate::work::HINT;

impl Simulation {
    pub(super) fn advance(&mut self, number: usize) -> Checked {
        if !self.can_advance(number) {
            return Ok(());
        }
        let Server { clients, manager, context, .. } = &mut self.server;
        let client = clients[number].as_mut().expect("it can advance");
        if let Some(receipt) = client.receipt() {
            receipt.version.into_iter().for_each(|version| self.oracle.acknowledge(version));
            return self.end_request(number);
        }
        // A commit keeps its locks until it is stored, and its neighbours may have to wait for that one write.
        let must_not_wait = self.setup.is_disjoint && manager.snapshot().version == self.oracle.latest();
        let before = manager.versions().committed().clone();
        let event = match client.advance(manager, (context, &self.database), self.oracle.latest(), self.now) {
            Ok(Progress::MustWait | Progress::Failed(_) | Progress::Overtaken) if client.imports() => {
                return Err(format!("{}\nhas not got its way", client.job.action));
            }
            Ok(progress) => return self.check_progress(number, progress, &before),
            Err(Error::Fault(Fault::Limit(limit))) if limit.contains("request_timeout_ms") => None,
            Err(error) if client.imports() => return Err(format!("{}\nfailed: {error}", client.job.action)),
            Err(Error::LockTimeout(cause)) if must_not_wait => {
                return Err(format!("a needless wait: {cause}"));
            }
            Err(Error::LockTimeout(_)) => Some("lock timeouts"),
            Err(Error::NotOpen) => Some("requests in ended transactions"),
            Err(Error::Fault(Fault::Limit(limit))) if limit.contains("max_queued_requests") => {
                Some("queued requests refused")
            }
            Err(Error::Deadlock(_) | Error::ReadOnly(_)) => None,
            Err(error) => return Err(format!("{}\nfailed: {error}", client.job.action)),
        };
        event.into_iter().for_each(|event| self.statistics.count(event, true));
        self.end_request(number)
    }

    fn client(&self, number: usize) -> &Client {
        self.server.clients[number].as_ref().expect("it has just advanced")
    }

    /// Tells the oracle what a client's step has done. `before` was the committed state.
    fn check_progress(&mut self, number: usize, progress: Progress, before: &State) -> Checked {
        let client = self.server.clients[number].as_ref().expect("it has just advanced");
        let applied = |result| client.applied(result);
        let has_written = matches!(progress, Progress::Applied(Ok(_), _)) && client.job.action.may_write();
        self.statistics.count("writes", has_written);
        if let Progress::Applied(result, _) | Progress::Failed(result) = &progress {
            let has = |part| result.as_ref().map_or_else(|failure| &failure.0, |answer| &answer.text).contains(part);
            self.statistics.count("answers with hints", has(HINT));
            self.statistics.count("ambiguous updates", has(AMBIGUOUS));
            self.statistics.count("failed casts", has(FAILED_CAST));
            self.statistics.count("conflicts", has(CONFLICT));
        }
        let own = client
            .call
            .transaction
            .filter(|&own| self.server.transactions[own].as_ref().map(|it| it.id) == client.transaction);
        match progress {
            Progress::None => {}
            Progress::MustWait => self.statistics.count("waits", true),
            Progress::StartsAgain => self.statistics.count("restarts", true),
            Progress::Overtaken if self.setup.is_disjoint => return Err("a request was needlessly overtaken".into()),
            Progress::Overtaken => {}
            Progress::Expired => self.statistics.count("expired bases", true),
            Progress::Read(version, result) => {
                let began_at = own.and_then(|own| self.server.transactions[own].as_ref()?.snapshot);
                if let Some((revision, text)) = result.as_ref().ok().and_then(|answer| answer.document.as_ref()) {
                    self.oracle.check_revision(*revision, text)?;
                }
                self.oracle.check_reads(began_at.unwrap_or(version), &[applied(result)])?;
            }
            Progress::Applied(result, receipt) => {
                return self.note_applied(own.expect("its transaction is open"), number, applied(result), receipt);
            }
            Progress::Failed(result) => self.check_unchanged(applied(result))?,
            Progress::Unchanged(applied) => self.check_unchanged(applied)?,
            Progress::Committed(result, receipt) => {
                let mut requests = Vec::from_iter(result.map(applied));
                let mut transaction = own.and_then(|own| self.server.transactions[own].take());
                requests.extend(transaction.iter_mut().flat_map(|it| it.applied.drain(..)));
                self.note_committed(number, &requests, receipt, before)?;
                transaction.into_iter().for_each(|transaction| self.server.discard(transaction));
            }
        }
        Ok(())
    }

    /// A request on its own holds its locks and changes nothing, so no commit that is still to be stored concerns it.
    fn check_unchanged(&self, applied: Applied) -> Checked {
        let requests = [applied];
        self.oracle.check_reads(self.server.manager.snapshot().version, &requests)?;
        self.oracle.check_standing(&requests, self.server.committed().0)
    }

    fn note_committed(&mut self, number: usize, requests: &[Applied], receipt: Receipt, before: &State) -> Checked {
        let (client, version) = (self.client(number), receipt.version.expect("a commit has a version"));
        let (job, is_alone, was_overtaken) = (client.job.clone(), client.transaction.is_none(), client.was_overtaken);
        self.statistics.count("overtaken requests that committed", was_overtaken);
        let model = match &job.saving {
            Some(Saving::Import(parts)) => {
                self.statistics.count("imports", true);
                self.statistics.count("imports beside clients who keep to their data", self.setup.is_disjoint);
                Some(self.oracle.imported(parts, &self.server.committed().0)?)
            }
            Some(saving) => self.note_saved(saving, receipt, &[], before).map(|()| None)?,
            None => None,
        };
        if receipt.batch.is_none() {
            if requests.iter().any(|applied| applied.edits().is_some()) {
                return Err(format!("{}\nhas committed without its changes", job.action));
            }
            // One on its own has been checked with its locks, which an import may have taken since.
            if !is_alone {
                self.oracle.check_standing(requests, self.server.view_of(before))?;
            }
            return self.oracle.check_reads(version, requests);
        }
        self.statistics.count("commits", true);
        let model = model.map_or_else(|| self.oracle.outcome_of(requests, self.server.view_of(before)), Ok)?;
        let setting = &mut self.server.setting;
        if !setting.keeps_history {
            setting.oldest = version;
        }
        self.oracle.commit(version, model, self.server.committed(), self.server.setting.keeps_history)?;
        self.server.transactions.iter().flatten().try_for_each(|open| self.check_savings(open))
    }

    /// A merge or a revert has succeeded on the committed state `before`, after other requests of its transaction.
    fn note_saved(&mut self, saving: &Saving, receipt: Receipt, earlier: &[Applied], before: &State) -> Checked {
        let event = match *saving {
            Saving::Merge { name, base, .. } if receipt.base_revision == self.oracle.revision_at(base, name) => {
                "merges of the present"
            }
            Saving::Merge { .. } => "merges beside the changes of others",
            _ => "reverts",
        };
        self.statistics.count(event, true);
        let has_written = earlier.iter().any(|earlier| earlier.edits().is_some());
        self.statistics.count("savings in transactions that have written", has_written);
        self.oracle.check_merged(saving, receipt.base_revision, earlier, self.server.view_of(before))
    }

    /// A rollback takes the staged documents away, so merges and reverts are replayed while their transaction is open.
    fn check_savings(&self, open: &Transaction) -> Checked {
        if open.applied.iter().all(|applied| applied.job.saving.is_none()) {
            return Ok(());
        }
        self.oracle.check_standing(&open.applied, self.server.committed().0)
    }

    fn note_applied(&mut self, own: usize, client: usize, applied: Applied, receipt: Receipt) -> Checked {
        let document = self.client(client).document();
        let mut transaction = self.server.transactions[own].take().expect("it is open");
        let others = || self.server.transactions.iter().flatten();
        others().try_for_each(|other| self.oracle.check_turns(&applied, &other.applied))?;
        let has_written =
            |other: &Transaction| other.applied.iter().any(|it| it.job.action.may_write() && it.result.is_ok());
        self.statistics.count("requests beside uncommitted changes", others().any(has_written));

        let latest = self.oracle.latest();
        // A dirty read must show even if its writer goes on to commit first.
        if !has_written(&transaction) && !applied.job.action.may_write() {
            self.oracle.check_reads(latest, std::slice::from_ref(&applied))?;
        }
        if let Some((revision, text)) = applied.result.as_ref().ok().and_then(|answer| answer.document.as_ref()) {
            self.oracle.check_revision(*revision, text)?;
            let is_serializable = self.setup.isolation == locks::Isolation::Serializable;
            let told = transaction.told.filter(|told| is_serializable && (told.0, told.2) == (document, latest));
            if told.is_some_and(|told| told.1 != *revision) {
                return Err(format!("the revision of {document} has changed in T{own}, although nobody has committed"));
            }
        } else if applied.job.action.may_write() {
            transaction.told = receipt.revision.map(|revision| (document, revision, latest));
        }
        let (job, has_succeeded) = (applied.job.clone(), applied.result.is_ok());
        transaction.applied.push(applied);
        if let Some(saving) = &job.saving {
            self.server.clients[client].iter_mut().for_each(|client| transaction.staged.append(&mut client.staged));
            self.check_savings(&transaction)?;
            if has_succeeded {
                let earlier = &transaction.applied[..transaction.applied.len() - 1];
                self.note_saved(saving, receipt, earlier, &self.server.committed().1.clone())?;
            }
        }
        self.server.transactions[own] = Some(transaction);
        Ok(())
    }
}
