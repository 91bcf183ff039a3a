//! Notes where a rule of XPath 1.0 has really given another result than most people mean.
//!
//! A query keeps that result and gets a hint. An update is refused, since its result would stay. Whether this happens
//! depends on values, so those values are read and locked like any others: see `lookup.rs`.

use std::cell::{Cell, RefCell};

use tree::Comparison;

use crate::error::quoted;
use crate::model::compare::holds;

const OTHER_DIALECT: &str = "or choose the language xquery-3.1, for example with `xquery version \"3.1\";`";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    StringsAsNumbers,
    FalseAsTrue,
    NumberAsNan,
    /// The only one that does not refuse an update.
    FirstOfSeveral,
}

#[derive(Clone, Copy, Default)]
enum Nan {
    #[default]
    None,
    Missing,
    NotNumeric,
}

#[derive(Default)]
pub struct Ambiguities {
    /// How often any has happened.
    count: Cell<usize>,
    /// The first of each kind, with the count before it.
    found: RefCell<Vec<(Kind, usize, String)>>,
    /// Why arithmetic has given a NaN that may have gone on into the result, and one that is in a global variable.
    nan: Cell<Nan>,
    lasting_nan: Cell<Nan>,
}

impl Ambiguities {
    #[cold]
    fn note(&self, kind: Kind, message: impl FnOnce() -> String) {
        let (mut found, count) = (self.found.borrow_mut(), self.count.replace(self.count.get() + 1));
        if found.iter().all(|(other, ..)| *other != kind) {
            found.push((kind, count, message()));
        }
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        self.count.get()
    }

    /// Forgets those since the count had this value.
    pub(super) fn forget_since(&self, count: usize) {
        self.found.borrow_mut().retain(|(_, before, _)| *before < count);
        self.count.set(count);
    }

    /// Two texts have not compared so, since neither is a number.
    pub(super) fn note_strings(&self, how: Comparison, left: &str, right: &str) {
        if holds(how, left.partial_cmp(right)) {
            let (symbol, word) =
                [("=", "eq"), ("!=", "ne"), ("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge")][how as usize];
            self.note(Kind::StringsAsNumbers, || {
                format!(
                    "{} {symbol} {} is false in XPath 1.0, where `{symbol}` compares numbers and these are none: write \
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

    pub(super) fn note_missing(&self) {
        self.nan.set(Nan::Missing);
    }

    /// XPath 1.0's number for a text that is computed with.
    #[inline]
    pub(super) fn number(&self, text: &str) -> f64 {
        let number = tree::number(text);
        if number.is_nan() {
            self.nan.set(Nan::NotNumeric);
            if tree::double(text).is_some_and(|double| !double.is_nan()) {
                self.note_spelling(text);
            }
        }
        number
    }

    /// Runs a test. Its result is a boolean, so no NaN gets out of it.
    #[inline]
    pub(super) fn testing<T>(&self, test: impl FnOnce() -> T) -> T {
        let before = self.nan.get();
        let result = test();
        self.nan.set(before);
        result
    }

    /// Computes a global variable, which outlives the test that asks for it first.
    pub(super) fn lasting<T>(&self, compute: impl FnOnce() -> T) -> T {
        let before = self.nan.take();
        let result = compute();
        if let nan @ (Nan::Missing | Nan::NotNumeric) = self.nan.replace(before) {
            self.lasting_nan.set(nan);
        }
        result
    }

    pub fn hints(&self) -> Vec<String> {
        self.found.borrow().iter().map(|(.., message)| message.clone()).collect()
    }

    /// Why an update must be refused, if it must. `stores_nan` looks at what it would write.
    pub fn refusal(&self, stores_nan: impl FnOnce() -> bool) -> Option<String> {
        let found = self.found.borrow();
        let cause = match (
            found.iter().find(|(kind, ..)| *kind != Kind::FirstOfSeveral),
            self.nan.get(),
            self.lasting_nan.get(),
        ) {
            (Some((.., message)), ..) => return Some(message.clone()),
            (None, Nan::None, Nan::None) => return None,
            (None, Nan::Missing, _) | (None, Nan::None, Nan::Missing) => {
                "a path that matches nothing: check its names, or give a default, as in (PATH, 0)[1]"
            }
            _ => {
                "a text that is no number: take out its separators and units, as with translate(), or skip it with [. castable as xs:double]"
            }
        };
        stores_nan().then(|| format!("NaN would be stored, from arithmetic on {cause}"))
    }
}
