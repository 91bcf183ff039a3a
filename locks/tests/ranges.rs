//! A lock on a range conflicts with the write of every value in it, and lets the others pass.

use std::sync::Arc;

use dataguide::{Guide, Kind, Pattern, Test};
use fastrand::Rng;
use tree::Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
use tree::footprint::Footprint;
use tree::{CastType, Comparison, Constraint, Origin, Sandbox, TransactionId, ValueRange, WriteSet};
use xmltm_locks::{Acquired, Policy, Request, Table, protocol, request};

/// 1 January 2024, in seconds since 1970.
const NEW_YEAR: f64 = 1_704_067_200.0;
const DAY: f64 = 86_400.0;
const PROBE: TransactionId = TransactionId(u64::MAX);

/// Each text with what it can be cast to.
const VALUES: [(&str, Option<(CastType, f64)>); 16] = [
    ("5", Some((CastType::Double, 5.0))),
    (" 5.0", Some((CastType::Double, 5.0))),
    ("+5", Some((CastType::Double, 5.0))),
    ("-0", Some((CastType::Double, 0.0))),
    ("7.5", Some((CastType::Double, 7.5))),
    ("1e3", Some((CastType::Double, 1000.0))),
    ("-INF", Some((CastType::Double, f64::NEG_INFINITY))),
    ("NaN", Some((CastType::Double, f64::NAN))),
    ("2023-12-31", Some((CastType::Date, NEW_YEAR - DAY))),
    ("2024-01-01Z", Some((CastType::Date, NEW_YEAR))),
    ("2024-01-01+01:00", Some((CastType::Date, NEW_YEAR - 3600.0))),
    ("2023-12-31T23:00:00-01:00", Some((CastType::DateTime, NEW_YEAR))),
    ("2024-01-02T00:00:00.0", Some((CastType::DateTime, NEW_YEAR + DAY))),
    ("2023-02-29", None),
    ("abc", None),
    ("", None),
];

fn compares<T: PartialOrd>(value: T, comparison: Comparison, bound: T) -> bool {
    match comparison {
        Equal => value == bound,
        NotEqual => value != bound,
        Less => value < bound,
        LessOrEqual => value <= bound,
        Greater => value > bound,
        GreaterOrEqual => value >= bound,
    }
}

/// Whether writing the value can change what the range's predicate does.
fn matters((text, meaning): (&str, Option<(CastType, f64)>), range: &ValueRange) -> bool {
    let cast = |to| meaning.filter(|meaning| meaning.0 == to).map(|meaning| meaning.1);
    match range {
        ValueRange::OneOf(values) => values.iter().any(|value| &**value == text),
        ValueRange::Not(value) => &**value != text,
        ValueRange::Text(how, bound) => compares(text, *how, bound),
        ValueRange::Number(NotEqual, _) if text == "+5" || text == "1e3" => true,
        ValueRange::Number(how, bound) => compares(cast(CastType::Double).unwrap_or(f64::NAN), *how, *bound),
        ValueRange::Cast(to, how, bound) => cast(*to).is_none_or(|cast| compares(cast, *how, *bound)),
    }
}

fn ranges() -> Vec<ValueRange> {
    let mut ranges = vec![ValueRange::equal("5"), ValueRange::equal("abc"), ValueRange::Not("5".into())];
    for how in [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual] {
        for bound in [0.0, 5.0, 1000.0, f64::NAN] {
            ranges.extend([ValueRange::Number(how, bound), ValueRange::Cast(CastType::Double, how, bound)]);
        }
    }
    for how in [Less, LessOrEqual, Greater, GreaterOrEqual] {
        ranges.extend(["", "2024-01-01", "5", "abc"].map(|bound| ValueRange::Text(how, bound.into())));
    }
    for to in [CastType::Date, CastType::DateTime] {
        ranges.extend([Equal, LessOrEqual, GreaterOrEqual].map(|how| ValueRange::Cast(to, how, NEW_YEAR)));
        ranges.push(ValueRange::Cast(to, Equal, f64::NAN));
    }
    ranges
}

