//! XMLTM's benchmarks. docs/performance.md has the method.
//!
//! `suites` decide what is measured. They make documents and operations with `data`, run them on the `systems` through
//! `measure`, and enter what they find in a `report`.

mod data;
mod measure;
mod options;
mod report;
mod suites;
mod systems;

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{Command, ExitCode, Stdio},
};

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, ValueEnum};
use tokio::{
    runtime::Builder,
    signal::unix::{SignalKind, signal},
};

use options::{Options, Suite};
use report::Report;
use systems::process::stolen_ticks;

fn main() -> ExitCode {
    match start(Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn start(options: Options) -> Result<()> {
    if let [port, url] = &options.floor[..] {
        return Builder::new_multi_thread().enable_all().build()?.block_on(systems::floor::serve(port.parse()?, url));
    }
    let named = if options.suites.is_empty() { Suite::value_variants() } else { &options.suites };
    let rows: Vec<_> = named.iter().flat_map(|&suite| suites::rows(suite)).collect();
    if let Some(unknown) = options.only.iter().find(|name| !rows.contains(&name.as_str())) {
        bail!("there is no row {unknown:?}; the rows are {}", rows.join(", "));
    }
    fs::create_dir_all(&options.out).with_context(|| format!("cannot create {}", options.out.display()))?;
    let binary = options.bin.clone().map_or_else(build_server, Ok)?;
    // One thread, to leave the cores to the servers.
    Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        tokio::select! {
            outcome = run(&options, named, &binary) => outcome,
            _ = interrupt.recv() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
        }
    })
}

async fn run(options: &Options, named: &[Suite], binary: &Path) -> Result<()> {
    let mut failures = 0;
    for &suite in named.iter().filter(|&&suite| suites::rows(suite).iter().any(|row| options.runs(row))) {
        let name = suite.to_possible_value().context("a suite without a name")?;
        let report = Report::new(&options.out, name.get_name());
        let before = stolen_ticks();
        if let Err(error) = Box::pin(suites::run(suite, options, binary, &report)).await {
            report.fail("the suite", &error);
        }
        if let Some((before, after)) = before.zip(stolen_ticks()) {
            let share = 100.0 * (after.0 - before.0) / (after.1 - before.1);
            report.setting(format!("The machine's host took {share:.1}% of the cores' time; above 2%, measure again"));
        }
        report.progress(&format!("wrote {}.md in {}", name.get_name(), options.out.display()));
        failures += report.failures();
    }
    ensure!(failures == 0, "{failures} steps failed; the pages list them");
    Ok(())
}

fn build_server() -> Result<PathBuf> {
    let mut cargo = Command::new(env::var_os("CARGO").context("outside `cargo run`, name the server with --bin")?);
    cargo.args(["build", "--release", "--bin", "xmltm", "--message-format=json-render-diagnostics"]);
    let built = cargo.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).stderr(Stdio::inherit()).output()?;
    ensure!(built.status.success(), "cargo could not build the server");
    let mut messages = serde_json::Deserializer::from_slice(&built.stdout).into_iter::<serde_json::Value>().flatten();
    messages.find_map(|message| Some(message["executable"].as_str()?.into())).context("cargo built no server")
}
