//! the lock table and its protocols
