//! Random edits in interleaved transactions, at several fragment sizes: the text, every walk over it and the stored
//! rows must agree, with each other and with roxmltree's reading of the whole document.

mod past;

use dataguide::{Kind, Pattern, Test};
use fastrand::Rng;
use xmltm_tree::footprint::Side;
use xmltm_tree::{Attribute, Constraint, Event, Fault, Node, Origin, Place, QName, Sandbox, Update, ValueRange, View};

const SECTIONS: usize = 3;
const SECTION: &str = "<s k='1'>]]<a/>><b x = \"1\" y='2'>t\r<c/>\n<![CDATA[<]]></b><!--c--><?p d?><p:e xmlns:p='u'>\
                       <a k='1'>1</a><a k='2' >2</a ></p:e>]<d/>]<d />></s>";

fn name(prefix: &str, namespace: &str, local: &str) -> QName {
    QName { prefix: prefix.into(), namespace: namespace.into(), local: local.into() }
}

fn select(view: &View, origin: Origin, pattern: &Pattern) -> Vec<Node> {
    view.select(origin, pattern, None).unwrap().map(Result::unwrap).collect()
}

fn content(random: &mut Rng, depth: usize, out: &mut Vec<Event>) {
    for _ in 0..random.usize(1..4) {
        match random.u8(..6) {
            0 | 1 => out.push(Event::Text(["]", "]]", "1", "x\r", "\n"][random.usize(..5)].into())),
            2 => out.push(Event::Comment("n".into())),
            _ => {
                let attributes = vec![Attribute { name: name("", "", "k"), value: random.u8(..3).to_string() }];
                out.push(Event::Start { name: any_name(random), bindings: vec![], attributes });
                if depth > 0 && random.bool() {
                    content(random, depth - 1, out);
                }
                out.push(Event::End);
            }
        }
    }
}

fn any_name(random: &mut Rng) -> QName {
    [name("", "", "a"), name("", "", "n"), name("q", "v", "a"), name("", "w", "a")][random.usize(..4)].clone()
}

/// Up to three updates within one section, so that transactions on different sections commute.
fn updates(view: &View, section: usize, random: &mut Rng) -> Vec<Update> {
    let sections = Pattern::child(Test::default()).then(&Pattern::child(Test::of_kind(Kind::Element)));
    let section = select(view, Origin::Collection, &sections)[section];
    let mut nodes = select(view, Origin::Node(section), &Pattern::descendant(Test::default()));
    nodes.extend(select(view, Origin::Node(section), &Pattern::descendant(Test::of_kind(Kind::Attribute))));
    nodes.push(section);
    random.shuffle(&mut nodes);
    nodes.truncate(random.usize(1..4));
    let update = |target: Node| {
        let mut new = Vec::new();
        content(random, 2, &mut new);
        let attribute = Attribute { name: name("z", "y", &format!("n{}", random.u32(..))), value: "'\"".into() };
        let inside = [Place::Into, Place::First, Place::Last][random.usize(..3)];
        let beside = [Place::Before, Place::After][random.usize(..2)];
        match (view.kind(target), random.u8(..10)) {
            (Kind::Element, 0..3) => Update::Insert { target, place: inside, content: new.into() },
            (Kind::Element, 3) => Update::Rename { target, name: any_name(random) },
            (Kind::Element, 4) => Update::InsertAttributes { target, attributes: vec![attribute.into()] },
            _ if target == section => Update::Insert { target, place: inside, content: new.into() },
            (_, 5 | 6) => Update::Delete(target),
            (_, 7) => Update::ReplaceValue { target, value: ["", "1", "]]"][random.usize(..3)].into() },
            (Kind::Attribute, 8) => Update::Rename { target, name: attribute.name },
            (Kind::Attribute, _) => Update::ReplaceAttribute { target, attributes: vec![attribute.into()] },
            (_, 8) => Update::Replace { target, content: new.into() },
            _ => Update::Insert { target, place: beside, content: new.into() },
        }
    };
    nodes.into_iter().map(update).collect()
}

