//! A collection's history: its past versions, its feed, and what is built on them.

mod at;
mod authors;
mod checking;
mod commands;
mod editing;
mod feed;
mod following;
mod forgetting;
mod long;
mod merging;
mod retention;
mod routes;
mod watching;
