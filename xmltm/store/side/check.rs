//! Verifying side tables, and refilling them after a repair: their rows are worked out anew from the committed images, a document at a time.

use std::sync::Arc;

use dataguide::Guide;
use parking_lot::Mutex;
use sqlx::{PgConnection, Row, query_scalar};
use tree::{
    Address, Cache, Context, Fault, FragmentRows, IndexPool, Loader, Mapping, RowChange, RowChanges, SideTable as _,
    State, StoredDocument, StoredImage, VersionStore,
};

use super::rows::Writes;
use crate::error::Result;
use crate::store::statements::call;
use crate::store::{Lease, Store};

const CACHE_BYTES: usize = 64 << 20;
const ROWS_PER_WRITE: usize = 1000;

/// The images of one document. A fragment's id is its position.
#[derive(Clone, Default)]
struct Images(Arc<Mutex<Vec<Option<StoredImage>>>>);

impl Loader for Images {
    fn load(&self, addresses: &[&Address]) -> Result<Vec<Option<StoredImage>>, Fault> {
        let images = self.0.lock();
        Ok(addresses.iter().map(|address| images[address.id as usize].clone()).collect())
    }
}

/// Works out the rows that side tables should have.
struct Expectation {
    context: Arc<Context>,
    images: Images,
    mappings: Vec<Mapping>,
}

impl Expectation {
    fn new(guide: Guide, mappings: Vec<Mapping>) -> Expectation {
        let images = Images::default();
        let context =
            Context::new(guide, Cache::new(CACHE_BYTES), IndexPool::new(0), Box::new(images.clone()), 0, usize::MAX);
        Expectation { context, images, mappings }
    }

    /// Those of one document, for each table.
    fn rows(&self, mut document: StoredDocument, fragments: Vec<FragmentRows>) -> Result<Vec<Vec<RowChange>>> {
        self.images.0.lock().clear();
        for (id, row) in (0..).zip(fragments) {
            document.fragments.push((id, row.start, row.summary));
            self.images.0.lock().push(row.before_image.or(row.image));
        }
        let state = VersionStore::new(self.context.clone(), vec![document])?.committed().clone();
        let mut changes = RowChanges::new(self.context.clone(), State::default(), state, self.mappings.clone());
        let mut due: Vec<Vec<_>> = self.mappings.iter().map(|_| Vec::new()).collect();
        while !changes.is_done() {
            due.iter_mut().zip(changes.next_portion()?.rows).for_each(|(due, rows)| due.extend(rows));
        }
        Ok(due)
    }
}

impl Store {
    /// Replaces the rows of some documents in the side tables that are still kept.
    pub(in crate::store) async fn refill_side_tables(
        &self,
        transaction: &mut PgConnection,
        lease: Lease,
        documents: &[u64],
    ) -> Result<()> {
        let tables = self.kept_side_tables(lease, self.read_side_tables(transaction, lease.collection).await?)?;
        let mappings = tables.iter().map(|table| table.mapping().clone()).collect();
        let expectation = Expectation::new(self.read_guide(transaction, lease.collection).await?, mappings);
        for document in self.read_documents(transaction, lease.collection).await? {
            if tables.is_empty() || !documents.contains(&document.identity.id) {
                continue;
            }
            let name = [document.identity.name.clone()];
            let fragments = self.fragment_rows(transaction, lease.collection, document.identity.id).await?;
            for (table, due) in tables.iter().zip(expectation.rows(document, fragments)?) {
                let insertions = due.chunks(ROWS_PER_WRITE).map(|rows| table.changes(&[], rows));
                for statement in std::iter::once(table.changes(&name, &[])).chain(insertions).flatten() {
                    statement.execute(&mut *transaction).await?;
                }
            }
        }
        Ok(())
    }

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
        let expectation = Expectation::new(self.read_guide(snapshot, collection).await?, mappings);
        let (mut names, mut wrong) = (Vec::new(), vec![0; tables.len()]);
        for document in self.read_documents(snapshot, collection).await? {
            let name = document.identity.name.to_string();
            let fragments = self.fragment_rows(snapshot, collection, document.identity.id).await?;
            let due = expectation.rows(document, fragments)?;
            for ((table, due), wrong) in tables.iter().zip(due).zip(&mut wrong) {
                let [rows, doubts] = Writes::of(&table.definition, collection as u64, &due);
                for (relation, columns, writes) in
                    [(&table.table, table.definition.names(), rows), (&table.doubts, vec!["columns"], doubts)]
                {
                    let statement = call!(
                        self.sql,
                        check_side_rows,
                        relation = relation,
                        columns = columns,
                        document_name = &name,
                        expected = serde_json::json!(writes.inserted).to_string()
                    );
                    *wrong += statement.fetch_one(&mut *snapshot).await?.try_get::<i64, _>(0)?;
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