/// Makes the requests of searches for `/r/p` and of new documents with values there.
struct Scene {
    sandbox: Sandbox,
    guide: Arc<Guide>,
    documents: usize,
}

impl Scene {
    fn new() -> Scene {
        let mut sandbox = Sandbox::new(100);
        sandbox.put("first", "<r><p/></r>").unwrap();
        Scene { guide: sandbox.guide().clone(), sandbox, documents: 0 }
    }

    fn request(&self, footprint: &Footprint, for_update: bool) -> Request {
        request(protocol("dglock").unwrap(), footprint, &self.guide, Policy { for_update, ..Policy::default() })
    }

    fn search(&self, range: &ValueRange, for_update: bool) -> Request {
        let [r, p] = ["r", "p"].map(|local| Pattern::child(Test::named(Kind::Element, "", local)));
        let (view, constraint) = (self.sandbox.view(), Constraint::new(p, range.clone()));
        view.select(Origin::Collection, &r, Some(&constraint)).unwrap().for_each(drop);
        self.request(&view.footprint(), for_update)
    }

    fn write<T: AsRef<str>>(&mut self, values: impl IntoIterator<Item = T>) -> Request {
        self.documents += 1;
        let elements: String = values.into_iter().map(|value| format!("<p>{}</p>", value.as_ref())).collect();
        let staged = self.sandbox.stage(&self.documents.to_string(), format!("<r>{elements}</r>")).unwrap();
        let view = self.sandbox.view();
        WriteSet::put(&view, &staged).unwrap();
        self.request(&view.footprint(), false)
    }

    /// A table in which each request is held by the transaction with its number.
    fn holding<'a>(&self, requests: impl IntoIterator<Item = &'a Request>) -> Table {
        let mut table = Table::new(self.guide.clone());
        for (owner, request) in (0..).map(TransactionId).zip(requests) {
            assert_eq!(table.acquire(owner, request, 0, false), Acquired::Granted);
            table.end_request(owner, true);
        }
        table
    }

    /// Whether either request waits for the other. The record of ended transactions must agree with the table.
    fn conflict(&self, search: &Request, write: &Request) -> bool {
        let mut table = self.holding([write]);
        let waits = !awaited(&mut table, search).is_empty();
        assert_eq!(awaited(&mut self.holding([search]), write).is_empty(), !waits);
        assert_eq!(search.conflicts_with(&table.release(TransactionId(0)), &self.guide), waits);
        waits
    }
}

/// The numbers of the transactions that a request would wait for.
fn awaited(table: &mut Table, request: &Request) -> Vec<usize> {
    table.acquire(PROBE, request, 0, true);
    let mut owners = Vec::from_iter(table.waits_for(PROBE).into_iter().map(|owner| owner.0 as usize));
    table.cancel(PROBE);
    table.release(PROBE);
    owners.sort_unstable();
    owners
}

#[test]
fn a_range_conflicts_with_the_write_of_just_the_values_in_it() {
    let mut scene = Scene::new();
    let writes = VALUES.map(|(text, _)| scene.write([text]));
    for range in ranges() {
        let search = scene.search(&range, false);
        for (value, write) in VALUES.into_iter().zip(&writes) {
            let expected = matters(value, &range);
            assert_eq!(scene.conflict(&search, write), expected, "{value:?} and {range}");
        }
    }
}

/// With so many locks on single values, the table files them by key.
#[test]
fn a_crowded_table_finds_the_same_conflicts() {
    let (mut scene, ranges) = (Scene::new(), ranges());
    let values = VALUES.repeat(3);
    let writes = Vec::from_iter(values.iter().map(|(text, _)| scene.write([text])));
    let ranges = Vec::from_iter(ranges.iter().cycle().take(4 * ranges.len()));
    let searches = Vec::from_iter(ranges.iter().map(|range| scene.search(range, false)));
    let (mut written, mut searched) = (scene.holding(&writes), scene.holding(&searches));
    for (range, search) in ranges.iter().zip(&searches) {
        let expected = Vec::from_iter((0..values.len()).filter(|&at| matters(values[at], range)));
        assert_eq!(awaited(&mut written, search), expected, "{range}");
    }
    for (&value, write) in values.iter().zip(&writes) {
        let expected = Vec::from_iter((0..ranges.len()).filter(|&at| matters(value, ranges[at])));
        assert_eq!(awaited(&mut searched, write), expected, "{value:?}");
    }
}

