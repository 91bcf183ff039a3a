//! A search by ranges finds what a look at every node finds, and knows when it has met a doubtful value: by a scan or
//! an index, in any state, and where a node has its values in several fragments.
//!
//! The oracle parses nothing. Each text is spelt from the numbers that it stands for, and those are kept beside it.

use std::cmp::Ordering;
use std::collections::HashMap;

use dataguide::{Kind, Pattern, Test};
use fastrand::Rng;
use xmltm_tree::Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
use xmltm_tree::{CastType, Comparison, Constraint, Node, Origin, Place, Sandbox, Update, ValueRange, View};

const ITEMS: usize = 150;
/// 1 January 2024, in seconds since 1970.
const NEW_YEAR: f64 = 1_704_067_200.0;
const MONTHS: [i32; 12] = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/// What most values of a document are, and most ranges ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Theme {
    Numbers,
    Doubles,
    Strings,
    Dates,
    Times,
}

const THEMES: [Theme; 5] = [Theme::Numbers, Theme::Doubles, Theme::Strings, Theme::Dates, Theme::Times];

#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Nothing,
    /// A number in both dialects.
    Plain(f64),
    /// A value that only a cast to this type can read.
    Only(CastType, f64),
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Standing {
    Outside,
    Inside,
    Doubtful,
}

fn compares(order: Option<Ordering>, comparison: Comparison) -> bool {
    match order {
        None => comparison == NotEqual,
        Some(Ordering::Less) => matches!(comparison, Less | LessOrEqual | NotEqual),
        Some(Ordering::Equal) => matches!(comparison, Equal | LessOrEqual | GreaterOrEqual),
        Some(Ordering::Greater) => matches!(comparison, Greater | GreaterOrEqual | NotEqual),
    }
}

fn standing(text: &str, meaning: Meaning, range: &ValueRange) -> Standing {
    let is_inside = match (range, meaning) {
        (ValueRange::OneOf(values), _) => values.iter().any(|value| &**value == text),
        (ValueRange::Not(value), _) => &**value != text,
        (ValueRange::Text(how, bound), _) => compares(Some(text.chars().cmp(bound.chars())), *how),
        (ValueRange::Number(how, bound) | ValueRange::Cast(CastType::Double, how, bound), Meaning::Plain(number)) => {
            compares(number.partial_cmp(bound), *how)
        }
        (ValueRange::Number(how, bound), Meaning::Only(CastType::Double, number)) if !number.is_nan() => {
            let is_inside = *how == NotEqual || compares(number.partial_cmp(bound), *how);
            return if is_inside { Standing::Doubtful } else { Standing::Outside };
        }
        (ValueRange::Number(how, _), _) => *how == NotEqual,
        (ValueRange::Cast(to, how, bound), Meaning::Only(own, number)) if *to == own => {
            compares(number.partial_cmp(bound), *how)
        }
        (ValueRange::Cast(..), _) => return Standing::Doubtful,
    };
    if is_inside { Standing::Inside } else { Standing::Outside }
}

/// A day of 2024, counted from 0.
fn date(mut day: i32) -> String {
    let mut month = 0;
    while day >= MONTHS[month] {
        (day, month) = (day - MONTHS[month], month + 1);
    }
    format!("2024-{:02}-{:02}", month + 1, day + 1)
}

/// They share a long beginning, and UTF-16 would put the last two groups the other way round.
fn string(rank: i32) -> String {
    format!("https://example.org/{}{rank:03}", ['Z', 'a', 'é', '\u{fffd}', '\u{10000}'][rank as usize / 80])
}

fn child(local: &str) -> Pattern {
    Pattern::child(Test::named(Kind::Element, "", local))
}

fn select(view: &View, origin: Origin, pattern: &Pattern) -> Vec<Node> {
    view.select(origin, pattern, None).unwrap().map(Result::unwrap).collect()
}

struct Trial {
    random: Rng,
    theme: Theme,
    meanings: HashMap<String, Meaning>,
    /// One value in so many is not of the theme.
    rarity: u32,
    /// How many nodes were found that needed the selection to have doubts.
    doubted: usize,
}

impl Trial {
    fn new(seed: u64, theme: Theme, rarity: u32) -> Trial {
        let meanings = HashMap::from([(String::new(), Meaning::Nothing)]);
        Trial { random: Rng::with_seed(seed), theme, meanings, rarity, doubted: 0 }
    }

