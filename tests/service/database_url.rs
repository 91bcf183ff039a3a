//! TLS to the database, and the rule that a URL is never less safe than in libpq.
//!
//! `SSL_CERT_FILE` stands in for the system's store of root certificates.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use crate::support::{Database, Launch, Scratch, certify, free_port, unique, wait_for};

type Variables<'a> = &'a [(&'static str, &'a str)];

/// A cluster that takes TLS on a loopback port, and has XMLTM's tables.
struct Secured {
    cluster: Database,
    port: u16,
    /// The server's certificate, which is its own root.
    certificate: String,
    /// A root that has nothing to do with the server.
    stranger: String,
    /// The home directory of all commands.
    home: Scratch,
}

impl Secured {
    fn new() -> Secured {
        Secured::with("hostssl", &[])
    }

    /// `kind` is that of the rule for TCP in pg_hba.conf.
    fn with(kind: &str, more: &[&str]) -> Secured {
        let (cluster, home, port) = (Database::own(), Scratch::new(), free_port());
        let ([certificate, key], [stranger, _]) = (certify(home.path(), "db"), certify(home.path(), "other"));
        let rules = format!("{key}.hba");
        fs::write(&rules, format!("local all all trust\n{kind} all all 127.0.0.1/32 scram-sha-256\n")).unwrap();
        fs::create_dir(home.path().join(".postgresql")).unwrap();
        cluster.account().give(key.as_ref()).unwrap();
        cluster.sql("CREATE ROLE plain LOGIN PASSWORD 'p@ss'; CREATE SCHEMA xml AUTHORIZATION plain");
        let mut first = Launch::on(&Database::at(format!("{}&user=plain", cluster.url())));
        first.schema = "xml".into();
        first.start().launch.database = None;
        cluster.stop_immediately();
        let settings = format!(
            "port={port} listen_addresses=127.0.0.1 ssl=on ssl_cert_file={certificate} ssl_key_file={key} hba_file={rules}"
        );
        cluster.start_with(&Vec::from_iter(settings.split(' ').chain(more.iter().copied()).map(String::from)));
        Secured { cluster, port, certificate, stranger, home }
    }

    fn launch(&self, parameters: &str, variables: Variables) -> Launch {
        let mut launch = Launch::private();
        launch.schema = "xml".into();
        let url = format!("postgres://plain:p%40ss@localhost:{}/postgres?{parameters}", self.port);
        launch.env = vec![("XMLTM_DATABASE_URL", url), ("HOME", self.home.path().display().to_string())];
        launch.env.extend(variables.iter().map(|(name, value)| (*name, value.to_string())));
        launch
    }

    /// `check` connects as `serve` does.
    fn check(&self, parameters: &str, variables: Variables) -> Output {
        self.launch(parameters, variables).command("check").output().unwrap()
    }

    fn backup(&self, parameters: &str, variables: Variables) -> Output {
        self.launch(parameters, variables).command("backup").arg(unique("dump")).output().unwrap()
    }

    /// The values that a column of pg_stat_ssl has for XMLTM's connections.
    fn of_connections(&self, column: &str) -> Vec<String> {
        Database::at(format!("{}&port={}", self.cluster.url(), self.port)).sql(&format!(
            "SELECT DISTINCT {column} FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'xmltm'"
        ))
    }

    #[track_caller]
    fn assert_taken(&self, parameters: &str, variables: Variables) {
        for output in [self.check(parameters, variables), self.backup(parameters, variables)] {
            assert!(output.status.success(), "{parameters} {variables:?}: {output:?}");
        }
    }

    #[track_caller]
    fn assert_refused(&self, parameters: &str, variables: Variables, words: &str) {
        for output in [self.check(parameters, variables), self.backup(parameters, variables)] {
            assert_failed(&output, words);
        }
    }
}

#[track_caller]
fn assert_failed(output: &Output, words: &str) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && said.contains(words), "expected {words:?}: {output:?}");
}

#[test]
fn a_failed_handshake_is_passed_over_only_if_tls_is_merely_preferred() {
    // rustls has no such cipher.
    let secured = Secured::with("host", &["ssl_max_protocol_version=TLSv1.2", "ssl_ciphers=ECDHE-ECDSA-AES128-SHA"]);
    for parameters in ["sslmode=require", "ssl-mode=require", "ssl=true", "requiressl=1"] {
        assert_failed(&secured.check(parameters, &[]), "over TLS");
    }
    for variable in [("PGSSLMODE", "require"), ("PGREQUIRESSL", "1")] {
        assert_failed(&secured.check("", &[variable]), "over TLS");
    }
    assert!(secured.launch("sslmode=prefer", &[]).start().log().contains("going on without TLS"));
}

