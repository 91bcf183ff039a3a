//! The values of the language: atomic values, nodes stored or constructed, and sequences of both.

pub mod arithmetic;
pub mod atomic;
pub mod axes;
pub mod built;
pub mod compare;
pub mod memory;
pub mod names;
pub mod node;
pub mod sequence;
pub mod temporal;
pub mod types;
