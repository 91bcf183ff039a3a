//! The settings. Each field of [`Settings`] is a flag, an `XMLTM_*` variable and a TOML key, in that precedence.
//!
//! A field is declared once, for clap. Its variable is derived from its name, and the file's value becomes the
//! flag's default, so all three sources pass through the same validation.

use std::{
    fmt, fs,
    net::SocketAddr,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, ValueEnum, builder::RangedU64ValueParser, value_parser};

const CONFIG: &str = "config";

#[derive(Clone, Args)]
pub struct Settings {
    /// Address and port to serve HTTP on; port 0 takes any free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    pub listen: SocketAddr,

    /// Where other instances reach this one: http://HOST:PORT or https://HOST:PORT [default: from --listen]
    #[arg(long, value_name = "URL", value_parser = origin)]
    pub advertise_url: Option<String>,

    /// Directory of the private PostgreSQL, used when there is no database URL
    #[arg(long, value_name = "DIR", default_value = "./xmltm-data")]
    pub data_dir: PathBuf,

    /// Directory with PostgreSQL's programs, in place of looking for them
    #[arg(long, value_name = "DIR")]
    pub postgres_bin: Option<PathBuf>,

    /// Download PostgreSQL if none is installed
    #[arg(long, value_name = "BOOL", default_value_t = true, action = clap::ArgAction::Set)]
    pub download_postgres: bool,

    /// The .tar.gz to download; its checksum is at the same URL plus .sha256
    #[arg(long, value_name = "URL")]
    pub postgres_download_url: Option<String>,

    /// A PostgreSQL to use in place of the private one: postgres://USER:PASSWORD@HOST/DATABASE
    // Validated by `DatabaseUrl`, not by clap, whose errors repeat the value.
    #[arg(long, value_name = "URL", hide_env_values = true)]
    pub database_url: Option<String>,

    /// Schema that holds XMLTM's tables
    #[arg(long, value_name = "NAME", default_value = "xmltm", value_parser = schema_name)]
    pub database_schema: String,

    /// Size of the pool of connections to PostgreSQL
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = within::<u32>(1..=256))]
    pub database_connections: u32,

    /// Memory for cached fragments, in MiB
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = within::<usize>(1..=16_777_216))]
    pub cache_mb: usize,

    /// Largest document, in MiB
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = within::<usize>(1..=2047))]
    pub max_document_mb: usize,

    /// Deepest nesting of elements
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = within::<usize>(1..=4096))]
    pub max_depth: usize,

    /// Most label paths that one collection's documents may have
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = within::<usize>(16..=100_000_000))]
    pub max_label_paths: usize,

    /// Entities may expand to this many times a document's size, plus --entity-expansion-mb
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = within::<usize>(0..=10_000))]
    pub entity_expansion_factor: usize,

    /// Entity expansion allowed whatever a document's size, in MiB
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = within::<usize>(0..=2047))]
    pub entity_expansion_mb: usize,

    /// Longest expression, in KiB
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = within::<usize>(1..=1_048_576))]
    pub max_expression_kb: usize,

    /// Deepest nesting within an expression
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = within::<usize>(1..=1000))]
    pub max_expression_depth: usize,

    /// Longest time for one request, in milliseconds
    #[arg(long, value_name = "N", default_value_t = 60_000, value_parser = within::<u64>(1..=86_400_000))]
    pub request_timeout_ms: u64,

    /// Most memory for one request, in MiB
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = within::<usize>(1..=16_777_216))]
    pub request_memory_mb: usize,

    /// Most transactions open at once
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = within::<usize>(1..=100_000_000))]
    pub max_transactions: usize,

    /// Most requests that wait for their turn in one transaction
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = within::<usize>(0..=1_000_000))]
    pub max_queued_requests: usize,

    /// Most requests at once that compute for more than 10 ms
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = within::<usize>(1..=320))]
    pub max_long_requests: usize,

    /// Threads for connections and short requests [default: one fewer than the cores, at least 1]
    #[arg(long, value_name = "N", value_parser = within::<usize>(1..=1024))]
    pub request_threads: Option<usize>,

    /// Most memory for all requests together, in MiB
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = within::<usize>(1..=16_777_216))]
    pub total_request_memory_mb: usize,

    /// Most connections from clients
    #[arg(long, value_name = "N", default_value_t = 8192, value_parser = within::<usize>(1..=1_000_000))]
    pub max_connections: usize,

    /// Longest wait for a request's head, or for a client to send or read 16 KiB, in milliseconds
    #[arg(long, value_name = "N", default_value_t = 60_000, value_parser = within::<u64>(100..=86_400_000))]
    pub client_timeout_ms: u64,

    /// How long an idle connection stays open, in milliseconds
    #[arg(long, value_name = "N", default_value_t = 900_000, value_parser = within::<u64>(100..=86_400_000))]
    pub keep_alive_ms: u64,

    /// Bearer tokens, separated by spaces: NAME:SECRET:RIGHT[=COLLECTION],... with the rights read, write and admin
    // Validated by the access control, not by clap, whose errors repeat the value.
    #[arg(long, value_name = "TOKENS", hide_env_values = true)]
    pub tokens: Option<String>,

    /// File of bearer tokens, in the same form
    #[arg(long, value_name = "FILE", hide_env_values = true)]
    pub tokens_file: Option<PathBuf>,

    /// Serve an address other than loopback without tokens
    #[arg(long, value_name = "BOOL", default_value_t = false, action = ArgAction::Set)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub allow_anonymous: bool,

    /// Origins whose web pages may use this server, separated by commas
    #[arg(long, value_name = "ORIGINS")]
    pub allowed_origins: Option<String>,

    /// Names besides localhost by which this server may be addressed, separated by commas
    #[arg(long, value_name = "NAMES")]
    pub allowed_hosts: Option<String>,

    /// Serve HTTPS with the certificate chain in this PEM file
    #[arg(long, value_name = "FILE")]
    pub tls_certificate: Option<PathBuf>,

    /// PEM file with the certificate's private key
    #[arg(long, value_name = "FILE", hide_env_values = true)]
    pub tls_key: Option<PathBuf>,

    /// Form of the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t = LogFormat::Text)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Not derived, because the database URL may hold a password.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("listen", &self.listen).finish_non_exhaustive()
    }
}

