//! The Update Facility. Each case runs on a stored document and on a copy of it, which must agree.

use tree::{Event, Place, Update};
use xmltm_query::{check_updates, parse_content};

use super::*;

const LIST: &str = r#"<r xmlns:p="urn:p"><a k="1" l="2">x<i/>y</a><b/><!--c--><?d e?></r>"#;

fn check_both(table: &str) {
    let short = |text: String| text.replace(r#" xmlns:p="urn:p""#, "").replace("<!--c--><?d e?>", "…");
    expect_all(table, |text| {
        let mut stored = sandbox(2, LIST);
        let updated = update(&mut stored, &format!("let $r := /r return ({text})"));
        short(updated.map_or_else(|error| code(&error), |()| answer(&stored, "copy $r := /r modify () return $r")))
    });
    expect_all(table, |text| short(answer(&sandbox(2, LIST), &format!("copy $r := /r modify ({text}) return $r"))));
}

#[test]
fn updates_apply_in_the_standard_order() {
    check_both(
        r#"
        insert node <l/> as last into $r/b, insert node (1, 2, <n/>) into $r/b, insert node <f/> as first into $r/b ⇒ <r><a k="1" l="2">x<i/>y</a><b><f/>1 2<n/><l/></b>…</r>
        delete node $r/a, insert node <s/> after $r/a, replace node $r/a with <t/>, insert node <u/> before $r/a ⇒ <r><u/><t/><s/><b/>…</r>
        insert node <n/> into $r/a, insert node <m/> after $r/a/i, replace value of node $r/a with ('<', 1) ⇒ <r><a k="1" l="2">&lt; 1</a><b/>…</r>
        delete nodes ($r//i, $r//i, $r//@k), rename node $r/b as 'c' ⇒ <r><a l="2">xy</a><c/>…</r>
        rename node $r/a/@k as 'l', rename node $r/a/@l as 'k' ⇒ <r><a l="1" k="2">x<i/>y</a><b/>…</r>
        insert node attribute z {} before $r//i, replace value of node $r//@k with '"' ⇒ <r><a k="&quot;" l="2" z="">x<i/>y</a><b/>…</r>
        move node $r/a/(@k, i) into $r/b ⇒ <r><a l="2">xy</a><b k="1"><i/></b>…</r>
        move node $r/b before $r/a ⇒ <r><b/><a k="1" l="2">x<i/>y</a>…</r>
    "#,
    );
}

#[test]
fn faults_have_the_standard_codes() {
    check_both(
        "
        insert node <n/> into $r/none ⇒ XUDY0027
        insert node <n/> into $r/* ⇒ XUTY0005
        insert node <n/> after $r//@k ⇒ XUTY0006
        insert node (<n/>, attribute z {}) into $r ⇒ XUTY0004
        delete node 1 ⇒ XUTY0007
        replace node $r/b with attribute z {} ⇒ XUTY0010
        replace node $r//@k with <n/> ⇒ XUTY0011
        rename node $r/comment() as 'n' ⇒ XUTY0012
        rename node $r/b as 'a b' ⇒ XQDY0074
        rename node $r//@k as 'xmlns' ⇒ XQDY0044
        rename node $r/b as 'm', rename node $r/b as 'n' ⇒ XUDY0015
        replace node $r/b with (), replace node $r/b with () ⇒ XUDY0016
        for $i in 1 to 2 return replace value of node $r/b with $i ⇒ XUDY0017
        insert node attribute k {} into $r/a ⇒ XUDY0021
        rename node $r/b as QName('urn:other', 'p:b') ⇒ XUDY0023
        insert node (attribute {QName('urn:1', 'q:a')} {}, attribute {QName('urn:2', 'q:b')} {}) into $r ⇒ XUDY0024
        replace value of node $r/comment() with 'a-' ⇒ XQDY0072
        replace value of node $r/processing-instruction() with '?>' ⇒ XQDY0026
        replace value of node $r/b with '\u{1}' ⇒ FOCH0001
        move node $r/a into $r/a/i ⇒ invalid-document
        move node $r/a into $r/b, move node $r/b into $r/a ⇒ invalid-document
        move node $r/a into $r/b, rename node $r//i as 'lost' ⇒ invalid-document
        delete node $r/a, 1 ⇒ XUST0001
        for $x in delete node $r/a return $x ⇒ XUST0001
    ",
    );
}

#[test]
fn a_copy_is_changed_alone() {
    check(
        LIST,
        "
        copy $c := //b modify insert node 1 into $c return ($c/text(), count(//b/text())) ⇒ 1, 0
        copy $c := //b modify delete node //i return $c ⇒ XUDY0014
        copy $c := //* modify () return $c ⇒ XUTY0013
        copy $c := //b modify 1 return $c ⇒ XUST0002
        copy $c := //b modify replace node $c with <n/> return $c ⇒ XUDY0009
    ",
    );
}

#[test]
fn updating_functions_count_their_changes() {
    let text = "declare updating function local:drop($n) { delete node $n }; local:drop(//@*), local:drop((//@k, <a><b/></a>/b))";
    assert!(compile(text, &Environment::default()).unwrap().is_updating());
    assert_eq!(evaluate(&sandbox(2, LIST).view(), text, &[]).unwrap().changes, 2);
}

#[test]
fn updates_from_elsewhere_meet_the_same_checks() {
    let sandbox = sandbox(2, LIST);
    let view = sandbox.view();
    let node = |path| evaluate(&view, path, &[]).unwrap().items[0].render(&view).unwrap().stored.unwrap();
    let insert = |path, event| {
        check_updates(&view, &[Update::Insert { target: node(path), place: Place::Last, content: vec![event].into() }])
    };
    assert_eq!(insert("//b", Event::Text("t".into())), Ok(()));
    assert_eq!(code(&insert("//@k", Event::Text("t".into())).unwrap_err()), "XUTY0005");
    assert_eq!(code(&insert("//b", Event::Comment("--".into())).unwrap_err()), "XQDY0072");
}

#[test]
fn content_is_read_in_the_scope_of_its_place() {
    let written = |xml: &str| {
        let mut text = String::new();
        tree::write_events(&parse_content(xml, &[("p".into(), "urn:p".into())])?, &mut text);
        Ok::<_, Error>(text)
    };
    assert_eq!(written("a&amp;<p:b c='1'/><!--d-->").unwrap(), r#"a&amp;<p:b xmlns:p="urn:p" c="1"/><!--d-->"#);
    assert_eq!(written("<?xml version='1.0'?>\n<a/>\n").unwrap(), "<a/>");
    assert!(matches!(written("<a/>\n<q:b/>"), Err(Error::Static { line: 2, .. })));
    assert_eq!(code(&written("</content><content>").unwrap_err()), "malformed-xml");
    assert_eq!(code(&written(&"<a>".repeat(100_000)).unwrap_err()), "limit-exceeded");
}
