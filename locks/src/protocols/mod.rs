//! The protocols, by name.

mod dglock;
mod document;
mod node2pl;
mod nodes;
mod parts;
mod semantic;
mod tadom;
mod tadom_modes;
mod urix;

use self::nodes::OnNodes;
use crate::request::Protocol;

static PROTOCOLS: [&dyn Protocol; 9] = [
    &dglock::DgLock,
    &document::Documents,
    &OnNodes(tadom::TADOM2),
    &OnNodes(tadom::TADOM2_PLUS),
    &OnNodes(tadom::TADOM3),
    &OnNodes(tadom::TADOM3_PLUS),
    &OnNodes(semantic::Semantic),
    &OnNodes(urix::Urix),
    &OnNodes(node2pl::Node2Pl),
];

pub fn protocol(name: &str) -> Option<&'static dyn Protocol> {
    PROTOCOLS.iter().copied().find(|protocol| protocol.name() == name)
}

/// The default comes first.
pub fn protocol_names() -> Vec<&'static str> {
    PROTOCOLS.iter().map(|protocol| protocol.name()).collect()
}
