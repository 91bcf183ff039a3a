//! URI references, by RFC 3986. Any character may stand in one, as in an IRI, and none is escaped or changed in case.

use crate::error::{Error, quoted};

/// The five parts of a reference. All but the scheme keep the delimiter before them, and an absent part is empty.
struct Parts<'u> {
    scheme: &'u str,
    authority: &'u str,
    path: &'u str,
    query: &'u str,
    fragment: &'u str,
}

impl Parts<'_> {
    fn of(reference: &str) -> Parts<'_> {
        let (rest, fragment) = reference.split_at(reference.find('#').unwrap_or(reference.len()));
        let (rest, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
        let (scheme, rest) = rest.split_once(':').filter(|(scheme, _)| is_scheme(scheme)).unwrap_or(("", rest));
        let length = rest.strip_prefix("//").map_or(0, |host| 2 + host.find('/').unwrap_or(host.len()));
        let (authority, path) = rest.split_at(length);
        Parts { scheme, authority, path, query, fragment }
    }
}

fn is_scheme(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.'))
}

/// What is plainly broken in a reference.
fn flaw(reference: &str) -> Option<&'static str> {
    let is_escape = |after: &str| after.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !reference.split('%').skip(1).all(is_escape) {
        Some("a `%` needs two hexadecimal digits after it")
    } else if reference.starts_with(':') {
        Some("its scheme is empty")
    } else if reference.matches('#').nth(1).is_some() {
        Some("it has more than one `#`")
    } else {
        None
    }
}

/// Whether the text can pass for a URI reference. Only a bad `%` escape, an empty scheme and a second `#` cannot.
pub fn is_uri_reference(text: &str) -> bool {
    flaw(text).is_none()
}

/// Whether the text is a URI reference with a scheme. It may have a fragment.
pub fn is_absolute_uri(text: &str) -> bool {
    is_uri_reference(text) && !Parts::of(text).scheme.is_empty()
}

/// `fn:resolve-uri`. A reference with a scheme is given back as it is, whatever the base. For any other, the base must
/// be absolute and hierarchical, and have no fragment.
pub fn resolve_uri(relative: &str, base: &str) -> Result<String, Error> {
    let reference = checked(relative)?;
    if !reference.scheme.is_empty() {
        return Ok(relative.to_owned());
    }
    let from = checked(base)?;
    if from.scheme.is_empty() {
        return Err(unfit(base, "cannot be a base URI: it has no scheme"));
    } else if from.authority.is_empty() && !from.path.starts_with('/') {
        return Err(unfit(base, "cannot be a base URI: no `/` follows its scheme"));
    } else if !from.fragment.is_empty() {
        return Err(unfit(base, "cannot be a base URI: it has a fragment"));
    }
    let Parts { mut authority, mut query, fragment, .. } = reference;
    let path = if !authority.is_empty() || reference.path.starts_with('/') {
        without_dots(reference.path)
    } else if reference.path.is_empty() {
        query = if query.is_empty() { from.query } else { query };
        from.path.to_owned()
    } else {
        let directory = from.path.rsplit_once('/').map_or("", |(directory, _)| directory);
        without_dots(&format!("{directory}/{}", reference.path))
    };
    if authority.is_empty() {
        authority = from.authority;
    }
    Ok([from.scheme, ":", authority, &path, query, fragment].concat())
}

fn checked(reference: &str) -> Result<Parts<'_>, Error> {
    let parts = Parts::of(reference);
    let has_bad_scheme = parts.scheme.is_empty() && parts.path.split('/').next().is_some_and(|head| head.contains(':'));
    match flaw(reference).or(has_bad_scheme.then_some("what stands before its `:` is no scheme")) {
        Some(flaw) => Err(unfit(reference, &format!("is not a URI: {flaw}"))),
        None => Ok(parts),
    }
}

fn unfit(reference: &str, why: &str) -> Error {
    Error::new("FORG0002", format!("{} {why}", quoted(reference)))
}

/// Carries out the segments `.` and `..` of a path that is empty or starts with `/`.
fn without_dots(path: &str) -> String {
    let mut kept = String::with_capacity(path.len());
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => kept.truncate(kept.rfind('/').unwrap_or(0)),
            _ => kept.extend(["/", segment]),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push('/');
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn references_resolve_against_a_base() {
        for (relative, resolved) in [
            ("", "ftp://Host/shop/2024/list.xml?v=1"),
            ("#top", "ftp://Host/shop/2024/list.xml?v=1#top"),
            ("?", "ftp://Host/shop/2024/list.xml?"),
            ("bücher neu.xml", "ftp://Host/shop/2024/bücher neu.xml"),
            ("%7e?up=../x#../y", "ftp://Host/shop/2024/%7e?up=../x#../y"),
            (".", "ftp://Host/shop/2024/"),
            ("..", "ftp://Host/shop/"),
            ("../../../../top", "ftp://Host/top"),
            ("old//../..new/./a:b", "ftp://Host/shop/2024/old/..new/a:b"),
            ("/one/../two", "ftp://Host/two"),
            ("//mirror", "ftp://mirror"),
            ("//mirror:21/one/..", "ftp://mirror:21/"),
            ("Tag:/one/../two", "Tag:/one/../two"),
        ] {
            assert_eq!(resolve_uri(relative, "ftp://Host/shop/2024/list.xml?v=1").unwrap(), resolved);
        }
        assert_eq!(resolve_uri("list", "ftp://host").unwrap(), "ftp://host/list");
        assert_eq!(resolve_uri("../list", "file:///shop/old/").unwrap(), "file:///shop/list");
        assert_eq!(resolve_uri("tag:list", "").unwrap(), "tag:list");
    }

    #[test]
    fn broken_references_and_unfit_bases_are_refused() {
        for relative in ["100%", "%é1", ":list", "1:2", "#a#b"] {
            assert_eq!(resolve_uri(relative, "ftp://host/").unwrap_err().code, "FORG0002", "{relative}");
        }
        for base in ["", "/shop/", "//host/", "tag:shop", "ftp://host/#", "ftp://host/%zz"] {
            assert_eq!(resolve_uri("list", base).unwrap_err().code, "FORG0002", "{base}");
        }
    }

    #[test]
    fn only_plainly_broken_text_is_no_reference() {
        assert!(["", "a b", "12:30.xml", r"c:\shop", "%2F#x"].into_iter().all(is_uri_reference));
        assert!(!["%", "%2", "%2g", ":/", "##"].into_iter().any(is_uri_reference));
        assert!(["tag:shop", "svn+ssh://host#x"].into_iter().all(is_absolute_uri));
        assert!(!["", "shop/a:b", "?a:b", "12:30.xml", "tag:%"].into_iter().any(is_absolute_uri));
    }
}
