//! The public id of a node. A label is never reused within a collection, and a collection's id is never reused.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use tree::Label;

pub fn node_id(collection: u64, label: &Label) -> String {
    format!("{collection:x}-{}", URL_SAFE_NO_PAD.encode(label.as_bytes()))
}

/// The label in a node's id, if the id is one of this collection.
pub fn label_in(collection: u64, id: &str) -> Option<Label> {
    let (owner, label) = id.split_once('-')?;
    (u64::from_str_radix(owner, 16) == Ok(collection)).then(|| Label::parse(&URL_SAFE_NO_PAD.decode(label).ok()?))?
}
