//! With `indent`, nodes come and go with their lines. `␍` is CR and `␊` is LF.

use fastrand::Rng;

use super::spelling::{edited, planned, real, shown};
use super::*;

fn check_indented(xml: &str, table: &str) {
    expect_all(table, |request| shown(&edited(&[("d.xml", &real(xml))], &real(request), true)));
}

#[test]
fn a_new_node_gets_a_line_of_its_own() {
    check_indented(
        "<d>␊  <a/>␊  <b/>␊</d>",
        "
        insert node <c/> into /d ⇒ <d>␊  <a/>␊  <b/>␊  <c/>␊</d>
        insert node (<c/>, <!--e-->) as first into /d ⇒ <d>␊  <c/>␊  <!--e-->␊  <a/>␊  <b/>␊</d>
        insert node <l/> as last into /d, insert node <i/> into /d, insert node <n/> after //b ⇒ <d>␊  <a/>␊  <b/>␊  <n/>␊  <i/>␊  <l/>␊</d>
        insert node (<c/>, <e/>) before //b, insert node <f/> after //a ⇒ <d>␊  <a/>␊  <f/>␊  <c/>␊  <e/>␊  <b/>␊</d>
        replace node //a with (<c/>, <e/>) ⇒ <d>␊  <c/>␊  <e/>␊  <b/>␊</d>
        insert node <c/> after /d/text()[2], insert node <e/> after /d/text()[3] ⇒ <d>␊  <a/>␊  <c/>␊  <b/>␊  <e/>␊</d>
        insert node (<c/>, <e><f/></e>) into //a ⇒ <d>␊  <a>␊    <c/>␊    <e><f/></e>␊  </a>␊  <b/>␊</d>
        move node //a after //b ⇒ <d>␊  <b/>␊  <a/>␊</d>
        //a -> //b ⇒ <d>␊  <b>␊    <a/>␊  </b>␊</d>
        /d <- <c/>␊ ⇒ <d>␊  <a/>␊  <b/>␊  <c/>␊</d>
        <add sel='d'>␊ <c/>␊</add><add sel='d/c'><e/></add> ⇒ <d>␊  <a/>␊  <b/>␊  <c>␊    <e/>␊  </c>␊</d>
    ",
    );
    check_indented(
        "<d>␍␊\t<a/> <!--x-->␍␊␍␊\t<b>␍␊\t</b>␍␊␍␊</d>",
        "
        insert node <c/> into /d ⇒ <d>␍␊\t<a/> <!--x-->␍␊␍␊\t<b>␍␊\t</b>␍␊␍␊\t<c/>␍␊</d>
        insert node <c/> into //b ⇒ <d>␍␊\t<a/> <!--x-->␍␊␍␊\t<b>␍␊\t\t<c/>␍␊\t</b>␍␊␍␊</d>
        insert node <c/> after //comment() ⇒ <d>␍␊\t<a/> <!--x-->␍␊\t<c/>␍␊␍␊\t<b>␍␊\t</b>␍␊␍␊</d>
    ",
    );
    check_indented("<d>␊</d>", "insert node <c/> into /d ⇒ <d>␊  <c/>␊</d>");
}

