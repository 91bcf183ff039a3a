//! The text to store, which is copied only from the moment it differs from the user's.

use super::chars::join;

pub(super) struct Draft<'a> {
    original: &'a str,
    /// How much of `original` has been kept, while there is no `copy`.
    kept: usize,
    copy: Option<String>,
    /// Whether the next piece did not follow the last one in its own text.
    seam: bool,
}

impl<'a> Draft<'a> {
    /// A draft that holds the first `kept` bytes of `original`.
    pub fn new(original: &'a str, kept: usize) -> Self {
        Draft { original, kept, copy: None, seam: false }
    }

    /// Appends a piece, which until the first change must be the next piece of the original.
    pub fn keep(&mut self, piece: &str) {
        match &mut self.copy {
            None => self.kept += piece.len(),
            Some(_) if piece.is_empty() => {}
            Some(copy) if std::mem::take(&mut self.seam) => join(copy, piece),
            Some(copy) => copy.push_str(piece),
        }
    }

    /// Appends a piece that the original does not have here.
    pub fn add(&mut self, piece: &str) {
        self.diverge();
        self.keep(piece);
    }

    /// Notes that character data now goes on in another text.
    pub fn seam(&mut self) {
        self.diverge();
        self.seam = true;
    }

    /// The text, unless it is the original.
    pub fn finish(self) -> Option<String> {
        self.copy
    }

    /// Notes that what follows is not the next piece of the original.
    pub fn diverge(&mut self) {
        self.copy.get_or_insert_with(|| {
            let mut copy = String::with_capacity(self.original.len() + self.original.len() / 8);
            copy.push_str(&self.original[..self.kept]);
            copy
        });
    }
}
