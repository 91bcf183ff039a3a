use serde_json::{Value, json};

use super::{bearing, guarded, refusal, secret};
use crate::support::{Client, Database, Launch, Raw, Server};

fn with_shop(launch: Launch) -> (Server, Client) {
    let server = launch.start();
    let shop = server.named("shop");
    bearing(&shop, "ann").put("a.xml", "<a n='1'/>").ok();
    (server, shop)
}

fn column(list: &Value, field: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|entry| entry[field].as_str().unwrap().to_owned()).collect()
}

#[test]
fn all_but_health_needs_a_known_token() {
    let (server, _) = with_shop(guarded());
    let client = server.client();
    client.send("GET", "/health", "").ok();
    for path in ["/v1/collections", "/v1/collections/shop/documents/a.xml", "/v1/collections/none", "/metrics", "/x"] {
        let reply = client.send("GET", path, "");
        reply.refused(401, "unauthorized", "Bearer");
        assert!(reply.header("www-authenticate").unwrap().starts_with("Bearer"));
    }
    let known = secret("root");
    for wrong in ["Bearer", &known, &format!("Basic {known}"), &format!("Bearer {known}0"), "Bearer sesame-root"] {
        assert_eq!(client.header("Authorization", wrong).send("GET", "/v1/collections", "").status, 401, "{wrong}");
    }
    bearing(&client, "eve").send("GET", "/metrics", "").ok();
    assert!(![401, 403].contains(&client.send("GET", "/", "").status));
}

#[test]
fn each_request_needs_its_right() {
    let (server, shop) = with_shop(guarded());
    let ranks = ["eve", "ann", "owner"];
    for (rank, method, path, body) in [
        (0, "GET", "", ""),
        (0, "GET", "/documents", ""),
        (0, "HEAD", "/documents/a.xml", ""),
        (0, "GET", "/query?q=1", ""),
        (0, "POST", "/query", "/a"),
        (0, "POST", "/explain?for_update=true", "delete node /a/@n"),
        (0, "POST", "/transactions", ""),
        (0, "GET", "/locks", ""),
        (0, "GET", "/dataguide", ""),
        (0, "GET", "/nodes/x/children", ""),
        (1, "POST", "/query?for_update=true", "/a"),
        (1, "GET", "/documents/a.xml?for_update=true", ""),
        (1, "POST", "/update", "1"),
        (1, "PUT", "/documents/query", "<b/>"),
        (1, "PATCH", "/documents/query", ""),
        (1, "DELETE", "/documents/query", ""),
        (1, "POST", "/nodes/x/append", "<b/>"),
        (1, "DELETE", "/nodes/x", ""),
        (2, "PUT", "", "{}"),
        (2, "PUT", "/side-tables/t", "{}"),
        (2, "DELETE", "/side-tables/t", ""),
        (2, "POST", "/unheard-of", ""),
        (2, "DELETE", "", ""),
    ] {
        for (own, name) in ranks.into_iter().enumerate() {
            let status = bearing(&shop, name).send(method, path, body).status;
            assert!(status != 401 && (status == 403) == (own < rank), "{name}: {method} {path}: {status}");
            assert_eq!(bearing(&server.named("shop2"), name).send(method, path, body).status, 403, "{method} {path}");
        }
    }
}

#[test]
fn a_reader_may_send_a_batch_only_if_it_changes_nothing() {
    let (_server, shop) = with_shop(guarded());
    let eve = bearing(&shop, "eve").begin(json!({}));
    let node = eve.query("/a/@n").json()["items"][0]["id"].take();
    let batch = |op| eve.json("POST", "/nodes", &json!({"steps": [{"op": "get", "node": node}, {"op": op}]}));
    batch("parent").ok();
    batch("delete").refused(403, "forbidden", "`write`");
}

#[test]
fn only_an_admin_of_everything_may_attach_a_table() {
    let server = guarded().start();
    let source = json!({"source": {"table": "public.missing", "key": "id", "column": "body"}});
    let attach = |name| bearing(&server.named("shop"), name).json("PUT", "", &source);
    attach("owner").refused(403, "forbidden", "on all collections");
    assert!(![401, 403].contains(&attach("root").status));
}

#[test]
fn a_collection_is_known_by_its_decoded_name_and_listed_to_its_readers() {
    let (server, _) = with_shop(guarded());
    let (root, ann) = (bearing(&server.client(), "root"), bearing(&server.client(), "ann"));
    root.below("/v1/collections/shop%2Fdocuments").put("a.xml", "<hidden/>").ok();
    ann.below("/v1/collections/%73hop").get("a.xml").ok();
    ann.below("/v1/collections/shop%2Fdocuments").get("a.xml").refused(403, "forbidden", "`read`");
    let listed = |client: &Client| column(&client.send("GET", "/v1/collections", "").json()["collections"], "name");
    assert_eq!(listed(&ann), ["shop"]);
    assert_eq!(listed(&root), ["shop", "shop/documents"]);
}

