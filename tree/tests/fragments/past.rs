//! Every past state must be what a snapshot showed at its time.

use dataguide::{Kind, Pattern, Test};
use fastrand::Rng;
use xmltm_tree::{Constraint, Event, Label, Origin, Place, Sandbox, Update, ValueRange, View, WriteSet};

use super::{SECTION, SECTIONS, checked_text, element, insert, select, updates};

/// All that a reader can learn of the document.
#[derive(Debug, PartialEq)]
struct Seen {
    text: String,
    length: u64,
    revision: u64,
    labels: Vec<Label>,
    /// What lookups by value find, for which indexes are built.
    found: Vec<Vec<Label>>,
}

fn look(view: &View) -> Seen {
    let (document, elements) = (view.whole("d.xml").unwrap(), Pattern::descendant(Test::of_kind(Kind::Element)));
    let label = |node| view.label(node).unwrap();
    let keys = [Pattern::new(vec![]), Pattern::child(Test::named(Kind::Attribute, "", "k"))];
    let lookups = keys.iter().flat_map(|key| ["1", "2", "", "]]", "12"].map(|value| (key.clone(), value)));
    let found = lookups.map(|(key, value)| {
        let constraint = Constraint::new(key, ValueRange::equal(value));
        view.select(Origin::Collection, &elements, Some(&constraint)).unwrap().map(Result::unwrap).map(label).collect()
    });
    // Before the text is read, so that nothing is found only because it is in memory.
    let found = found.collect();
    let nodes = [Test::default(), Test::of_kind(Kind::Attribute)].map(Pattern::descendant);
    let labels = nodes.iter().flat_map(|nodes| select(view, Origin::Collection, nodes)).map(label).collect();
    let (length, revision) = (view.length(&document).unwrap(), document.revision);
    Seen { text: checked_text(view), length, revision, labels, found }
}

fn document() -> String {
    format!("<?xml version='1.0'?>\r\n<r>{}</r>\n", SECTION.repeat(SECTIONS))
}

fn run(seed: u64, sandbox: Sandbox) {
    let (mut random, mut sandbox) = (Rng::with_seed(seed), sandbox.with_history());
    sandbox.put("d.xml", document()).unwrap();
    let (mut seen, mut differences) = (vec![look(&sandbox.snapshot())], Vec::new());
    for _ in 0..30 {
        let (section, version) = (random.usize(..SECTIONS), sandbox.version());
        let view = sandbox.view();
        let plan = sandbox.plan(&view, &updates(&view, section, &mut random)).unwrap();
        sandbox.apply(section as u64, plan).unwrap();
        match random.u8(..24) {
            // The transaction replaces the document that it has edited.
            0 => {
                (0..SECTIONS).filter(|&other| other != section).for_each(|it| sandbox.end(it as u64, false).unwrap());
                let staged = sandbox.stage("d.xml", document()).unwrap();
                sandbox.apply(section as u64, WriteSet::put(&sandbox.view(), &staged).unwrap()).unwrap();
                sandbox.end(section as u64, true).unwrap();
            }
            1..4 => sandbox.end(section as u64, false).unwrap(),
            4..16 => sandbox.end(section as u64, true).unwrap(),
            _ => {}
        }
        if sandbox.version() > version {
            seen.push(look(&sandbox.snapshot()));
            differences.push(sandbox.take_latest_commit().unwrap().1.differences);
        }
        let version = random.usize(..seen.len());
        assert_eq!(look(&sandbox.past_view(version as u64 + 1).unwrap()), seen[version]);
    }
    assert!(sandbox.past_view(0).unwrap().whole("d.xml").is_none());
    for (version, seen) in (1..).zip(&seen) {
        assert_eq!(look(&sandbox.past_view(version).unwrap()), *seen, "version {version}");
        assert_eq!(sandbox.replay("d.xml", version, |_| ()), Ok(vec![]), "version {version}");
    }
    for (version, expected) in (2..).zip(&differences) {
        let commit = sandbox.past_commit(version).unwrap();
        assert_eq!(commit.differences(&sandbox.snapshot(), &commit.documents[0]).as_ref(), Ok(expected));
    }
}

