//! Edits keep their spelling: line ends, the bytes of copies, and CDATA sections. `␍` is CR and `␊` is LF.

use fastrand::Rng;
use tree::{Place, WriteSet};
use xmltm_query::{Editor, NodeEdit, Patch, plan};

use super::*;

const FRAGMENT_SIZES: [usize; 4] = [1, 2, 3, 10_000];

pub fn real(text: &str) -> String {
    text.replace('␍', "\r").replace('␊', "\n")
}

pub fn shown(text: &str) -> String {
    text.replace('\r', "␍").replace('\n', "␊")
}

pub fn node(view: &View, path: &str) -> tree::Node {
    evaluate(view, path, &[]).unwrap().items[0].render(view).unwrap().stored.unwrap()
}

/// Plans an update, the operations of a patch, or `PATH <- XML` or `PATH -> PATH` of the node API.
pub fn planned(view: &View, request: &str, indent: bool) -> Result<WriteSet, Error> {
    let mut editor = Editor::new(view, indent);
    if request.starts_with('<') {
        editor.patch(&Patch::parse(&format!("<diff>{request}</diff>"), &Limits::default())?, "d.xml")?;
    } else if let Some((path, xml)) = request.split_once(" <- ") {
        editor.edit(node(view, path), NodeEdit::Insert { place: Place::Last, xml }, &[])?;
    } else if let Some((path, target)) = request.split_once(" -> ") {
        editor.edit(node(view, path), NodeEdit::Move { place: Place::Last, target: node(view, target) }, &[])?;
    } else {
        return plan(view, evaluate(view, request, &[])?.updates, indent);
    }
    Ok(editor.write_set)
}

/// The text of `d.xml` after a request. It must be the same at every fragment size, and a rollback must undo it.
pub fn edited(documents: &[(&str, &str)], request: &str, indent: bool) -> String {
    let texts = FRAGMENT_SIZES.map(|size| {
        let mut sandbox = Sandbox::new(size);
        documents.iter().for_each(|(name, xml)| sandbox.put(name, xml).unwrap());
        let before = sandbox.text("d.xml");
        let [_, after] = [false, true].map(|commits| {
            assert_eq!(sandbox.text("d.xml"), before, "{request}");
            let write_set =
                planned(&sandbox.view(), request, indent).unwrap_or_else(|error| panic!("{request}: {error}"));
            sandbox.apply(1, write_set).and_then(|()| sandbox.end(1, commits)).unwrap();
            sandbox.text("d.xml")
        });
        assert_eq!(sandbox.problems().unwrap(), [""; 0], "{request}");
        after
    });
    assert!(texts.iter().all(|text| *text == texts[0]), "{request}: {texts:#?}");
    texts[0].clone()
}

/// Checks the root element after each request. `…` stands for `same`.
fn check_edits(prolog: &str, root: &str, same: &str, table: &str) {
    let xml = real(&format!("{prolog}{}", root.replace('…', same)));
    expect_all(&table.replace('…', same), |request| {
        shown(&edited(&[("d.xml", &xml)], &real(request), false)).replacen(prolog, "", 1)
    });
}

