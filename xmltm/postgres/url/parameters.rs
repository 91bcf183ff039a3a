//! The connection parameters of libpq 18, by what XMLTM can do about each.

/// sqlx acts on these, and reads their variables.
pub const HONOURED: [&str; 10] =
    ["host", "hostaddr", "port", "dbname", "user", "password", "application_name", "options", "sslcert", "sslkey"];

/// These decide how the server is verified.
pub const TRUST: [&str; 2] = ["sslmode", "sslrootcert"];

/// sqlx's other spellings.
pub const ALIASES: [(&str, &str); 5] = [
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
];

/// A connection is no less safe without these. Every supported `pg_dump` knows them, and is given them.
pub const HARMLESS: [&str; 12] = [
    "client_encoding",
    "connect_timeout",
    "fallback_application_name",
    "gsslib",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "krbsrvname",
    "ssl_max_protocol_version",
    "sslcompression",
    "tcp_user_timeout",
];

/// As harmless, but `pg_dump` may not know them.
pub const IGNORED: [&str; 31] = [
    "gssdelegation",
    "load_balance_hosts",
    "max_protocol_version",
    "oauth_client_id",
    "oauth_client_secret",
    "oauth_issuer",
    "oauth_scope",
    "replication",
    "scram_client_key",
    "scram_server_key",
    "sslkeylogfile",
    // The rest are other drivers', and come with a URL that an application shares with XMLTM.
    "ApplicationName",
    "TimeZone",
    "charset",
    "connectTimeout",
    "connection_limit",
    "currentSchema",
    "encoding",
    "pgbouncer",
    "pool",
    "pool_max_conns",
    "pool_min_conns",
    "pool_timeout",
    "prepareThreshold",
    "schema",
    "search_path",
    "socket_timeout",
    "statement_cache_size",
    "statement_timeout",
    "supa",
    "timezone",
];

/// A parameter that can ask for a safeguard which libpq has and sqlx lacks.
pub struct Demand {
    pub name: &'static str,
    pub variable: &'static str,
    /// The values that ask for nothing more than sqlx does.
    pub met_by: &'static [&'static str],
    /// What the others ask for.
    pub lacking: &'static str,
}

const fn demand(
    name: &'static str,
    variable: &'static str,
    met_by: &'static [&'static str],
    lacking: &'static str,
) -> Demand {
    Demand { name, variable, met_by, lacking }
}

pub const DEMANDS: [Demand; 13] = [
    demand("channel_binding", "PGCHANNELBINDING", &["prefer", "disable"], "channel binding"),
    demand("gssencmode", "PGGSSENCMODE", &["prefer", "disable"], "GSSAPI encryption"),
    demand("min_protocol_version", "PGMINPROTOCOLVERSION", &["3.0"], "a later protocol"),
    demand("require_auth", "PGREQUIREAUTH", &[], "a check of the authentication method"),
    demand("requirepeer", "PGREQUIREPEER", &[], "a check of the server's user"),
    demand("service", "PGSERVICE", &[], "the parameters of a service file"),
    demand("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2"], "TLS 1.3 alone"),
    demand("sslcertmode", "PGSSLCERTMODE", &["allow", "disable"], "a check that the client's certificate is asked for"),
    demand("sslcrl", "PGSSLCRL", &[], "revocation lists"),
    demand("sslcrldir", "PGSSLCRLDIR", &[], "revocation lists"),
    demand("sslnegotiation", "PGSSLNEGOTIATION", &["postgres", "direct"], "an unknown way to begin TLS"),
    demand("sslsni", "PGSSLSNI", &["1"], "a handshake without the host's name"),
    // A standby refuses XMLTM's writes by itself, but nothing would keep them from a primary.
    demand(
        "target_session_attrs",
        "PGTARGETSESSIONATTRS",
        &["any", "read-write", "primary", "prefer-standby"],
        "a check that the server is read-only",
    ),
];

impl Demand {
    pub fn is_met_by(&self, value: &str) -> bool {
        self.met_by.iter().any(|met| met.eq_ignore_ascii_case(value))
    }
}

/// The variable that stands in for a parameter which the URL lacks.
pub fn variable(name: &str) -> String {
    let irregular = DEMANDS.iter().find(|demand| demand.name == name);
    irregular.map_or_else(|| format!("PG{}", name.to_uppercase()), |demand| demand.variable.to_owned())
}

pub fn known() -> impl Iterator<Item = &'static str> {
    HONOURED.into_iter().chain(TRUST).chain(HARMLESS).chain(IGNORED).chain(DEMANDS.map(|demand| demand.name))
}
