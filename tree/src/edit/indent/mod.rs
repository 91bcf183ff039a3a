//! Indentation: updates are rewritten, so that nodes come and go with their lines.
//!
//! A line break and the indentation after it belong to the node that follows them. With `⏎` for the two:
//!
//! ```text
//! <d>⏎<a/>⏎<b/>⏎</d>     insert c before b      c⏎ goes before b
//!                        insert c after a       ⏎c goes after a
//!                        insert c into d        ⏎c goes before the last text
//!                        delete a               the ⏎ before a goes too
//! ```
//!
//! So each node's white space is its own, and the updates of one request can be rewritten target by target. A parent
//! is left alone if its content is mixed, if `xml:space` preserves it, or if the request itself changes its text.

mod children;

use std::collections::BTreeMap;

use dataguide::Kind;

use self::children::{Children, is_blank, last_line};
use super::content::{Content, Spelling};
use super::{Place, Update};
use crate::model::content::Event;
use crate::model::fault::Fault;
use crate::model::label::Label;
use crate::view::{At, Node, View};

/// One level of indentation, where the document does not show its own.
const USUAL_STEP: &str = "  ";

/// Updates to plan, each with the position of the update that it stands for.
#[derive(Default)]
pub(crate) struct Indented {
    pub updates: Vec<(usize, Update)>,
    /// For each closing text before which a plain `into` lands: the child from which on others may insert as well.
    pub shared: BTreeMap<Label, Label>,
}

/// The updates that change the children of one element, in the request's order.
type Group = Vec<(usize, Update)>;

pub(crate) fn indent(view: &View, updates: Vec<Update>) -> Result<Indented, Fault> {
    let (mut indented, mut groups) = (Indented::default(), BTreeMap::<Label, (Node, Group)>::new());
    for (position, update) in updates.into_iter().enumerate() {
        view.budget().allocate(512)?;
        let group = match changed_parent(view, &update)? {
            Some(parent) => &mut groups.entry(parent.label()).or_insert_with(|| (parent.node(), Vec::new())).1,
            None => &mut indented.updates,
        };
        group.push((position, update));
    }
    for (parent, group) in groups.into_values() {
        let mut children = Children::of(view, view.at(parent)?);
        let mut shared = None;
        if group.iter().any(|(_, update)| changes_text(view, update)) || !children.may_be_indented()? {
            indented.updates.extend(group);
        } else {
            if group.iter().all(|(_, update)| matches!(update, Update::Insert { place: Place::Into, .. })) {
                shared = children.shared_end()?;
            }
            Layout { view, children: &mut children, out: &mut indented.updates, cuts: BTreeMap::new() }.run(group)?;
        }
        children.record(shared.as_ref());
        indented.shared.extend(shared.map(|span| (span.last, span.first)));
    }
    Ok(indented)
}

/// The element whose list of children an update changes.
fn changed_parent(view: &View, update: &Update) -> Result<Option<At>, Fault> {
    let at = view.at(update.target())?;
    let parent = match update {
        Update::Insert { place: Place::First | Place::Into | Place::Last, .. } => at,
        Update::Insert { .. } | Update::Delete(_) | Update::Replace { .. } if at.kind().is_child() => at.up(),
        Update::ReplaceValue { .. } | Update::ReplaceText { .. } if at.kind() == Kind::Text => at.up(),
        _ => return Ok(None),
    };
    (parent.kind() == Kind::Element).then(|| view.real(parent)).transpose()
}

/// Whether an update changes a text, or brings one that is more than the white space around other nodes.
fn changes_text(view: &View, update: &Update) -> bool {
    let brings_text = |content: &Content| {
        let mut open = 0;
        let has_words = content.iter().any(|event| {
            open += i32::from(matches!(event, Event::Start { .. })) - i32::from(*event == Event::End);
            open == 0 && matches!(event, Event::Text(text) if !is_blank(text))
        });
        has_words || matches!(content[..], [Event::Text(_)])
    };
    match update {
        Update::Insert { content, .. } => brings_text(content),
        _ if view.kind(update.target()) == Kind::Text => true,
        Update::Replace { content, .. } => brings_text(content),
        _ => false,
    }
}

/// The updates that have one child as their target.
#[derive(Default)]
struct Around {
    before: Group,
    replacement: Group,
    after: Group,
    deletes: Group,
}

