//! The patch that `tree::diff` writes between two documents is one that a `Patch` applies.

use fastrand::Rng;
use roxmltree::{Document, ParsingOptions};
use tree::Budget;
use tree::diff::xml_patch;
use tree::intake::{self, Source, line_ends};
use xmltm_query::Patch;

use super::*;

fn source(xml: &str) -> Result<Source, intake::Error> {
    intake::read(xml.into(), None, &intake::Limits::default())
}

/// The nodes with their names, prefixes in scope and values, as another parser reads them.
fn meaning(xml: &str) -> Vec<String> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(xml, options).unwrap();
    let nodes = document.descendants().filter(|node| !node.is_text() || node.text() != Some(""));
    let describe = |node: roxmltree::Node| {
        let bound = node.namespaces().filter(|bound| !bound.uri().is_empty());
        let mut parts: Vec<_> = bound.map(|bound| format!("{:?} is {}", bound.name(), bound.uri())).collect();
        parts.extend(
            node.attributes()
                .map(|found| format!("{} {:?} {:?}", &xml[found.range_qname()], found.namespace(), found.value())),
        );
        parts.sort();
        let own = match node.pi() {
            Some(pi) => format!("{} {}", pi.target, line_ends(pi.value.unwrap_or_default())),
            None if node.is_element() => xml[node.range()].split([' ', '\n', '/', '>']).next().unwrap().into(),
            None if node.is_comment() => line_ends(node.text().unwrap()).into(),
            None => node.text().unwrap_or_default().into(),
        };
        format!("{} {:?} {own:?} {parts:?}", node.ancestors().count(), node.node_type())
    };
    nodes.map(describe).collect()
}

/// The patch, and the old document after it.
fn patched(old: &str, new: &str) -> (String, String) {
    let text = xml_patch(&source(old).unwrap(), &source(new).unwrap(), &Budget::unlimited()).unwrap();
    let mut sandbox = sandbox(5, old);
    let applied = Patch::parse(&source(&text).expect(&text).text, &Limits::default()).and_then(|patch| {
        (0..patch.len()).try_for_each(|index| commit(&mut sandbox, |view| patch.updates(index, view, "d.xml")))
    });
    assert!(applied.is_ok(), "{old}\n{new}\n{text}{applied:?}");
    (text, sandbox.text("d.xml"))
}

fn operations(patch: &str) -> String {
    let lines: Vec<&str> = patch.lines().map(str::trim).collect();
    lines[1..lines.len() - 1].concat()
}

#[test]
fn a_patch_has_the_changed_nodes_only() {
    let table = r#"
        <r><a/><b>1</b><b>2</b></r> → <r><a/><b>1</b><b>3</b></r> ⇒ <p:replace sel="/r/b[2]/text()[1]">3</p:replace>
        <r> <a/> <b/> </r> → <r> <a/> </r> ⇒ <p:remove sel="/r/b[1]" ws="before"/>
        <r xmlns="u"><a/></r> → <r xmlns="u"><a/><b/></r> ⇒ <p:add sel="/n1:r"><b xmlns="u"/></p:add>
        <r a="1" b="2"/> → <r b="]]>" xml:lang="x"/> ⇒ <p:remove sel="/r/@a"/><p:replace sel="/r/@b">]]&gt;</p:replace><p:add sel="/r" type="@xml:lang">x</p:add>
        <x:r xmlns:x="u"><x:a/></x:r> → <x:r xmlns:x="v"><x:a/></x:r> ⇒ <p:replace sel="/n1:r/namespace::x">v</p:replace>
        <r/> → <!--c--><r xmlns:p="u"/> ⇒ <pp:add sel="/r" pos="before"><!--c--></pp:add><pp:add sel="/r" type="namespace::p">u</pp:add>
        <r a='1' b="&#50;"><s></s>&#65;<?p  d?></r> → <r b="2"  a="1" ><s><![CDATA[]]></s><![CDATA[A]]><?p d?></r > ⇒
        <r/> → <?xml version="1.0"?> <r/> ⇒ <!-- The XML declaration differs too, which a patch cannot express. -->
        <!DOCTYPE r [<!ENTITY e "1">]><r>&e;</r> → <!DOCTYPE r [<!ENTITY e "2">]><r>&e;</r> ⇒ <!-- The DOCTYPE differs too, which a patch cannot express. --><p:replace sel="/r/text()[1]">2</p:replace>
    "#;
    expect_all(table, |documents| {
        let (old, new) = documents.split_once(" → ").unwrap();
        let (patch, result) = patched(old, new);
        assert_eq!(meaning(&result), meaning(new));
        operations(&patch)
    });
}