    fn value(&mut self) -> String {
        let (random, cast) = (&mut self.random, |number| Meaning::Only(CastType::Double, number));
        let (rank, is_odd) = (random.i32(0..366), random.u32(..self.rarity) == 0);
        let (half, midnight) = (f64::from(rank - 183) / 2.0, NEW_YEAR + f64::from(rank) * 86_400.0);
        let (zone, ahead) = [("", 0.0), ("Z", 0.0), ("+02:00", 7200.0), ("-09:30", -34_200.0)][random.usize(..4)];
        let (text, meaning) = match if is_odd { THEMES[random.usize(..THEMES.len())] } else { self.theme } {
            _ if is_odd && random.bool() => {
                let odd = [
                    ("", Meaning::Nothing),
                    ("x", Meaning::Nothing),
                    ("inf", Meaning::Nothing),
                    ("2023-02-29", Meaning::Nothing),
                    ("-0", Meaning::Plain(0.0)),
                    (" 7 ", Meaning::Plain(7.0)),
                    ("+7", cast(7.0)),
                    ("INF", cast(f64::INFINITY)),
                    ("-INF", cast(f64::NEG_INFINITY)),
                    ("NaN", cast(f64::NAN)),
                ];
                random.choice(odd).map(|(text, meaning)| (text.into(), meaning)).unwrap()
            }
            Theme::Numbers | Theme::Doubles if random.u8(..3) == 0 => (format!("{half:e}"), cast(half)),
            Theme::Numbers | Theme::Doubles => (half.to_string(), Meaning::Plain(half)),
            Theme::Strings => (string(rank), Meaning::Nothing),
            Theme::Dates => (format!("{}{zone}", date(rank)), Meaning::Only(CastType::Date, midnight - ahead)),
            Theme::Times => {
                let (time, seconds) = [("00:00:00", 0.0), ("13:05:09.25", 47_109.25)][random.usize(..2)];
                (format!("{}T{time}{zone}", date(rank)), Meaning::Only(CastType::DateTime, midnight + seconds - ahead))
            }
        };
        self.meanings.insert(text.clone(), meaning);
        text
    }

    /// No time lies within the margin of such a bound unless it is equal to it.
    fn range(&mut self, comparison: Comparison, rank: i32) -> ValueRange {
        let (half, midnight) = (f64::from(rank - 183) / 2.0, NEW_YEAR + f64::from(rank) * 86_400.0);
        let closed = match comparison {
            Less => LessOrEqual,
            Greater => GreaterOrEqual,
            NotEqual => Equal,
            other => other,
        };
        let range = match if self.random.u8(..12) == 0 { THEMES[self.random.usize(..5)] } else { self.theme } {
            Theme::Numbers => ValueRange::Number(comparison, half),
            Theme::Doubles => ValueRange::Cast(CastType::Double, comparison, half),
            Theme::Strings if comparison == Equal => ValueRange::equal(&string(rank)),
            Theme::Strings if comparison == NotEqual => ValueRange::Not(string(rank).into()),
            Theme::Strings => ValueRange::Text(comparison, string(rank).into()),
            Theme::Dates => ValueRange::Cast(CastType::Date, closed, midnight),
            Theme::Times => ValueRange::Cast(CastType::DateTime, closed, midnight),
        };
        match range {
            ValueRange::Cast(to, Equal, _) if self.random.u8(..4) == 0 => ValueRange::Cast(to, Equal, f64::NAN),
            range => range,
        }
    }

    fn search(&mut self) -> (Pattern, Constraint) {
        let keys = [
            (child("r").then(&child("i")), child("p")),
            (child("r").then(&child("i")), Pattern::child(Test::of_kind(Kind::Element))),
            (child("r").then(&child("i")).then(&child("p")), Pattern::new(vec![])),
            (Pattern::descendant(Test::of_kind(Kind::Element)), child("p")),
            (child("r"), child("i").then(&child("p"))),
            (Pattern::new(vec![]), child("r").then(&child("i")).then(&child("p"))),
        ];
        let (pattern, key) = keys[self.random.usize(..10).saturating_sub(4)].clone();
        let (low, width, side) = (self.random.i32(2..360), self.random.i32(-1..5), self.random.usize(..4));
        let bounds = [([Greater, GreaterOrEqual][side % 2], low), ([Less, LessOrEqual][side / 2], low + width)];
        let mut ranges = bounds.map(|(comparison, rank)| self.range(comparison, rank));
        self.random.shuffle(&mut ranges);
        let [range, and] = ranges;
        let (range, and) = match self.random.u8(..12) {
            0 => (range, None),
            1 => (self.range(NotEqual, low), None),
            2 | 3 => (self.range(Equal, low), None),
            4 => (self.range(Equal, low), Some(and)),
            _ => (range, Some(and)),
        };
        (pattern, Constraint { key, range, and })
    }