/// What goes of a text of white space.
#[derive(Clone, Copy, Default)]
struct Cut {
    /// What stands before its first line break.
    first_line: bool,
    /// Its last line break, and what follows that.
    last_line: bool,
}

struct Layout<'a, 'v> {
    view: &'v View,
    children: &'a mut Children<'v>,
    out: &'a mut Vec<(usize, Update)>,
    cuts: BTreeMap<Label, (Node, Cut)>,
}

impl Layout<'_, '_> {
    fn run(mut self, group: Group) -> Result<(), Fault> {
        let mut targets = BTreeMap::<Label, (Node, Around)>::new();
        let (mut first, mut into, mut last, mut after_closing) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (position, update) in group {
            let at = self.view.at(update.target())?;
            let list = match update {
                Update::Insert { place: Place::First, .. } => &mut first,
                Update::Insert { place: Place::Into, .. } => &mut into,
                Update::Insert { place: Place::Last, .. } => &mut last,
                Update::Insert { .. } if at.kind() == Kind::Text && self.children.beside(&at, true)?.is_none() => {
                    &mut after_closing
                }
                _ => {
                    let around = &mut targets.entry(at.label()).or_insert_with(|| (at.node(), Around::default())).1;
                    match update {
                        Update::Insert { place: Place::Before, .. } => &mut around.before,
                        Update::Insert { .. } => &mut around.after,
                        Update::Replace { .. } => &mut around.replacement,
                        _ => &mut around.deletes,
                    }
                }
            };
            list.push((position, update));
        }
        for (target, around) in targets.into_values() {
            match self.view.at(target)? {
                text if text.kind() == Kind::Text => self.around_text(&text, around)?,
                node => self.around_node(&node, around)?,
            }
        }
        after_closing.sort_by_key(|(_, update)| matches!(update, Update::Insert { place: Place::After, .. }));
        self.at_edges(first, [after_closing, into, last].into_iter().flatten().collect())?;
        self.cut_texts()
    }

    fn around_node(&mut self, node: &At, around: Around) -> Result<(), Fault> {
        let Around { mut before, mut replacement, mut after, deletes } = around;
        let goes = !deletes.is_empty() || !replacement.is_empty();
        self.out.extend(deletes);
        if let Some(line) = self.children.line_near(node)? {
            let [starts_line, ends_line] = [false, true].map(|forward| self.children.line_break(node, forward));
            let (starts_line, ends_line) = (starts_line?, ends_line?);
            // Whether something stands on the node's line already, so that the next new node needs another.
            let mut is_taken = starts_line.is_none();
            lead(&mut before, &line, &mut is_taken);
            if !goes {
                trail(&mut before, &line);
                is_taken = true;
            }
            lead(&mut replacement, &line, &mut is_taken);
            lead(&mut after, &line, &mut is_taken);
            match (starts_line, ends_line) {
                (Some(start), Some(end)) if !is_taken => {
                    self.cut(&start).last_line = true;
                    self.cut(&end).first_line = true;
                }
                (_, None) if self.children.has_node_after(node)? => trail(&mut after, &line),
                _ => {}
            }
        }
        self.out.extend([before, replacement, after].into_iter().flatten());
        Ok(())
    }

    /// Inserts beside white space that a node follows.
    fn around_text(&mut self, text: &At, Around { mut before, mut after, .. }: Around) -> Result<(), Fault> {
        let next = self.children.beside(text, true)?;
        if let Some(line) = next.map(|next| self.children.line_near(&next)).transpose()?.flatten() {
            lead(&mut before, &line, &mut true);
            // Each gets a line before it, as after the node before the text. So the next node keeps its own.
            lead(&mut after, &line, &mut true);
            retarget(&mut after, text.node(), Place::Before);
        }
        self.out.extend(before.into_iter().chain(after));
        Ok(())
    }

    /// Inserts first and last children.
    fn at_edges(&mut self, mut first: Group, mut last: Group) -> Result<(), Fault> {
        if first.is_empty() && last.is_empty() {
            return Ok(());
        }
        let Some(opening) = self.children.outer_node(true)? else {
            first.append(&mut last);
            return self.fill(first);
        };
        if !first.is_empty()
            && let Some(line) = self.children.line_of(&opening)?
        {
            lead(&mut first, &line, &mut true);
        }
        self.out.extend(first);
        let closing = if last.is_empty() { None } else { self.children.outer_node(false)? };
        match closing.map(|node| self.children.line_near(&node)).transpose()?.flatten() {
            Some(line) => self.append(last, &line, None),
            None => {
                self.out.extend(last);
                Ok(())
            }
        }
    }

