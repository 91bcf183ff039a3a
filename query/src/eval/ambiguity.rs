//! Notes where a rule of XPath 1.0 has really given another result than most people mean.
//!
//! A query keeps that result and gets a hint. An update is refused, since its result would stay. Whether this happens
//! depends on values, so those values are read and locked like any others: see `lookup.rs`.

use std::cell::{Cell, RefCell};

use tree::Comparison;

use crate::error::quoted;
use crate::model::atomic::Atomic;
use crate::model::compare::holds;

const OTHER_DIALECT: &str = "or choose the language xquery-3.1, for example with `xquery version \"3.1\";`";

#[derive(Clone, Copy)]
enum Kind {
    StringsAsNumbers,
    FalseAsTrue,
    NumberAsNan,
    /// From here on they only give a hint.
    FirstOfSeveral,
    Emptied,
}

const KINDS: usize = Kind::Emptied as usize + 1;

/// Why arithmetic has given a NaN.
#[derive(Clone, Copy)]
enum Cause {
    Missing,
    NotNumeric,
}

/// A NaN that may have gone on into the result, and one that has become a string.
#[derive(Clone, Copy, Default)]
struct Nans {
    computed: Option<Cause>,
    written: Option<Cause>,
}

#[derive(Default)]
struct Occurrences {
    /// The count before the first one that is not forgotten, and the count after the last.
    first: Option<usize>,
    last: usize,
    message: String,
}

#[derive(Default)]
pub struct Ambiguities {
    /// How often any has happened.
    count: Cell<usize>,
    kinds: RefCell<[Occurrences; KINDS]>,
    nans: Cell<Nans>,
}

/// What has happened while a value was computed. It happens again whenever the value is used from memory.
#[derive(Clone, Copy, Default)]
pub(super) struct Record {
    kinds: [bool; KINDS],
    nans: Nans,
}

