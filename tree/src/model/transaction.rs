//! The number by which a collection knows a transaction.

/// Numbers rise in the order in which transactions begin, and start again when the collection is opened anew.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(pub u64);
