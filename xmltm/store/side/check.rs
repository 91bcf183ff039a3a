//! Verifying side tables: their rows are worked out anew from the committed images, a document at a time.

use std::sync::Arc;

use parking_lot::Mutex;
use sqlx::{PgConnection, Row, query, query_scalar};
use tree::{Address, Cache, Context, Fault, Ledger, Loader, RowChanges, State, StoredImage, Summary};

use super::rows::Writes;
use crate::error::Result;
use crate::store::Store;
use crate::store::images::image;

const CACHE_BYTES: usize = 64 << 20;

/// The images of one document. A fragment's id is its position.
#[derive(Clone, Default)]
struct Images(Arc<Mutex<Vec<Option<StoredImage>>>>);

impl Loader for Images {
    fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault> {
        let images = self.0.lock();
        Ok(addresses.iter().map(|address| images[address.id as usize].clone()).collect())
    }
}

impl Store {
    pub(in crate::store) async fn side_problems(
        &self,
        snapshot: &mut PgConnection,
        collection: i64,
    ) -> Result<Vec<String>> {
        let (mut tables, mut problems) = (self.read_side_tables(snapshot, collection).await?, Vec::new());
        tables.retain(|table| {
            let problem = table.problem.as_ref();
            problems.extend(problem.map(|why| format!("side table {:?} is no longer kept: {why}", table.name)));
            problem.is_none()
        });
        if tables.is_empty() {
            return Ok(problems);
        }
        let mappings = tables.iter().map(|table| table.definition.mapping()).collect::<Result<Vec<_>>>()?;
        let (guide, images) = (self.read_guide(snapshot, collection, 0).await?, Images::default());
        let context = Context::new(guide, Cache::new(CACHE_BYTES), Box::new(images.clone()), 0, usize::MAX);
        let (mut names, mut wrong) = (Vec::new(), vec![0; tables.len()]);
        for mut document in self.read_documents(snapshot, collection).await? {
            let statement = query(self.sql.check_fragments()).bind(collection).bind(document.identity.id as i64);
            images.0.lock().clear();
            for (id, row) in (0..).zip(statement.fetch_all(&mut *snapshot).await?) {
                document.fragments.push((id, row.try_get(0)?, Summary::from_bytes(row.try_get(1)?)));
                images.0.lock().push(image(&row, 6)?.or(image(&row, 2)?));
            }
            let name = document.identity.name.to_string();
            let state = Ledger::new(context.clone(), vec![document])?.committed().clone();
            let mut changes = RowChanges::new(context.clone(), State::default(), state, mappings.clone());
            let mut due: Vec<Vec<_>> = tables.iter().map(|_| Vec::new()).collect();
            while !changes.is_done() {
                due.iter_mut().zip(changes.next_portion()?.rows).for_each(|(due, rows)| due.extend(rows));
            }
            for ((table, due), wrong) in tables.iter().zip(due).zip(&mut wrong) {
                let [rows, doubts] = Writes::of(&table.definition, collection as u64, &due);
                for (relation, columns, writes) in
                    [(&table.table, table.definition.names(), rows), (&table.doubts, vec!["columns"], doubts)]
                {
                    let statement = query_scalar::<_, i64>(self.sql.check_side_rows()).bind(relation).bind(columns);
                    let expected = serde_json::json!(writes.inserted).to_string();
                    *wrong += statement.bind(&name).bind(expected).fetch_one(&mut *snapshot).await?;
                }
            }
            names.push(name);
        }
        for (table, mut wrong) in tables.iter().zip(wrong) {
            let strays = query_scalar::<_, i64>(self.sql.check_side_strays()).bind(&table.table).bind(&names);
            wrong += strays.fetch_one(&mut *snapshot).await?;
            if wrong > 0 {
                problems.push(format!("side table {:?}: rows that are wrong, missing or stray: {wrong}", table.name));
            }
        }
        Ok(problems)
    }
}