/// Compares a subtree with roxmltree's, by every kind of step.
fn compare(view: &View, node: Node, expected: roxmltree::Node) {
    let text: String = match expected.node_type() {
        roxmltree::NodeType::PI => expected.pi().unwrap().value.unwrap_or("").into(),
        roxmltree::NodeType::Comment => expected.text().unwrap().into(),
        _ => expected.descendants().filter(|node| node.is_text()).filter_map(|node| node.text()).collect(),
    };
    assert_eq!(view.value(node).unwrap(), text);
    assert_eq!(view.find(&view.label(node).unwrap()).unwrap(), Some(node));
    let elements = view.count(Origin::Node(node), &Pattern::descendant(Test::of_kind(Kind::Element)));
    assert_eq!(elements, Ok(expected.descendants().skip(1).filter(|node| node.is_element()).count()));
    if expected.is_element() {
        let (own, tag) = (view.name(node), expected.tag_name());
        assert_eq!((&*own.namespace, &*own.local), (tag.namespace().unwrap_or(""), tag.name()));
        let attributes = select(view, Origin::Node(node), &Pattern::child(Test::of_kind(Kind::Attribute)));
        let values: Vec<String> = attributes.into_iter().map(|node| view.value(node).unwrap()).collect();
        assert_eq!(values, expected.attributes().map(|attribute| attribute.value()).collect::<Vec<_>>());
        let mut xml = String::new();
        view.serialize(node, &mut xml).unwrap();
        let alone = roxmltree::Document::parse(&xml).unwrap();
        assert_eq!(alone.root_element().descendants().count(), expected.descendants().count(), "{xml}");
    }
    let walk = |first, next| -> Vec<Node> {
        std::iter::successors(view.neighbour(node, first).unwrap(), |&at| view.neighbour(at, next).unwrap()).collect()
    };
    let children = select(view, Origin::Node(node), &Pattern::child(Test::default()));
    assert_eq!(children.len(), expected.children().count());
    assert_eq!(walk(Side::FirstChild, Side::NextSibling), children);
    assert!(walk(Side::LastChild, Side::PreviousSibling).iter().eq(children.iter().rev()));
    for (child, expected) in children.into_iter().zip(expected.children()) {
        assert_eq!(view.parent(child).unwrap(), Some(node));
        compare(view, child, expected);
    }
}

fn checked_text(view: &View) -> String {
    let text = Sandbox::text_in(view, "d.xml");
    // roxmltree keeps a CR that stands before a reference.
    let lines = xmltm_tree::intake::line_ends(&text);
    let expected = roxmltree::Document::parse(&lines).unwrap_or_else(|error| panic!("{error}: {text}"));
    compare(view, view.document("d.xml").unwrap().unwrap(), expected.root());
    let elements = Pattern::descendant(Test::of_kind(Kind::Element));
    let every = view.count(Origin::Collection, &elements);
    assert_eq!(every, Ok(expected.descendants().filter(|node| node.is_element()).count()));
    let key = Constraint::new(Pattern::child(Test::named(Kind::Attribute, "", "k")), ValueRange::equal("1"));
    let found = view.select(Origin::Collection, &elements, Some(&key)).unwrap().count();
    let has_key = |node: &roxmltree::Node| node.attributes().any(|a| (a.name(), a.value()) == ("k", "1"));
    assert_eq!(found, expected.descendants().filter(has_key).count());
    text
}

/// The working and the committed text after each step.
fn history(seed: u64, mut sandbox: Sandbox) -> Vec<String> {
    let mut random = Rng::with_seed(seed);
    sandbox.put("d.xml", format!("<?xml version='1.0'?>\r\n<r>{}</r>\n", SECTION.repeat(SECTIONS))).unwrap();
    let (first, mut texts) = (sandbox.snapshot(), Vec::new());
    let original = checked_text(&sandbox.snapshot());
    for _ in 0..24 {
        let section = random.usize(..SECTIONS);
        if random.u8(..3) == 0 {
            sandbox.end(section as u64, random.bool()).unwrap();
        } else {
            let view = sandbox.view();
            let plan = sandbox.plan(&view, &updates(&view, section, &mut random)).unwrap();
            sandbox.apply(section as u64, plan).unwrap();
        }
        assert_eq!(sandbox.problems().unwrap(), [""; 0]);
        texts.extend([checked_text(&sandbox.view()), checked_text(&sandbox.snapshot())]);
    }
    let committed = checked_text(&sandbox.snapshot());
    (0..SECTIONS).for_each(|section| sandbox.end(section as u64, false).unwrap());
    assert_eq!(sandbox.text("d.xml"), committed);
    assert_eq!(checked_text(&first), original);
    texts
}

#[test]
fn fragmentation_is_invisible() {
    let seeds = std::env::var("XMLTM_TEST_SEEDS").map_or(6, |seeds| seeds.parse().unwrap());
    // Seed 84 splits a fragment at a seam.
    for seed in (0..seeds).chain([84]) {
        println!("seed {seed}");
        let whole = history(seed, Sandbox::new(10_000));
        for (size, cache) in [(2, 0), (7, usize::MAX)] {
            for (cut, whole) in history(seed, Sandbox::with_cache(size, cache)).iter().zip(&whole) {
                assert_eq!(cut, whole, "at fragment size {size}");
            }
        }
    }
}

fn element(view: &View, local: &str) -> Node {
    select(view, Origin::Collection, &Pattern::descendant(Test::named(Kind::Element, "", local)))[0]
}

fn insert(sandbox: &mut Sandbox, transaction: u64, local: &str, place: Place, target: &str) {
    let view = sandbox.view();
    let content = vec![Event::Start { name: name("", "", local), bindings: vec![], attributes: vec![] }, Event::End];
    let plan = sandbox
        .plan(&view, &[Update::Insert { target: element(&view, target), place, content: content.into() }])
        .unwrap();
    sandbox.apply(transaction, plan).unwrap();
}

