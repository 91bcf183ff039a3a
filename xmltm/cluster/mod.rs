//! Several instances on one database: which of them serves a collection, and for how long it may.

mod address;
mod lease;
mod liveness;
mod placement;

pub use address::advertised;
pub use lease::{InstanceLease, lost, stopping};
pub use placement::{Peer, Place, Placement};