impl Settings {
    pub fn intake_limits(&self) -> tree::intake::Limits {
        let (depth, entity_factor) = (self.max_depth, self.entity_expansion_factor);
        // A text that grows is held twice for a moment.
        let memory = (self.total_request_memory_mb << 20) / 2;
        tree::intake::Limits { depth, entity_factor, entity_bytes: self.entity_expansion_mb << 20, memory }
    }

    pub fn syntax_limits(&self) -> query::Limits {
        query::Limits { bytes: self.max_expression_kb << 10, depth: self.max_expression_depth }
    }

    /// Adds every setting, and `--config`, to a command.
    pub fn declare(command: Command) -> Command {
        let config = Arg::new(CONFIG)
            .long(CONFIG)
            .value_name("FILE")
            .value_parser(value_parser!(PathBuf))
            .help("TOML file of settings; flags and variables override it");
        command.args([config].into_iter().chain(arguments()).map(|argument| {
            let variable = format!("XMLTM_{}", argument.get_id().as_str().to_uppercase());
            argument.env(variable)
        }))
    }

    /// Makes the values in the file that `matches` names, if any, the defaults of `command`.
    pub fn apply_file(command: Command, matches: &ArgMatches) -> Result<Command> {
        let Some(path) = matches.get_one::<PathBuf>(CONFIG) else { return Ok(command) };
        let values = read(path).with_context(|| format!("in the settings file {}", path.display()))?;
        Ok(values.into_iter().fold(command, |command, (key, value)| command.mut_arg(key, |a| a.default_value(value))))
    }

    pub fn is_loopback(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }
}

fn arguments() -> Vec<Arg> {
    Settings::augment_args(Command::new("settings")).get_arguments().cloned().collect()
}

fn within<T: TryFrom<u64> + Clone + Send + Sync>(range: RangeInclusive<u64>) -> RangedU64ValueParser<T> {
    RangedU64ValueParser::new().range(range)
}

fn origin(url: &str) -> Result<String> {
    const FORM: &str = "it must be http://HOST:PORT or https://HOST:PORT, with no user and no path";
    let uri: axum::http::Uri = url.parse().map_err(|_| anyhow!(FORM))?;
    let (Some(scheme @ ("http" | "https")), Some(authority)) = (uri.scheme_str(), uri.authority()) else { bail!(FORM) };
    let plain = uri.port_u16().map_or(authority.host().to_owned(), |port| format!("{}:{port}", authority.host()));
    ensure!(!authority.host().is_empty() && *authority == *plain && uri.path() == "/" && uri.query().is_none(), FORM);
    Ok(format!("{scheme}://{authority}"))
}

fn schema_name(name: &str) -> Result<String> {
    // PostgreSQL would cut a longer name short without a word.
    ensure!((1..=63).contains(&name.len()), "a schema's name has 1 to 63 bytes");
    ensure!(!name.starts_with("pg_"), "PostgreSQL reserves names that begin with pg_");
    ensure!(!name.contains(char::is_control), "a schema's name has no control characters");
    Ok(name.to_owned())
}