    /// Inserts into an element that has no children, or only white space.
    fn fill(&mut self, inserts: Group) -> Result<(), Fault> {
        let space = self.children.outer(true)?.map(|text| self.children.blank(&text)).transpose()?.flatten();
        let nesting = self.children.nesting()?;
        let own = match &space {
            Some(space) => last_line(space).map(str::to_owned),
            None => nesting.as_ref().map(|(own, _)| own.clone()),
        };
        match own {
            Some(own) => {
                let step = nesting.as_ref().and_then(|(_, step)| step.as_deref()).unwrap_or(USUAL_STEP);
                self.append(inserts, &format!("{own}{step}"), Some(&own))
            }
            None => {
                self.out.extend(inserts);
                Ok(())
            }
        }
    }

    /// Puts nodes on lines of their own before the line of the end tag. `end_line` is made if there is no such line.
    fn append(&mut self, mut inserts: Group, line: &str, end_line: Option<&str>) -> Result<(), Fault> {
        lead(&mut inserts, line, &mut true);
        let closing = self.children.outer(false)?.filter(|last| last.kind() == Kind::Text);
        let space = closing.as_ref().map(|text| self.children.blank(text)).transpose()?.flatten().unwrap_or_default();
        match (closing, last_line(&space)) {
            (Some(text), Some(end_line)) if end_line.len() < space.len() => {
                self.cut(&text).last_line = true;
                trail(&mut inserts, end_line);
                retarget(&mut inserts, text.node(), Place::After);
            }
            (Some(text), _) => retarget(&mut inserts, text.node(), Place::Before),
            (None, _) => {
                end_line.into_iter().for_each(|end_line| trail(&mut inserts, end_line));
                retarget(&mut inserts, self.children.parent().node(), Place::Last);
            }
        }
        self.out.extend(inserts);
        Ok(())
    }

    fn cut(&mut self, text: &At) -> &mut Cut {
        &mut self.cuts.entry(text.label()).or_insert((text.node(), Cut::default())).1
    }

    fn cut_texts(self) -> Result<(), Fault> {
        for (target, cut) in self.cuts.into_values() {
            let space = self.children.blank(&self.view.at(target)?)?.unwrap_or_default();
            let start = space.find('\n').filter(|_| cut.first_line).unwrap_or(0);
            let end = space.rfind('\n').filter(|_| cut.last_line).unwrap_or(space.len());
            if end - start < space.len() {
                self.out.push((usize::MAX, Update::ReplaceValue { target, value: space[start..end].into() }));
            }
        }
        Ok(())
    }
}

fn contents(group: &mut Group) -> impl DoubleEndedIterator<Item = &mut Content> {
    group.iter_mut().filter_map(|(_, update)| match update {
        Update::Insert { content, .. } | Update::Replace { content, .. } => Some(content),
        _ => None,
    })
}

/// Starts a line before each new node, in place of the white space that it came with. The first node stays on the
/// present line unless that `is_taken`.
fn lead(group: &mut Group, line: &str, is_taken: &mut bool) {
    for content in contents(group) {
        for (depth, event, spellings) in std::mem::take(content).into_nested() {
            match event {
                Event::Text(_) if depth == 0 => continue,
                Event::End => {}
                _ if depth == 0 && std::mem::replace(is_taken, true) => {
                    content.push(Event::Text(line.into()), [Spelling::Indentation]);
                }
                _ => {}
            }
            content.push(event, spellings);
        }
    }
}

/// Starts a line after the last new node, if there is one.
fn trail(group: &mut Group, line: &str) {
    if let Some(content) = contents(group).rfind(|content| !content.is_empty()) {
        content.push(Event::Text(line.into()), [Spelling::Indentation]);
    }
}

fn retarget(group: &mut Group, node: Node, new_place: Place) {
    for (_, update) in group {
        if let Update::Insert { target, place, .. } = update {
            (*target, *place) = (node, new_place);
        }
    }
}