/// Beyond 32 values on a path, a write's lock has only a digest of them.
#[test]
fn a_write_of_many_values_conflicts_with_every_range_that_holds_one() {
    let (mut scene, mut random, mut passed) = (Scene::new(), Rng::with_seed(1), 0);
    let searches = Vec::from_iter(ranges().into_iter().map(|range| (scene.search(&range, false), range)));
    for _ in 0..40 {
        let (chosen, first) = (random.choose_multiple(VALUES, 2), random.i32(-50..1000));
        let numbers = Vec::from_iter((first..first + 40).map(|number| (number.to_string(), f64::from(number))));
        let numbers = numbers.iter().map(|(text, number)| (text.as_str(), Some((CastType::Double, *number))));
        let values = Vec::from_iter(numbers.chain(chosen));
        let write = scene.write(values.iter().map(|value| value.0));
        for (search, range) in &searches {
            let waits = scene.conflict(search, &write);
            assert!(waits || !values.iter().any(|&value| matters(value, range)), "{values:?} and {range}");
            passed += usize::from(!waits);
        }
    }
    assert!(passed > 40 * 10, "{passed}");
}

#[test]
fn many_earlier_dates_pass_a_reader_of_later_ones() {
    let mut scene = Scene::new();
    let write = scene.write((0..50).map(|day| format!("2023-0{}-{}", 1 + day / 10, 10 + day % 10)));
    let ranges = [
        (ValueRange::Text(GreaterOrEqual, "2024-01-01".into()), false),
        (ValueRange::Text(Greater, "2023-05-19".into()), false),
        (ValueRange::Text(GreaterOrEqual, "2023-05-19".into()), true),
        (ValueRange::Cast(CastType::Date, GreaterOrEqual, NEW_YEAR), false),
        (ValueRange::Cast(CastType::DateTime, GreaterOrEqual, NEW_YEAR), true),
    ];
    for (range, waits) in ranges {
        assert_eq!(scene.conflict(&scene.search(&range, false), &write), waits, "{range}");
    }
}

#[test]
fn reads_for_update_take_turns_only_if_they_may_find_one_value() {
    let (scene, cast) = (Scene::new(), |how, bound| ValueRange::Cast(CastType::Double, how, bound));
    let pairs = [
        (cast(Equal, 1.0), cast(Equal, 2.0), false),
        (cast(Equal, 1.0), cast(Equal, 1.0), true),
        (cast(Equal, 1.0), ValueRange::Number(LessOrEqual, 1.0), true),
        (cast(Greater, 1.0), ValueRange::Number(LessOrEqual, 1.0), false),
        (cast(Greater, 1.0), ValueRange::equal("abc"), true),
        (cast(NotEqual, 1.0), cast(Greater, 1.0), true),
        (ValueRange::Text(Less, "m".into()), ValueRange::Text(GreaterOrEqual, "m".into()), false),
        (ValueRange::Text(LessOrEqual, "m".into()), ValueRange::Text(GreaterOrEqual, "m".into()), true),
        (ValueRange::Text(Less, "m".into()), cast(Greater, 1.0), true),
    ];
    for (one, other, waits) in pairs {
        let [first, second] = [&one, &other].map(|range| scene.search(range, true));
        for (held, wanted) in [(&first, &second), (&second, &first)] {
            assert_eq!(!awaited(&mut scene.holding([held]), wanted).is_empty(), waits, "{one} and {other}");
        }
    }
}
