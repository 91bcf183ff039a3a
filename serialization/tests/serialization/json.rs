//! Reading JSON, and its representation as XML.

use tree::{Budget, Fault};
use xmltm_serialization::{Duplicates, Error, Json, JsonOptions, json_to_xml, parse_json, xml_to_json};

use crate::{events, outcome};

const DECLARATION: &str = " xmlns=\"http://www.w3.org/2005/xpath-functions\"";

fn strict() -> JsonOptions<'static> {
    JsonOptions { liberal: false, escape: false, duplicates: Duplicates::Retain, fallback: None }
}

fn as_xml(text: &str, options: JsonOptions) -> String {
    outcome(json_to_xml(text, options, &Budget::unlimited()).map(|events| {
        let mut xml = String::new();
        tree::write_events(&events, &mut xml);
        xml.replace(DECLARATION, "").replace('"', "'")
    }))
}

#[test]
fn values_keep_their_order_and_numbers_their_spelling() {
    let string = Json::String("😀/\n".into());
    let members = vec![Json::Number("-1.50E+3".into()), Json::Null, Json::Boolean(true), string];
    let wanted = Json::Object(vec![("z".into(), Json::Array(members)), (String::new(), Json::Object(Vec::new()))]);
    let text = "\u{FEFF} {\"z\" : [-1.50E+3 ,null,true,\"\\ud83d\\uDE00\\/\\n\"],\r\n\"\":{ }} ";
    assert_eq!(parse_json(text, strict(), &Budget::unlimited()), Ok(wanted));
}

#[test]
fn malformed_text_is_refused_with_its_place() {
    let texts =
        ["", "-", "07", "2.", "2e+", "+2", "nul", "[2 3]", "[,]", "{2:3", "{\"k\"}", "\"", "\"\\u+123\"", "\"\\é\""];
    for text in texts {
        assert_eq!(as_xml(text, JsonOptions { liberal: true, ..strict() }), "FOJS0001", "{text}");
    }
    for text in ["[2,]", "{k:2}", "\"\t\""] {
        assert_eq!(as_xml(text, strict()), "FOJS0001", "{text}");
        assert!(as_xml(text, JsonOptions { liberal: true, ..strict() }).starts_with('<'), "{text}");
    }
    let error = parse_json("[\n\"é\", ?]", strict(), &Budget::unlimited()).unwrap_err();
    assert_eq!(error.to_string(), "FOJS0001: the JSON needs a value at line 2, column 6, but has \"?]\"");
}

#[test]
fn repeated_keys_follow_the_option() {
    let rows = [
        (Duplicates::Reject, "FOJS0003"),
        (Duplicates::UseFirst, "<map><null key='k'/></map>"),
        (Duplicates::UseLast, "<map><array key='k'/></map>"),
        (Duplicates::Retain, "<map><null key='k'/><array key='k'/></map>"),
    ];
    for (duplicates, wanted) in rows {
        assert_eq!(as_xml(r#"{"k":null,"\u006b":[]}"#, JsonOptions { duplicates, ..strict() }), wanted);
    }
}

#[test]
fn characters_that_xml_lacks_are_replaced_or_stay_escaped() {
    let text = r#"{"\\":"\f\ud800\u0041\u000a"}"#;
    assert_eq!(as_xml(text, strict()), "<map><string key='\\'>\u{FFFD}\u{FFFD}A\n</string></map>");
    let escaped = r"<map><string key='\\' escaped-key='true' escaped='true'>\f\uD800A\n</string></map>";
    assert_eq!(as_xml(text, JsonOptions { escape: true, ..strict() }), escaped);
    let with = |escape, fallback: &mut dyn FnMut(&str) -> Option<String>| {
        as_xml(text, JsonOptions { liberal: false, escape, duplicates: Duplicates::Retain, fallback: Some(fallback) })
    };
    let marked = "<map><string key='\\'>(\\f)(\\ud800)A\n</string></map>";
    assert_eq!(with(false, &mut |escape| Some(format!("({escape})"))), marked);
    assert_eq!(with(false, &mut |_| None), "FOJS0001");
    assert_eq!(with(true, &mut |_| None), "FOJS0005");
}

#[test]
fn nesting_is_bounded() {
    let budget = Budget::unlimited();
    let nested = |depth| "{\"k\":".repeat(depth) + "0" + &"}".repeat(depth);
    let events = json_to_xml(&nested(1000), strict(), &budget).unwrap();
    assert_eq!(xml_to_json(&events, false, &budget), Ok(nested(1000)));
    assert!(matches!(parse_json(&nested(1001), strict(), &budget), Err(Error::Fault(Fault::Limit(_)))));
}

#[test]
fn xml_becomes_json_if_it_represents_some() {
    let rows = [
        ("<number> 0<!--c-->2.50 </number><number>3e9</number> <boolean>1</boolean>", "[2.5,3.0E9,true]"),
        (r#"<string>\n/</string><string escaped='1'>\u00e9"</string>"#, r#"["\\n\/","\u00e9\""]"#),
        (r"<map><null key='\n' xml:lang='en'/><map key='\n' escaped-key='true'/></map>", r#"[{"\\n":null,"\n":{}}]"#),
        (r"<map><null key='/'/><null key='\/' escaped-key='true'/></map>", "FOJS0006"),
        ("<map><null/></map>", "FOJS0006"),
        ("<null key='k'/>", "FOJS0006"),
        ("<null xmlns=''/>", "FOJS0006"),
        ("<null>0</null>", "FOJS0006"),
        ("<number>1e999</number>", "FOJS0006"),
        ("<boolean>yes</boolean>", "FOJS0006"),
        ("<string><string/></string>", "FOJS0006"),
        (r"<string escaped='true'>\u12</string>", "FOJS0007"),
    ];
    let convert = |xml: &str, indent| outcome(xml_to_json(&events(xml), indent, &Budget::unlimited()));
    for (members, wanted) in rows {
        assert_eq!(convert(&format!("<array{DECLARATION}>{members}</array>"), false), wanted, "{members}");
    }
    let map = format!("<map{DECLARATION} key='outer'><array key='k'><null/></array></map>");
    assert_eq!(convert(&map, true), "{\n  \"k\": [\n    null\n  ]\n}");
    assert_eq!([convert(&map.repeat(2), false), convert("<!--c-->", false)], ["FOJS0006"; 2]);
}
