//! What sets XML, XHTML and HTML apart, and what the latter two know of elements and attributes.

use tree::{Attribute, QName};

use crate::error::{Error, excerpt};
use crate::lexical::trim;
use crate::output::Controls;
use crate::parameters::{Method, Parameters, decimal};
use crate::sequence::Tag;

const XHTML: &str = "http://www.w3.org/1999/xhtml";
const SVG: &str = "http://www.w3.org/2000/svg";
const MATHML: &str = "http://www.w3.org/1998/Math/MathML";

const VOID_IN_4: &str = "area base basefont br col embed frame hr img input isindex link meta param";
const VOID_IN_5: &str = "area base br col embed hr img input keygen link meta param source track wbr";

/// A browser ignores whitespace next to these. Any other element may stand in a line of text.
const BLOCKS: &str = "address article aside blockquote body caption center col colgroup dd details dialog dir div dl \
    dt fieldset figcaption figure footer form frame frameset h1 h2 h3 h4 h5 h6 head header hgroup hr html legend li \
    main menu nav noframes ol optgroup option p pre section summary table tbody td tfoot th thead tr ul";

/// Whitespace inside these is shown or has a meaning.
const PREFORMATTED: &str = "pre script style textarea title";

const BOOLEAN_ATTRIBUTES: &str = "allowfullscreen async autofocus autoplay checked compact controls declare default \
    defer disabled formnovalidate hidden inert ismap itemscope loop multiple muted nohref nomodule noresize noshade \
    novalidate nowrap open playsinline readonly required reversed scoped seamless selected typemustmatch";

/// The attributes that hold URIs, each with the elements on which it does.
const URI_ATTRIBUTES: [(&str, &str); 20] = [
    ("action", "form"),
    ("archive", "object"),
    ("background", "body"),
    ("cite", "blockquote del ins q"),
    ("classid", "object"),
    ("codebase", "applet object"),
    ("data", "object"),
    ("datasrc", "button div input object select span table textarea"),
    ("for", "script"),
    ("formaction", "button input"),
    ("href", "a area base link"),
    ("icon", "command"),
    ("longdesc", "frame iframe img"),
    ("manifest", "html"),
    ("name", "a"),
    ("poster", "video"),
    ("profile", "head"),
    ("src", "audio embed frame iframe img input script source track video"),
    ("usemap", "img input object"),
    ("value", "input"),
];

#[derive(Clone, Copy)]
pub(super) struct Syntax {
    method: Method,
    /// Whether the method is html or xhtml, and the version of HTML is 5.
    pub is_html5: bool,
    pub controls: Controls,
}

impl Syntax {
    pub fn of(parameters: &Parameters) -> Result<Syntax, Error> {
        let method = parameters.method;
        let version = parameters.version.as_deref();
        let unsupported = |language: &str, version: &str| {
            Error::coded("SESU0013", format!("version {} of {language} cannot be written", excerpt(version)))
        };
        let html_version = match (method, parameters.html_version, version) {
            (Method::Html | Method::Xhtml, Some(number), _) => Some(number),
            (Method::Html, None, Some(version)) => Some(decimal(version).ok_or_else(|| unsupported("HTML", version))?),
            (Method::Html | Method::Xhtml, None, _) => Some(5.0),
            _ => None,
        };
        if let Some(number) = html_version.filter(|number| !(1.0..=5.0).contains(number)) {
            return Err(unsupported("HTML", &number.to_string()));
        }
        let is_html5 = html_version == Some(5.0);
        let controls = match (method, version) {
            (Method::Html, _) if !is_html5 => Controls::Html4,
            (Method::Html, _) | (_, None | Some("1.0")) => Controls::Xml10,
            (_, Some("1.1")) => Controls::Xml11,
            (_, Some(version)) => return Err(unsupported("XML", version)),
        };
        if parameters.undeclare_prefixes && method != Method::Html && controls != Controls::Xml11 {
            return Err(Error::coded("SEPM0010", "undeclare-prefixes needs the version 1.1"));
        }
        Ok(Syntax { method, is_html5, controls })
    }

