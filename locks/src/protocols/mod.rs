//! The protocols, by name.

mod dglock;
mod document;
mod parts;

use crate::request::Protocol;

static PROTOCOLS: [&dyn Protocol; 2] = [&dglock::DgLock, &document::Documents];

pub fn protocol(name: &str) -> Option<&'static dyn Protocol> {
    PROTOCOLS.iter().copied().find(|protocol| protocol.name() == name)
}

/// The default comes first.
pub fn protocol_names() -> Vec<&'static str> {
    PROTOCOLS.iter().map(|protocol| protocol.name()).collect()
}
