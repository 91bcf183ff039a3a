//! What a request on an expression asks, gathered from its body and its query string.

use std::collections::BTreeMap;

use axum::body::Body;
use axum::http::Method;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::error::{Code, Error, Result};
use crate::http::body;
use crate::http::call::{Call, agreed};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::http) struct Asked {
    #[schemars(example = &"count(//*)")]
    pub(super) expression: String,
    /// The one document that `/` stands for.
    pub(super) document: Option<String>,
    pub(super) namespaces: Option<BTreeMap<String, String>>,
    pub(super) variables: Option<BTreeMap<String, Value>>,
    /// For an update: elements that come and go among indented siblings have lines of their own.
    pub(super) indent: Option<bool>,
    /// For an update: the answer lists the ids of the inserted nodes.
    pub(super) return_ids: Option<bool>,
}

impl Asked {
    /// Also returns the body as it came.
    pub(super) async fn read(call: &Call, body: Body) -> Result<(Asked, Vec<u8>)> {
        let (media_type, charset) = call.content_type()?;
        let is_json = media_type == "application/json";
        let bytes = call.bytes(body, if is_json { call.json_limit() } else { call.expression_limit() }).await?;
        let parameters = &call.parameters;
        let asked = match &parameters.q {
            Some(_) if !bytes.is_empty() => {
                return Err(Code::BadRequest.because("give the expression as q or as the body, not both"));
            }
            Some(text) => Asked { expression: text.clone(), ..Asked::default() },
            None if call.method != Method::POST => {
                return Err(Code::BadRequest.because("give the expression in the parameter q"));
            }
            None if is_json => body::json(&bytes)?,
            None => Asked::of_text(body::program(&bytes, charset.as_deref())?)?,
        };
        let asked = Asked {
            document: agreed("documents", asked.document, parameters.document.clone())?,
            indent: agreed("values of indent", asked.indent, parameters.indent)?,
            return_ids: agreed("values of return_ids", asked.return_ids, parameters.return_ids)?,
            ..asked
        };
        Ok((asked, bytes))
    }

    /// No expression begins with a brace, so one that does is a syntax error whose cause is known.
    fn of_text(expression: String) -> Result<Asked> {
        if !expression.trim_start().starts_with('{') {
            return Ok(Asked { expression, ..Asked::default() });
        }
        let detail = "the body looks like JSON, but was read as an expression: send it with the header \
                      `Content-Type: application/json`, as `curl --json` does, or send the expression alone";
        Err(Error { position: Some((1, 1)), ..Code::Static("XPST0003".into()).because(detail) })
    }

    /// The refusal of a field that only an update acts on, for an expression that changes nothing.
    pub(super) fn fits_a_query(&self) -> Result<()> {
        match (self.indent, self.return_ids) {
            (Some(true), _) => Err(Code::BadRequest.because(
                "indent lays out what an update inserts; to indent a query's result, begin with \
                 `declare option output:indent \"yes\";`",
            )),
            (_, Some(true)) => {
                Err(Code::BadRequest.because("return_ids goes with an update; a query's items have their ids anyway"))
            }
            _ => Ok(()),
        }
    }
}
