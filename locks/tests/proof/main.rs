//! The proof of the protocols, on real footprints: every pair of operations, and random histories of many.

mod histories;
mod operations;
mod pairs;