    /// `None` if the node does not match, and else whether a doubtful value comes no later than the match.
    fn expected(&self, view: &View, node: Node, Constraint { key, range, and }: &Constraint) -> Option<bool> {
        let mut met = [Standing::Outside; 2];
        for text in select(view, Origin::Node(node), key).into_iter().map(|key| view.value(key).unwrap()) {
            for (met, range) in met.iter_mut().zip([range, and.as_ref().unwrap_or(range)]) {
                let standing = standing(&text, self.meanings[&text], range);
                assert_eq!(range.contains(&text), standing != Standing::Outside, "{text:?} and {range}");
                *met = if standing > *met { standing } else { *met };
            }
            if !met.contains(&Standing::Outside) {
                return Some(met.contains(&Standing::Doubtful));
            }
        }
        None
    }

    /// Compares one search, and says whether it looked into few fragments.
    fn compare(&mut self, view: &View, (pattern, constraint): (Pattern, Constraint)) -> bool {
        let (mut selection, mut found) =
            (view.select(Origin::Collection, &pattern, Some(&constraint)).unwrap(), vec![]);
        while let Some(node) = selection.next() {
            found.push((node.unwrap(), selection.has_doubts()));
        }
        let is_brief = view.fragments_read() < ITEMS / 5;
        let nodes = select(view, Origin::Collection, &pattern).into_iter();
        let expected = Vec::from_iter(nodes.filter_map(|node| Some((node, self.expected(view, node, &constraint)?))));
        let context = format!("{pattern} {constraint:?}");
        assert!(found.iter().map(|found| found.0).eq(expected.iter().map(|expected| expected.0)), "{context}");
        assert!(found.iter().zip(&expected).all(|(found, expected)| found.1 >= expected.1), "late: {context}");
        assert!(found.is_sorted_by_key(|found| found.1), "not sticky: {context}");
        let is_doubtful =
            |range| self.meanings.iter().any(|(text, meaning)| standing(text, *meaning, range) == Standing::Doubtful);
        let may_doubt = is_doubtful(&constraint.range) || constraint.and.iter().any(is_doubtful);
        assert!(may_doubt || !selection.has_doubts(), "groundless: {context}");
        self.doubted += expected.iter().filter(|expected| expected.1).count();
        is_brief
    }

    fn document(&mut self, several_every: usize) -> String {
        let mut item = |number| {
            let count = if number % several_every == 0 { 3 } else { 1 };
            let values = Vec::from_iter((0..count).map(|_| format!("<p>{}</p><a/><b/><c/>", self.value())));
            format!("<i>{}</i>", values.concat())
        };
        format!("<r>{}</r>", (0..ITEMS).map(&mut item).collect::<String>())
    }

    fn change(&mut self, view: &View) -> Update {
        let values = select(view, Origin::Collection, &Pattern::descendant(Test::named(Kind::Element, "", "p")));
        let target = values[self.random.usize(..values.len())];
        match self.random.u8(..5) {
            0 => Update::Delete(target),
            1 | 2 => Update::ReplaceValue { target, value: self.value() },
            _ => {
                let content = view.copy(values[self.random.usize(..values.len())]).unwrap();
                let place = [Place::First, Place::Last][self.random.usize(..2)];
                Update::Insert { target: view.parent(target).unwrap().unwrap(), place, content }
            }
        }
    }

    /// Searches between changes, and counts the searches of snapshots that looked into few fragments.
    fn run(&mut self, fragment_nodes: usize, several_every: usize, rounds: usize) -> usize {
        let (mut sandbox, mut brief) = (Sandbox::new(fragment_nodes), 0);
        sandbox.put("d.xml", self.document(several_every)).unwrap();
        for round in 1..=rounds {
            let view = sandbox.view();
            let plan = sandbox.plan(&view, &[self.change(&view)]).unwrap();
            sandbox.apply(1, plan).unwrap();
            if round % 3 == 0 {
                sandbox.end(1, self.random.bool()).unwrap();
            }
            for view in [sandbox.view(), sandbox.snapshot(), sandbox.snapshot(), sandbox.snapshot()] {
                let search = self.search();
                brief += usize::from(self.compare(&view, search) && !view.records());
            }
        }
        brief
    }
}