#[test]
fn a_given_root_is_the_only_one_trusted_from_require_on() {
    let secured = Secured::new();
    let (right, wrong) = (&*secured.certificate, &*secured.stranger);
    secured.assert_refused("sslmode=disable", &[], "no encryption");
    secured.assert_taken("sslmode=require", &[]);
    let vouching = ("SSL_CERT_FILE", right);
    for mode in ["require", "verify-ca", "verify-full"] {
        secured.assert_taken(&format!("sslmode={mode}&sslrootcert={right}"), &[]);
        secured.assert_refused(&format!("sslmode={mode}&sslrootcert={wrong}"), &[vouching], "certificate");
        secured.assert_refused(&format!("sslmode={mode}&sslrootcert=missing.pem"), &[vouching], "sslrootcert");
    }
    let folder = secured.home.path().to_str().unwrap();
    secured.assert_refused("sslmode=require", &[("PGSSLROOTCERT", wrong), ("SSL_CERT_DIR", folder)], "certificate");
    secured.assert_taken("sslmode=require", &[("PGSSLROOTCERT", &fs::read_to_string(right).unwrap())]);

    let misnamed = format!("host=db.invalid&hostaddr=127.0.0.1&sslrootcert={right}");
    secured.assert_taken(&format!("{misnamed}&sslmode=verify-ca"), &[]);
    secured.assert_refused(&format!("{misnamed}&sslmode=verify-full"), &[], "db.invalid");
    secured.assert_refused(&format!("{misnamed}&sslmode=verify-full&ssl=true"), &[], "db.invalid");
}

#[test]
fn a_client_certificate_is_sent_unless_that_is_forbidden() {
    let keys = Scratch::new();
    let [certificate, key] = certify(keys.path(), "client");
    let secured = Secured::with("hostssl", &[&format!("ssl_ca_file={certificate}")]);
    let parameters = format!("sslmode=require&sslcert={certificate}&sslkey={key}");
    assert_failed(&secured.check(&format!("{parameters}&sslcertmode=disable"), &[]), "`sslcertmode`");
    fs::set_permissions(&key, fs::Permissions::from_mode(0o644)).unwrap();
    let server = secured.launch(&parameters, &[]).start();
    assert!(server.log().contains("`sslkey` in database_url names a file that is open to other users"));
    assert_eq!(secured.of_connections("client_dn"), ["/CN=localhost"]);
}

#[test]
fn libpqs_default_files_count() {
    let secured = Secured::new();
    let root = secured.home.path().join(".postgresql/root.crt");
    fs::copy(&secured.stranger, &root).unwrap();
    for mode in ["sslmode=require", "sslmode=verify-full"] {
        secured.assert_refused(mode, &[("SSL_CERT_FILE", &secured.certificate)], "certificate");
    }
    fs::copy(&secured.certificate, &root).unwrap();
    secured.assert_taken("sslmode=verify-ca", &[]);
    fs::write(root.with_extension("crl"), "").unwrap();
    assert_failed(&secured.check("sslmode=verify-ca", &[]), "root.crl");
}

#[test]
fn the_systems_roots_serve_verify_full_alone() {
    let secured = Secured::new();
    let (vouching, other) = (("SSL_CERT_FILE", &*secured.certificate), ("SSL_CERT_FILE", &*secured.stranger));
    for parameters in ["sslrootcert=system", "sslrootcert=system&sslmode=verify-full", "sslmode=verify-full"] {
        secured.assert_taken(parameters, &[vouching]);
        secured.assert_refused(parameters, &[other], "certificate");
    }
    secured.assert_taken("", &[vouching, ("PGSSLROOTCERT", "system")]);
    secured.assert_refused("sslrootcert=system&host=db.invalid&hostaddr=127.0.0.1", &[vouching], "db.invalid");
    for parameters in ["sslmode=verify-ca", "sslrootcert=system&sslmode=require", "sslrootcert=system&sslmode=prefer"] {
        secured.assert_refused(parameters, &[vouching], "sslmode=verify-full");
    }

    let server = secured.launch("sslrootcert=system", &[vouching]).start();
    server.named("c").put("a", "<a/>").ok();
    assert_eq!(secured.of_connections("ssl"), ["t"]);
}

