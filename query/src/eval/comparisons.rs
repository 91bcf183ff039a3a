//! Comparisons of sequences.

use rustc_hash::FxHashSet;
use tree::Comparison;

use super::Context;
use super::ambiguity::is_year_and_date;
use super::types::parse_qname;
use crate::error::{Res, fail};
use crate::model::atomic::{Atomic, SPACE};
use crate::model::cast;
use crate::model::collation::Collation;
use crate::model::compare::{converting, holds, is_relational, mirror, order, strictly, text_with_number};
use crate::model::memory::Text;
use crate::model::sequence::{Flow, Integers, Item, Seq, Sink, feed};
use crate::model::types::AtomicType;
use crate::syntax::{Comparator, Expr};

/// Against more strings than this, equality is tested in a hash set.
const FEW: usize = 16;

fn as_boolean(value: &Seq) -> Option<bool> {
    if let Seq::One(Item::Atomic(Atomic::Boolean(boolean))) = value { Some(*boolean) } else { None }
}

fn means_false(text: &str) -> bool {
    matches!(text.trim_matches(SPACE), "false" | "0")
}

/// The text of a value that a node's text is compared with as it stands. Beside a URI, white space is collapsed first.
pub fn plain_text(value: &Atomic) -> Option<&Text> {
    value.as_text().filter(|_| value.kind() != AtomicType::AnyUri)
}