#[test]
fn values_are_compared_as_the_doctype_has_them_read() {
    let typed = |value: &str| format!("<!DOCTYPE r [<!ATTLIST r k NMTOKENS #IMPLIED>]><r k='{value}'/>");
    assert_eq!(operations(&patched(&typed(" a  b"), &typed("a b ")).0), "");
    assert_eq!(patched("<r k=' a  b'/>", &typed(" a  b")).1, "<r k='a b'/>");
}

#[test]
fn deep_documents_and_many_namespaces_have_selectors() {
    with_large_stack(|| {
        let nest = |word: &str| {
            let starts: String = (0..500).map(|depth| format!("<a/><a xmlns='urn:{depth}'>")).collect();
            format!("<r>{starts}{word}{}</r>", "</a>".repeat(500))
        };
        assert_eq!(patched(&nest("old"), &nest("new")).1, nest("new"));
    });
}

/// Makes the same choices from the same seed, but for a few that `noise` overrules.
struct Author {
    noise: Rng,
    out: String,
}

impl Author {
    fn pick(&mut self, shape: &mut Rng, choices: &[&'static str]) -> &'static str {
        let usual = shape.choice(choices).unwrap();
        if self.noise.u8(..14) == 0 { self.noise.choice(choices).unwrap() } else { usual }
    }

    fn write(&mut self, shape: &mut Rng, parts: &[&[&'static str]]) {
        for choices in parts {
            let part = self.pick(shape, choices);
            self.out.push_str(part);
        }
    }

    fn element(&mut self, shape: &mut Rng, depth: usize, mut has_prefix: bool) {
        let declaration = self.pick(shape, &["", "", "", " xmlns:x='u'", " xmlns:x='v&amp;'"]);
        has_prefix |= !declaration.is_empty();
        let name = self.pick(shape, &["a", "a", "text", if has_prefix { "x:a" } else { "b" }]);
        self.out.extend(["<", name, declaration]);
        let prefixed = if has_prefix { " x:k='1'" } else { "" };
        self.write(
            shape,
            &[&["", "", "", "", " xmlns='u'", " xmlns=''"], &["", "", " xmlns:n1='u'", " xmlns:p='w' p:k='2'"]],
        );
        self.write(
            shape,
            &[&["", " k='&e;'", " k=\"a&#13;&#10;\tb\"", " k=''", " id='1'"], &["", "", prefixed], &[">"]],
        );
        for _ in 0..shape.usize(..6) {
            let seed = shape.u64(..50);
            for _ in 0..[0, 2].get(self.noise.usize(..20)).copied().unwrap_or(1) {
                let mut shape = Rng::with_seed(seed);
                if shape.bool() && depth > 0 {
                    self.element(&mut shape, depth - 1, has_prefix);
                } else {
                    let texts = [" ", "\r\n ", "t", "&#13;", "&e;", "<![CDATA[]]>", "<![CDATA[<]]>", "]]&gt;"];
                    self.write(&mut shape, &[&[&texts[..], &["<!--c-->", "<!--\r\n-->", "<?p d?>", "<?q?>"]].concat()]);
                }
            }
        }
        self.out.extend(["</", name, ">"]);
    }
}

#[test]
fn a_patch_gives_the_old_document_the_meaning_of_the_new() {
    for seed in 0..400 {
        let [old, new] = [0, 1].map(|side| {
            let (mut author, shape) =
                (Author { noise: Rng::with_seed(2 * seed + side), out: String::new() }, &mut Rng::with_seed(seed));
            let outside: &[&str] = &["", "\n", "<!--c-->", "<?p d?> ", "<!--d--><?q?>"];
            let doctypes = ["<!DOCTYPE a [<!ENTITY e 'one'>]>", "<!DOCTYPE a [<!ENTITY e ''>]>"];
            author.write(shape, &[&["", "\u{FEFF}", "<?xml version='1.0'?>"], outside, &doctypes, outside]);
            author.element(shape, 3, false);
            author.write(shape, &[outside, outside]);
            author.out
        });
        let (patch, result) = patched(&old, &new);
        assert_eq!(meaning(&result), meaning(&new), "\n{old}\n{new}\n{patch}{result}");
    }
}
