//! The output methods of XSLT and XQuery Serialization 3.1, and JSON as the function library reads and writes it.
//! Internal to XMLTM.
//!
//! ```text
//!           xml, xhtml, html, text
//! Values ─┬─► sequence ─► markup ──┬─► Output ─► text ─► Parameters::encode ─► bytes
//!         │   one flat    tags and │   character maps,
//!         │   document    layout   │   normalization,
//!         └─► json, adaptive ──────┘   escapes
//! ```
//!
//! This crate knows nothing of the query language or of stored documents. Its caller copies items into [`Value`]s.
//!
//! **Invariant.** Nothing recurses on the depth of XML, and all output is counted by the budget as it is written.

mod adaptive;
mod encoding;
mod error;
mod escapes;
mod json;
mod lexical;
mod markup;
mod namespaces;
mod output;
mod parameters;
mod sequence;
mod value;

use tree::Budget;

pub use crate::error::Error;
pub use crate::json::from_xml::xml_to_json;
pub use crate::json::parse::{Duplicates, Json, JsonOptions, parse_json};
pub use crate::json::to_xml::json_to_xml;
use crate::output::Output;
use crate::parameters::Method;
pub use crate::parameters::{ParameterKind, Parameters};
pub use crate::value::Value;

/// The items as text, in which every character is one that the encoding has. The text stays counted by the budget.
pub fn serialize(items: &[Value], parameters: &Parameters, budget: &Budget) -> Result<String, Error> {
    let mut output = Output::new(parameters, budget);
    match parameters.method {
        Method::Json => json::write::write(items, &mut output)?,
        Method::Adaptive => adaptive::write(items, &mut output)?,
        Method::Xml | Method::Xhtml | Method::Html | Method::Text => markup::write(items, true, &mut output)?,
    }
    Ok(output.finish())
}
