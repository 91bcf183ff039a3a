//! Keeping, adding and dropping side tables.
//!
//! ```text
//! one PostgreSQL transaction:   create, fill to S0, index, S0 ─► S1, S1 ─► S2, │ S2 ─► S3, name it, commit │
//! writers:                      go on                                          │ wait at the gate          │ keep it
//! ```

use std::sync::Arc;

use tokio::sync::Semaphore;
use tree::{SideTable as _, State};

use super::collection::Collection;
use super::gate::{Gate, next_portion, to_the_end};
use super::options::Options;
use crate::error::{Code, Error, Result};
use crate::store::{Definition, Described, SideTable, Storing, Writer};

const MAX_SIDE_TABLES: usize = 64;
/// How often a new table catches up before writers wait for the rest.
const ROUNDS: usize = 4;

/// Each filling keeps a connection for long, and needs another for loading.
static FILLING: Semaphore = Semaphore::const_new(1);

fn not_found(name: &str) -> Error {
    Code::NotFound.because(format!("there is no side table {name:?}"))
}

impl Collection {
    /// Writes the rows in which a state differs from the published one. If there are any, that begins `storing`.
    pub(super) async fn keep_side_tables(
        &self,
        gate: &mut Gate,
        state: &State,
        storing: &mut Option<Storing>,
        writer: &mut Writer,
    ) -> Result<()> {
        self.context.side_tables.storing(state);
        let (tables, old) = (gate.side_tables.clone(), self.published.read().state.clone());
        let mut changes = self.row_changes(&tables, old, state.clone());
        while !changes.is_done() {
            let portion;
            (portion, changes) = match changes.brief_portion() {
                Some(portion) => (portion, changes),
                None => {
                    // Loading takes a connection, and the pool may have no other.
                    writer.rest();
                    next_portion(changes).await?
                }
            };
            for (table, rows) in tables.iter().zip(&portion.rows) {
                let Some(statement) = table.changes(&portion.gone, rows) else { continue };
                let storing = match storing {
                    Some(storing) => storing,
                    None => storing.insert(writer.storing().await?),
                };
                if let Some(problem) = storing.ask(statement).await? {
                    tracing::warn!(collection = ?self.name, side_table = ?table.name(), "no longer kept: {problem}");
                    gate.side_tables.retain(|kept| !Arc::ptr_eq(kept, table));
                }
            }
            if let Some(storing) = storing.as_mut().filter(|_| !changes.is_done()) {
                storing.fence().await?;
            }
        }
        Ok(())
    }

    pub async fn side_tables(&self) -> Result<Vec<Described>> {
        self.commons.store.side_tables(self.lease.collection).await
    }

    pub async fn side_table(&self, name: &str) -> Result<Described> {
        self.side_tables().await?.into_iter().find(|table| table.name == name).ok_or_else(|| not_found(name))
    }

    /// Makes a side table unless it is there and sound. Says whether the name is new.
    pub async fn put_side_table(self: Arc<Self>, name: String, mut definition: Definition) -> Result<bool> {
        let own = std::mem::replace(&mut definition.namespaces, self.options().namespaces.clone());
        Options::bindings(&own)?;
        definition.namespaces.extend(own);
        let table = self.commons.store.side_table(self.lease, name, self.context.stamp(), definition.clone())?;
        let turn = FILLING.acquire().await;
        let tables = self.side_tables().await?;
        match tables.iter().find(|old| old.name == table.name()) {
            Some(old) if old.definition == definition && old.problem.is_none() => Ok(false),
            None if tables.len() >= MAX_SIDE_TABLES => {
                Err(Code::LimitExceeded.because(format!("a collection has at most {MAX_SIDE_TABLES} side tables")))
            }
            old => {
                to_the_end(async move {
                    let _turn = turn;
                    self.add(table).await
                })
                .await?;
                Ok(old.is_none())
            }
        }
    }

    async fn add(&self, table: Arc<SideTable>) -> Result<()> {
        let (mut storing, mut shown) = (table.create().await?, State::default());
        self.catch_up(&table, &mut storing, &mut shown).await?;
        table.index(&mut storing).await?;
        for _ in 0..ROUNDS {
            self.catch_up(&table, &mut storing, &mut shown).await?;
        }
        let mut gate = self.quiet_gate().await?;
        self.catch_up(&table, &mut storing, &mut shown).await?;
        storing.fence().await?;
        table.adopt(&mut storing).await?;
        self.commit_or_close(storing).await?;
        gate.side_tables.retain(|old| old.name() != table.name());
        gate.side_tables.push(table);
        gate.offer(&self.context, &shown);
        Ok(())
    }

    /// Brings a table that is being made to the published state.
    async fn catch_up(&self, table: &Arc<SideTable>, storing: &mut Storing, shown: &mut State) -> Result<()> {
        let state = self.published.read().state.clone();
        let mut changes = self.row_changes(std::slice::from_ref(table), std::mem::replace(shown, state.clone()), state);
        while !changes.is_done() {
            let portion;
            (portion, changes) = next_portion(changes).await?;
            self.at_desk(|_| Ok(()))?;
            table.fill(storing, &portion.gone, &portion.rows[0]).await?;
        }
        Ok(())
    }

    pub async fn drop_side_table(self: Arc<Self>, name: String) -> Result<()> {
        to_the_end(async move {
            let mut gate = self.quiet_gate().await?;
            let mut storing = self.commons.store.storing(self.lease).await?;
            if !storing.drop_side_table(&name).await? {
                return Err(not_found(&name));
            }
            self.commit_or_close(storing).await?;
            gate.side_tables.retain(|table| table.name() != name);
            gate.offer(&self.context, &self.published.read().state);
            Ok(())
        })
        .await
    }
}