#[test]
fn an_index_serves_narrow_ranges_of_every_kind() {
    for (seed, fragment_nodes) in (0..).zip([2, 3, 8]) {
        for theme in THEMES {
            let brief = Trial::new(seed, theme, 60).run(fragment_nodes, 75, 24);
            assert!(brief >= 12, "an index served only {brief} searches of {theme:?} at size {fragment_nodes}");
        }
    }
}

#[test]
fn doubts_come_in_time_among_many_odd_values() {
    for (seed, fragment_nodes) in (10..).zip([2, 12, 4096]) {
        for theme in THEMES {
            let mut trial = Trial::new(seed, theme, 6);
            trial.run(fragment_nodes, 2, 12);
            assert!(trial.doubted > 0 || theme == Theme::Strings, "{theme:?} at size {fragment_nodes}");
        }
    }
}

/// A document of plain numbers, with one item that has these values far apart.
fn with_item(fragment_nodes: usize, values: &[&str]) -> Sandbox {
    let plain: String = (100..100 + ITEMS).map(|number| format!("<i><p>{number}</p></i>")).collect();
    let own: String = values.iter().map(|value| format!("<p>{value}</p>{}", "<a/>".repeat(20))).collect();
    let mut sandbox = Sandbox::new(fragment_nodes);
    sandbox.put("d.xml", format!("<r>{plain}<i>{own}</i></r>")).unwrap();
    sandbox
}

/// How many items are found, and whether there are doubts then.
fn outcome(view: &View, range: &ValueRange, and: Option<&ValueRange>) -> (usize, bool) {
    let constraint = Constraint { key: child("p"), range: range.clone(), and: and.cloned() };
    let mut found = view.select(Origin::Collection, &child("r").then(&child("i")), Some(&constraint)).unwrap();
    (found.by_ref().count(), found.has_doubts())
}

#[test]
fn a_doubtful_value_counts_although_it_is_in_only_one_of_two_ranges() {
    let (above, below) = (ValueRange::Number(Greater, 5.0), ValueRange::Number(Less, 10.0));
    for values in [&["1e3", "7"][..], &["2000", "1e3", "7"], &["1", "-1e3", "7"]] {
        for sandbox in [4, 4096].map(|fragment_nodes| with_item(fragment_nodes, values)) {
            // The first searches scan, and the later ones have an index.
            for view in (0..4).flat_map(|_| [sandbox.snapshot(), sandbox.view()]) {
                assert_eq!(outcome(&view, &above, Some(&below)), (1, true), "{values:?}");
                assert_eq!(outcome(&view, &below, Some(&above)), (1, true), "{values:?}");
            }
        }
    }
}

#[test]
fn an_equality_gets_an_index_at_once_in_both_dialects() {
    let cast = |number| ValueRange::Cast(CastType::Double, Equal, number);
    let searches = [
        (ValueRange::Number(Equal, 120.0), ["+7", "x"], (1, false)),
        (ValueRange::Number(Equal, 7.0), ["+7", "x"], (1, true)),
        (cast(7.0), ["+7", "NaN"], (1, false)),
        (cast(120.0), ["+7", "x"], (2, true)),
        (cast(f64::NAN), ["+7", "NaN"], (0, false)),
        (cast(f64::NAN), ["+7", "x"], (1, true)),
    ];
    for (range, values, expected) in searches {
        let sandbox = with_item(8, &values);
        assert_eq!(outcome(&sandbox.snapshot(), &range, None), expected, "{range}");
        let view = sandbox.snapshot();
        assert_eq!(outcome(&view, &range, None), expected, "{range}");
        assert!(view.fragments_read() < 8, "{range}: {}", view.fragments_read());
    }
}

#[test]
fn a_zero_is_no_candidate_for_every_equality() {
    let (sandbox, range) = (with_item(8, &["0"; 40]), ValueRange::equal("120"));
    outcome(&sandbox.snapshot(), &range, None);
    let view = sandbox.snapshot();
    assert_eq!(outcome(&view, &range, None), (1, false));
    assert!(view.fragments_read() < 8, "{}", view.fragments_read());
}