/// The keys of a settings file, each with its value as a flag would spell it.
fn read(path: &Path) -> Result<Vec<(String, String)>> {
    let text = fs::read_to_string(path)?;
    // The parser's own rendering quotes the line, which may be the one with the password.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        anyhow!("line {}: {}", before.filter(|&byte| byte == b'\n').count() + 1, error.message())
    })?;
    let known = arguments();
    let entry = |(key, value): (String, toml::Value)| {
        let argument = known.iter().find(|a| a.get_id() == &key).ok_or_else(|| unknown_key(&key, &known))?;
        let value = match value {
            toml::Value::String(text) => text,
            toml::Value::Integer(number) => number.to_string(),
            toml::Value::Boolean(truth) => truth.to_string(),
            other => bail!("`{key}` takes a string, a whole number, true or false; found: {}", other.type_str()),
        };
        validate(argument, &value).with_context(|| format!("`{key}` cannot be {value:?}"))?;
        Ok((key, value))
    };
    table.into_iter().map(entry).collect()
}

fn validate(argument: &Arg, value: &str) -> Result<()> {
    let alone = Command::new("settings").arg(argument.clone().long("value"));
    let Err(error) = alone.try_get_matches_from(["settings", &format!("--value={value}")]) else { return Ok(()) };
    let choices: Vec<_> = argument.get_possible_values().iter().map(|choice| choice.get_name().to_owned()).collect();
    match std::error::Error::source(&error) {
        Some(cause) => bail!("{cause}"),
        None if choices.is_empty() => bail!("it needs a value"),
        None => bail!("it is one of {}", choices.join(", ")),
    }
}

fn unknown_key(key: &str, known: &[Arg]) -> anyhow::Error {
    let scored = known.iter().map(|argument| argument.get_id().as_str()).map(|name| (strsim::jaro(key, name), name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, name)) if likeness > 0.7 => anyhow!("unknown key `{key}`; did you mean `{name}`?"),
        _ => anyhow!("unknown key `{key}`; `xmltm serve --help` lists the settings"),
    }
}

#[cfg(test)]
mod tests {
    use clap::FromArgMatches;

    use super::*;

    fn refusal(toml: &str) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, toml).unwrap();
        format!("{:#}", read(file.path()).unwrap_err())
    }

    fn with_url(url: &str) -> Settings {
        let matches = Settings::augment_args(Command::new("t")).get_matches_from(["t", "--database-url", url]);
        Settings::from_arg_matches(&matches).unwrap()
    }

    #[test]
    fn the_example_file_gives_every_default() {
        let example = read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("config/xmltm.toml")).unwrap();
        let default = |a: &Arg| Some((a.get_id().to_string(), a.get_default_values().first()?.to_str()?.to_owned()));
        let mut defaults: Vec<_> = arguments().iter().filter_map(default).collect();
        defaults.sort();
        assert_eq!(example, defaults);
    }

    #[test]
    fn the_manual_lists_every_setting() {
        for argument in arguments() {
            assert!(
                include_str!("../docs/running.md").contains(&format!("| `{}` |", argument.get_id())),
                "{argument:?}"
            );
        }
    }

    #[test]
    fn a_bad_file_is_refused_with_the_cause() {
        for (toml, cause) in [
            ("cache-mb = 1", "did you mean `cache_mb`?"),
            ("lisen = '127.0.0.1:1'", "did you mean `listen`?"),
            ("zzz = 1", "--help"),
            ("max_document_mb = 2048", "2048 is not in 1..=2047"),
            ("cache_mb = -1", "`cache_mb` cannot be \"-1\""),
            ("cache_mb = 1.5", "found: float"),
            ("log_format = 'xml'", "one of text, json"),
            ("data_dir = ''", "needs a value"),
            ("advertise_url = 'one:8080'", "http://HOST:PORT"),
            ("advertise_url = 'http://one:8080/v1'", "no path"),
            ("advertise_url = 'http://one:80800'", "http://HOST:PORT"),
            ("database_schema = 'pg_x'", "reserves"),
            ("cache_mb = 1\nlisten = ", "line 2"),
        ] {
            assert!(refusal(toml).contains(cause), "{toml}: {}", refusal(toml));
        }
    }

    #[test]
    fn no_message_shows_the_password() {
        assert!(!refusal("database_url = \"postgres://u:sesame@h/d").contains("sesame"));
        assert!(!format!("{:?}", with_url("postgres://u:sesame@h/d")).contains("sesame"));
    }
}
