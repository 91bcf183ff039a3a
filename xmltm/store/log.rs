//! The size of the log: the redo records and before-images that open transactions need.

use sqlx::query_as;

use super::Store;
use crate::error::Result;

impl Store {
    /// The number of records in the log, and their size in bytes.
    pub async fn log_size(&self) -> Result<(i64, i64)> {
        Ok(query_as(self.sql.log_size()).fetch_one(&self.pool).await?)
    }
}
