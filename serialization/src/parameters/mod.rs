//! The serialization parameters and their lexical forms.

mod element;

use std::collections::BTreeMap;
use std::sync::Arc;

use tree::QName;
use tree::intake::is_ncname;

use crate::encoding::Encoding;
use crate::error::{Error, excerpt};
use crate::lexical::{self, WHITESPACE, trim};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Xml,
    Xhtml,
    Html,
    Text,
    Json,
    Adaptive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NormalizationForm {
    Nfc,
    Nfd,
    Nfkc,
    Nfkd,
}

/// The type that a parameter has in the map that `fn:serialize` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterKind {
    Boolean,
    /// The lexical form of the empty sequence is `omit`.
    OptionalBoolean,
    String,
    Decimal,
    Names,
    Method,
    CharacterMap,
}

#[derive(Clone, Debug)]
pub struct Parameters {
    pub(crate) allow_duplicate_names: bool,
    byte_order_mark: Option<bool>,
    pub(crate) cdata_section_elements: Vec<QName>,
    pub(crate) character_map: BTreeMap<char, String>,
    pub(crate) doctype_public: Option<String>,
    pub(crate) doctype_system: Option<String>,
    pub(crate) encoding: Encoding,
    pub(crate) escape_uri_attributes: bool,
    pub(crate) html_version: Option<f64>,
    pub(crate) include_content_type: bool,
    pub(crate) indent: bool,
    pub(crate) item_separator: Option<String>,
    pub(crate) json_node_output_method: Method,
    media_type: Option<String>,
    pub(crate) method: Method,
    pub(crate) normalization_form: Option<NormalizationForm>,
    pub(crate) omit_xml_declaration: bool,
    pub(crate) standalone: Option<bool>,
    pub(crate) suppress_indentation: Vec<QName>,
    pub(crate) undeclare_prefixes: bool,
    pub(crate) version: Option<String>,
}

impl Default for Parameters {
    fn default() -> Parameters {
        Parameters::for_method(Method::Xml)
    }
}

impl Parameters {
    pub(crate) fn for_method(method: Method) -> Parameters {
        Parameters {
            allow_duplicate_names: false,
            byte_order_mark: None,
            cdata_section_elements: Vec::new(),
            character_map: BTreeMap::new(),
            doctype_public: None,
            doctype_system: None,
            encoding: Encoding::Utf8,
            escape_uri_attributes: true,
            html_version: None,
            include_content_type: true,
            indent: false,
            item_separator: None,
            json_node_output_method: Method::Xml,
            media_type: None,
            method,
            normalization_form: None,
            omit_xml_declaration: true,
            standalone: None,
            suppress_indentation: Vec::new(),
            undeclare_prefixes: false,
            version: None,
        }
    }

    pub fn kind_of(name: &str) -> Option<ParameterKind> {
        Some(match name {
            "allow-duplicate-names"
            | "byte-order-mark"
            | "escape-uri-attributes"
            | "include-content-type"
            | "indent"
            | "omit-xml-declaration"
            | "undeclare-prefixes" => ParameterKind::Boolean,
            "standalone" => ParameterKind::OptionalBoolean,
            "doctype-public" | "doctype-system" | "encoding" | "item-separator" | "media-type"
            | "normalization-form" | "version" => ParameterKind::String,
            "html-version" => ParameterKind::Decimal,
            "cdata-section-elements" | "suppress-indentation" => ParameterKind::Names,
            "method" | "json-node-output-method" => ParameterKind::Method,
            "use-character-maps" => ParameterKind::CharacterMap,
            _ => return None,
        })
    }

    /// Sets a parameter from its lexical form. `resolve` gives the URI of a prefix, and for the empty prefix the
    /// default namespace of elements.
    pub fn set(&mut self, name: &str, value: &str, resolve: &dyn Fn(&str) -> Option<Arc<str>>) -> Result<(), Error> {
        let token = trim(value);
        let invalid = |wanted: &str| {
            Error::coded("SEPM0016", format!("the parameter {name} must be {wanted}, not {}", excerpt(value)))
        };
        let flag = || boolean(token).ok_or_else(|| invalid("yes or no"));
        let names = || names(token, resolve).ok_or_else(|| invalid("a list of names whose prefixes are declared"));
        let unless_empty = |text: &str| (!text.is_empty()).then(|| text.to_owned());
        match name {
            "allow-duplicate-names" => self.allow_duplicate_names = flag()?,
            "byte-order-mark" => self.byte_order_mark = Some(flag()?),
            "cdata-section-elements" => self.cdata_section_elements = names()?,
            "doctype-public" if value.chars().all(is_public_id_char) => self.doctype_public = unless_empty(value),
            "doctype-public" => return Err(invalid("a public identifier")),
            "doctype-system" if value.contains('"') && value.contains('\'') => {
                return Err(invalid("written with one kind of quote at most"));
            }
            "doctype-system" => self.doctype_system = unless_empty(value),
            "encoding" => self.encoding = encoding(token)?,
            "escape-uri-attributes" => self.escape_uri_attributes = flag()?,
            "html-version" => self.html_version = Some(decimal(token).ok_or_else(|| invalid("a decimal number"))?),
            "include-content-type" => self.include_content_type = flag()?,
            "indent" => self.indent = flag()?,
            "item-separator" => self.item_separator = Some(value.to_owned()),
            "json-node-output-method" => {
                let method = method(token).filter(|method| !matches!(method, Method::Json | Method::Adaptive));
                self.json_node_output_method = method.ok_or_else(|| invalid("xml, xhtml, html or text"))?;
            }
            "media-type" if is_media_type(token) => self.media_type = unless_empty(token),
            "media-type" => return Err(invalid("a media type in ASCII without a charset")),
            "method" => {
                self.method = method(token).ok_or_else(|| invalid("xml, xhtml, html, text, json or adaptive"))?;
            }
            "normalization-form" => self.normalization_form = normalization_form(token)?,
            "omit-xml-declaration" => self.omit_xml_declaration = flag()?,
            "standalone" if token == "omit" => self.standalone = None,
            "standalone" => self.standalone = Some(boolean(token).ok_or_else(|| invalid("yes, no or omit"))?),
            "suppress-indentation" => self.suppress_indentation = names()?,
            "undeclare-prefixes" => self.undeclare_prefixes = flag()?,
            "version" => self.version = unless_empty(token),
            "parameter-document" => {
                return Err(Error::coded("XQST0119", "no parameter document is read; declare each parameter instead"));
            }
            "use-character-maps" => {
                return Err(Error::coded("XQST0109", "a character map can only be given to fn:serialize"));
            }
            _ => return Err(Error::coded("XQST0109", format!("{} is no serialization parameter", excerpt(name)))),
        }
        Ok(())
    }

