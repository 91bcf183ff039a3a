//! Text nodes that a delete has made neighbours can spell `]]>` or CR LF together, which neither did alone.
//!
//! Within a fragment the seam is escaped when its image is built. Between two fragments it is escaped when they are
//! joined: here, and in the SQL view.

/// The byte of `after` that must be escaped when it follows `before`, and its escape.
pub(crate) fn escape_at_seam(before: &[u8], after: &str) -> Option<(usize, &'static str)> {
    match (before, after.as_bytes()) {
        ([.., b'\r'], [b'\n', ..]) => Some((0, "&#10;")),
        ([.., b']', b']'], [b'>', ..]) => Some((0, "&gt;")),
        ([.., b']'], [b']', b'>', ..]) => Some((1, "&gt;")),
        _ => None,
    }
}

/// Whether some text would need an escape if it followed this.
pub(crate) fn may_need_escape_after(before: &[u8]) -> bool {
    matches!(before, [.., b'\r' | b']'])
}

/// Joins the own parts of consecutive fragments.
#[derive(Default)]
pub(crate) struct Joiner {
    tail: [u8; 2],
}

impl Joiner {
    pub fn may_escape_next(&self) -> bool {
        may_need_escape_after(&self.tail)
    }

    /// Appends a part. Outside the root element there is no text, and so nothing to escape.
    pub fn push(&mut self, part: &str, in_root: bool, out: &mut String) {
        match escape_at_seam(&self.tail, part).filter(|_| in_root) {
            Some((at, escape)) => out.extend([&part[..at], escape, &part[at + 1..]]),
            None => out.push_str(part),
        }
        for &byte in &out.as_bytes()[out.len() - part.len().min(2)..] {
            self.tail = [self.tail[1], byte];
        }
    }
}
