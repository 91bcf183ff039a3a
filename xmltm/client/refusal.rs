//! The error of a request to a server.

use serde_json::Value;

/// A problem that the server answered, or one made up for a server that did not answer.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", self.text("code"), self.text("detail"))]
pub struct Refusal(pub Value);

impl Refusal {
    pub fn text(&self, field: &str) -> &str {
        self.0[field].as_str().unwrap_or("")
    }

    pub fn is_retryable(&self) -> bool {
        self.0["retryable"] == true
    }

    /// Line and column.
    pub fn position(&self) -> Option<(usize, usize)> {
        Some((self.0["line"].as_u64()? as usize, self.0["column"].as_u64()? as usize))
    }
}
