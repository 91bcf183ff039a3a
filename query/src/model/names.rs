//! What XML allows as names and values of new nodes.

use dataguide::Kind;
use tree::intake::{is_char, is_ncname};
use tree::{QName, XML_NAMESPACE};

use crate::error::{Res, fail, quoted};

pub const XMLNS: &str = "http://www.w3.org/2000/xmlns/";

pub fn check_name(kind: Kind, name: &QName) -> Res<()> {
    let QName { prefix, namespace, local } = name;
    let refuse = |code, why: &str| fail(code, format!("{} {why}", quoted(&name.to_string())));
    if kind == Kind::Instruction {
        return match &**local {
            _ if !prefix.is_empty() || !namespace.is_empty() => {
                refuse("XUDY0025", "has a namespace, unlike any target")
            }
            local if !is_ncname(local) => refuse("XQDY0041", "is no target of a processing instruction"),
            local if local.eq_ignore_ascii_case("xml") => refuse("XQDY0064", "is a reserved target"),
            _ => Ok(()),
        };
    }
    if kind == Kind::Namespace {
        return if local.is_empty() || is_ncname(local) { Ok(()) } else { refuse("XQDY0074", "is no prefix") };
    }
    let is_attribute = kind == Kind::Attribute;
    if !is_ncname(local) || !(prefix.is_empty() || is_ncname(prefix)) {
        refuse("XQDY0074", "is not an XML name")
    } else if &**prefix == "xmlns"
        || &**namespace == XMLNS
        || (&**prefix == "xml") != (&**namespace == XML_NAMESPACE)
        || is_attribute && prefix.is_empty() && &**local == "xmlns"
    {
        refuse(if is_attribute { "XQDY0044" } else { "XQDY0096" }, "misuses xml or xmlns, which are reserved")
    } else if !prefix.is_empty() && namespace.is_empty() {
        refuse("XQDY0074", "has a prefix that is not bound")
    } else if is_attribute && prefix.is_empty() && !namespace.is_empty() {
        refuse("XQDY0074", "needs a prefix to name an attribute in a namespace")
    } else {
        check_characters(namespace)
    }
}

/// Checks the prefix and the URI of a new namespace node.
pub fn check_binding(prefix: &str, uri: &str) -> Res<()> {
    let uri = uri.trim_ascii();
    if prefix == "xmlns" || (prefix == "xml") != (uri == XML_NAMESPACE) || uri == XMLNS || uri.is_empty() {
        return fail("XQDY0101", format!("the prefix {} cannot be bound to {}", quoted(prefix), quoted(uri)));
    }
    Ok(())
}

pub fn check_value(kind: Kind, value: &str) -> Res<()> {
    match kind {
        Kind::Comment if value.contains("--") || value.ends_with('-') => {
            fail("XQDY0072", "a comment cannot hold `--` or end with `-`")
        }
        Kind::Instruction if value.contains("?>") => fail("XQDY0026", "a processing instruction cannot hold `?>`"),
        _ => check_characters(value),
    }
}

pub fn check_characters(text: &str) -> Res<()> {
    // Only controls, U+FFFE and U+FFFF are forbidden, and the last two begin with this byte.
    if text.bytes().fold(true, |plain, byte| plain & (byte >= b' ' || byte == b'\n') & (byte != 0xef)) {
        return Ok(());
    }
    match text.chars().find(|c| !is_char(*c)) {
        Some(c) => fail("FOCH0001", format!("XML does not allow the character U+{:04X}", u32::from(c))),
        None => Ok(()),
    }
}