pub fn is_year(text: &str) -> bool {
    text.len() == 4 && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether a text is a year, and another begins as a date does. The year is a number, but was not meant as one.
pub fn is_year_and_date(year: &str, date: &str) -> bool {
    is_year(year) && date.split_once('-').is_some_and(|(own, _)| is_year(own))
}

impl Ambiguities {
    #[cold]
    fn note(&self, kind: Kind, message: impl FnOnce() -> String) {
        let occurrences = &mut self.kinds.borrow_mut()[kind as usize];
        if occurrences.first.is_none() {
            occurrences.message = message();
        }
        self.add(occurrences);
    }

    fn add(&self, occurrences: &mut Occurrences) {
        occurrences.first.get_or_insert(self.count.get());
        occurrences.last = self.count.get() + 1;
        self.count.set(occurrences.last);
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        self.count.get()
    }

    /// Whether one that would refuse an update has happened since the count had this value.
    #[inline]
    pub(super) fn has_grave_since(&self, count: usize) -> bool {
        self.count() > count
            && self.kinds.borrow()[..Kind::FirstOfSeveral as usize].iter().any(|kind| kind.last > count)
    }

    /// Forgets those since the count had this value.
    pub(super) fn forget_since(&self, count: usize) {
        for kind in self.kinds.borrow_mut().iter_mut().filter(|kind| kind.last > count) {
            kind.first = kind.first.filter(|first| *first < count);
            kind.last = kind.first.map_or(0, |first| first + 1);
        }
        self.count.set(count);
    }

    pub(super) fn record<T>(&self, compute: impl FnOnce() -> T) -> (T, Record) {
        let (count, outer) = (self.count(), self.nans.take());
        let value = compute();
        let record = Record {
            kinds: self.kinds.borrow().each_ref().map(|kind| kind.last > count),
            nans: self.nans.replace(outer),
        };
        self.add_nans(record.nans);
        (value, record)
    }

    #[inline]
    pub(super) fn replay(&self, record: Record) {
        self.add_nans(record.nans);
        if record.kinds.contains(&true) {
            self.kinds
                .borrow_mut()
                .iter_mut()
                .zip(record.kinds)
                .filter(|(_, was)| *was)
                .for_each(|(kind, _)| self.add(kind));
        }
    }

    #[inline]
    fn add_nans(&self, Nans { computed, written }: Nans) {
        let own = self.nans.get();
        self.nans.set(Nans { computed: computed.or(own.computed), written: written.or(own.written) });
    }

    /// Two texts have not compared so, since they are no numbers.
    pub(super) fn note_strings(&self, how: Comparison, left: &str, right: &str) {
        if holds(how, left.partial_cmp(right)) {
            let (symbol, word) =
                [("=", "eq"), ("!=", "ne"), ("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge")][how as usize];
            self.note(Kind::StringsAsNumbers, || {
                format!(
                    "{} {symbol} {} is false in XPath 1.0, where `{symbol}` compares only numbers: write \
                     `{word}` to compare strings, or cast both sides, as with xs:date(), {OTHER_DIALECT}",
                    quoted(left),
                    quoted(right)
                )
            });
        }
    }

    pub(super) fn note_false(&self, text: &str) {
        self.note(Kind::FalseAsTrue, || {
            format!(
                "a node with the text {} counts as true in XPath 1.0, where a node beside a boolean says only that it \
                 exists: compare it with a string such as 'true', or cast it with xs:boolean(), {OTHER_DIALECT}",
                quoted(text)
            )
        });
    }

    pub(super) fn note_spelling(&self, text: &str) {
        self.note(Kind::NumberAsNan, || {
            format!(
                "{} is NaN in XPath 1.0, whose numbers have no exponent and no plus sign: cast it with xs:double(), \
                 {OTHER_DIALECT}",
                quoted(text)
            )
        });
    }

    pub(super) fn note_first(&self, function: &str) {
        self.note(Kind::FirstOfSeveral, || {
            format!(
                "{function}() was given several nodes, and took only the first: write PATH/{function}(.) to take each, \
                 or (PATH)[1] if the first is meant"
            )
        });
    }

    pub(super) fn note_emptied(&self) {
        self.note(Kind::Emptied, || {
            "a value was replaced by an empty one, since an operand of the arithmetic is an empty sequence: check the names \
             in its path, or give a default, as in (PATH, 0)[1]"
                .into()
        });
    }

    pub(super) fn note_missing(&self) {
        self.add_nans(Nans { computed: Some(Cause::Missing), written: None });
    }

    /// A value is about to become a string.
    #[inline]
    pub(super) fn note_written(&self, value: &Atomic) {
        if matches!(value, Atomic::Number(number, _) if number.is_nan()) {
            self.note_all_written();
        }
    }

    /// Any value that has been computed may be about to become a string.
    pub(super) fn note_all_written(&self) {
        self.add_nans(Nans { computed: None, written: self.nans.get().computed });
    }

    /// XPath 1.0's number for a text that is computed with.
    #[inline]
    pub(super) fn number(&self, text: &str) -> f64 {
        let number = tree::number(text);
        if number.is_nan() {
            self.add_nans(Nans { computed: Some(Cause::NotNumeric), written: None });
            if tree::double(text).is_some_and(|double| !double.is_nan()) {
                self.note_spelling(text);
            }
        }
        number
    }

    /// Runs a test. Its result is a boolean, so no NaN gets out of it.
    #[inline]
    pub(super) fn testing<T>(&self, test: impl FnOnce() -> T) -> T {
        let before = self.nans.get();
        let result = test();
        self.nans.set(before);
        result
    }

    fn messages(&self, kinds: usize) -> Vec<String> {
        self.kinds.borrow()[..kinds]
            .iter()
            .filter(|kind| kind.first.is_some())
            .map(|kind| kind.message.clone())
            .collect()
    }

    pub fn hints(&self) -> Vec<String> {
        self.messages(KINDS)
    }

    /// Why an update must be refused, if it must. `stores_nan` looks at what it would write.
    pub fn refusal(&self, stores_nan: impl FnOnce() -> bool) -> Option<String> {
        self.messages(Kind::FirstOfSeveral as usize).into_iter().next().or_else(|| {
            let cause = match self.nans.get().written? {
                Cause::Missing => "a path that matches nothing: check its names, or give a default, as in (PATH, 0)[1]",
                Cause::NotNumeric => {
                    "a text that is no number: take out its separators and units, as with translate(), or skip it with \
                     [. castable as xs:double]"
                }
            };
            stores_nan().then(|| format!("NaN would be stored, from arithmetic on {cause}"))
        })
    }
}
