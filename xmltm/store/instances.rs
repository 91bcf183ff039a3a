//! The running instances, and which of them holds a collection's lease.
//!
//! No statement joins `instances` with `leases`: under Citus they lie on different machines.

use std::time::Duration;

use sqlx::{query, query_as, query_scalar};
use uuid::Uuid;

use super::migrations::FORMAT;
use super::{DedicatedConnection, Store};
use crate::error::Result;

pub struct Instance {
    pub id: Uuid,
    pub url: String,
    pub witness: Option<String>,
    /// Whether its term still runs, by the database's clock.
    pub in_term: bool,
}

impl DedicatedConnection {
    /// Adds an instance, whose term begins with its first renewal.
    pub async fn enrol(&mut self, url: &str, witness: Option<&str>) -> Result<Uuid> {
        let sql = &self.sql.clone();
        self.run(|mut connection| async move {
            let id = Uuid::new_v4();
            query(sql.enrol_instance()).bind(id).bind(url).bind(witness).bind(FORMAT).execute(&mut connection).await?;
            Ok((id, connection))
        })
        .await
    }

    /// Gives the instances whose terms run, or `None` if this one has been evicted.
    pub async fn renew(&mut self, id: Uuid, term: Duration) -> Result<Option<Vec<Uuid>>> {
        let sql = &self.sql.clone();
        self.run(|mut connection| async move {
            let renewal = query_as(sql.renew_instance()).bind(id).bind(term.as_secs_f64());
            let (renewed, present): (bool, _) = renewal.fetch_one(&mut connection).await?;
            Ok((renewed.then_some(present), connection))
        })
        .await
    }

    /// Frees all leases of an instance.
    pub async fn resign(&mut self, id: Uuid) -> Result<()> {
        let sql = &self.sql.clone();
        self.run(|mut connection| async move {
            query(sql.evict_instance()).bind(id).bind(true).execute(&mut connection).await?;
            Ok(((), connection))
        })
        .await
    }
}

impl Store {
    /// The instance with this id, or all.
    pub async fn instances(&self, id: Option<Uuid>) -> Result<Vec<Instance>> {
        let rows = query_as(self.sql.read_instances()).bind(id).fetch_all(&self.pool).await?;
        Ok(rows.into_iter().map(|(id, url, witness, in_term)| Instance { id, url, witness, in_term }).collect())
    }

    /// Frees all leases of an instance, if it is dead or its term is over. Says whether it did.
    pub async fn evict(&self, id: Uuid, is_dead: bool) -> Result<bool> {
        let mut transaction = self.begin().await?;
        let deleted = query(self.sql.evict_instance()).bind(id).bind(is_dead).execute(&mut *transaction).await?;
        transaction.commit().await?;
        Ok(deleted.rows_affected() > 0)
    }

    /// The instance that last took a collection's lease.
    pub async fn owner(&self, collection: i64) -> Result<Option<Uuid>> {
        Ok(query_scalar(self.sql.read_owner()).bind(collection).fetch_optional(&self.pool).await?.flatten())
    }

    /// Takes a lease from an owner that has no row any more. Says whether nobody was quicker.
    pub async fn take_lease(&self, collection: i64, from: Option<Uuid>, to: Uuid) -> Result<bool> {
        let taken = query(self.sql.take_lease()).bind(collection).bind(from).bind(to).execute(&self.pool).await?;
        Ok(taken.rows_affected() > 0)
    }
}
