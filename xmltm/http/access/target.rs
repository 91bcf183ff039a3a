//! What a request is aimed at, read from its path before it is routed, and the right that this needs.

use std::borrow::Cow;

use axum::http::Method;
use percent_encoding::percent_decode_str;

use super::tokens::Right;

pub struct Target<'a> {
    /// One of a fixed few names.
    pub resource: &'static str,
    pub collection: Option<Cow<'a, str>>,
    /// The path below the resource.
    pub rest: &'a str,
}

/// What is needed to send a request.
#[derive(Debug, PartialEq)]
pub enum Need {
    Nothing,
    AnyToken,
    OnCollection(Right),
}

const BELOW_A_COLLECTION: [&str; 12] = [
    "query",
    "update",
    "documents",
    "nodes",
    "transactions",
    "explain",
    "locks",
    "dataguide",
    "side-tables",
    "modules",
    "changes",
    "diff",
];

fn first_segment(path: &str) -> (&str, &str) {
    path.split_once('/').unwrap_or((path, ""))
}

impl Target<'_> {
    pub fn of(path: &str) -> Target<'_> {
        let Some(path) = path.strip_prefix("/v1/collections/") else {
            let resource = match path {
                "/health" => "health",
                "/metrics" => "metrics",
                "/openapi.json" => "openapi",
                "/v1/collections" => "collections",
                _ if path == "/" || path.starts_with("/console/") => "console",
                _ => "other",
            };
            return Target { resource, collection: None, rest: "" };
        };
        let (name, below) = first_segment(path);
        let (resource, rest) = match first_segment(below) {
            ("", "") => ("collection", ""),
            (segment, rest) => {
                (BELOW_A_COLLECTION.into_iter().find(|known| *known == segment).unwrap_or("other"), rest)
            }
        };
        Target { resource, collection: Some(percent_decode_str(name).decode_utf8_lossy()), rest }
    }

    /// A change that is not named here needs the highest right, so a new route is closed until it is.
    pub fn need(&self, method: &Method) -> Need {
        Need::OnCollection(match self.resource {
            "health" | "openapi" | "console" => return Need::Nothing,
            _ if self.collection.is_none() => return Need::AnyToken,
            _ if method.is_safe() => Right::Read,
            "query" | "explain" | "transactions" => Right::Read,
            // Only its body tells whether a batch writes. `Call::writing_access` asks again.
            "nodes" if self.rest.is_empty() => Right::Read,
            "documents" | "update" | "nodes" => Right::Write,
            "changes" if self.rest.ends_with("/revert") => Right::Write,
            _ => Right::Admin,
        })
    }
}
