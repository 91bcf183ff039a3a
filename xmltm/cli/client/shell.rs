//! `xmltm shell`. From a pipe it runs a script, and stops at the first error.

use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};
use serde_json::json;

use super::completion::Paths;
use super::expression::{Indent, Language};
use super::line::Line;
use super::request::{Body, Request};
use super::text::Script;
use super::{Signed, Target, terminal};
use crate::client::{Payload, Refusal, Remote};

const HELP: &str = "\
EXPRESSION          runs a query or an update; a \\ at the end of a line continues it
explain EXPRESSION  shows what it would read and lock
begin [LEVEL]       serializable (the default), repeatable, committed, uncommitted or read-only
commit, rollback    end the transaction
quit                leaves, as Ctrl-D does; an open transaction is rolled back
Commands may be in any case, and end in a semicolon. Each has a line of its own.
Tab completes paths, and Ctrl-C stops a request.

Expressions are XQuery 3.1 with its Update Facility:
  for $i in //item group by $dear := $i/price > 100 return map {'dear': $dear, 'count': count($i)}
  for $s in //item[@id = 'lamp']/stock return (replace value of node $s with $s - 1, update:output($s - 1))";

/// What `help` adds under the rules of XPath 1.0.
const OLD_RULES: &str = "\
Here they compare and calculate by the rules of xpath-1.0. For the standard's rules, start the shell with
--language xquery-3.1, or begin a line with: xquery version '3.1';";

/// People think between lines.
const IDLE_TIMEOUT_MS: u64 = 600_000;

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    language: Language,
    #[command(flatten)]
    indent: Indent,
    #[command(flatten)]
    signed: Signed,
}

struct Shell<'a> {
    target: &'a Target,
    language: Option<&'a str>,
    indent: Option<bool>,
    remote: Remote,
    /// The server has rolled the transaction back. Until the user has too, no line may run outside it by accident.
    lost: bool,
}

pub async fn run(Arguments { target, language, indent, signed }: &Arguments) -> Result<ExitCode> {
    let (language, indent) = (language.language.as_deref(), indent.indent);
    let mut shell = Shell { target, language, indent, remote: signed.sign(target.remote()?), lost: false };
    shell.remote.json("GET", "", &[], Payload::Nothing).await?;
    let outcome =
        if std::io::stdin().is_terminal() { shell.run_interactively().await } else { shell.run_script().await };
    if shell.remote.transaction.is_some() {
        shell.remote.end("rollback").await?;
        eprintln!("rolled back the open transaction");
    }
    outcome.map(|()| ExitCode::SUCCESS)
}

