//! Side tables, as far as the tree knows them: mappings from nodes to rows, and tables that can name candidates.
//!
//! ```text
//! from /shop/item, column price        <item><price>7</price></item>   ─►   (document, label, 7)
//!
//! //item[price > 5]  in a state S      the rows that may hold more than 5
//!                                   +  the matches in which S differs from the state that the table shows
//! ```
//!
//! A table shows the state that was last stored, or at any moment the one being stored. A committed version of a
//! fragment never comes back, so one that is the same before and after a lookup was the same throughout.
//! **Invariant.** Candidates may be too many, never too few.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dataguide::Pattern;
use parking_lot::RwLock;

use crate::fragment::state::State;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::model::values::ValueRange;

/// After this many equalities, building an index in memory is taken to be cheaper than asking on.
const EQUALITIES_BEFORE_INDEX: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    /// From a document to the elements that have a row.
    pub from: Pattern,
    /// From such an element to its values.
    pub columns: Vec<Pattern>,
}

/// What a column's pattern reaches from one match.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cell {
    pub first: Option<String>,
    pub has_more: bool,
}

/// A match whose cells are not the same in two states. They are `None` in a state that lacks it.
#[derive(Debug)]
pub struct RowChange {
    pub document: Arc<str>,
    pub label: Label,
    pub before: Option<Vec<Cell>>,
    pub after: Option<Vec<Cell>>,
}

/// A stored mapping. Its methods may block.
pub trait SideTable: Send + Sync {
    fn name(&self) -> &str;

    fn mapping(&self) -> &Mapping;

    /// Whether a column can be searched for a range, and if so, whether through an index.
    fn serves(&self, column: usize, range: &ValueRange) -> Option<bool>;

    /// The matches that may have a value in the range, and one in the second if there is one, in one document or all.
    /// `None` if the table cannot tell, or if they are so many that a scan is better.
    fn candidates(
        &self,
        column: usize,
        range: &ValueRange,
        and: Option<&ValueRange>,
        document: Option<&str>,
    ) -> Result<Option<Vec<Label>>, Fault>;
}

/// The tables of a collection at one moment, and the state that they show at least.
pub(crate) struct Offer {
    pub tables: Vec<Arc<dyn SideTable>>,
    pub stored: State,
}

#[derive(Default)]
pub struct SideTables {
    offer: RwLock<Option<Arc<Offer>>>,
    storing: RwLock<State>,
    equalities: AtomicUsize,
}

impl SideTables {
    /// To be called before the rows of a state are written.
    pub fn storing(&self, state: &State) {
        let _old = std::mem::replace(&mut *self.storing.write(), state.clone());
    }

    /// Says which tables there are, and that they show this state.
    pub fn stored(&self, tables: Vec<Arc<dyn SideTable>>, state: &State) {
        let offer = (!tables.is_empty()).then(|| Arc::new(Offer { tables, stored: state.clone() }));
        // Without tables nobody calls again, and a state kept here would keep its documents for ever.
        self.storing(offer.as_ref().map_or(&State::default(), |offer| &offer.stored));
        let _old = std::mem::replace(&mut *self.offer.write(), offer);
    }

    pub(crate) fn offer(&self) -> Option<Arc<Offer>> {
        self.offer.read().clone()
    }

    /// The latest state that a table can have shown so far.
    pub(crate) fn latest(&self) -> State {
        self.storing.read().clone()
    }

    /// Counts an equality that a table is asked for, unless it is time for an index to take over.
    pub(crate) fn takes_equality(&self) -> bool {
        self.equalities.fetch_add(1, Relaxed) % EQUALITIES_BEFORE_INDEX != EQUALITIES_BEFORE_INDEX - 1
    }
}
