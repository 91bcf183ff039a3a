use serde_json::json;

use super::{bearing, guarded, refusal};
use crate::support::Server;

#[test]
fn a_foreign_page_can_neither_change_nor_read_anything() {
    let server = Server::start();
    let shop = server.collection(json!({}));
    shop.put("a.xml", "<a><b/></a>").ok();
    let own = format!("http://127.0.0.1:{}", server.port());
    for origin in ["https://foreign.example", "null", "", "http://127.0.0.1:1", &format!("{own}.foreign.example")] {
        let page = shop.header("Origin", origin);
        for reply in [page.send("POST", "/update", "delete node //b"), page.get("a.xml"), page.send("OPTIONS", "", "")]
        {
            reply.refused(403, "forbidden", "allowed_origins");
            assert_eq!(reply.header("access-control-allow-origin"), None);
        }
    }
    assert_eq!(shop.header("Origin", own).query("count(//b)").values(), ["1"]);
    for (site, status) in [("cross-site", 403), ("same-site", 403), ("same-origin", 200), ("none", 200)] {
        for mode in ["no-cors", "navigate"] {
            assert_eq!(shop.header("Sec-Fetch-Site", site).header("Sec-Fetch-Mode", mode).get("a.xml").status, status);
        }
    }
    let link = server.client().header("Sec-Fetch-Site", "cross-site").header("Sec-Fetch-Mode", "navigate");
    assert_ne!(link.send("GET", "/", "").status, 403);
}

#[test]
fn on_loopback_a_foreign_host_is_refused() {
    let server = Server::with(&["--allowed-hosts", "XML.example, other.example"]);
    let ask = |host: &str| {
        let page = server.client().header("Host", host).header("Origin", format!("http://{host}"));
        page.send("GET", "/v1/collections", "")
    };
    for host in ["foreign.example", "foreign.example:8080", "localhost.foreign.example", "127.0.0.1.example", "0.0.0.0"]
    {
        ask(host).refused(403, "forbidden", "allowed_hosts");
    }
    for host in ["localhost", "LOCALHOST:1", "127.0.0.1:1", "[::1]", "[::1]:1", "xml.example:443"] {
        ask(host).ok();
    }
}

#[test]
fn an_allowed_origin_gets_cors() {
    let server = guarded().args(&["--allowed-origins", "https://app.example"]).start();
    let page = server.named("shop").header("Origin", "https://app.example").header("Sec-Fetch-Site", "cross-site");
    let asking = page.header("Access-Control-Request-Method", "PUT");
    let preflight =
        asking.header("Access-Control-Request-Headers", "authorization").send("OPTIONS", "/documents/a", "");
    assert!(preflight.header("access-control-allow-methods").unwrap().contains("PUT"));
    assert_eq!(preflight.header("access-control-allow-headers"), Some("authorization"));
    for (reply, status) in [(preflight, 204), (page.get("a"), 401), (bearing(&page, "ann").put("a", "<a/>"), 201)] {
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (status, Some("https://app.example")));
        assert!(reply.header("access-control-expose-headers").unwrap().contains("etag"));
        assert_eq!(reply.header("vary"), Some("origin"));
    }
    assert_eq!(bearing(&page, "ann").header("Origin", "http://app.example").get("a").status, 403);
}

#[test]
fn settings_that_could_never_match_are_refused() {
    for origin in ["*", "app.example", "https://app.example/", "https://*.example"] {
        assert!(refusal(&["--allowed-origins", origin]).contains("no path or wildcard"));
    }
    assert!(refusal(&["--allowed-hosts", "a.example:80"]).contains("no scheme, port"));
}

#[test]
fn data_is_sandboxed() {
    let server = Server::start();
    let shop = server.collection(json!({}));
    let page = "<html xmlns='http://www.w3.org/1999/xhtml'><script>alert(1)</script></html>";
    let put = shop.put("a.html", page);
    for reply in [put, shop.get("a.html"), shop.header("Accept", "text/plain").query("/*"), shop.get("<script>")] {
        assert!(reply.header("content-security-policy").unwrap().starts_with("sandbox; default-src 'none'"));
        assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
    }
}