fn delete(sandbox: &mut Sandbox, transaction: u64, target: &str) {
    let view = sandbox.view();
    let plan = sandbox.plan(&view, &[Update::Delete(element(&view, target))]).unwrap();
    sandbox.apply(transaction, plan).unwrap();
}

#[test]
fn inserts_are_rightly_placed_beside_a_delete_that_is_rolled_back() {
    for size in [2, 100] {
        let mut sandbox = Sandbox::new(size);
        sandbox.put("d.xml", "<r><a/><b/><c/></r>").unwrap();
        delete(&mut sandbox, 1, "b");
        insert(&mut sandbox, 2, "y", Place::Before, "c");
        insert(&mut sandbox, 2, "x", Place::After, "a");
        sandbox.end(1, false).unwrap();
        assert_eq!(sandbox.text("d.xml"), "<r><a/><x/><b/><y/><c/></r>");
    }
}

#[test]
fn an_empty_tag_opens_only_for_inserts_that_last() {
    for (size, commits) in [(2, false), (2, true), (100, false), (100, true)] {
        let mut sandbox = Sandbox::new(size);
        sandbox.put("d.xml", "<r><a/></r>").unwrap();
        (0..9).for_each(|_| insert(&mut sandbox, 1, "x", Place::Into, "a"));
        insert(&mut sandbox, 2, "y", Place::Into, "a");
        sandbox.end(1, false).unwrap();
        sandbox.end(2, commits).unwrap();
        assert_eq!(sandbox.text("d.xml"), if commits { "<r><a><y/></a></r>" } else { "<r><a/></r>" });
        assert_eq!(sandbox.problems().unwrap(), [""; 0]);
    }
}

#[test]
fn deletes_that_spell_a_cdata_end_only_together_are_escaped() {
    for size in [2, 100] {
        let mut sandbox = Sandbox::new(size);
        sandbox.put("d.xml", "<r>]<b/>]<i/>></r>").unwrap();
        delete(&mut sandbox, 1, "b");
        delete(&mut sandbox, 2, "i");
        assert_eq!(sandbox.text("d.xml"), "<r>]]&gt;</r>");
        sandbox.end(2, true).unwrap();
        sandbox.end(1, false).unwrap();
        assert_eq!(sandbox.text("d.xml"), "<r>]<b/>]></r>");
    }
}

#[test]
fn a_split_does_not_keep_the_escape_of_a_delete_that_is_rolled_back() {
    let mut sandbox = Sandbox::new(4);
    sandbox.put("d.xml", "<r>]]<b/>></r>").unwrap();
    delete(&mut sandbox, 1, "b");
    for _ in 0..12 {
        insert(&mut sandbox, 2, "x", Place::First, "r");
        assert_eq!(sandbox.problems().unwrap(), [""; 0]);
    }
    [1, 2].into_iter().for_each(|transaction| sandbox.end(transaction, false).unwrap());
    assert_eq!(sandbox.text("d.xml"), "<r>]]<b/>></r>");
}

#[test]
fn fragments_split_under_an_open_transaction_and_empty_ones_go() {
    let mut sandbox = Sandbox::new(8);
    let fragments = |sandbox: &Sandbox| sandbox.view().whole("d.xml").unwrap().fragments();
    sandbox.put("d.xml", "<r><list/></r>").unwrap();
    (0..200).for_each(|_| insert(&mut sandbox, 1, "x", Place::First, "list"));
    assert!(fragments(&sandbox) >= 200 / 16);
    sandbox.end(1, true).unwrap();
    delete(&mut sandbox, 2, "list");
    sandbox.end(2, true).unwrap();
    assert_eq!((fragments(&sandbox), sandbox.text("d.xml").as_str()), (2, "<r></r>"));
}

#[test]
fn a_document_keeps_one_root() {
    let mut sandbox = Sandbox::new(2);
    sandbox.put("d.xml", "<r/>").unwrap();
    let view = sandbox.view();
    let refused = sandbox.plan(&view, &[Update::Delete(element(&view, "r"))]).err();
    assert_eq!(refused, Some(Fault::InvalidDocument("the document would have 0 root elements, not one".into())));
}

#[test]
fn a_second_count_looks_only_into_what_has_changed() {
    let mut sandbox = Sandbox::new(4);
    sandbox.put("d.xml", format!("<r><a/><list>{}</list><x/></r>", "<x/>".repeat(4000))).unwrap();
    let count = |sandbox: &Sandbox| {
        let (view, pattern) = (sandbox.view(), Pattern::descendant(Test::named(Kind::Element, "", "x")));
        let counts = [Origin::Collection, Origin::Node(element(&view, "list"))].map(|from| view.count(from, &pattern));
        (counts.map(Result::unwrap), view.fragments_read() < 50)
    };
    assert_eq!(count(&sandbox), ([4001, 4000], false));
    insert(&mut sandbox, 1, "x", Place::First, "list");
    assert_eq!(count(&sandbox), ([4002, 4001], true));
    sandbox.end(1, false).unwrap();
    assert_eq!(count(&sandbox), ([4001, 4000], true));
}
