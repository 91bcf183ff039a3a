//! The methods xml, xhtml, html and text.

use std::time::{Duration, Instant};

use tree::{Attribute, Budget, Event, Fault, QName};
use xmltm_serialization::{Error, Parameters, Value, serialize};

use crate::{nodes, parameters, written};

/// Each row has more settings, a fragment, and what is written for it.
fn check(common: &str, rows: &[(&str, &str, &str)]) {
    for (settings, xml, wanted) in rows {
        assert_eq!(written(&[nodes(xml)], &format!("{common},{settings}")), *wanted, "{xml} with {settings}");
    }
}

#[test]
fn characters_are_escaped_as_their_place_and_the_encoding_require() {
    check(
        "",
        &[
            ("", "<r a='&lt;>\"&#9;'>&lt;>\"&#13;\n</r>", "<r a=\"&lt;>&quot;&#9;\">&lt;&gt;\"&#13;\n</r>"),
            ("", "<r>&#133;&#8232;é</r>", "<r>&#133;&#8232;é</r>"),
            ("encoding=us-ascii", "<r a='é'>😀</r>", "<r a=\"&#233;\">&#128512;</r>"),
            ("encoding=iso-8859-1", "<é>é€</é>", "<é>é&#8364;</é>"),
            ("encoding=us-ascii", "<é/>", "SERE0008"),
            ("encoding=us-ascii", "<!--é-->", "SERE0008"),
            ("encoding=us-ascii,method=text", "é", "SERE0008"),
            ("normalization-form=NFC", "<r>e\u{301}</r>", "<r>é</r>"),
            ("normalization-form=NFKD", "<r>\u{FF1C}</r>", "<r>&lt;</r>"),
            ("cdata-section-elements=r", "<r>a]]&gt;<s>&lt;</s></r>", "<r><![CDATA[a]]]]><![CDATA[>]]><s>&lt;</s></r>"),
            ("cdata-section-elements=r,encoding=ascii", "<r>é&amp;&#13;</r>", "<r>&#233;<![CDATA[&]]>&#13;</r>"),
            ("cdata-section-elements=p:r", "<r xmlns='urn:p'>a</r>", "<r xmlns=\"urn:p\"><![CDATA[a]]></r>"),
            ("method=text", "<r a='1'>&lt;<!--no--><s>b</s></r>", "<b"),
        ],
    );
    let bell = [Value::Text("\u{7}".into())];
    assert_eq!((written(&bell, ""), written(&bell, "version=1.1")), ("SERE0006".into(), "&#7;".into()));
}

#[test]
fn a_mapped_character_is_not_escaped_and_cdata_is_not_mapped() {
    let mut parameters = parameters("cdata-section-elements=s").unwrap();
    parameters.map_character('~', "&nbsp;");
    let text = serialize(&[nodes("<r a='~'>&lt;~<s>~</s></r>")], &parameters, &Budget::unlimited());
    assert_eq!(text.unwrap(), "<r a=\"&nbsp;\">&lt;&nbsp;<s><![CDATA[~]]></s></r>");
}

#[test]
fn the_prolog_is_written_only_where_it_makes_a_document() {
    let declared = "<?xml version=\"1.0\" encoding=\"UTF-8\" standalone=\"yes\"?>\n<r/>";
    check(
        "",
        &[
            ("omit-xml-declaration=no,standalone=1,indent=yes", "<r/>", declared),
            ("doctype-system=r.dtd", "<!--c--><r/>", "<!--c--><!DOCTYPE r SYSTEM \"r.dtd\"><r/>"),
            ("doctype-system=\",doctype-public=id", "<r/>", "<!DOCTYPE r PUBLIC \"id\" '\"'><r/>"),
            ("doctype-public=id", "<r/>", "<r/>"),
            ("doctype-system=r.dtd", "<r/><r/>", "SEPM0004"),
            ("doctype-system=r.dtd", "<r/>text", "SEPM0004"),
            ("standalone=no", "<r/>", "SEPM0009"),
            ("version=1.1,doctype-system=r.dtd", "<r/>", "SEPM0009"),
            ("undeclare-prefixes=yes", "<r/>", "SEPM0010"),
            ("version=2.0", "<r/>", "SESU0013"),
            ("method=html,html-version=6", "<r/>", "SESU0013"),
        ],
    );
}

#[test]
fn indentation_leaves_text_alone() {
    check(
        "indent=yes",
        &[
            ("", "<r> <s><t/></s><!--c--><s> </s></r>", "<r>\n  <s>\n    <t/>\n  </s>\n  <!--c-->\n  <s> </s>\n</r>"),
            ("", "<r><s><t/></s>text</r>", "<r><s><t/></s>text</r>"),
            ("", "<?a?><r/><r/>", "<?a?>\n<r/>\n<r/>"),
            ("", "<r xml:space='preserve'> <s><t/></s></r>", "<r xml:space=\"preserve\"> <s><t/></s></r>"),
            ("suppress-indentation=s", "<r><s><t><u/></t></s></r>", "<r>\n  <s><t><u/></t></s>\n</r>"),
            ("method=html", "<div><p><b/> <i/></p><hr/></div>", "<div>\n  <p><b></b> <i></i></p>\n  <hr>\n</div>"),
            ("method=html", "<div><a><p/></a><hr/></div>", "<div><a><p></p></a><hr>\n</div>"),
            ("method=xhtml", "<pre><p/></pre>", "<pre><p></p></pre>"),
            ("method=html,suppress-indentation=UL", "<ul><li/></ul>", "<ul><li></li></ul>"),
        ],
    );
}

