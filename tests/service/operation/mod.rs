//! What a server tells those who run it.

mod monitoring;
mod openapi;