#[test]
fn a_root_for_the_database_leaves_the_systems_roots_to_other_instances() {
    let secured = Secured::new();
    let parameters = format!("sslmode=verify-full&sslrootcert={}", secured.certificate);
    let [certificate, key] = certify(secured.home.path(), "owner");
    let owner = secured.launch(&parameters, &[]).args(&["--tls-certificate", &certificate, "--tls-key", &key]);
    let owner = owner.spawn();
    let other = secured.launch(&parameters, &[("SSL_CERT_FILE", &certificate)]).start();
    let port = wait_for("the owner's port", || owner.logged_port());
    let mut curl = Command::new("curl");
    curl.args(["--fail", "--noproxy", "*", "--cacert", &certificate, "-X", "PUT", "-d", "<a/>"]);
    let put = curl.arg(format!("https://127.0.0.1:{port}/v1/collections/c/documents/a")).output().unwrap();
    assert!(put.status.success(), "{put:?}");
    assert_eq!(other.named("c").get("a").ok().text(), "<a/>");
}

#[test]
fn a_safeguard_that_is_lacking_is_refused_by_name() {
    let secured = Secured::new();
    for (name, variable, value) in [
        ("channel_binding", "PGCHANNELBINDING", "require"),
        ("channel_binding", "PGCHANNELBINDING", "requir"),
        ("gssencmode", "PGGSSENCMODE", "require"),
        ("hostaddr", "PGHOSTADDR", "127.0.0.1,127.0.0.1"),
        ("min_protocol_version", "PGMINPROTOCOLVERSION", "3.2"),
        ("require_auth", "PGREQUIREAUTH", "scram-sha-256"),
        ("requirepeer", "PGREQUIREPEER", "postgres"),
        ("service", "PGSERVICE", "shop"),
        ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", "TLSv1.3"),
        ("sslcertmode", "PGSSLCERTMODE", "require"),
        ("sslcrl", "PGSSLCRL", "revoked.pem"),
        ("sslcrldir", "PGSSLCRLDIR", "revoked"),
        ("sslmode", "PGSSLMODE", "verify_full"),
        ("sslnegotiation", "PGSSLNEGOTIATION", "direct"),
        ("sslsni", "PGSSLSNI", "0"),
        ("target_session_attrs", "PGTARGETSESSIONATTRS", "standby"),
    ] {
        assert_failed(&secured.check(&format!("{name}={value}"), &[]), &format!("`{name}` in database_url"));
        assert_failed(&secured.check("", &[(variable, value)]), variable);
    }
    let mut server = secured.launch("channel_binding=require", &[]).spawn();
    assert!(server.wait_exit().code() == Some(1) && server.log().contains("`channel_binding`"));
    secured.assert_refused("sslmod=verify-full", &[], "unknown parameter `sslmod`; did you mean `sslmode`?");
    secured.assert_refused("SSLMODE=verify-full", &[], "unknown parameter `SSLMODE`");

    // A backup is made by libpq, which has these safeguards.
    assert!(secured.backup("channel_binding=require", &[]).status.success());
    assert_failed(&secured.backup("target_session_attrs=standby", &[]), "standby");
}

#[test]
fn harmless_parameters_are_taken() {
    let secured = Secured::new();
    for parameters in [
        "connect_timeout=10&keepalives=1&keepalives_idle=30&application_name=a%20b&client_encoding=LATIN1",
        "channel_binding=prefer&gssencmode=disable&sslsni=1&ssl_min_protocol_version=TLSv1.2&sslcrl=",
        "target_session_attrs=read-write&sslnegotiation=postgres&sslcertmode=allow&load_balance_hosts=random",
        "ssl-mode=require&statement-cache-capacity=50&options[work_mem]=8MB&schema=public&pgbouncer=true",
        "sslmode=prefer&sslrootcert=missing.pem",
    ] {
        secured.assert_taken(parameters, &[]);
    }
    secured.assert_taken("channel_binding=disable", &[("PGCHANNELBINDING", "require"), ("PGSERVICEFILE", "none")]);
    let socket = format!("host={}&user=xmltm", secured.cluster.socket_directory().display());
    for variable in [("PGSSLROOTCERT", "system"), ("PGREQUIRESSL", "1")] {
        secured.assert_taken(&socket, &[variable]);
    }
}
