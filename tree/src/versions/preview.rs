//! What a commit would make of the documents, for a database that must agree before it counts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{VersionStore, rebuild};
use crate::fragment::cache::Fragment;
use crate::fragment::state::Document;
use crate::model::fault::Fault;
use crate::model::transaction::TransactionId;

impl VersionStore {
    /// The documents that a transaction changes, by name, as they would be if it committed now: `None` if deleted.
    pub fn preview(&self, transaction: TransactionId) -> Result<BTreeMap<Arc<str>, Option<Arc<Document>>>, Fault> {
        let Some(open) = self.open.get(&transaction) else { return Ok(BTreeMap::new()) };
        let (mut state, mut names) = (self.committed.clone(), BTreeSet::new());
        for start in &open.fragments {
            let pair = self.pair(start);
            let (before, records) = (pair.committed.pinned_image(), &self.redo[start]);
            let is_shared = records.iter().any(|record| record.0 != transaction);
            let own = records.iter().filter(|record| is_shared && record.0 == transaction).map(|record| &record.1);
            let after = match rebuild(&before.outline, own)? {
                Some(outline) => {
                    let image = self.context.make_image(outline, &self.range(&pair.working), &pair.identity)?;
                    Fragment::new(&self.context.cache, pair.committed.address.clone(), image)
                }
                None => pair.working,
            };
            state.replace(&pair.committed, before.own().len(), vec![after]);
            names.insert(pair.identity.name.clone());
        }
        for (identity, listed) in &open.listings {
            state.set_listed(identity, *listed);
            names.insert(identity.name.clone());
        }
        names.retain(|name| state.document(name).is_some() || self.committed.document(name).is_some());
        Ok(names.into_iter().map(|name| (name.clone(), state.document(&name).cloned())).collect())
    }
}