#[test]
fn a_transaction_belongs_to_the_token_that_began_it() {
    let (_server, shop) = with_shop(guarded());
    let (ann, bobs) = (bearing(&shop, "ann").begin(json!({})), bearing(&shop, "bob").begin(json!({})));
    ann.update("replace value of node /a/@n with 2").ok();
    let status = |name| bearing(&shop, name).send("GET", &format!("/transactions/{}", ann.id()), "");
    for name in ["bob", "owner"] {
        for reply in
            [bearing(&ann, name).query("/a"), bearing(&ann, name).put("b", "<b/>"), bearing(&ann, name).commit()]
        {
            reply.refused(403, "forbidden", "not begun with this token");
        }
    }
    assert_eq!((status("bob").status, bearing(&ann, "bob").rollback().status), (403, 403));
    assert_eq!(status("owner").json()["state"], "active");
    let open = |name| column(&bearing(&shop, name).send("GET", "/transactions", "").json()["transactions"], "id");
    assert_eq!(open("bob"), [bobs.id()]);
    assert_eq!(open("owner"), [ann.id(), bobs.id()]);
    bearing(&ann, "owner").rollback().ok();
    assert_eq!(status("ann").json()["state"], "aborted");
}

#[test]
fn what_a_token_owns_outlives_a_restart_and_a_new_secret() {
    let (mut server, shop) = with_shop(guarded());
    let (ann, increment) = (bearing(&shop, "ann").begin(json!({})), "replace value of node /a/@n with /a/@n + 1");
    ann.update(increment).ok();
    let committed = ann.commit().ok().json();
    let keyed = |name| bearing(&shop, name).header("Idempotency-Key", "k").update(increment).ok().json();
    let first = keyed("ann");
    assert_ne!(keyed("bob"), first);
    server.launch.env[0].1 = server.launch.env[0].1.replace(&secret("ann"), &secret("new"));
    server.restart();
    assert_eq!((ann.commit().status, bearing(&ann, "bob").commit().status), (401, 403));
    assert_eq!(bearing(&ann, "new").commit().json(), committed);
    assert_eq!(keyed("new"), first);
    assert_eq!(bearing(&shop, "eve").query("/a/@n").values(), ["4"]);
}

#[test]
fn a_refused_upload_is_answered_before_it_is_sent_and_keeps_its_connection() {
    let server = guarded().start();
    let mut raw = Raw::to(&server);
    assert_eq!(raw.head("PUT /v1/collections/shop/documents/a", 1 << 20).reply().status, 401);
    raw.say(vec![b' '; 1 << 20]).send("GET /health", "").reply().ok();
}

#[test]
fn tokens_come_from_the_settings_file_and_from_a_file_of_their_own() {
    let launch = Launch::on(&Database::shared()).args(&["--config", "xmltm.toml"]);
    let config = format!("tokens = '''\na:{}:read\n'''\ntokens_file = 'tokens'", secret("a"));
    std::fs::write(launch.scratch().join("xmltm.toml"), config).unwrap();
    std::fs::write(launch.scratch().join("tokens"), format!("# backups\nb:{}:read\n", secret("b"))).unwrap();
    let server = launch.start();
    let status = |name| bearing(&server.client(), name).send("GET", "/v1/collections", "").status;
    assert_eq!(["a", "b", "c"].map(status), [200, 200, 401]);
}

#[test]
fn no_secret_reaches_the_log_an_error_or_the_help() {
    let mut launch = guarded();
    launch.env.push(("RUST_LOG", "trace".into()));
    let (server, shop) = with_shop(launch);
    let help = server.launch.binary().args(["serve", "--help"]).output().unwrap();
    let mut shown = vec![String::from_utf8(help.stdout).unwrap()];
    let replies = [
        bearing(&shop, "nobody").get("a.xml"),
        bearing(&shop, "eve").delete("a.xml"),
        bearing(&shop, "ann").param("access_token", secret("ann")).get("a.xml"),
    ];
    shown.extend(replies.iter().map(|reply| format!("{reply:?} {:?}", reply.headers)));
    let token = format!("a:{}:read", secret("a"));
    shown.extend([
        server.log(),
        refusal(&["--tokens", &format!("{token},fly")]),
        refusal(&["--tokens-file", &token]),
        refusal(&["--tokens", &token, &token]),
    ]);
    for text in shown {
        assert!(!text.is_empty() && !text.contains("sesame"), "{text}");
    }
}

#[test]
fn tokens_that_are_set_but_empty_do_not_open_the_server() {
    assert!(refusal(&["--tokens", ""]).contains("there is no token"));
}
