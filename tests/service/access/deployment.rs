use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use super::{bearing, guarded, refusal};
use crate::support::{Database, Launch, Raw, Scratch, certify};

/// Linux binds no wildcard address beside a listener on the same port. So even with a broken guard, nothing listens.
#[cfg(target_os = "linux")]
#[test]
fn another_address_needs_tokens_or_the_explicit_setting() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let said = |arguments: &[&str]| {
        let mut launch = Launch::on(&Database::shared()).args(arguments);
        launch.listen = format!("0.0.0.0:{}", taken.local_addr().unwrap().port());
        let mut server = launch.spawn();
        assert!(!server.wait_exit().success());
        server.log()
    };
    assert!(said(&[]).contains("needs tokens"));
    assert!(said(&["--allow-anonymous"]).contains("already in use"));
    assert!(said(&["--tokens", "a:0123456789abcdef:read"]).contains("already in use"));
}

#[test]
fn tls_is_served_and_plain_http_is_told_so() {
    let scratch = Scratch::new();
    let [certificate, key] = certify(scratch.path(), "server");
    let server = Launch::on(&Database::shared()).args(&["--tls-certificate", &certificate, "--tls-key", &key]).start();
    assert!(server.log().contains("listening on https://"));
    let mut tls = Raw::over_tls(&server, &certificate);
    let text = "x".repeat(1 << 20);
    tls.send("PUT /v1/collections/c/documents/a", &format!("<a>{text}</a>")).reply().ok();
    assert_eq!(tls.send("POST /v1/collections/c/query", "string(/a)").reply().values(), [text]);
    assert_eq!(tls.say("nonsense\r\n\r\n").reply().status, 400);
    server.named("c").get("a").refused(400, "bad-request", "https://");

    let url = format!("https://localhost:{}", server.port());
    let query = |roots: &str| {
        let mut command = server.launch.binary();
        command.args(["query", "c", "name(/*)", "--url", &url]).env("SSL_CERT_FILE", roots).output().unwrap()
    };
    assert_eq!(query(&certificate).stdout, b"a\n");
    let untrusted = query("/dev/null");
    assert_eq!(untrusted.status.code(), Some(3));
    assert!(String::from_utf8(untrusted.stderr).unwrap().contains("certificate"));
}

#[test]
fn a_forwarded_request_keeps_its_token_its_origin_and_its_id() {
    let launch = || guarded().args(&["--allowed-origins", "https://app.example"]);
    let (owner, mut other) = (launch().start(), launch());
    other.schema = owner.launch.schema.clone();
    let other = other.start();
    bearing(&owner.named("shop"), "ann").put("a", "<a/>").ok();
    let ann = bearing(&other.named("shop"), "ann").begin(json!({}));
    ann.header("Origin", format!("http://127.0.0.1:{}", other.port())).update("insert node <b/> into /a").ok();
    let reply = ann.header("Origin", "https://app.example").query("/a/b").ok();
    for name in ["access-control-allow-origin", "content-security-policy", "x-request-id"] {
        assert_eq!(reply.headers.get_all(name).iter().count(), 1, "{name}");
    }
    let refusal = bearing(&ann, "bob").commit();
    refusal.refused(403, "forbidden", "not begun with this token");
    assert!([&owner, &other].iter().all(|server| server.log().contains(refusal.header("x-request-id").unwrap())));
    ann.commit().ok();
}

#[test]
fn a_bad_certificate_or_key_is_named() {
    let scratch = Scratch::new();
    let ([certificate, key], [_, other_key]) = (certify(scratch.path(), "one"), certify(scratch.path(), "other"));
    assert!(refusal(&["--tls-key", &key]).contains("set both"));
    for (certificate, key, cause) in [
        (&*certificate, "missing", "cannot read the file that tls_key"),
        (&key, &key, "holds no certificate"),
        (&certificate, &certificate, "holds no unencrypted key"),
        (&certificate, &other_key, "does not go with"),
    ] {
        assert!(refusal(&["--tls-certificate", certificate, "--tls-key", key]).contains(cause), "{cause}");
    }
}

#[test]
fn compose_publishes_on_loopback_only_and_makes_a_token_of_its_own() {
    let compose = include_str!("../../../compose.yaml");
    let published: Vec<_> = compose.split("ports:\n").skip(1).flat_map(|rest| rest.lines().next()).collect();
    assert_eq!(published, ["      - 127.0.0.1:8080:8080"]);
    assert!(![compose, include_str!("../../../Dockerfile")].concat().contains("ANONYMOUS"));
    let script = compose.lines().find(|line| line.contains("/dev/urandom")).unwrap().replace("$$", "$");
    let launch = Launch::on(&Database::shared()).args(&["--tokens-file", "tokens"]);
    let file = launch.scratch().join("tokens");
    let [first, second] = [(); 2].map(|()| {
        assert!(Command::new("sh").args(["-ec", &script]).current_dir(launch.scratch()).status().unwrap().success());
        std::fs::read_to_string(&file).unwrap()
    });
    assert_eq!((&first, file.metadata().unwrap().permissions().mode() & 0o777), (&second, 0o600));
    let server = launch.start();
    let admin = server.named("c").header("Authorization", format!("Bearer {}", first.split(':').nth(1).unwrap()));
    assert_eq!((server.named("c").send("PUT", "", "").status, admin.send("PUT", "", "").status), (401, 201));
}
