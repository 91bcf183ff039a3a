//! The command line. Exit codes: 0 for success, 1 for a failure, 2 for wrong arguments or settings.

mod check;
mod distribute;
mod health;
mod serve;
mod signals;

use std::{io::IsTerminal, process::ExitCode};

use anyhow::{Context, Result};
use clap::{
    Arg, ArgMatches, Command, FromArgMatches,
    error::{ContextKind, ContextValue},
};
use tracing_subscriber::EnvFilter;

use crate::settings::{LogFormat, Settings};

/// Parsers and the evaluator recurse as deep as `max_depth` and `max_expression_depth` allow.
const THREAD_STACK_BYTES: usize = 64 << 20;
const COLLECTION: &str = "COLLECTION";

pub fn run() -> ExitCode {
    let (name, matches, settings) = match parse() {
        Ok(parsed) => parsed,
        Err(error) => {
            eprintln!("error: {error:#}");
            return ExitCode::from(2);
        }
    };
    let format = settings.log_format;
    start_log(format);
    execute(&name, &matches, settings).unwrap_or_else(|error| {
        match format {
            LogFormat::Text => eprintln!("error: {error:#}"),
            LogFormat::Json => tracing::error!("{error:#}"),
        }
        ExitCode::FAILURE
    })
}

fn command() -> Command {
    let serve = Settings::declare(Command::new("serve")).about("Run the server");
    let check = showing(Command::new("check"), |setting| setting.starts_with("data"))
        .about("Verify stored collections, whether or not a server is running")
        .arg(Arg::new(COLLECTION).num_args(0..).help("Collections to verify [default: all]"));
    let distribute =
        showing(Command::new("distribute"), |setting| ["database_url", "database_schema"].contains(&setting))
            .about("Spread the tables over the workers of a Citus cluster, by collection");
    let health = showing(Command::new("health"), |setting| setting == "listen")
        .about("Ask a running server whether it is ready; exit with 0 if so");
    Command::new("xmltm")
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([serve, check, distribute, health])
}

/// Every command takes every setting, so that one file serves them all, but its help shows only those it uses.
fn showing(command: Command, uses: fn(&str) -> bool) -> Command {
    Settings::declare(command).mut_args(|argument| {
        let shown = argument.get_id() == "config" || uses(argument.get_id().as_str());
        argument.hide(!shown)
    })
}

/// Parses twice: the first pass finds the settings file, and prints any help before that file can show in it.
fn parse() -> Result<(String, ArgMatches, Settings)> {
    let (name, matches) = subcommand_matches(command())?;
    let subcommand = command().find_subcommand(&name).context("no such command")?.clone();
    let subcommand = Settings::apply_file(subcommand, &matches)?;
    let (name, matches) = subcommand_matches(command().mut_subcommand(name, |_| subcommand))?;
    let settings = Settings::from_arg_matches(&matches)?;
    Ok((name, matches, settings))
}

fn subcommand_matches(command: Command) -> Result<(String, ArgMatches)> {
    let mut matches = command.try_get_matches().unwrap_or_else(|mut error| {
        // clap repeats what it could not place, which may be a database URL or a token that lacks its flag.
        for kind in [ContextKind::InvalidArg, ContextKind::InvalidSubcommand, ContextKind::InvalidValue] {
            let text = error.get(kind).map(ToString::to_string).unwrap_or_default();
            if let Some((start, _)) =
                text.split_once(':').filter(|(_, rest)| rest.starts_with("//") || rest.contains(':'))
            {
                error.insert(kind, ContextValue::String(format!("{start}:...")));
            }
        }
        error.exit()
    });
    matches.remove_subcommand().context("no command given")
}

fn start_log(format: LogFormat) {
    let wanted = std::env::var("RUST_LOG").unwrap_or_else(|_| "info,sqlx=warn".to_owned());
    // sqlx logs a malformed line of ~/.pgpass whole.
    let filter = EnvFilter::new(format!("{wanted},sqlx_postgres::options::pgpass=off"));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    match format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).with_target(false).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}

fn execute(name: &str, matches: &ArgMatches, settings: Settings) -> Result<ExitCode> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(THREAD_STACK_BYTES).build()?;
    let outcome = runtime.block_on(async {
        match name {
            "serve" => serve::run(settings).await.map(|()| ExitCode::SUCCESS),
            "distribute" => distribute::run(&settings).await.map(|()| ExitCode::SUCCESS),
            "health" => health::run(settings.listen).await.map(|()| ExitCode::SUCCESS),
            "check" => {
                let collections: Vec<String> = matches.get_many(COLLECTION).unwrap_or_default().cloned().collect();
                check::run(&settings, &collections).await
            }
            _ => unreachable!("clap knows no other command"),
        }
    });
    // An evaluation still running on a blocking thread has nobody left to answer.
    runtime.shutdown_background();
    outcome
}
