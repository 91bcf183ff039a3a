//! How a command reports that it failed.

use std::io::ErrorKind;
use std::process::ExitCode;

use serde_json::{Value, json};

use super::terminal::printable;
use super::{Connection, Target};
use crate::client::Refusal;

/// The exit code after a failure that may go away by itself.
const TRY_AGAIN: u8 = 3;

/// An error as `--json` prints it.
pub fn problem(error: &anyhow::Error) -> Value {
    error.downcast_ref::<Refusal>().map_or_else(|| json!({"detail": format!("{error:#}")}), |it| it.0.clone())
}

fn show_conflict(conflict: &Value) {
    let place: Vec<&str> = ["document", "path"].iter().filter_map(|part| conflict[part].as_str()).collect();
    eprintln!("  {}", printable(&place.join(" ")));
    for side in ["base", "yours", "theirs"] {
        let value = conflict[side].as_str().map_or_else(|| "(not there)".into(), printable);
        eprintln!("    {:<7} {value}", format!("{side}:"));
    }
}

impl Connection {
    /// Prints an error, and gives the exit code for it.
    pub fn report(&self, error: &anyhow::Error) -> ExitCode {
        // The reader, such as `head`, has all it wants.
        if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        let problem = problem(error);
        if self.json {
            eprintln!("{}", printable(&problem.to_string()));
        } else {
            eprintln!("error: {}", printable(&format!("{error:#}")));
            problem["conflicts"].as_array().into_iter().flatten().for_each(show_conflict);
        }
        if problem["retryable"] == true { ExitCode::from(TRY_AGAIN) } else { ExitCode::FAILURE }
    }
}

impl Target {
    /// Shows where in an expression or a module an error lies.
    pub fn point_at(&self, text: &str, error: &anyhow::Error) {
        let position = error.downcast_ref::<Refusal>().and_then(Refusal::position).filter(|_| !self.json());
        if let Some((line, column)) = position {
            let text = text.lines().nth(line.saturating_sub(1)).unwrap_or("").replace(char::is_control, " ");
            eprintln!("{line:>4} | {text}\n     | {}^", " ".repeat(column.saturating_sub(1)));
        }
    }
}
