//! A search between two bounds finds what a look at every node finds: by a scan or an index, in any state, and where
//! a node has its values in several fragments.

use dataguide::{Kind, Pattern, Test};
use fastrand::Rng;
use xmltm_tree::{Comparison, Constraint, Event, Node, Origin, Place, QName, Sandbox, Update, ValueRange, View};

const ITEMS: usize = 150;

fn child(local: &str) -> Pattern {
    Pattern::child(Test::named(Kind::Element, "", local))
}

fn select(view: &View, origin: Origin, pattern: &Pattern, constraint: Option<&Constraint>) -> Vec<Node> {
    view.select(origin, pattern, constraint).unwrap().map(Result::unwrap).collect()
}

fn value(random: &mut Rng) -> String {
    match random.u8(..20) {
        0 => ["", "x", "-0", " 7 "][random.usize(..4)].into(),
        _ => (f64::from(random.i32(-200..200)) / 2.0).to_string(),
    }
}

/// Compares one search, and says whether it looked into few fragments.
fn compare(view: impl Fn() -> View, random: &mut Rng) -> bool {
    use Comparison::{Greater, GreaterOrEqual, Less, LessOrEqual};
    let keys = [
        (child("r").then(&child("i")), child("p")),
        (child("r").then(&child("i")), Pattern::child(Test::of_kind(Kind::Element))),
        (child("r").then(&child("i")).then(&child("p")), Pattern::new(vec![])),
        (Pattern::descendant(Test::of_kind(Kind::Element)), child("p")),
        (child("r"), child("i").then(&child("p"))),
    ];
    let ((pattern, key), low) = (keys[random.usize(..8).saturating_sub(3)].clone(), f64::from(random.i32(-100..100)));
    let mut ranges = [
        ValueRange::Number([Greater, GreaterOrEqual][random.usize(..2)], low),
        ValueRange::Number([Less, LessOrEqual][random.usize(..2)], low + f64::from(random.i32(-1..3))),
    ];
    random.shuffle(&mut ranges);
    let [range, and] = ranges;
    let (constraint, view) = (Constraint { key, range, and: Some(and).filter(|_| random.u8(..8) > 0) }, view());
    let found = select(&view, Origin::Collection, &pattern, Some(&constraint));
    let is_brief = view.fragments_read() < ITEMS / 5;
    let mut expected = select(&view, Origin::Collection, &pattern, None);
    expected.retain(|&node| {
        let keys = select(&view, Origin::Node(node), &constraint.key, None);
        let meets = |range: &ValueRange| keys.iter().any(|&key| range.contains(&view.value(key).unwrap()));
        meets(&constraint.range) && constraint.and.iter().all(meets)
    });
    assert_eq!(found, expected, "{pattern} {constraint:?}");
    is_brief
}

fn change(view: &View, random: &mut Rng) -> Update {
    let items = select(view, Origin::Collection, &child("r").then(&child("i")), None);
    let target = items[random.usize(..items.len())];
    let local = ["p", "p", "q"][random.usize(..3)];
    let name = QName { prefix: "".into(), namespace: "".into(), local: local.into() };
    let start = Event::Start { name, bindings: vec![], attributes: vec![] };
    let content = vec![start, Event::Text(random.i32(-100..100).to_string()), Event::End];
    match (select(view, Origin::Node(target), &child("p"), None).first(), random.u8(..4)) {
        (Some(&price), 0) => Update::Delete(price),
        (Some(&target), 1 | 2) => Update::ReplaceValue { target, value: value(random) },
        _ => Update::Insert { target, place: [Place::First, Place::Last][random.usize(..2)], content },
    }
}

#[test]
fn two_bounds_may_be_met_by_two_values() {
    for (seed, fragment_nodes) in (0..).zip([2, 3, 8, 12]) {
        let (random, mut sandbox) = (&mut Rng::with_seed(seed), Sandbox::new(fragment_nodes));
        let item = |number| {
            let more = if number % 60 == 0 { format!("<p>{}</p>", value(random)) } else { String::new() };
            format!("<i><p>{}</p><a/><b/><c/>{more}</i>", value(random))
        };
        sandbox.put("d.xml", format!("<r>{}</r>", (0..ITEMS).map(item).collect::<String>())).unwrap();
        let mut brief = 0;
        for round in 1..=24 {
            let view = sandbox.view();
            let plan = sandbox.plan(&view, &[change(&view, random)]).unwrap();
            sandbox.apply(1, plan).unwrap();
            if round % 3 == 0 {
                sandbox.end(1, random.bool()).unwrap();
            }
            compare(|| sandbox.view(), random);
            brief += (0..4).filter(|_| compare(|| sandbox.snapshot(), random)).count();
        }
        assert!(brief >= 20, "an index served only {brief} searches at fragment size {fragment_nodes}");
    }
}