#[test]
fn a_node_that_goes_takes_its_line_along() {
    check_indented(
        "<d>␊  <a/>  ␊␊  <b/>␊  <c/><e/>␊</d>",
        "
        delete node //a ⇒ <d>␊␊  <b/>␊  <c/><e/>␊</d>
        delete node //b ⇒ <d>␊  <a/>  ␊␊  <c/><e/>␊</d>
        delete nodes (//a, //b) ⇒ <d>␊␊  <c/><e/>␊</d>
        delete node //c ⇒ <d>␊  <a/>  ␊␊  <b/>␊  <e/>␊</d>
        delete node //b, insert node <n/> after //b ⇒ <d>␊  <a/>  ␊␊  <n/>␊  <c/><e/>␊</d>
        replace node //b with () ⇒ <d>␊  <a/>  ␊␊  <c/><e/>␊</d>
        <remove sel='d/b' ws='after'/> ⇒ <d>␊  <a/>  ␊␊  <c/><e/>␊</d>
    ",
    );
}

#[test]
fn white_space_that_may_matter_is_left_alone() {
    let requests = [
        "insert node <c/> into //p",
        "insert node <c/> as first into //p",
        "insert node <c/> before //b",
        "insert node <c/> into //b",
        "delete node //b",
    ];
    let documents = [
        "<p>Words\n  <a/>\n  <i/>\n  <b/>\n</p>",
        "<p>\n  <b/>\n  <a/>\n  <i/>.\n</p>",
        "<r xml:space='preserve'>\n <p>\n  <a/>\n  <b/>\n </p>\n</r>",
        "<p><a/> <b/></p>",
    ];
    for (xml, request) in documents.into_iter().flat_map(|xml| requests.map(|request| (xml, request))) {
        assert_eq!(edited(&[("d.xml", xml)], request, true), edited(&[("d.xml", xml)], request, false));
    }
    check_indented(
        "<r xml:space='preserve'><p xml:space='default'>␊ <a/>␊</p></r>",
        "
        insert node <c/> into //p ⇒ <r xml:space='preserve'><p xml:space='default'>␊ <a/>␊ <c/>␊</p></r>
        insert node ('t', <c/>) after //a ⇒ <r xml:space='preserve'><p xml:space='default'>␊ <a/>t<c/>␊</p></r>
    ",
    );
}

#[test]
fn the_inserted_nodes_are_listed_in_the_order_of_the_request() {
    let request = "insert node (attribute k {1}, <z><y/></z>, <x/>) into /d, replace node //a with <w/>, \
                   insert node 't' into //b, insert node <v/> as first into /d, insert node <u/> into /d";
    for indent in [false, true] {
        let sandbox = sandbox(2, "<d>\n  <a/>\n  <b/>\n</d>");
        let view = sandbox.view();
        let write_set = planned(&view, request, indent).unwrap();
        let after = write_set.view(&view);
        let name = |label| after.name(after.find(label).unwrap().unwrap()).local.to_string();
        assert_eq!(Vec::from_iter(write_set.inserted.iter().map(name)), ["k", "z", "x", "w", "", "v", "u"]);
    }
}

/// A document without white space, as a formatter would lay it out.
fn formatted(node: roxmltree::Node, line: &str, step: &str) -> String {
    let (xml, inner) = (&node.document().input_text()[node.range()], format!("{line}{step}"));
    if xml.ends_with("/>") {
        return xml.into();
    }
    let children: String = node.children().map(|child| inner.clone() + &formatted(child, &inner, step)).collect();
    format!("<{0}>{children}{line}</{0}>", node.tag_name().name())
}

#[test]
fn random_updates_keep_a_formatted_document_formatted() {
    let compact = "<r><a><b/><c/><d/></a><e/><f><g><h/></g><i></i></f><j/></r>";
    let (all, leaves) = (["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"], ["b", "c", "d", "e", "h", "j"]);
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        let (line, step) = [("\n", "  "), ("\r\n", "\t"), ("\n", "    ")][seed as usize % 3];
        let format = |xml: &str| formatted(roxmltree::Document::parse(xml).unwrap().root_element(), line, step);
        let mut targets = all;
        random.shuffle(&mut targets);
        let updates = targets[..random.usize(1..6)].iter().map(|name| {
            let place = ["into", "as first into", "as last into", "before", "after"][random.usize(..5)];
            let (target, other) = (all[random.usize(..all.len())], leaves[random.usize(..leaves.len())]);
            match random.u8(..6) {
                0 | 1 => format!("delete node //{name}"),
                2 => format!("replace node //{name} with (<x/>, <y/>)"),
                3 => format!("insert node //{other} {place} //{target}"),
                _ => format!("insert node (<m/>, <n/>) {place} //{target}"),
            }
        });
        let request = Vec::from_iter(updates).join(", ");
        let expected = format(&edited(&[("d.xml", compact)], &request, false));
        assert_eq!(edited(&[("d.xml", &format(compact))], &request, true), expected, "seed {seed}: {request}");
    }
}