impl Shell<'_> {
    async fn run_script(&mut self) -> Result<()> {
        let mut script = Script::new(std::io::stdin().lock())?;
        while let Some(line) = script.next_line()? {
            if self.run_line(&line).await?.is_break() {
                break;
            }
        }
        Ok(())
    }

    async fn run_interactively(&mut self) -> Result<()> {
        let config = Config::builder().completion_type(CompletionType::List).auto_add_history(true).build();
        let mut editor = Editor::<Paths, DefaultHistory>::with_config(config)?;
        editor.set_helper(Some(Paths::default()));
        let history = std::env::var_os("HOME").map(|home| PathBuf::from(home).join(".xmltm_history"));
        // The shell is of use without its history.
        history.as_ref().map(|file| editor.load_history(file));
        eprintln!("Type help for help.");
        loop {
            if let Ok(paths) = self.paths().await {
                editor.set_helper(Some(paths));
            }
            let mark = if self.lost {
                "!"
            } else if self.remote.transaction.is_some() {
                "*"
            } else {
                ""
            };
            let line = match editor.readline(&format!("{}{mark}> ", self.target.collection)) {
                Ok(line) => line.replace("\\\n", "\n").replace("\\\r\n", "\n"),
                Err(ReadlineError::Interrupted) => continue,
                Err(ReadlineError::Eof) => return Ok(()),
                Err(error) => return Err(error.into()),
            };
            history.as_ref().map(|file| editor.append_history(file));
            match self.run_line(&line).await {
                Ok(ControlFlow::Break(())) => return Ok(()),
                Ok(ControlFlow::Continue(())) => {}
                Err(error) => {
                    let code = error.downcast_ref::<Refusal>().map(|refusal| refusal.text("code"));
                    self.lost |=
                        self.remote.transaction.is_some() && matches!(code, Some("deadlock" | "transaction-ended"));
                    self.target.connection.report(&error);
                }
            }
        }
    }

    async fn run_line(&mut self, line: &str) -> Result<ControlFlow<()>> {
        tokio::select! {
            outcome = self.perform(Line::parse(line)?) => outcome,
            _ = tokio::signal::ctrl_c() => Err(anyhow!("interrupted")),
        }
    }

    async fn paths(&self) -> Result<Paths> {
        let guide = self.remote.json("GET", "/dataguide", &[], Payload::Nothing).await?;
        Ok(Paths::new(guide["paths"].as_array().into_iter().flatten().filter_map(|entry| entry["path"].as_str())))
    }

    async fn perform(&mut self, line: Line<'_>) -> Result<ControlFlow<()>> {
        match line {
            Line::Blank => {}
            Line::Help => self.help().await?,
            Line::Quit => return Ok(ControlFlow::Break(())),
            Line::Begin { isolation, read_only } => {
                ensure!(self.remote.transaction.is_none(), "a transaction is open already: commit or rollback first");
                let options =
                    json!({"isolation": isolation, "read_only": read_only, "idle_timeout_ms": IDLE_TIMEOUT_MS});
                self.remote.begin(options).await?;
            }
            Line::Commit => self.end("commit").await?,
            Line::Rollback => self.end("rollback").await?,
            Line::Explain(expression) => self.evaluate(expression, true).await?,
            Line::Name(name, expression) => {
                ensure!(
                    self.has_element(&name).await?,
                    "{name:?} is no command, and no element has that name: type help for the commands"
                );
                self.evaluate(expression, false).await?;
            }
            Line::Expression(expression) => self.evaluate(expression, false).await?,
        }
        Ok(ControlFlow::Continue(()))
    }

    async fn help(&self) -> Result<()> {
        writeln!(terminal::stdout(), "{HELP}")?;
        // A collection's settings are no part of a transaction, and the request for them refuses one.
        let mut outside = self.remote.clone();
        outside.transaction = None;
        let settings = outside.json("GET", "", &[], Payload::Nothing).await?;
        if self.language.or(settings["language"].as_str()) != Some("xquery-3.1") {
            writeln!(terminal::stdout(), "{OLD_RULES}")?;
        }
        Ok(())
    }

    async fn end(&mut self, how: &str) -> Result<()> {
        self.lost = false;
        let answer = self.remote.end(how).await?;
        let line = match answer.get("version") {
            _ if self.target.json() => answer.to_string(),
            Some(version) => format!("committed, version {version}"),
            None => "rolled back".into(),
        };
        Ok(writeln!(terminal::stdout(), "{line}")?)
    }

    /// It asks by a query, which unlike the DataGuide sees what the open transaction sees.
    async fn has_element(&self, name: &str) -> Result<bool> {
        let asked = Payload::Json(json!({"expression": format!("exists(//*:{name})")}));
        Ok(self.remote.json("POST", "/query", &[], asked).await?["items"][0]["value"] == true)
    }

    async fn evaluate(&self, expression: &str, explain: bool) -> Result<()> {
        let body = Body { expression, language: self.language, ..Body::default() };
        let mut request = Request { target: self.target, remote: &self.remote, body, parameters: Vec::new() };
        let updates =
            |error: &anyhow::Error| error.downcast_ref::<Refusal>().is_some_and(|it| it.text("code") == "XUST0001");
        let outcome = match if explain { request.explain().await } else { request.query().await } {
            Err(error) if !explain && updates(&error) => {
                request = request.with("indent", self.indent);
                request.update().await
            }
            outcome => outcome,
        };
        outcome.inspect_err(|error| request.point_at(error))
    }
}
