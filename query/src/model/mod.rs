//! The values of the language: atomic values, nodes stored or constructed, maps, arrays, functions, and sequences.

pub mod arithmetic;
pub mod atomic;
pub mod axes;
pub mod built;
pub mod cast;
pub mod collation;
pub mod compare;
pub mod dialect;
pub mod identity;
pub mod memory;
pub mod names;
pub mod node;
pub mod sequence;
pub mod sequence_type;
pub mod types;
