//! A collection's history: its past versions, its feed, and what is built on them.

mod at;
mod authors;
mod feed;
mod following;
