//! The functions that take a regular expression.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use datatypes::{Regex, Replacement};
use tree::QName;

use super::Call;
use crate::error::{Res, fail, quoted};
use crate::library::{FUNCTIONS, Matching};
use crate::model::atomic::words;
use crate::model::built::{Builder, plain_name};
use crate::model::dialect::Dialect;
use crate::model::memory::{Text, Writer};
use crate::model::node::NodeRef;
use crate::model::sequence::{Flow, Item, Seq};

const KEPT: usize = 8;

/// The patterns that were compiled last.
#[derive(Default)]
pub struct Regexes(Vec<((Text, Text, Dialect), Rc<Regex>)>);

fn result_name(local: &str) -> Option<Arc<QName>> {
    Some(Arc::new(QName { prefix: "fn".into(), namespace: FUNCTIONS.into(), local: local.into() }))
}

/// Writes a part of a match, with an element for each group that lies directly within `parent`.
fn write_groups(
    builder: &mut Builder,
    regex: &Regex,
    text: &str,
    groups: &[Option<Range<usize>>],
    parent: usize,
) -> Res<()> {
    let Some(Range { start: mut written, end }) = groups[parent].clone() else { return Ok(()) };
    let children = (parent + 1..groups.len()).filter(|group| regex.parent_of(*group) == parent);
    let mut children: Vec<_> = children.filter_map(|group| Some((groups[group].clone()?, group))).collect();
    children.sort_by_key(|(span, group)| (span.start, span.end, *group));
    for (span, group) in children {
        // A group that matched in an earlier turn of a repetition may lie outside its parent's last match.
        if span.start >= written && span.end <= end {
            builder.text(&text[written..span.start])?;
            builder.open(result_name("group"), &[])?;
            builder.attribute(Arc::new(plain_name("nr")), &group.to_string())?;
            write_groups(builder, regex, text, groups, group)?;
            builder.close();
            written = span.end;
        }
    }
    builder.text(&text[written..end])
}

impl Call<'_> {
    fn regex(&self, flags: usize, may_match_empty: bool) -> Res<Rc<Regex>> {
        let key = (self.string(1)?, self.string(flags)?, self.context.dialect);
        let Regexes(kept) = &mut *self.context.machine.regexes.borrow_mut();
        let regex = match kept.iter().find(|(own, _)| *own == key) {
            Some((_, regex)) => regex.clone(),
            None => {
                // Compiling can take milliseconds.
                self.budget().may_wait()?;
                let regex = Rc::new(if self.is_strict() { Regex::new } else { Regex::lenient }(&key.0, &key.1)?);
                kept.truncate(KEPT - 1);
                kept.insert(0, (key.clone(), regex.clone()));
                regex
            }
        };
        if !may_match_empty && regex.matches_empty() {
            return fail("FORX0003", format!("{} matches the empty string", quoted(&key.0)));
        }
        Ok(regex)
    }

    pub fn matching(&self, function: Matching) -> Res<Seq> {
        let (text, budget) = (self.string(0)?, self.budget());
        let token = |token| Text::new(budget, token).map(Item::from);
        if !self.has(1) {
            return Seq::of(budget, words(&text).map(token));
        }
        let regex = self.regex(if function == Matching::Replace { 3 } else { 2 }, function == Matching::Matches)?;
        let search = || budget.work(1 + regex.cost(text.len()) / 64);
        let next_match = |from: usize| -> Res<_> {
            search()?;
            let groups = regex.captures_at(&text, from)?;
            Ok(groups.and_then(|groups| Some((groups[0].clone()?, groups))))
        };
        let mut done = 0;
        match function {
            Matching::Matches => Ok(search().map(|()| regex.is_match(&text))??.into()),
            Matching::Tokenize if text.is_empty() => Ok(Seq::Empty),
            Matching::Tokenize => Seq::collect(budget, |sink| {
                while let Some(found) = search().map(|()| regex.find_at(&text, done))?? {
                    sink(token(&text[done..found.start])?)?;
                    done = found.end;
                }
                sink(token(&text[done..])?).map(|_| Flow::More)
            }),
            Matching::Replace => {
                let (template, mut out) = (self.string(2)?, Writer::default());
                let replacement = Replacement::new(&template, &regex)?;
                while let Some((found, groups)) = next_match(done)? {
                    budget.work(template.len())?;
                    out.push(budget, &text[done..found.start])?;
                    replacement.pieces(&text, &groups).try_for_each(|piece| out.push(budget, piece))?;
                    done = found.end;
                }
                out.push(budget, &text[done..])?;
                out.finish(budget).map(Seq::from)
            }
            Matching::Analyze => {
                let mut builder = self.context.builder();
                let write_gap = |builder: &mut Builder, gap: &str| match gap {
                    "" => Ok(()),
                    _ => builder
                        .open(result_name("non-match"), &[])
                        .and_then(|()| builder.text(gap))
                        .map(|()| builder.close()),
                };
                builder.open(result_name("analyze-string-result"), &[])?;
                while let Some((found, groups)) = next_match(done)? {
                    budget.work(groups.len().pow(2) / 16)?;
                    write_gap(&mut builder, &text[done..found.start])?;
                    builder.open(result_name("match"), &[])?;
                    write_groups(&mut builder, &regex, &text, &groups, 0)?;
                    builder.close();
                    done = found.end;
                }
                write_gap(&mut builder, &text[done..])?;
                builder.close();
                Ok(NodeRef::Built(builder.finish()).into())
            }
        }
    }
}