    pub fn is_xml(self) -> bool {
        !matches!(self.method, Method::Html | Method::Xhtml)
    }

    /// Whether the output is HTML that is not XML too.
    pub fn is_html(self) -> bool {
        self.method == Method::Html
    }

    /// Whether the element is one of HTML, as opposed to an island of XML.
    pub fn is_html_element(self, name: &QName) -> bool {
        match (self.method, &*name.namespace) {
            (Method::Html, "") | (Method::Xhtml, XHTML) => true,
            (_, "" | XHTML) => self.is_html5,
            _ => false,
        }
    }

    /// Whether it is an element of HTML whose name is in the list.
    pub fn is_one_of(self, name: &QName, list: &str) -> bool {
        self.is_html_element(name) && is_listed(&name.local, list)
    }

    pub fn is_void(self, name: &QName) -> bool {
        self.is_one_of(name, if self.is_html5 { VOID_IN_5 } else { VOID_IN_4 })
    }

    /// Whether whitespace next to the element could show.
    pub fn is_inline(self, name: &QName) -> bool {
        !(self.is_xml() || matches!(&*name.namespace, "" | XHTML) && is_listed(&name.local, BLOCKS))
    }

    pub fn is_preformatted(self, name: &QName) -> bool {
        !self.is_xml() && is_listed(&name.local, PREFORMATTED)
    }

    /// Whether the element's content is written without escapes.
    pub fn is_raw_text(self, name: &QName) -> bool {
        self.is_html() && self.is_one_of(name, "script style")
    }

    pub fn is_content_type(self, tag: Tag) -> bool {
        let names_it = |attribute: &Attribute| {
            is_plain(&attribute.name, "http-equiv") && trim(&attribute.value).eq_ignore_ascii_case("content-type")
        };
        self.is_one_of(tag.name, "meta") && tag.attributes.iter().any(names_it)
    }

    /// Whether the attribute is written as its name alone.
    pub fn is_minimized(self, element: &QName, Attribute { name, value }: &Attribute) -> bool {
        self.is_html() && self.is_html_element(element) && is_plain(name, value) && is_listed(value, BOOLEAN_ATTRIBUTES)
    }

    pub fn holds_uri(self, tag: Tag, attribute: &QName) -> bool {
        // The value of an input is free text, which escapes would spoil, unless the input asks for a URL.
        let asks_for_url = |other: &Attribute| is_plain(&other.name, "type") && other.value.eq_ignore_ascii_case("url");
        self.is_html_element(tag.name)
            && URI_ATTRIBUTES.iter().any(|(name, on)| is_plain(attribute, name) && is_listed(&tag.name.local, on))
            && (!is_plain(attribute, "value") || tag.attributes.iter().any(asks_for_url))
    }

    /// Whether the elements of a namespace lose their prefixes, which a parser of HTML 5 would not understand.
    pub fn drops_prefix(self, namespace: &str) -> bool {
        self.is_html5 && matches!(namespace, XHTML | SVG | MATHML)
    }

    /// Whether a name in `suppress-indentation` means the element.
    pub fn matches(self, listed: &QName, element: &QName) -> bool {
        let is_html = |name: &QName| !self.is_xml() && (name.namespace.is_empty() || self.is_html_element(name));
        if is_html(listed) && is_html(element) {
            listed.local.eq_ignore_ascii_case(&element.local)
        } else {
            listed.local == element.local && listed.namespace == element.namespace
        }
    }
}

fn is_listed(name: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed.eq_ignore_ascii_case(name))
}

fn is_plain(attribute: &QName, local: &str) -> bool {
    attribute.namespace.is_empty() && attribute.local.eq_ignore_ascii_case(local)
}
