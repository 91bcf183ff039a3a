//! From changed matches to the rows that must be written, in the form that `change_rows` takes.

use serde::Serialize;
use serde_json::{Map, Value, json};
use tree::{Cell, RowChange};

use super::Definition;
use crate::node_id::node_id;

type Row = Map<String, Value>;

/// For one table.
#[derive(Default, Serialize)]
pub(super) struct Writes {
    deleted: Vec<String>,
    updated: Vec<Row>,
    pub inserted: Vec<Row>,
}

impl Writes {
    /// Those for a side table and for its doubts.
    pub fn of(definition: &Definition, collection: u64, changes: &[RowChange]) -> [Writes; 2] {
        let mut writes = [Writes::default(), Writes::default()];
        for RowChange { document, label, before, after } in changes {
            let [before, after] =
                [before, after].map(|cells| cells.as_ref().map_or([None, None], |cells| rows(definition, cells)));
            for (writes, pair) in writes.iter_mut().zip(before.into_iter().zip(after)) {
                let id = || node_id(collection, label);
                let keyed = |mut row: Row| {
                    row.extend([("document".into(), json!(document)), ("node_id".into(), json!(id()))]);
                    row
                };
                match pair {
                    (before, after) if before == after => {}
                    (None, Some(row)) => writes.inserted.push(keyed(row)),
                    (Some(_), Some(row)) => writes.updated.push(keyed(row)),
                    (_, None) => writes.deleted.push(id()),
                }
            }
        }
        writes
    }

    pub fn is_empty(&self) -> bool {
        self.deleted.is_empty() && self.updated.is_empty() && self.inserted.is_empty()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("rows hold nothing that JSON cannot")
    }
}

/// A match's row, and its row of doubts if it has any.
fn rows(definition: &Definition, cells: &[Cell]) -> [Option<Row>; 2] {
    let (mut row, mut doubts) = (Row::new(), Vec::new());
    for (number, (column, cell)) in definition.columns.iter().zip(cells).enumerate() {
        let value = cell.first.as_ref().and_then(|value| column.kind.fit(value, column.index));
        if cell.has_more || value.is_some() != cell.first.is_some() {
            doubts.push(number);
        }
        row.insert(column.name.clone(), value.into());
    }
    [Some(row), (!doubts.is_empty()).then(|| Row::from_iter([("columns".into(), doubts.into())]))]
}
