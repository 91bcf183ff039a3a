//! Bodies as the shells and editors of Windows send them, and JSON that lacks its type.

use serde_json::json;

use super::{XML, filled, node};
use crate::support::Server;

/// UTF-8 with a byte-order mark, and UTF-16 in both orders with and without one.
fn spellings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let mut all = vec![marked.clone().into_bytes()];
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        all.extend([text, &marked].map(|text| text.encode_utf16().flat_map(order).collect()));
    }
    all
}

#[test]
fn json_and_expressions_may_be_in_utf_16_or_have_a_byte_order_mark() {
    let server = Server::start();
    let c = filled(&server);
    let typed = c.header("Content-Type", "application/json");
    for body in spellings(r#"{"expression": "concat('é', $a)", "variables": {"a": "𝄞"}}"#) {
        assert_eq!(typed.send("POST", "/query", body).values(), ["é𝄞"]);
    }
    for body in spellings("concat('é', '𝄞')\r\n") {
        assert_eq!(c.send("POST", "/query", body).values(), ["é𝄞"]);
    }
    let value = format!("/nodes/{}/value", node(&c, "//@k"));
    for body in spellings(r#"{"value": "é"}"#) {
        assert_eq!(typed.send("PUT", &value, body).ok().json()["node"]["value"], "é");
    }
    for (number, body) in spellings(r#"{"fragment_nodes": 9}"#).into_iter().enumerate() {
        assert_eq!(server.named(&format!("c{number}")).send("PUT", "", body).ok().json()["fragment_nodes"], 9);
    }
    for body in spellings("{}\r\n") {
        let id = c.send("POST", "/transactions", &body).ok().json()["id"].take();
        c.send("POST", &format!("/transactions/{}/commit", id.as_str().unwrap()), &body).ok();
    }
    typed.send("POST", "/query", b"\xFF\xFE{\0}").refused(400, "bad-request", "not valid UTF-16LE");
}

#[test]
fn json_without_its_type_is_told_what_to_send() {
    let server = Server::start();
    let c = filled(&server);
    let form = c.header("Content-Type", "application/x-www-form-urlencoded");
    let asked = json!({"expression": "delete nodes //o"}).to_string();
    for path in ["/query", "/update", "/explain"] {
        form.send("POST", path, format!("\n {asked}")).refused(400, "XPST0003", "Content-Type: application/json");
    }
    let typed = c.header("Content-Type", "application/json");
    typed.send("POST", "/update", "'{expression: 1}'").refused(400, "bad-request", "cmd.exe");
    assert_eq!(c.get("a.xml").text(), XML);

    // A node's value may well be JSON, so it is stored.
    let (element, body) = (node(&c, "//o"), r#"{"value": "9"}"#);
    let value = format!("/nodes/{element}/value");
    assert!(form.send("PUT", &value, body).ok().json()["hints"].to_string().contains("application/json"));
    assert_eq!(c.query("string((//o)[1])").values(), [body]);
    assert_eq!(c.header("Content-Type", "text/plain").send("PUT", &value, body).ok().json().get("hints"), None);
    let renamed = form.send("PUT", &format!("/nodes/{element}/name"), r#"{"name": "n"}"#);
    assert!(renamed.status == 422 && renamed.text().contains("application/json"), "{renamed:?}");
}