#[test]
fn every_past_state_is_as_it_was() {
    for seed in 0..std::env::var("XMLTM_TEST_SEEDS").map_or(3, |seeds| seeds.parse().unwrap()) {
        for (size, cache) in [(2, 0), (7, usize::MAX), (20, 0), (10_000, usize::MAX)] {
            println!("seed {seed}, fragment size {size}");
            run(seed, Sandbox::with_cache(size, cache));
        }
    }
}

#[test]
fn a_replay_notices_most_changed_bytes_and_never_panics() {
    let (mut random, mut sandbox) = (Rng::with_seed(1), Sandbox::new(7).with_history());
    sandbox.put("d.xml", document()).unwrap();
    for _ in 0..12 {
        let view = sandbox.view();
        let updates = updates(&view, random.usize(..SECTIONS), &mut random);
        sandbox.commit(sandbox.plan(&view, &updates).unwrap()).unwrap();
    }
    let mut records = 0;
    sandbox.replay("d.xml", 1, |_| records += 1).unwrap();
    let trials = 200 * std::env::var("XMLTM_TEST_SEEDS").map_or(6, |seeds| seeds.parse().unwrap());
    let noticed = (0..trials).filter(|_| {
        let mut countdown = random.isize(0..records);
        let harm = |bytes: &mut Vec<u8>| {
            countdown -= 1;
            if countdown == -1 {
                let place = random.usize(..bytes.len());
                bytes[place] ^= if random.bool() { 1 << random.u8(..8) } else { random.u8(1..) };
            }
        };
        sandbox.replay("d.xml", 1, harm) != Ok(vec![])
    });
    assert!(noticed.count() > trials / 2);
}

#[test]
fn a_list_that_has_grown_at_one_spot_goes_back_without_its_later_fragments() {
    let mut sandbox = Sandbox::new(8).with_history();
    sandbox.put("d.xml", "<r><list/></r>").unwrap();
    for _ in 0..3000 {
        insert(&mut sandbox, 1, "x", Place::Last, "list");
        sandbox.end(1, true).unwrap();
    }
    for count in [1, 2, 700, 1500, 2999] {
        let view = sandbox.past_view(1 + count as u64).unwrap();
        assert_eq!(Sandbox::text_in(&view, "d.xml"), format!("<r><list>{}</list></r>", "<x/>".repeat(count)));
        assert!(view.whole("d.xml").unwrap().fragments() < count / 4 + 100);
    }
    assert_eq!(sandbox.replay("d.xml", 1, |_| ()), Ok(vec![]));
}

#[test]
fn a_lookup_in_the_past_opens_only_the_fragments_that_may_have_had_the_value() {
    let mut sandbox = Sandbox::new(4).with_history();
    let records = String::from_iter((0..200).map(|key| format!("<p k='{key}'><n{key}>old</n{key}></p>")));
    sandbox.put("d.xml", format!("<r>{records}</r>")).unwrap();
    for key in 0..200 {
        let view = sandbox.view();
        let (target, content) = (element(&view, &format!("n{key}")), vec![Event::Text("er".into())].into());
        sandbox
            .commit(sandbox.plan(&view, &[Update::Insert { target, place: Place::Last, content }]).unwrap())
            .unwrap();
    }
    let key = Constraint::new(Pattern::child(Test::named(Kind::Attribute, "", "k")), ValueRange::equal("77"));
    let (view, records) = (sandbox.past_view(1).unwrap(), Pattern::descendant(Test::named(Kind::Element, "", "p")));
    let found = view.select(Origin::Collection, &records, Some(&key)).unwrap().map(|node| view.value(node?));
    assert_eq!(found.collect::<Result<Vec<_>, _>>(), Ok(vec!["old".into()]));
    assert!(view.fragments_read() < 4);
}
