//! Loading images and undo steps for the tree, which asks from threads that may block.

use rustc_hash::FxHashMap;
use sqlx::postgres::PgRow;
use sqlx::{Row, query, query_scalar};
use tokio::runtime::Handle;
use tree::history::StepId;
use tree::{Address, Fault, Loader, Piece, StoredImage};

use super::{Lease, Store};
use crate::error::{Code, Result};
use crate::metrics::METRICS;

/// Reading ahead stops at this much text. Only large nodes or fragments reach it.
const READ_BYTES: i64 = 2 << 20;

struct Images {
    store: Store,
    lease: Lease,
    runtime: Handle,
}

/// The image in the four columns from `first` on, unless they are null.
pub(super) fn image(row: &PgRow, first: usize) -> Result<Option<StoredImage>> {
    let Some(start) = row.try_get::<Option<i32>, _>(first)? else { return Ok(None) };
    let own = start as usize..row.try_get::<i32, _>(first + 1)? as usize;
    Ok(Some(StoredImage { own, piece: Piece { marks: row.try_get(first + 2)?, xml: row.try_get(first + 3)? } }))
}

impl Store {
    pub fn loader(&self, lease: Lease) -> Box<dyn Loader> {
        Box::new(Images { store: self.clone(), lease, runtime: Handle::current() })
    }

    async fn read_images(&self, lease: Lease, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>> {
        let (documents, ids): (Vec<i64>, Vec<i64>) =
            addresses.iter().map(|address| (address.document as i64, address.id as i64)).unzip();
        let statement =
            query(self.sql.read_images()).bind(lease.collection).bind(lease.epoch).bind(documents).bind(&ids);
        let mut found = FxHashMap::default();
        for row in statement.bind(READ_BYTES).fetch_all(&self.pool).await? {
            found.insert(row.try_get::<i64, _>(0)?, image(&row, 1)?);
        }
        if found.is_empty() {
            let epoch = query_scalar(self.sql.read_epoch()).bind(lease.collection).fetch_optional(&self.pool).await?;
            if epoch != Some(lease.epoch) {
                return Err(Code::Unavailable.because("the collection was opened anew during the request"));
            }
        }
        // The size limit may have cut off the images after the last one found, so their absence is no damage. One that
        // is really missing is noticed when it is asked for first.
        let given = 1 + ids.iter().rposition(|id| found.contains_key(id)).unwrap_or(0);
        METRICS.cache_loads.inc_by(given as u64);
        Ok(ids.iter().take(given).map(|id| found.remove(id).flatten()).collect())
    }
}

impl Loader for Images {
    fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault> {
        let read = self.store.within_reason(self.store.read_images(self.lease, addresses));
        self.runtime.block_on(read).map_err(|error| Fault::Unavailable(error.detail))
    }

    fn load_steps(&self, steps: &[StepId]) -> Result<Vec<Option<Vec<u8>>>, Fault> {
        let read = self.store.within_reason(self.store.read_steps(self.lease.collection, steps));
        self.runtime.block_on(read).map_err(|error| Fault::Unavailable(error.detail))
    }
}
