//! Reading the files in `sql/` at compile time, where the standard library's searches and iterators cannot be used.

/// The statement after a heading, up to the next heading.
pub const fn statement<'a>(file: &'a str, heading: &str) -> &'a str {
    let Some((_, rest)) = split_once(file, heading) else { panic!("the file has no statement of this name") };
    match split_once(rest, "\n-- name: ") {
        Some((own, _)) => own,
        None => rest,
    }
}

/// Whether the named arguments in a statement are `names[0] => $1`, `names[1] => $2` and so on, and no others.
pub const fn has_arguments(mut statement: &str, names: &[&str]) -> bool {
    let mut count = 0;
    while let Some((before, after)) = split_once(statement, " => $") {
        if count == names.len() || !ends_with_word(before, names[count]) || leading_number(after) != count + 1 {
            return false;
        }
        count += 1;
        statement = after;
    }
    count == names.len()
}

const fn split_once<'a>(text: &'a str, separator: &str) -> Option<(&'a str, &'a str)> {
    let (bytes, wanted) = (text.as_bytes(), separator.as_bytes());
    let mut at = 0;
    while at < bytes.len() {
        if bytes[at] == wanted[0] && stands_at(bytes, at, wanted) {
            return Some((text.split_at(at).0, text.split_at(at + wanted.len()).1));
        }
        at += 1;
    }
    None
}

const fn stands_at(text: &[u8], at: usize, part: &[u8]) -> bool {
    let mut equal = 0;
    while equal < part.len() && at + equal < text.len() && text[at + equal] == part[equal] {
        equal += 1;
    }
    equal == part.len()
}

const fn ends_with_word(text: &str, word: &str) -> bool {
    let Some(before) = text.len().checked_sub(word.len() + 1) else { return false };
    matches!(text.as_bytes()[before], b' ' | b'(') && stands_at(text.as_bytes(), before + 1, word.as_bytes())
}

const fn leading_number(text: &str) -> usize {
    let mut rest = text.as_bytes();
    let mut number = 0;
    while let [digit @ b'0'..=b'9', after @ ..] = rest {
        number = number * 10 + (*digit - b'0') as usize;
        rest = after;
    }
    number
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_has_its_comments_and_ends_at_the_next_name() {
        let file = "-- Of the file.\n\n-- name: ab\n-- Why.\nSELECT 1\n\n-- name: a\nSELECT 2\n";
        assert_eq!(statement(file, "-- name: ab\n"), "-- Why.\nSELECT 1\n");
        assert_eq!(statement(file, "-- name: a\n"), "SELECT 2\n");
    }

    #[test]
    fn arguments_must_agree_in_name_order_number_and_count() {
        let call = "SELECT f(c => $1, own_epoch => $2::bigint)";
        assert!(has_arguments(call, &["c", "own_epoch"]));
        for names in [&["own_epoch", "c"][..], &["c", "epoch"], &["c"], &["c", "own_epoch", "more"]] {
            assert!(!has_arguments(call, names), "{names:?}");
        }
        assert!(!has_arguments("SELECT f(a => $2, b => $1)", &["a", "b"]));
        assert!(!has_arguments("SELECT f(a => $11)", &["a"]));
    }
}