#[test]
fn html_is_written_as_browsers_read_it() {
    let head = "<head><meta http-equiv=\"Content-Type\" content=\"text/html; charset=UTF-8\"><title></title></head>";
    check(
        "method=html",
        &[
            ("", "<HTML><BR/><p/><wbr/></HTML>", "<!DOCTYPE html><HTML><BR><p></p><wbr></HTML>"),
            ("version=4.01", "<html><wbr/><frame/></html>", "<html><wbr></wbr><frame></html>"),
            ("doctype-public=id", "<p/>", "<!DOCTYPE html PUBLIC \"id\"><p></p>"),
            ("", "<head><title/><meta http-equiv='content-type ' content='old'/></head>", head),
            ("include-content-type=no", "<head/>", "<head></head>"),
            ("", "<style>a>b&amp;</style><p>a>b</p>", "<style>a>b&</style><p>a&gt;b</p>"),
            (
                "",
                "<input checked='Checked' id='id' alt='&lt;&amp;{&amp;'/>",
                "<input checked id=\"id\" alt=\"<&{&amp;\">",
            ),
            (
                "",
                "<img src='ü &amp;' alt='ü'/><input value='ü'/>",
                "<img src=\"%C3%BC &amp;\" alt=\"ü\"><input value=\"ü\">",
            ),
            ("escape-uri-attributes=no", "<img src='ü'/>", "<img src=\"ü\">"),
            ("", "<s:g xmlns:s='http://www.w3.org/2000/svg'/>", "<g xmlns=\"http://www.w3.org/2000/svg\"/>"),
            ("cdata-section-elements=p", "<p>a</p><?go on?>", "<p>a</p><?go on>"),
            ("", "<?go a>b?>", "SERE0015"),
            ("html-version=4", "<p>&#150;</p>", "SERE0014"),
        ],
    );
    check(
        "method=xhtml",
        &[
            (
                "",
                "<html><br/><p hidden='hidden'/></html>",
                "<!DOCTYPE html><html><br /><p hidden=\"hidden\"></p></html>",
            ),
            ("html-version=4", "<br/>", "<br></br>"),
            ("", "<script>&lt;</script>", "<script>&lt;</script>"),
        ],
    );
}

#[test]
fn only_xml_1_1_undeclares_a_prefix() {
    let start = |uri: &str| Event::Start {
        name: QName { local: "e".into(), ..QName::default() },
        bindings: vec![("p".into(), uri.into())],
        attributes: Vec::new(),
    };
    let items = [Value::Nodes(vec![start("u"), start(""), Event::End, Event::End])];
    assert_eq!(written(&items, "version=1.1"), "<e xmlns:p=\"u\"><e/></e>");
    assert_eq!(written(&items, "version=1.1,undeclare-prefixes=yes"), "<e xmlns:p=\"u\"><e xmlns:p=\"\"/></e>");
}

#[test]
fn by_default_elements_come_out_as_the_tree_writes_them() {
    let mut random = fastrand::Rng::with_seed(31);
    let name = |random: &mut fastrand::Rng| {
        let namespace = ["", "urn:1", "urn:2", "urn:3"][random.usize(..4)];
        let prefix = if namespace.is_empty() { "" } else { ["", "p", "q", "ns1"][random.usize(..4)] };
        QName { prefix: prefix.into(), namespace: namespace.into(), local: "n".into() }
    };
    for _ in 0..2000 {
        let mut events = Vec::new();
        let mut depth = 0;
        while events.is_empty() || depth > 0 {
            match random.usize(..4) {
                choice if depth == 0 || choice == 0 => {
                    let bindings = (0..random.usize(..3)).map(|_| name(&mut random));
                    let bindings = bindings.map(|name| (name.prefix, name.namespace)).collect();
                    let attribute = |name| Attribute { name, value: "<>&\"'\t\r\n".into() };
                    let attributes = (0..random.usize(..4)).map(|_| attribute(name(&mut random))).collect();
                    events.push(Event::Start { name: name(&mut random), bindings, attributes });
                    depth += 1;
                }
                1 => events.push(Event::Text(["", "<>&\"'\t\r\né"][random.usize(..2)].into())),
                _ => {
                    events.push(Event::End);
                    depth -= 1;
                }
            }
        }
        let mut wanted = String::new();
        tree::write_events(&events, &mut wanted);
        assert_eq!(written(&[Value::Nodes(events)], ""), wanted);
    }
}

#[test]
fn depth_needs_no_stack_and_output_is_counted() {
    let name = QName { local: "e".into(), ..QName::default() };
    let mut events = vec![Event::Start { name, bindings: Vec::new(), attributes: Vec::new() }; 30_000];
    events.resize(60_000, Event::End);
    let items = [Value::Nodes(events)];
    let budget = Budget::new(Instant::now(), Duration::MAX, 8 << 20, Default::default());
    let text = serialize(&items, &Parameters::default(), &budget).unwrap();
    assert_eq!((text.len(), budget.used()), (7 * 30_000 - 3, text.len()));
    let indented = serialize(&items, &parameters("indent=yes").unwrap(), &budget);
    assert!(matches!(indented, Err(Error::Fault(Fault::Limit(_)))));
}
