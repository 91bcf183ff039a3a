//! JSON: the output method, the parser, and the standard's representation of JSON as XML.

pub(crate) mod from_xml;
pub(crate) mod parse;
pub(crate) mod to_xml;
pub(crate) mod write;

/// The namespace of the elements that represent JSON.
const NAMESPACE: &str = "http://www.w3.org/2005/xpath-functions";
