//! A commit of the history, as `log` and `watch` choose and print it.

use anyhow::{Context, Result};
use clap::Args;
use serde::Deserialize;

use super::counted;
use super::terminal::printable;
use crate::client::Parameter;

/// A line has room for about this much of a value. `--json` and `diff` show more.
const SHOWN_CHARACTERS: usize = 100;

#[derive(Args, Default)]
pub struct Filter {
    /// Only the changes of this document
    #[arg(long, short, value_name = "NAME")]
    pub document: Option<String>,
    /// Only the changes of the node with this id, and of those below it
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    pub node: Option<String>,
    /// Only the commits of this author
    #[arg(long, value_name = "NAME")]
    pub author: Option<String>,
}

impl Filter {
    pub fn parameters(&self) -> Vec<Parameter> {
        vec![("document", self.document.clone()), ("node", self.node.clone()), ("author", self.author.clone())]
    }
}

#[derive(Deserialize)]
pub struct Commit {
    pub version: u64,
    pub time: String,
    author: Option<String>,
    message: Option<String>,
    changes: Vec<Change>,
    #[serde(default)]
    truncated: bool,
    /// All changed documents, if the list of changes is cut.
    #[serde(default)]
    documents: Vec<String>,
    /// The commit as the server wrote it.
    #[serde(skip)]
    json: String,
}

#[derive(Deserialize)]
struct Change {
    document: String,
    op: String,
    path: Option<String>,
    before: Option<String>,
    after: Option<String>,
    #[serde(default)]
    truncated: bool,
}

fn shortened(value: &str) -> String {
    match value.char_indices().nth(SHOWN_CHARACTERS) {
        Some((end, _)) => format!("{}…", &value[..end]),
        None => value.into(),
    }
}

impl Change {
    fn line(&self) -> String {
        let mut line = format!("  {} {}", self.op, self.document);
        line.extend(self.path.iter().filter(|path| *path != "/").map(|path| format!(" {path}")));
        // Quotes show where a text begins and ends. Markup does that by itself.
        let shown = |value: &String| match shortened(value) {
            markup if markup.starts_with('<') => markup,
            text => format!("\"{text}\""),
        };
        let values: Vec<String> = self.before.iter().chain(&self.after).map(shown).collect();
        if !values.is_empty() {
            line.extend([": ", &values.join(" -> ")]);
        }
        if self.truncated { line + " (cut)" } else { line }
    }
}

impl Commit {
    pub fn parse(json: &str) -> Result<Commit> {
        let commit = serde_json::from_str(json).context("the server sent a commit that cannot be read")?;
        Ok(Commit { json: json.into(), ..commit })
    }

    /// The lines to print, each with its line end.
    pub fn show(&self, as_json: bool) -> String {
        if as_json {
            return printable(&self.json) + "\n";
        }
        let author = self.author.as_ref().map(|author| format!("  {author}")).unwrap_or_default();
        let mut lines = vec![format!("version {}  {}{author}", self.version, self.time)];
        // The mark keeps a line of a message from passing for a change.
        lines.extend(self.message.iter().flat_map(|message| message.lines()).map(|line| format!("  | {line}")));
        lines.extend(self.changes.iter().map(Change::line));
        if self.truncated {
            let documents = counted(self.documents.len().max(1) as u64, "document");
            lines.push(format!("  (not all changes are listed; the commit changed {documents})"));
        }
        lines.iter().map(|line| printable(line) + "\n").collect()
    }
}
