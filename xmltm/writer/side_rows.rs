//! The side tables that the writer keeps up to date, in the storage transaction of each batch.

use std::sync::Arc;

use transactions::Snapshot;
use tree::{Context, Portion, RowChanges, SideTable as _, State};

use crate::error::Result;
use crate::manager::SharedManager;
use crate::scheduler::blocking;
use crate::store::{BatchWriter, SideTable, StorageTransaction};

pub struct KeptTables {
    manager: Arc<SharedManager>,
    tables: Vec<Arc<SideTable>>,
}

/// The changes that bring tables from one state to another.
pub fn row_changes(context: &Arc<Context>, tables: &[Arc<SideTable>], old: State, new: State) -> RowChanges {
    RowChanges::new(context.clone(), old, new, tables.iter().map(|table| table.mapping().clone()).collect())
}

pub async fn next_portion(mut changes: RowChanges) -> Result<(Portion, RowChanges)> {
    blocking(move || Ok((changes.next_portion()?, changes))).await
}

impl KeptTables {
    pub(super) fn new(manager: Arc<SharedManager>, tables: Vec<Arc<SideTable>>) -> KeptTables {
        let kept = KeptTables { manager, tables };
        kept.offer(&kept.manager.snapshot().state);
        kept
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tables.is_empty()
    }

    /// Stops keeping the table of this name, and begins to keep `new`. Its rows must match the published snapshot.
    pub fn replace(&mut self, name: &str, new: Option<Arc<SideTable>>) {
        self.tables.retain(|table| table.name() != name);
        self.tables.extend(new);
        self.offer(&self.manager.snapshot().state);
    }

    /// Tells the planner which side tables there are, and that they show this state.
    pub(super) fn offer(&self, state: &State) {
        let tables = self.tables.iter().map(|table| table.clone() as Arc<dyn tree::SideTable>).collect();
        self.manager.context.side_tables.stored(tables, state);
    }

    /// Writes the rows in which a snapshot differs from the published one. If there are any, that begins `storage`.
    pub(super) async fn write_rows(
        &mut self,
        new: Snapshot,
        storage: &mut Option<StorageTransaction>,
        connection: &mut BatchWriter,
    ) -> Result<()> {
        let old = self.manager.snapshot();
        if new.version == old.version {
            return Ok(());
        }
        self.manager.context.side_tables.storing(&new.state);
        let tables = self.tables.clone();
        let mut changes = row_changes(&self.manager.context, &tables, old.state, new.state);
        while !changes.is_done() {
            let portion;
            (portion, changes) = match changes.brief_portion() {
                Some(portion) => (portion, changes),
                None => {
                    // Loading fragments needs a connection, and the writer's may be the last that the pool has.
                    connection.rest();
                    next_portion(changes).await?
                }
            };
            for (table, rows) in tables.iter().zip(&portion.rows) {
                let Some(statement) = table.changes(&portion.gone, rows) else { continue };
                let storage = match storage {
                    Some(storage) => storage,
                    None => storage.insert(connection.begin_storage().await?),
                };
                if let Some(problem) = storage.ask(statement).await? {
                    tracing::warn!(collection = ?self.manager.name, side_table = ?table.name(), "no longer kept: {problem}");
                    self.tables.retain(|kept| !Arc::ptr_eq(kept, table));
                }
            }
            if let Some(storage) = storage.as_mut().filter(|_| !changes.is_done()) {
                storage.fence().await?;
            }
        }
        Ok(())
    }
}
