//! Items other than nodes, in every method.

use tree::{Attribute, QName};
use xmltm_serialization::Value;

use crate::{nodes, written};

fn text(text: &str) -> Value {
    Value::Text(text.into())
}

fn number(lexical: &str, is_double: bool) -> Value {
    Value::Number { lexical: lexical.into(), is_double }
}

fn typed(name: &'static str, lexical: &str) -> Value {
    Value::Typed { name, lexical: lexical.into() }
}

fn name(namespace: &str) -> QName {
    QName { prefix: "p".into(), namespace: namespace.into(), local: "n".into() }
}

#[test]
fn each_kind_of_item_in_xml_json_and_adaptive() {
    let function = |name| Value::Function { name, arity: 2 };
    let attribute = Value::Attribute(Attribute { name: name("urn:p"), value: "\">".into() });
    let twins = Value::Map(vec![(text("7"), vec![]), (number("7", false), vec![text("a")])]);
    let rows = [
        (text("\"</\n\u{85}"), "\"&lt;/\n&#133;", r#""\"<\/\n\u0085""#, "\"\"\"</\n\u{85}\""),
        (Value::Boolean(false), "false", "false", "false()"),
        (number("2.5", false), "2.5", "2.5", "2.5"),
        (number("250", true), "250", "250", "2.5e2"),
        (number("-0", true), "-0", "-0", "-0.0e0"),
        (number("-INF", true), "-INF", "SERE0020", "-INF"),
        (typed("xs:float", "3"), "3", "3", "xs:float(\"3\")"),
        (typed("xs:gDay", "---09"), "---09", "\"---09\"", "xs:gDay(\"---09\")"),
        (Value::Name(name("urn:p")), "p:n", "\"p:n\"", "Q{urn:p}n"),
        (nodes("<r>1</r>"), "<r>1</r>", r#""<r>1<\/r>""#, "<r>1</r>"),
        (attribute, "SENR0001", "SENR0001", "p:n=\"&quot;&gt;\""),
        (Value::Namespace(("p".into(), "urn:p".into())), "SENR0001", "SENR0001", "xmlns:p=\"urn:p\""),
        (Value::Array(vec![vec![], vec![text("a")]]), "a", "[null,\"a\"]", "[(),\"a\"]"),
        (Value::Array(vec![vec![text("a"), text("b")]]), "a b", "SERE0023", "[(\"a\",\"b\")]"),
        (twins, "SENR0001", "SERE0022", "map{\"7\":(),7:\"a\"}"),
        (function(None), "SENR0001", "SERE0021", "(anonymous-function)#2"),
        (function(Some(name("urn:p"))), "SENR0001", "SERE0021", "Q{urn:p}n#2"),
        (function(Some(name("http://www.w3.org/2005/xpath-functions/map"))), "SENR0001", "SERE0021", "map:n#2"),
    ];
    for (value, xml, json, adaptive) in rows {
        let items = [value];
        let found = ["method=xml", "method=json", "method=adaptive"].map(|settings| written(&items, settings));
        assert_eq!(found, [xml, json, adaptive], "{items:?}");
    }
}

#[test]
fn separators_stand_between_items() {
    let items = [text("a"), text(""), nodes("b"), text("c"), nodes("<r/>")];
    assert_eq!(written(&items, ""), "a bc<r/>");
    assert_eq!(written(&items, "item-separator=&"), "a&amp;&amp;b&amp;c&amp;<r/>");
    assert_eq!(written(&items, "method=text,item-separator=&"), "a&&b&c&");
    assert_eq!(written(&items, "method=adaptive"), "\"a\"\n\"\"\nb\n\"c\"\n<r/>");
}

#[test]
fn json_follows_its_parameters() {
    let entries =
        vec![(text("😀"), vec![Value::Array(vec![vec![nodes("<br/>")]])]), (text("😀"), vec![Value::Map(vec![])])];
    let settings = "method=json,allow-duplicate-names=yes,indent=yes,encoding=US-ASCII,json-node-output-method=html";
    let wanted = "{\n  \"\\uD83D\\uDE00\": [\n    \"<br>\"\n  ],\n  \"\\uD83D\\uDE00\": {}\n}";
    assert_eq!(written(&[Value::Map(entries)], settings), wanted);
}
