//! The command line. Exit codes: 0 for success, 1 for a failure, 2 for wrong arguments or settings, and 3 for a failure
//! that may pass.

mod backup;
mod check;
mod client;
mod distribute;
mod health;
mod restore;
mod serve;
mod signals;

use std::{
    io::{IsTerminal, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::{Context, Result};
use clap::{
    Arg, ArgAction, ArgMatches, Command, FromArgMatches, Subcommand,
    error::{ContextKind, ContextValue},
    value_parser,
};
use clap_complete::Shell;
use tracing_subscriber::EnvFilter;

use self::client::Client;
use crate::postgres::DatabaseUrl;
use crate::settings::{LogFormat, Settings};

const COLLECTION: &str = "COLLECTION";
const FILE: &str = "FILE";
const JSON: &str = "json";
const REPAIR: &str = "repair";
const SHELL: &str = "SHELL";

pub fn run() -> ExitCode {
    let all = parse(command());
    if let Ok(client) = Client::from_arg_matches(&all) {
        return block_on(cores(), async { Ok(client.run().await) }).unwrap_or(ExitCode::FAILURE);
    }
    if let Some(&shell) = all.subcommand_matches("completions").and_then(|matches| matches.get_one::<Shell>(SHELL)) {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command(), "xmltm", &mut script);
        return std::io::stdout().write_all(&script).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
    }
    let (name, matches, settings) = match with_settings(all) {
        Ok(parsed) => parsed,
        Err(error) => {
            eprintln!("error: {error:#}");
            return ExitCode::from(2);
        }
    };
    // This must come before the first thread is started. The command itself reports a URL that is wrong.
    if DatabaseUrl::of(&settings).is_ok_and(|url| url.is_some_and(|url| url.has_own_roots())) {
        crate::roots::hide_system();
    }
    let format = settings.log_format;
    start_log(format);
    // Threads that outnumber the free cores spend more on waking each other than they gain.
    let threads = settings.request_threads.unwrap_or((cores() - 1).max(1));
    block_on(threads, execute(&name, &matches, settings)).unwrap_or_else(|error| {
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
        .arg(Arg::new(COLLECTION).num_args(0..).help("Collections to verify [default: all]"))
        .arg(Arg::new(JSON).long(JSON).action(ArgAction::SetTrue).help("Print the findings as JSON"))
        .arg(
            Arg::new(REPAIR).long(REPAIR).action(ArgAction::SetTrue).help("Mend damaged documents; no server may run"),
        );
    let with_file = |name, about: &'static str| {
        let file = Arg::new(FILE).required(true).value_parser(value_parser!(PathBuf)).help("The backup");
        let uses = |setting: &str| ["data_dir", "database_url", "database_schema", "postgres_bin"].contains(&setting);
        showing(Command::new(name), uses).about(about).arg(file)
    };
    let backup = with_file("backup", "Write all collections to a file, whether or not a server is running");
    let restore = with_file("restore", "Read a backup into a new data directory, or a database without XMLTM's tables");
    let completions = Command::new("completions")
        .about("Print a completion script for a shell")
        .arg(Arg::new(SHELL).required(true).value_parser(value_parser!(Shell)));
    let distribute =
        showing(Command::new("distribute"), |setting| ["database_url", "database_schema"].contains(&setting))
            .about("Spread the tables over the workers of a Citus cluster, by collection");
    let health = showing(Command::new("health"), |setting| setting == "listen")
        .about("Ask a running server whether it is ready; exit with 0 if so");
    Client::augment_subcommands(Command::new("xmltm").subcommand(serve))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([check, backup, restore, distribute, health, completions])
}

/// Every command takes every setting, so that one file serves them all, but its help shows only those it uses.
fn showing(command: Command, uses: fn(&str) -> bool) -> Command {
    Settings::declare(command).mut_args(|argument| {
        let shown = argument.get_id() == "config" || uses(argument.get_id().as_str());
        argument.hide(!shown)
    })
}

/// Parses again: the first pass has found the settings file, and printed any help before that file could show in it.
fn with_settings(mut first: ArgMatches) -> Result<(String, ArgMatches, Settings)> {
    let (name, matches) = first.remove_subcommand().context("no command given")?;
    let subcommand = command().find_subcommand(&name).context("no such command")?.clone();
    let subcommand = Settings::apply_file(subcommand, &matches)?;
    let (name, matches) =
        parse(command().mut_subcommand(name, |_| subcommand)).remove_subcommand().context("no command given")?;
    let settings = Settings::from_arg_matches(&matches)?;
    Ok((name, matches, settings))
}

fn parse(command: Command) -> ArgMatches {
    command.try_get_matches().unwrap_or_else(|mut error| {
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
    })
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

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn block_on(threads: usize, work: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    let runtime = crate::allocator::runtime(threads)?;
    let outcome = runtime.block_on(work);
    // An evaluation still running on a blocking thread has nobody left to answer.
    runtime.shutdown_background();
    outcome
}

async fn execute(name: &str, matches: &ArgMatches, settings: Settings) -> Result<ExitCode> {
    let file = || matches.get_one::<PathBuf>(FILE).context("no file given");
    match name {
        "serve" => serve::run(settings).await?,
        "backup" => backup::run(&settings, file()?).await?,
        "restore" => restore::run(&settings, file()?).await?,
        "distribute" => distribute::run(&settings).await?,
        "health" => health::run(settings.listen).await?,
        "check" => {
            let collections: Vec<String> = matches.get_many(COLLECTION).unwrap_or_default().cloned().collect();
            return check::run(&settings, &collections, matches.get_flag(JSON), matches.get_flag(REPAIR)).await;
        }
        _ => unreachable!("clap knows no other command"),
    }
    Ok(ExitCode::SUCCESS)
}
