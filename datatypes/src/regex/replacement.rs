//! The third argument of `fn:replace`, in which `$1` stands for a group.

use std::ops::Range;

use super::Regex;
use crate::Error;

/// A checked template. It is read again for each match, so that it takes no more memory than its text.
#[derive(Debug)]
pub struct Replacement {
    template: String,
    is_literal: bool,
    /// A digit after the first belongs to a group's number while the number stays within these two bounds.
    highest_group: usize,
    most_digits: usize,
}

enum Piece<'r> {
    Text(&'r str),
    Group(usize),
}

impl Replacement {
    pub fn new(template: &str, regex: &Regex) -> Result<Replacement, Error> {
        // With one group, the standard reads `$05` as the absent group 5, and the lenient rules as `$0` and a 5.
        let (highest_group, most_digits) =
            if regex.is_lenient { (regex.group_count(), 4) } else { (regex.group_count().max(9), usize::MAX) };
        let is_literal = regex.flags.is_literal;
        let replacement = Replacement { template: template.to_owned(), is_literal, highest_group, most_digits };
        let mut rest = template;
        while replacement.next_piece(&mut rest).is_some() {}
        if !rest.is_empty() {
            let detail = r"in a replacement, `$` needs a digit after it, and `\` another `\` or a `$`";
            return Err(Error::new("FORX0004", detail));
        }
        Ok(replacement)
    }

    /// The parts of the replacement for one match, whose groups are those of [`Regex::captures_at`].
    pub fn pieces<'a>(&'a self, text: &'a str, groups: &[Option<Range<usize>>]) -> impl Iterator<Item = &'a str> {
        let mut rest = self.template.as_str();
        std::iter::from_fn(move || self.next_piece(&mut rest)).map(move |piece| match piece {
            Piece::Text(piece) => piece,
            Piece::Group(group) => groups.get(group).and_then(|taken| text.get(taken.clone()?)).unwrap_or_default(),
        })
    }

    /// Takes a piece off `rest`. Gives `None` at its end, and before a `$` or `\` that stands for nothing.
    fn next_piece<'r>(&self, rest: &mut &'r str) -> Option<Piece<'r>> {
        let (piece, length) = match rest.as_bytes() {
            [] => return None,
            _ if self.is_literal => (Piece::Text(rest), rest.len()),
            [b'\\', b'\\' | b'$', ..] => (Piece::Text(&rest[1..2]), 2),
            [b'$', first @ b'0'..=b'9', more @ ..] => {
                let mut group = usize::from(first - b'0');
                let mut length = 2;
                for digit in more.iter().take(self.most_digits - 1).take_while(|digit| digit.is_ascii_digit()) {
                    let longer = group * 10 + usize::from(digit - b'0');
                    if longer > self.highest_group {
                        break;
                    }
                    group = longer;
                    length += 1;
                }
                (Piece::Group(group), length)
            }
            [b'\\' | b'$', ..] => return None,
            _ => {
                let length = rest.find(['\\', '$']).unwrap_or(rest.len());
                (Piece::Text(&rest[..length]), length)
            }
        };
        *rest = &rest[length..];
        Some(piece)
    }
}