    pub fn map_character(&mut self, character: char, replacement: &str) {
        self.character_map.insert(character, replacement.to_owned());
    }

    /// The value of a `Content-Type` header. It holds nothing but printable ASCII.
    pub fn media_type(&self) -> String {
        self.media_type_or(match self.method {
            Method::Xml => "application/xml",
            Method::Xhtml => "application/xhtml+xml",
            Method::Html => "text/html",
            Method::Json => "application/json",
            Method::Text | Method::Adaptive => "text/plain",
        })
    }

    pub(crate) fn media_type_or(&self, default: &str) -> String {
        format!("{}; charset={}", self.media_type.as_deref().unwrap_or(default), self.encoding.name())
    }

    /// The bytes of a text that was serialized with these parameters.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        self.encoding.encode(text, self.byte_order_mark.unwrap_or(self.encoding == Encoding::Utf16))
    }
}

fn boolean(token: &str) -> Option<bool> {
    match token {
        "yes" => Some(true),
        "no" => Some(false),
        _ => lexical::boolean(token),
    }
}

pub(crate) fn decimal(token: &str) -> Option<f64> {
    token.parse().ok().filter(|_| token.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b'+' | b'-')))
}

fn method(token: &str) -> Option<Method> {
    Some(match token.strip_prefix("Q{}").unwrap_or(token) {
        "xml" => Method::Xml,
        "xhtml" => Method::Xhtml,
        "html" => Method::Html,
        "text" => Method::Text,
        "json" => Method::Json,
        "adaptive" => Method::Adaptive,
        _ => return None,
    })
}

fn encoding(token: &str) -> Result<Encoding, Error> {
    Encoding::named(token).ok_or_else(|| {
        let detail = format!("the encoding must be UTF-8, UTF-16, ISO-8859-1 or US-ASCII, not {}", excerpt(token));
        Error::coded("SESU0007", detail)
    })
}

fn normalization_form(token: &str) -> Result<Option<NormalizationForm>, Error> {
    match token {
        "NFC" => Ok(Some(NormalizationForm::Nfc)),
        "NFD" => Ok(Some(NormalizationForm::Nfd)),
        "NFKC" => Ok(Some(NormalizationForm::Nfkc)),
        "NFKD" => Ok(Some(NormalizationForm::Nfkd)),
        "none" => Ok(None),
        _ => {
            let detail = format!("the normalization form must be NFC, NFD, NFKC, NFKD or none, not {}", excerpt(token));
            Err(Error::coded("SESU0011", detail))
        }
    }
}

fn names(list: &str, resolve: &dyn Fn(&str) -> Option<Arc<str>>) -> Option<Vec<QName>> {
    let name = |token: &str| {
        let (namespace, local) = match (token.strip_prefix("Q{"), token.split_once(':')) {
            (Some(rest), _) => rest.split_once('}').map(|(uri, local)| (uri.into(), local))?,
            (None, Some((prefix, local))) => (resolve(prefix).filter(|_| is_ncname(prefix))?, local),
            (None, None) => (resolve("").unwrap_or_default(), token),
        };
        is_ncname(local).then(|| QName { prefix: Arc::default(), namespace, local: local.into() })
    };
    list.split(WHITESPACE).filter(|token| !token.is_empty()).map(name).collect()
}

fn is_public_id_char(character: char) -> bool {
    character.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(character)
}

/// A media type ends up in a header, where a line break would start another. Its charset follows from the encoding.
fn is_media_type(token: &str) -> bool {
    let is_charset = |part: &str| part.split('=').next().is_some_and(|key| key.trim().eq_ignore_ascii_case("charset"));
    token.bytes().all(|byte| matches!(byte, b' '..=b'~')) && !token.split(';').any(is_charset)
}
