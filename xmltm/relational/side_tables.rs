//! Adding and dropping side tables. The writer keeps them up to date.
//!
//! ```text
//! one PostgreSQL transaction:   create, fill to S0, index, S0 ─► S1, S1 ─► S2, │ S2 ─► S3, name it, commit │
//! the writer:                   goes on                                        │ waits                     │ keeps it
//! ```

use std::sync::Arc;

use tokio::sync::Semaphore;
use tree::{SideTable as _, State};

use crate::error::{Code, Error, Result};
use crate::precondition::Presence;
use crate::scheduler::to_the_end;
use crate::store::{Definition, Described, SideTable, StorageTransaction, Store};
use crate::writer::{Writer, next_portion, row_changes};

const MAX_SIDE_TABLES: usize = 64;
/// How often a new table catches up before the writer waits for the rest.
const ROUNDS: usize = 4;

/// Each filling keeps a connection for long, and needs another for loading.
static FILLING: Semaphore = Semaphore::const_new(1);

pub struct SideTables {
    store: Store,
    writer: Arc<Writer>,
}

fn not_found(name: &str) -> Error {
    Code::NotFound.because(format!("there is no side table {name:?}"))
}

impl SideTables {
    pub fn new(store: Store, writer: Arc<Writer>) -> Arc<SideTables> {
        Arc::new(SideTables { store, writer })
    }

    pub async fn list(&self) -> Result<Vec<Described>> {
        self.store.side_tables(self.writer.lease.collection).await
    }

    pub async fn get(&self, name: &str) -> Result<Described> {
        self.list().await?.into_iter().find(|table| table.name == name).ok_or_else(|| not_found(name))
    }

    /// Makes a side table unless it is there and sound. Says whether the name is new.
    pub async fn put(self: &Arc<Self>, name: String, definition: Definition, presence: Presence) -> Result<bool> {
        let stamp = self.writer.manager.context.stamp();
        let table = self.store.side_table(self.writer.lease, name, stamp, definition.clone())?;
        let turn = FILLING.acquire().await;
        let tables = self.list().await?;
        let old = tables.iter().find(|old| old.name == table.name());
        if old.is_some() { presence.if_present } else { presence.if_absent.clone() }?;
        match old {
            Some(old) if old.definition == definition && old.problem.is_none() => Ok(false),
            None if tables.len() >= MAX_SIDE_TABLES => {
                Err(Code::LimitExceeded.because(format!("a collection has at most {MAX_SIDE_TABLES} side tables")))
            }
            old => {
                let side_tables = self.clone();
                to_the_end(async move {
                    let _turn = turn;
                    side_tables.add(table, presence.if_absent).await
                })
                .await?;
                Ok(old.is_none())
            }
        }
    }

    pub async fn delete(self: &Arc<Self>, name: String) -> Result<()> {
        let side_tables = self.clone();
        to_the_end(async move {
            let SideTables { store, writer } = &*side_tables;
            let mut state = writer.lock_flushed().await?;
            let mut storage = store.begin_storage(writer.lease).await?;
            if !storage.drop_side_table(&name).await? {
                return Err(not_found(&name));
            }
            writer.commit_or_close(storage).await?;
            state.side_tables.replace(&name, None);
            Ok(())
        })
        .await
    }

    async fn add(&self, table: Arc<SideTable>, if_absent: Result<()>) -> Result<()> {
        let mut storage = table.create().await?;
        let mut shown = State::default();
        self.catch_up(&table, &mut storage, &mut shown).await?;
        table.index(&mut storage).await?;
        for _ in 0..ROUNDS {
            self.catch_up(&table, &mut storage, &mut shown).await?;
        }
        let mut state = self.writer.lock_flushed().await?;
        // The table that is to be replaced may have been dropped during the filling. From here on it cannot be.
        if if_absent.is_err() && self.list().await?.iter().all(|old| old.name != table.name()) {
            return if_absent;
        }
        self.catch_up(&table, &mut storage, &mut shown).await?;
        storage.fence().await?;
        table.adopt(&mut storage).await?;
        self.writer.commit_or_close(storage).await?;
        state.side_tables.replace(table.name(), Some(table.clone()));
        Ok(())
    }

    /// Brings a table that is being made from the state that it shows to the published one.
    async fn catch_up(
        &self,
        table: &Arc<SideTable>,
        storage: &mut StorageTransaction,
        shown: &mut State,
    ) -> Result<()> {
        let manager = &self.writer.manager;
        let new = manager.snapshot().state;
        let old = std::mem::replace(shown, new.clone());
        let mut changes = row_changes(&manager.context, std::slice::from_ref(table), old, new);
        while !changes.is_done() {
            let portion;
            (portion, changes) = next_portion(changes).await?;
            manager.ensure_open()?;
            table.fill(storage, &portion.gone, &portion.rows[0]).await?;
        }
        Ok(())
    }
}
