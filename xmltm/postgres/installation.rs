//! Finding the installed PostgreSQL servers.

use std::{
    cmp::Reverse,
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use super::account::Account;

pub const OLDEST_MAJOR: u32 = 14;

/// Where packages put one version beside another: a directory, and how its entries' names begin.
const VERSIONED: [(&str, &str); 12] = [
    ("/usr/lib/postgresql", ""),                          // Debian, Ubuntu
    ("/usr", "pgsql-"),                                   // postgresql.org's RPMs
    ("/usr/lib", "postgresql"),                           // SUSE
    ("/usr/lib64", "postgresql-"),                        // Gentoo
    ("/usr/libexec", "postgresql"),                       // Alpine
    ("/opt/homebrew/opt", "postgresql"),                  // Homebrew on Apple silicon
    ("/usr/local/opt", "postgresql"),                     // Homebrew on Intel
    ("/opt/homebrew/opt", "libpq"),                       // Homebrew's client programs
    ("/usr/local/opt", "libpq"),                          // the same on Intel
    ("/home/linuxbrew/.linuxbrew/opt", "postgresql"),     // Homebrew on Linux
    ("/opt/local/lib", "postgresql"),                     // MacPorts
    ("/Applications/Postgres.app/Contents/Versions", ""), // Postgres.app
];
const UNVERSIONED: [&str; 3] = ["/usr/bin", "/usr/local/bin", "/usr/local/pgsql/bin"];

pub struct Installation {
    pub bin: PathBuf,
    pub major: u32,
}

/// The servers that `account` can run, best first: PATH's, pg_config's, then the usual places', newest first.
///
/// Lazy, because each look runs a program.
pub fn all(account: Account) -> impl Iterator<Item = Installation> {
    let usual = std::iter::once_with(move || {
        let mut found: Vec<_> = usual_places().filter_map(|bin| probe(&bin, account)).collect();
        found.sort_by_key(|installation| Reverse(installation.major));
        found
    });
    named_places().filter_map(move |bin| probe(&bin, account)).chain(usual.flatten())
}

/// The directories of PATH, and then pg_config's.
pub fn named_places() -> impl Iterator<Item = PathBuf> {
    let path: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    path.into_iter().chain(std::iter::once_with(pg_config).flatten())
}

fn pg_config() -> Option<PathBuf> {
    let output = Command::new("pg_config").arg("--bindir").output().ok()?;
    Some(String::from_utf8(output.stdout).ok()?.trim_end().into())
}

pub fn usual_places() -> impl Iterator<Item = PathBuf> {
    let versions = VERSIONED.into_iter().flat_map(|(parent, prefix)| {
        let entries = fs::read_dir(parent).into_iter().flatten().flatten();
        entries.filter(move |entry| entry.file_name().to_string_lossy().starts_with(prefix))
    });
    versions.flat_map(|entry| [entry.path().join("bin"), entry.path()]).chain(UNVERSIONED.map(PathBuf::from))
}

pub fn probe(bin: &Path, account: Account) -> Option<Installation> {
    // A relative entry of PATH would run whatever lies in the working directory.
    let postgres = bin.is_absolute().then(|| bin.join("postgres"))?.canonicalize().ok()?;
    // Past any link, since initdb must be of the same version.
    let bin = postgres.parent().filter(|bin| bin.join("initdb").is_file())?.to_owned();
    Some(Installation { bin, major: major_version(account.command(&postgres))? })
}

/// Asks one of PostgreSQL's programs.
pub fn major_version(mut program: Command) -> Option<u32> {
    // "postgres (PostgreSQL) 17.2 (Homebrew)", "pg_dump (PostgreSQL) 18beta1"
    let version = String::from_utf8(program.arg("--version").output().ok()?.stdout).ok()?;
    version.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty())?.parse().ok()
}