#[test]
fn new_markup_has_the_line_ends_of_its_document() {
    check_edits(
        "",
        "<r>␍␊<a k='1'>t</a><!--c--><?p d?>␍␊</r>␊",
        "",
        "
        insert node ('&#10;', <n k='&#10;'>x␊<![CDATA[␊]]><!--␊--><?p 1␊2?></n>) into /r/a ⇒ <r>␍␊<a k='1'>t␍␊<n k=\"&#10;\">x␍␊<![CDATA[␍␊]]><!--␍␊--><?p 1␍␊2?></n></a><!--c--><?p d?>␍␊</r>␊
        replace value of node //a with '1&#10;2&#13;&#10;' ⇒ <r>␍␊<a k='1'>1␍␊2&#13;␍␊</a><!--c--><?p d?>␍␊</r>␊
        for $n in (//a/text(), //@k, /r/node()[position() = (3, 4)]) return replace value of node $n with 'x&#10;y' ⇒ <r>␍␊<a k='x&#10;y'>x␍␊y</a><!--x␍␊y--><?p x␍␊y?>␍␊</r>␊
        <replace sel='r/a'><b>␊</b></replace> ⇒ <r>␍␊<b>␍␊</b><!--c--><?p d?>␍␊</r>␊
        //a <- ␊<b/>␍␊ ⇒ <r>␍␊<a k='1'>t␍␊<b/>␍␊</a><!--c--><?p d?>␍␊</r>␊
    ",
    );
    check_edits("", "<r>␊␊␍␊</r>", "", "/r <- <b>␍␊</b> ⇒ <r>␊␊␍␊<b>␊</b></r>");
    check_edits("", "<r>␍</r>", "", "/r <- ␊<b/> ⇒ <r>␍␍<b/></r>");
}

const ENTITIES: &str = "<!DOCTYPE r [<!ENTITY co 'Acme'><!ATTLIST p keys NMTOKENS #IMPLIED>]>";
const ODD: &str =
    "<p  by = '&co;'␍␊keys=' a  b' >&co;&#x41;><![CDATA[<]]>␊<e></e ><f /><g><![CDATA[]]></g><!--␊--><?i  j?>␍␊</p␊>";

#[test]
fn a_copy_within_its_document_keeps_its_bytes() {
    check_edits(
        ENTITIES,
        "<r>…<z/></r>",
        ODD,
        r#"
        move node //p after //z ⇒ <r><z/>…</r>
        insert node //p into //z ⇒ <r>…<z>…</z></r>
        replace node //z with //p ⇒ <r>……</r>
        //p -> //z ⇒ <r><z>…</z></r>
        replace node //p with <w>{//p}</w> ⇒ <r><w>…</w><z/></r>
        let $w := <w><v>{//p}</v></w> return replace node //z with <x>{$w/v}</x>/v/p ⇒ <r>……</r>
        replace node //z with <w>{//p/@by, //p/text()[1], '!'}</w> ⇒ <r>…<w by = '&co;'>&co;&#x41;><![CDATA[<]]>␊!</w></r>
        insert node (//@by, //p/text()[1], //comment()) into //z ⇒ <r>…<z by = '&co;'>&co;&#x41;><![CDATA[<]]>␊<!--␊--></z></r>
        insert node <w>{//p}</w>//@by into //z ⇒ <r>…<z by = '&co;'/></r>
        insert node //@keys into //z ⇒ <r>…<z keys='a b'/></r>
        replace node //z with copy $c := //p modify (rename node $c as 'q', delete nodes $c/node()[position() > 2]) return $c ⇒ <r>…<q  by = '&co;'␍␊keys='a b' >&co;&#x41;><![CDATA[<]]>␊<e></e ></q␊></r>
    "#,
    );
    check_edits(ENTITIES, "<r><p by='&co;'/><z/></r>", "", "//@by -> //z ⇒ <r><p/><z by='&co;'/></r>");
}

#[test]
fn copied_texts_do_not_spell_something_new_together() {
    check_edits(
        "",
        "<r><a>]]</a><b>></b><c>␍</c><d>␊</d>␊␊<z/></r>",
        "",
        "replace node /r with <r>{/r/*/text()}</r> ⇒ <r>]]&gt;␍&#10;</r>",
    );
}

#[test]
fn a_copy_declares_what_its_new_place_lacks() {
    check_edits(
        "",
        "<r><a xmlns:x='urn:x' xmlns='urn:d'><x:p x:k='1' xmlns:y='urn:y' ><q/></x:p></a><b xmlns:x='urn:other' xmlns:y='urn:y'/><c/></r>",
        "",
        r#"
        move node //*:p into //b, delete nodes (//*:a, //c) ⇒ <r><b xmlns:x='urn:other' xmlns:y='urn:y'><x:p xmlns:x="urn:x" xmlns="urn:d" x:k='1' xmlns:y='urn:y' ><q/></x:p></b></r>
        insert node //c into //*:q, delete nodes (//b, //c) ⇒ <r><a xmlns:x='urn:x' xmlns='urn:d'><x:p x:k='1' xmlns:y='urn:y' ><q><c xmlns=""/></q></x:p></a></r>
    "#,
    );
    check_edits(
        "<!DOCTYPE r [<!ATTLIST p v CDATA '1' xmlns CDATA ''>]>",
        "<r><p/><z xmlns='u'/></r>",
        "",
        "move node //p into //*:z ⇒ <r><z xmlns='u'><p v='1' xmlns=''/></z></r>",
    );
}

#[test]
fn a_copy_into_another_document_keeps_its_meaning_and_its_sections() {
    let source = real(&format!("{ENTITIES}<r>{ODD}␍␊</r>"));
    let documents = [("d.xml", "<!DOCTYPE d [<!ENTITY co 'Other'>]><d>&co;</d>"), ("s.xml", &*source)];
    assert_eq!(
        shown(&edited(&documents, "move node //p into /d", false)),
        r#"<!DOCTYPE d [<!ENTITY co 'Other'>]><d>&co;<p by="Acme" keys="a b">AcmeA&gt;<![CDATA[<]]>␊<e/><f/><g><![CDATA[]]></g><!--␊--><?i j?>␊</p></d>"#
    );
}

#[test]
fn copying_cannot_multiply_an_entity_without_bound() {
    let xml = format!("<!DOCTYPE r [<!ENTITY e '{}'>]><r><a>&e;</a></r>", "x".repeat(1000));
    let copies = "insert node <b>{for $i in 1 to 10 return /r/a/text()}</b> into /r";
    assert_eq!(edited(&[("d.xml", &xml)], copies, false).matches("&e;").count(), 11);

    let limits = tree::intake::Limits { entity_bytes: 150_000, ..Default::default() };
    let long = format!("<!ENTITY e '{}'>", "x".repeat(20_000));
    let hollow = format!("<!ENTITY n ''><!ENTITY m '{}'><!ENTITY e '{}'>", "&n;".repeat(80), "&m;".repeat(80));
    for entities in [long, hollow] {
        let xml = format!("<!DOCTYPE r [{entities}]><r><a>.&e;</a><b k='&e;'/><c xmlns:p='u&e;'/></r>");
        for request in [
            "insert node <n>{for $i in 1 to 20 return /r/a/text()}</n> into /r",
            "for $i in 1 to 20 return insert node /r/a into /r",
            "insert nodes (for $i in 1 to 20 return /r/b) into /r",
            "replace node /r/c with (for $i in 1 to 20 return /r/c)",
        ] {
            let text = edited(&[("d.xml", &xml)], request, false);
            assert!(tree::intake::read(text.into(), None, &limits).is_ok(), "{request}");
        }
    }
}

#[test]
fn a_move_keeps_its_references_however_long_they_are() {
    let prolog = format!("<!DOCTYPE r [<!ENTITY e '{}'>]>", "x".repeat(100_000));
    check_edits(
        &prolog,
        "<r>…<z/></r>",
        "<p k='&e;'><a>&e;</a>&e;</p>",
        "
        move node //p after //z ⇒ <r><z/>…</r>
        //p -> //z ⇒ <r><z>…</z></r>
        replace node /r with <w>{//p}</w>, delete node //z ⇒ <w>…</w>
    ",
    );
}

#[test]
fn a_copied_attribute_keeps_its_value_on_an_element_that_is_renamed() {
    check_edits(
        ENTITIES,
        "<r><p keys=' a  b'/><p id='1'/></r>",
        "",
        "
        rename node //p[2] as 'q', insert node //@keys into //p[2] ⇒ <r><p keys=' a  b'/><q id='1' keys='a b'/></r>
        rename node //p[2] as 'q', replace node //@id with //@keys ⇒ <r><p keys=' a  b'/><q keys='a b'/></r>
    ",
    );
}

#[test]
fn xml_that_arrives_as_text_keeps_its_sections() {
    check_edits(
        "",
        "<r><s k='>'>t</s></r>",
        "<![CDATA[<&>]]>",
        r#"
        replace node //s with <s> …&amp;{1}…… <e><![CDATA[]]></e></s> ⇒ <r><s> …&amp;1…… <e><![CDATA[]]></e></s></r>
        insert node <w>a…</w>/text() into //s ⇒ <r><s k='>'>ta…</s></r>
        replace value of node //s with <w>…</w> ⇒ <r><s k='>'>&lt;&amp;&gt;</s></r>
        <replace sel='r/s'><s k='>'>&lt;…<i/>&#65;…</s></replace> ⇒ <r><s k=">">&lt;…<i/>A…</s></r>
        <replace sel='r/s/text()'>a…</replace> ⇒ <r><s k='>'>a…</s></r>
        <replace sel='r/s/@k'>…</replace> ⇒ <r><s k='&lt;&amp;>'>t</s></r>
        //s <- …<e><![CDATA[]]></e><![CDATA[a␍␊b]]> ⇒ <r><s k='>'>t…<e><![CDATA[]]></e><![CDATA[a␊b]]></s></r>
    "#,
    );
    check(
        "<r><![CDATA[<]]><e><![CDATA[]]></e></r>",
        "
        <a>x<![CDATA[<]]><b><![CDATA[]]></b></a> ⇒ <a>x&lt;<b/></a>
        count(<a>x<![CDATA[<]]>y</a>/node()), count(<a><![CDATA[]]></a>/node()) ⇒ 1, 0
        <a>{/r}</a> ⇒ <a><r>&lt;<e/></r></a>
    ",
    );
}

#[test]
fn a_whole_document_is_read_as_intake_reads_it() {
    let view = sandbox(2, SHOP).view();
    let written = |xml: &str| {
        let variable = Variable::from_json("x", &serde_json::Value::from(xml).to_string()).unwrap();
        show(&view, evaluate(&view, "parse-xml($x)", &[variable]))
    };
    let xml = "<?xml version='1.0' encoding='UTF-16'?><!DOCTYPE r SYSTEM 'r.dtd' [<!ENTITY e '<b>é</b>'>\
               <!ATTLIST r k NMTOKENS ' 1  2'>]>\n<!--c--><r xmlns='u' xlink:to='&agr;'>&e;<![CDATA[<]]></r><?p d?>";
    assert_eq!(
        written(xml),
        r#"<!--c--><r xmlns="u" xmlns:xlink="http://www.w3.org/1999/xlink" xlink:to="α" k="1 2"><b>é</b>&lt;</r><?p d?>"#
    );
    assert_eq!(written("<a/>\n<b/>"), "FODC0006");
    assert_eq!(written(&"<a>".repeat(100_000)), "limit-exceeded");
}

/// An element with ids from `next` on. Its prefix `x` is bound by the root, and perhaps anew.
fn odd_element(random: &mut Rng, next: &mut u32, depth: u32, rebinds: bool) -> String {
    let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
    let (name, space, tail) = (pick(&["a", "x:b"]), pick(&[" ", "  ", "\r\n\t"]), pick(&["", "", " ", "\n"]));
    let attribute = pick(&["", " k='&co;'", " k = \"&#34;'\"", "\nx:k='a\r\nb'"]);
    let declaration = if rebinds { pick(&["", " xmlns='urn:1'", " xmlns=''", " xmlns:x='urn:2'"]) } else { "" };
    *next += 1;
    let tag = format!("{name}{declaration}{space}id='{next}'{attribute}{tail}");
    let mut content = String::new();
    for _ in 0..random.u32(..if depth == 0 { 2 } else { 5 }) {
        let leaves =
            ["t", "&co;", "&#x41;", "<![CDATA[<\r\n]]>", "<![CDATA[]]>", "\r\n", "\n", "<!--\r\n-->", "<?p  d ?>"];
        match depth > 0 && random.bool() {
            true => content += &odd_element(random, next, depth - 1, rebinds),
            false => content += leaves[random.usize(..leaves.len())],
        }
    }
    if content.is_empty() && random.bool() { format!("<{tag}/>") } else { format!("<{tag}>{content}</{name}{tail}>") }
}

fn parsed(xml: &str) -> roxmltree::Document<'_> {
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    roxmltree::Document::parse_with_options(xml, options).unwrap_or_else(|error| panic!("{error} in {xml}"))
}

/// The expanded names and the values in a subtree.
fn meaning(node: roxmltree::Node) -> Vec<String> {
    let describe = |node: roxmltree::Node| {
        let attributes = Vec::from_iter(node.attributes().map(|it| (it.namespace(), it.name(), it.value())));
        let name = (node.tag_name().namespace().unwrap_or_default(), node.tag_name().name());
        format!("{name:?} {attributes:?} {:?} {:?} {}", node.text(), node.pi(), node.children().count())
    };
    node.descendants().map(describe).collect()
}

#[test]
fn random_moves_and_copies_are_splices_of_the_text() {
    for seed in 0..120 {
        let (mut random, mut ids) = (Rng::with_seed(seed), 0);
        let rebinds = seed % 3 == 0;
        let children: String = (0..3).map(|_| odd_element(&mut random, &mut ids, 2, rebinds)).collect();
        let xml = format!("<!DOCTYPE r [<!ENTITY co 'Acme'>]><r xmlns:x='urn:x'>{children}</r>");
        let document = parsed(&xml);
        let elements = Vec::from_iter(document.descendants().filter(|node| node.has_attribute("id")));
        let source = elements[random.usize(..elements.len())];
        let outside = elements.iter().filter(|other| other.ancestors().all(|above| above != source));
        let target = *random.choice(Vec::from_iter(outside)).unwrap();
        let [from, to] = [source, target].map(|node| format!("//*[@id = '{}']", node.attribute("id").unwrap()));
        let (request, is_moved) = match seed % 4 {
            0 | 1 => (format!("move node {from} after {to}"), true),
            2 => (format!("insert node {from} after {to}"), false),
            _ => (format!("insert node copy $c := {from} modify () return $c after {to}"), false),
        };
        let result = edited(&[("d.xml", &xml)], &request, false);

        let outcome = parsed(&result);
        let is_target = |node: &roxmltree::Node| node.attribute("id") == target.attribute("id");
        let copy = outcome.descendants().find(is_target).and_then(|target| target.next_sibling()).unwrap();
        assert_eq!(meaning(copy), meaning(source), "seed {seed}: {result}");
        // Only declarations may be added, and only after the name of the copy's root.
        let (bytes, new) = (&xml[source.range()], &result[copy.range()]);
        let name = bytes.find([' ', '\r']).unwrap();
        assert!(new.starts_with(&bytes[..name]) && new.ends_with(&bytes[name..]), "seed {seed}: {new} from {bytes}");
        assert!(rebinds || new == bytes, "seed {seed}: {new} from {bytes}");
        let mut spliced = xml.clone();
        spliced.insert_str(target.range().end, new);
        if is_moved {
            let shift = if source.range().start >= target.range().end { new.len() } else { 0 };
            spliced.replace_range(source.range().start + shift..source.range().end + shift, "");
        }
        assert_eq!(result, spliced, "seed {seed}");
    }
}
