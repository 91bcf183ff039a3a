//! The bounds on what a document may ask of the server.

/// The bounds that are settings.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// How deep elements may nest; the root is at depth 1.
    pub depth: usize,
    /// Entities and attribute defaults may expand to this many times the input, plus `entity_bytes`.
    pub entity_factor: usize,
    pub entity_bytes: usize,
    /// And in any case to no more than this, for want of memory.
    pub memory: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Limits { depth: 512, entity_factor: 10, entity_bytes: 10 << 20, memory: usize::MAX }
    }
}

// roxmltree compares each attribute with the others of its element, and each prefix with all that are in scope.
// These fixed bounds keep that work proportional to the input.
pub(crate) const MAX_ATTRIBUTES: usize = 2048;
pub(crate) const MAX_NAMESPACES: usize = 1024;
pub(crate) const MAX_NAMESPACE_BYTES: usize = 128 << 10;