impl Context<'_> {
    pub(super) fn compare(&self, comparator: Comparator, left: &Expr, right: &Expr) -> Res<Seq> {
        match comparator {
            Comparator::General(how) => self.general(how, left, right).map(Seq::from),
            Comparator::Value(how) => {
                let Some(left) = self.single_atomic(left)? else { return Ok(Seq::Empty) };
                let Some(right) = self.single_atomic(right)? else { return Ok(Seq::Empty) };
                Ok(holds(how, order(&self.folded(left)?, &self.folded(right)?, is_relational(how))?).into())
            }
            Comparator::Node(how) => match (self.single(left)?, self.single(right)?) {
                (Some(Item::Node(left)), Some(Item::Node(right))) => {
                    Ok(holds(how, Some(left.order(self.view, &right))).into())
                }
                (None, _) | (_, None) => Ok(Seq::Empty),
                _ => fail("XPTY0004", "`is`, `<<` and `>>` compare nodes"),
            },
        }
    }

    /// The value as the default collation compares it.
    pub(super) fn folded(&self, value: Atomic) -> Res<Atomic> {
        self.settings().collation.fold(self.budget(), value)
    }

    pub(super) fn compares_codepoints(&self) -> bool {
        self.settings().collation == Collation::Codepoint
    }

    /// True if some pair compares so. But in XPath 1.0, nodes beside a boolean count as whether there are any.
    fn general(&self, how: Comparison, left: &Expr, right: &Expr) -> Res<bool> {
        let right = self.value(right)?;
        if left.gives_nodes() {
            return match as_boolean(&right).filter(|_| !self.is_strict()) {
                Some(boolean) => self.nodes_with_boolean(how, |sink| self.each_unordered(left, sink), boolean),
                None => self.any_pair(how, |sink| self.each_unordered(left, sink), &right),
            };
        }
        let left = self.value(left)?;
        for (how, items, other) in [(how, &left, &right), (mirror(how), &right, &left)] {
            if let Some(boolean) = as_boolean(other).filter(|_| !self.is_strict())
                && items.get(0).is_none_or(|item| item.node().is_some())
            {
                return self.nodes_with_boolean(how, |sink| items.stream(self.budget(), sink), boolean);
            } else if let (Comparison::Equal, Seq::Integers(range), Seq::One(Item::Atomic(value))) = (how, items, other)
                && let Some(whole) = value.whole().filter(|_| value.is_exact() || !self.is_strict())
            {
                let ends = [range.first, Integers::at(range, range.count - 1)];
                return Ok((ends[0].min(ends[1])..=ends[0].max(ends[1])).contains(&whole));
            }
        }
        self.any_pair(how, |sink| left.stream(self.budget(), sink), &right)
    }

    fn nodes_with_boolean(&self, how: Comparison, nodes: impl FnOnce(Sink) -> Res<Flow>, boolean: bool) -> Res<bool> {
        let compared = |own: bool| holds(how, own.partial_cmp(&boolean));
        let (mut has_true, mut false_text) = (false, None);
        nodes(&mut |item| {
            let text = |text: &str| means_false(text).then(|| text.trim_matches(SPACE).to_owned());
            match item.node().map(|node| node.with_value(self.view, text)).transpose()?.flatten() {
                Some(text) => false_text = Some(text),
                None => has_true = true,
            }
            Ok(Flow::stop_if(if compared(true) { has_true } else { false_text.is_some() }))
        })?;
        let result = compared(has_true || false_text.is_some());
        if let Some(text) = false_text.filter(|_| result != (compared(false) || has_true && compared(true))) {
            self.machine.ambiguities.note_false(&text);
        }
        Ok(result)
    }

    fn any_pair(&self, how: Comparison, left: impl FnOnce(Sink) -> Res<Flow>, right: &Seq) -> Res<bool> {
        let flow = match right {
            Seq::Empty => Flow::More,
            Seq::One(Item::Atomic(right)) => left(&mut |item| self.item_with(how, item, right))?,
            _ => {
                // The right side's values are read once, and only if the left has any.
                let (mut values, mut strings, mut seen) = (Seq::Empty, None::<FxHashSet<Text>>, 0);
                left(&mut |item| {
                    seen += 1;
                    if seen == 1 {
                        values = self.atomize(right)?;
                    }
                    if seen == 4 && how == Comparison::Equal && values.held().len() > FEW && self.compares_codepoints()
                    {
                        strings = self.string_set(values.held())?;
                    }
                    item.atomize(self.view, self.dialect, &mut |value| match (&strings, plain_text(&value), &values) {
                        (Some(strings), Some(text), _) => Ok(Flow::stop_if(strings.contains(text))),
                        (.., Seq::Integers(_)) => {
                            self.values(&values, &mut |other| self.pair(how, &value, &other).map(Flow::stop_if))
                        }
                        _ => feed(values.held(), |other| match other {
                            Item::Atomic(other) => self.pair(how, &value, other).map(Flow::stop_if),
                            _ => Ok(Flow::More),
                        }),
                    })
                })?
            }
        };
        Ok(flow == Flow::Stop)
    }

    /// `None` unless all the values are plain texts.
    fn string_set(&self, values: &[Item]) -> Res<Option<FxHashSet<Text>>> {
        let text = |item: &Item| match item {
            Item::Atomic(value) => Ok(self.budget().work(value.work()).map(|()| plain_text(value).cloned())?),
            _ => Ok(None),
        };
        values.iter().map(text).collect()
    }

    /// Stops if one of the item's values compares so. The text of a node is not copied, if that can be helped.
    #[inline]
    fn item_with(&self, how: Comparison, left: Item, right: &Atomic) -> Res<Flow> {
        match &left {
            Item::Node(node)
                if (right.is_numeric() || plain_text(right).is_some() && self.compares_codepoints())
                    && node.is_untyped(self.view, self.dialect) =>
            {
                self.budget().work(right.work())?;
                node.with_value(self.view, |text| self.text_with(how, text, right))?.map(Flow::stop_if)
            }
            Item::Atomic(left) => self.pair(how, left, right).map(Flow::stop_if),
            _ => left.atomize(self.view, self.dialect, &mut |left| self.pair(how, &left, right).map(Flow::stop_if)),
        }
    }

    fn pair(&self, how: Comparison, left: &Atomic, right: &Atomic) -> Res<bool> {
        self.budget().work(left.work() + right.work())?;
        if !self.compares_codepoints() && left.as_text().is_some() && right.as_text().is_some() {
            let (left, right) = (self.folded(left.clone())?, self.folded(right.clone())?);
            return self.text_with(how, &left.lexical(), &right);
        }
        match (left, right) {
            (Atomic::Untyped(text), Atomic::QName(_)) | (Atomic::QName(_), Atomic::Untyped(text))
                if self.is_strict() =>
            {
                let name = Atomic::QName(
                    parse_qname(text, &self.settings().namespaces, true, ["FORG0001", "FONS0004"])?.into(),
                );
                self.pair(how, &name, if left.as_text().is_some() { right } else { left })
            }
            _ if self.is_strict() => strictly(self.budget(), how, left, right),
            (Atomic::Untyped(text), Atomic::Boolean(_)) | (Atomic::Boolean(_), Atomic::Untyped(text))
                if means_false(text) && !is_relational(how) =>
            {
                self.machine.ambiguities.note_false(text);
                converting(self.budget(), how, left, right)
            }
            _ => match (left.as_text(), right.as_text()) {
                (Some(text), other) if other.is_some() || right.is_numeric() => self.text_with(how, text, right),
                (None, Some(text)) if left.is_numeric() => self.text_with(mirror(how), text, left),
                _ => converting(self.budget(), how, left, right),
            },
        }
    }

    /// An untyped text with another text or a number.
    #[inline]
    fn text_with(&self, how: Comparison, text: &str, other: &Atomic) -> Res<bool> {
        let ambiguities = &self.machine.ambiguities;
        match other.as_text() {
            Some(other) if !is_relational(how) => Ok((text == &**other) == (how == Comparison::Equal)),
            Some(other) if self.is_strict() => Ok(holds(how, text.partial_cmp(other))),
            None if self.is_strict() => Ok(holds(how, text_with_number(text, cast::double(text)?, other))),
            Some(other) => {
                let (left, right) = (tree::number(text), tree::number(other));
                if left.is_nan() || right.is_nan() {
                    if holds(how, tree::double(text).zip(tree::double(other)).and_then(|(a, b)| a.partial_cmp(&b))) {
                        ambiguities.note_spelling(if left.is_nan() { text } else { other });
                    } else if tree::double(text).is_none() && tree::double(other).is_none()
                        || is_year_and_date(text, other)
                        || is_year_and_date(other, text)
                    {
                        ambiguities.note_strings(how, text, other);
                    }
                }
                Ok(holds(how, left.partial_cmp(&right)))
            }
            None => {
                let read = tree::number(text);
                let result = holds(how, text_with_number(text, read, other));
                if read.is_nan()
                    && tree::double(text).is_some_and(|read| holds(how, text_with_number(text, read, other)) != result)
                {
                    ambiguities.note_spelling(text);
                }
                Ok(result)
            }
        }
    }
}
