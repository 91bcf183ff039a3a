//! The proof of the protocols, on real footprints: every pair of operations, and random histories of many.

mod expressions;
mod histories;
mod nodes;
mod operations;
mod pairs;
