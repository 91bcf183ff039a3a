//! A collection's SQL view.

use serde_json::{Value, json};

use super::shop;
use crate::support::{Client, Server};

fn view(collection: &Client) -> String {
    collection.send("GET", "", "").json()["sql_view"].as_str().unwrap().into()
}

#[test]
fn the_view_gives_committed_documents_also_after_a_crash() {
    let mut server = Server::start();
    let (collection, other) = (server.collection(json!({"fragment_nodes": 2})), server.collection(json!({})));
    let odd = "\u{feff}<?xml version='1.0'?>\r\n<!DOCTYPE é [<!ENTITY e 'ü'>]><é a='日本'>&e;<![CDATA[]]]]><b/>\\😀</é>\r\n<!--z-->";
    collection.put("a", shop(2)).ok();
    collection.put("b", odd).ok();
    collection.put("c", "<c/>").ok();
    other.put("elsewhere", "<x/>").ok();
    let (kept, open) = (collection.begin(json!({})), collection.begin(json!({})));
    open.update("insert node <a>{for $n in 1 to 30 return <b/>}</a> into doc('a')//item[@id = 1]").ok();
    open.delete("c").ok();
    open.put("d", "<d/>").ok();
    kept.update("replace value of node doc('a')/shop/item[@id = 1]/price with 5").ok();
    kept.commit().ok();
    let all = format!("SELECT name, xml FROM {} ORDER BY name", view(&collection));
    let committed = [format!("a|{}", shop(2).replacen(">1<", ">5<", 1)), format!("b|{odd}"), "c|<c/>".into()];
    assert_eq!(server.sql(&all), committed);
    server.kill9();
    assert_eq!(server.sql(&all), committed);

    server.sql(&format!("DROP VIEW {}", all.split(' ').nth(4).unwrap()));
    server.restart();
    assert_eq!(collection.get("c").text(), "<c/>");
    assert_eq!(server.sql(&all), committed);
}

#[test]
fn seams_are_escaped_as_in_the_document() {
    let server = Server::start();
    for nodes in [2, 3, 4, 100] {
        let collection = server.collection(json!({"fragment_nodes": nodes}));
        let runs = ["]]<x/>>", "]<x/>]>", "]<x/>]<x/>>", "\r<x/>\n", "]<x/>]<x/>]><x/>>", "]]<x/><x/><x/><x/><x/>>"];
        let padded = |pad| runs.map(|run| format!("<t>{}{run}</t>", "<k/>".repeat(pad))).concat();
        collection.put("a", format!("<r>{}</r>", (0..4).map(padded).collect::<String>())).ok();
        collection.update("delete nodes //x").ok();
        let text = collection.get("a").text().to_owned();
        assert!(text.contains("]]&gt;") && !text.contains("]]>"));
        assert_eq!(server.sql(&format!("SELECT xml FROM {}", view(&collection))), [text]);
    }
}

#[test]
fn asking_for_one_name_reads_one_document() {
    let server = Server::start();
    let collection = server.collection(json!({}));
    for n in 0..5 {
        collection.put(&format!("d{n}"), shop(1)).ok();
    }
    let plan =
        server.sql(&format!("EXPLAIN (ANALYZE, FORMAT JSON) SELECT xml FROM {} WHERE name = 'd3'", view(&collection)));
    fn aggregations(node: &Value) -> u64 {
        match node {
            Value::Object(fields) if node["Node Type"] == "Aggregate" => fields["Actual Loops"].as_u64().unwrap(),
            Value::Object(fields) => fields.values().map(aggregations).sum(),
            Value::Array(nodes) => nodes.iter().map(aggregations).sum(),
            _ => 0,
        }
    }
    assert_eq!(aggregations(&serde_json::from_str(&plan.concat()).unwrap()), 1);
}
