//! Turns a list of updates into the edits of one step.
//!
//! The standard applies updates in phases, with deletes last. All edits here address the state before the request,
//! so the same outcome comes from leaving out whatever lies in a node that goes.

use std::collections::{BTreeMap, BTreeSet};

use dataguide::Kind;

use super::allowance::Allowance;
use super::bindings::Bindings;
use super::placing::{Anchor, Placer};
use super::wellformed::{refuse_bad_top, refuse_crowded_tag};
use super::wishes::{Numbered, Wishes, gather};
use super::writer::Writer;
use super::{Content, Draft, NewAttribute, Place, Update, WriteSet};
use crate::fragment::text::{Edit, Outline, Piece, text_marks};
use crate::model::content::Event;
use crate::model::fault::Fault;
use crate::model::footprint::{Extent, Gap, KnownValues, Read, Span, Target, Write};
use crate::model::label::Label;
use crate::model::markup::{escape_quoted, write_declaration};
use crate::view::{At, View};

/// A write whose description needs the state after the request.
pub(super) enum Pending {
    /// `position` is that of the update that asked for the node. Indentation has none.
    Insert {
        label: Label,
        gap: Gap,
        promised: bool,
        position: Option<usize>,
    },
    Rename {
        at: At,
        bindings: bool,
    },
    /// A leaf, or a whole text, that has other bytes.
    Value(At),
}

pub(super) struct Planner<'a> {
    pub view: &'a View,
    pub placer: Placer<'a>,
    bindings: Bindings,
    allowance: &'a Allowance,
    /// The new names of elements, as they are written.
    renamed: BTreeMap<Label, String>,
    pub edits: Vec<Edit>,
    pub pending: Vec<Pending>,
    pub opened: BTreeSet<Label>,
    /// Documents whose own children change.
    tops: BTreeSet<Label>,
    /// Where indented plain `into` inserts land: the closing text, and the child from which on the place is shared.
    shared: &'a BTreeMap<Label, Label>,
    moves: bool,
}

pub(super) fn plan<'a>(
    view: &View,
    updates: impl Iterator<Item = Numbered<'a, Update>>,
    shared: &BTreeMap<Label, Label>,
    moves: bool,
) -> Result<WriteSet, Fault> {
    let mut bindings = Bindings::default();
    let wishes = gather(view, updates, &mut bindings)?;
    let going = wishes.iter().filter(|(_, (node, wishes))| wishes.goes && view.kind(*node) != Kind::Document);
    let allowance = Allowance::new(going.map(|(label, _)| label.clone()).collect());
    let mut planner = Planner { bindings, moves, ..Planner::new(view, &allowance, shared) };
    // In document order, only the last node that went can hold a later one.
    let mut doomed: Option<Label> = None;
    let mut emptied: Vec<Label> = Vec::new();
    let mut cleared = Vec::new();
    for (label, (node, wishes)) in &wishes {
        emptied.retain(|element| element.contains(label));
        let lost = |element: &Label| *label > element.content_start();
        if doomed.as_ref().is_some_and(|gone| gone.contains(label)) || emptied.iter().any(lost) {
            continue;
        }
        let at = view.at(*node)?;
        if wishes.goes && at.kind() != Kind::Document {
            doomed = Some(label.clone());
            cleared.push((label.clone(), label.end()));
        } else if wishes.value.is_some() && at.kind() == Kind::Element {
            emptied.push(label.clone());
            cleared.push((label.content_start(), label.end()));
        }
        planner.node(&at, wishes)?;
    }
    cleared.sort();
    planner.declarations(&cleared)?;
    planner.finish()
}

impl<'a> Planner<'a> {
    pub fn new(view: &'a View, allowance: &'a Allowance, shared: &'a BTreeMap<Label, Label>) -> Planner<'a> {
        let (bindings, renamed, edits, pending, opened, tops) = Default::default();
        let placer = Placer::new(view);
        Planner { view, placer, bindings, allowance, renamed, edits, pending, opened, tops, shared, moves: false }
    }

    fn node(&mut self, at: &At, wishes: &Wishes) -> Result<(), Fault> {
        let goes = wishes.goes && at.kind() != Kind::Document;
        if let Some(content) = wishes.inserts.get(&Place::Before) {
            self.insert(at, Place::Before, content)?;
        }
        // A replacement stands where its node stood: before what is inserted after that.
        let after = wishes.inserts.get(&Place::After).into_iter().flatten();
        let after: Vec<_> = wishes.replacement.iter().chain(after).copied().collect();
        if !after.is_empty() {
            self.insert(at, Place::After, &after)?;
        }
        if goes {
            if at.kind() == Kind::Attribute {
                self.attributes(&at.up(), Anchor::After(Some(at.label())), &wishes.new_attributes)?;
            }
            return self.delete(at);
        }
        match at.kind() {
            Kind::Element | Kind::Document => self.element(at, wishes),
            _ if wishes.name.is_some() || wishes.value.is_some() => self.rewrite(at, wishes),
            _ => Ok(()),
        }
    }

    fn element(&mut self, at: &At, wishes: &Wishes) -> Result<(), Fault> {
        if let Some(name) = wishes.name {
            let name = self.bindings.element_name(self.view, at, name)?;
            self.rename(at, name);
        }
        self.attributes(at, Anchor::Before(None), &wishes.new_attributes)?;
        if let Some(value) = wishes.value {
            return self.replace_content(at, value);
        }
        for place in [Place::First, Place::Into, Place::Last] {
            wishes.inserts.get(&place).map(|content| self.insert(at, place, content)).transpose()?;
        }
        Ok(())
    }

    pub fn rename(&mut self, element: &At, name: String) {
        self.renamed.insert(element.label(), name.clone());
        self.edits.push(Edit::Rename { element: element.label(), name });
        self.pending.push(Pending::Rename { at: element.clone(), bindings: false });
    }

    /// A child of `parent` comes or goes. Readers of its text nodes are told through their path, so that must exist.
    pub fn children_change(&mut self, parent: &At) -> Result<(), Fault> {
        if parent.kind() == Kind::Document {
            self.tops.insert(parent.label());
        } else {
            self.view.guide().child(parent.guide(), Kind::Text, "", "")?;
        }
        Ok(())
    }

    pub fn delete(&mut self, at: &At) -> Result<(), Fault> {
        let view = self.view;
        self.children_change(&at.up())?;
        self.edits.push(Edit::Remove {
            first: at.label(),
            last: view.run_end(at.clone())?.label().end(),
            ghosts: false,
        });
        view.record_write(Write::Delete {
            node: view.target(at)?,
            extents: view.extents(at)?,
            gap: view.gap_around(at)?,
            moves: self.moves,
        });
        self.claim_line(at)
    }

    /// An indented plain `into` relies on the inserted lines before it without reading them. Its gap covers them, so
    /// whoever changes such a line takes its place as a promised insert would.
    pub fn claim_line(&self, at: &At) -> Result<(), Fault> {
        let view = self.view;
        let is_line = |value: &str| value.contains('\n') && value.trim_ascii().is_empty();
        if at.kind() == Kind::Text && view.run_end(at.clone())?.label().is_inserted() && view.value_at(at, is_line)? {
            let (node, gap) = (view.target(at)?, view.gap_around(at)?);
            view.record_write(Write::Insert { node, extents: view.extents(at)?, gap, promised: true, moves: false });
        }
        Ok(())
    }

    fn insert(&mut self, target: &At, place: Place, contents: &[Numbered<Content>]) -> Result<(), Fault> {
        let view = self.view;
        let parent =
            if matches!(place, Place::Before | Place::After) { view.real(target.up())? } else { target.clone() };
        for event in contents.iter().flat_map(|(_, content)| content.iter()) {
            if let Event::Start { bindings, attributes, .. } = event {
                refuse_crowded_tag(bindings.len().max(attributes.len()))?;
            }
        }
        let (mut writer, mut scope) = (Writer::new(view, &parent, self.allowance), self.bindings.scope(&parent));
        // The offset of each top-level node that an update asks for, and the position of that update.
        let mut asked = BTreeMap::new();
        for (position, content) in contents {
            asked.extend(writer.content(content, &mut scope)?.into_iter().map(|offset| (offset, *position)));
        }
        let xml = writer.xml;
        view.budget().allocate(xml.len())?;
        self.refuse_depth(&parent, writer.depth)?;
        let anchor = match place {
            _ if xml.is_empty() => return Ok(()),
            // A document's first child comes after its XML declaration.
            Place::First if target.kind() == Kind::Document => Anchor::Before(self.placer.first_child(target)?),
            Place::First => Anchor::After(None),
            Place::Into | Place::Last => Anchor::Before(None),
            Place::Before => Anchor::Before(Some(target.label())),
            Place::After => Anchor::After(Some(view.run_end(target.clone())?.last_label())),
        };
        self.children_change(&parent)?;
        let gap = self.placer.neighbours(&parent.label(), &anchor, false)?;
        let outline = Outline::number(xml, parent.label(), usize::MAX)?;
        if outline.kinds.contains(&Kind::Prolog) {
            return Err(Fault::InvalidDocument("text cannot stand outside the root element".into()));
        }
        let tops = self.insert_outline(&parent, &gap, outline)?;
        let shared = if place == Place::Before { self.shared.get(&target.label()) } else { None };
        let gap = shared.map_or(gap, |from| Gap { before: Some(from.clone()), after: Some(target.label()) });
        let promised = place != Place::Into && shared.is_none();
        for (label, offset) in tops {
            let position = asked.get(&offset).copied();
            self.pending.push(Pending::Insert { label, gap: gap.clone(), promised, position });
        }
        Ok(())
    }

    /// Fails if elements that nest so deep would be too deep below `parent`.
    pub fn refuse_depth(&self, parent: &At, depth: usize) -> Result<(), Fault> {
        let limit = self.view.context.max_depth;
        if self.view.guide().node(parent.guide()).depth as usize + depth > limit {
            return Err(Fault::Limit(format!("elements would nest deeper than {limit} levels (max_depth)")));
        }
        Ok(())
    }

    /// Inserts numbered content, and returns the labels of its top-level nodes, with their offsets in it.
    pub fn insert_outline(&mut self, parent: &At, gap: &Gap, outline: Outline) -> Result<Vec<(Label, usize)>, Fault> {
        let element = parent.label();
        let tops: Vec<usize> = (1..outline.len()).filter(|&node| outline.parent(node) == 0).collect();
        let labels = self.placer.labels(&element, gap, false, tops.len())?;
        let offsets: Vec<usize> = tops.iter().map(|&node| outline.span(node).start).collect();
        let mut marks = Vec::new();
        for (&node, label) in tops.iter().zip(&labels) {
            marks.extend_from_slice(&label.as_bytes()[element.as_bytes().len()..]);
            let rest = outline.mark(node) + outline.step(node).len()..outline.mark(outline.next(node));
            marks.extend_from_slice(&outline.piece.marks[rest]);
        }
        if self.placer.may_be_self_closed(parent)? && self.opened.insert(element.clone()) {
            self.edits.push(Edit::Open { element });
        }
        if let (Some(first), Some(last)) = (labels.first(), labels.last()) {
            let piece = Piece { xml: outline.piece.xml, marks };
            self.edits.push(Edit::Insert { first: first.clone(), last: last.end(), piece, ghosts: false });
        }
        Ok(labels.into_iter().zip(offsets).collect())
    }

    /// Inserts a node that has no children, and is no text.
    pub fn insert_leaf(&mut self, label: Label, kind: Kind, xml: String) {
        let piece = Piece { xml, marks: label.last_step().to_vec() };
        self.edits.push(Edit::Insert { last: label.end(), first: label, piece, ghosts: kind == Kind::Namespace });
    }

    pub fn insert_text(&mut self, label: Label, aliases: &[Label], xml: String) {
        let marks = text_marks(label.last_step(), aliases.iter().map(Label::last_step), xml.len());
        self.edits.push(Edit::Insert { last: label.end(), first: label, piece: Piece { xml, marks }, ghosts: false });
    }

    fn attributes(&mut self, element: &At, anchor: Anchor, attributes: &[Numbered<NewAttribute>]) -> Result<(), Fault> {
        if attributes.is_empty() {
            return Ok(());
        }
        refuse_crowded_tag(attributes.len())?;
        for (label, (position, attribute)) in
            self.placer.labels_in_tag(&element.label(), &anchor, attributes.len())?.into_iter().zip(attributes)
        {
            let name = self.bindings.prefixed(element, &attribute.name);
            let owner = self.renamed.get(&element.label()).map_or(element.outline().name(element.index), |new| new);
            let mut writer = Writer::new(self.view, element, self.allowance);
            writer.attribute(owner, &name, &attribute.value, attribute.original)?;
            self.insert_leaf(label.clone(), Kind::Attribute, writer.xml);
            self.pending.push(Pending::Insert {
                label,
                gap: Gap::default(),
                promised: true,
                position: Some(*position),
            });
        }
        Ok(())
    }

    fn replace_content(&mut self, at: &At, value: &str) -> Result<(), Fault> {
        let (view, label) = (self.view, at.label());
        self.children_change(at)?;
        self.edits.push(Edit::Remove { first: label.content_start(), last: label.end(), ghosts: false });
        if !value.is_empty() {
            let mut writer = Writer::new(view, at, self.allowance);
            writer.text(value, &[])?;
            // It has no neighbours to respect: all siblings go, and a rollback takes it away before they return.
            let text = label.between(None, None, false, view.context.stamp());
            if self.placer.may_be_self_closed(at)? {
                self.edits.push(Edit::Open { element: label });
            }
            self.insert_text(text, &[], writer.xml);
        }
        let is_content = |id| view.guide().node(id).parent != Some(at.guide()) || view.guide().node(id).kind.is_child();
        let removed = view.extents(at)?.into_iter().skip(1).filter(|extent| is_content(extent.guide)).collect();
        let values = view.short_value(at)?.map(|before| [before, value.into()]);
        view.record_write(Write::Value { node: view.target(at)?, values, removed });
        Ok(())
    }

    /// Writes an attribute, text, comment or processing instruction anew, under its old label.
    fn rewrite(&mut self, at: &At, wishes: &Wishes) -> Result<(), Fault> {
        let Wishes { name, value, spellings, .. } = *wishes;
        let (view, outline, kind) = (self.view, at.outline(), at.kind());
        let (text, span, old_value) = (&outline.piece.xml, outline.span(at.index), outline.value_span(at.index));
        let written = match name {
            Some(name) if kind == Kind::Attribute => self.bindings.prefixed(&at.up(), name),
            Some(name) => name.local.to_string(),
            None => outline.name(at.index).into(),
        };
        let mut writer = Writer::new(view, at, self.allowance);
        match (kind, value) {
            (Kind::Text, Some(value)) => writer.text(value, spellings)?,
            (Kind::Comment, Some(value)) => writer.comment(value)?,
            (Kind::Instruction, Some(value)) => writer.instruction(&written, value)?,
            (Kind::Attribute | Kind::Instruction, _) => {
                let (name, xml) = (outline.name_span(at.index), &mut writer.xml);
                xml.extend([&text[span.start..name.start], &written, &text[name.end..old_value.start]]);
                match value {
                    Some(value) => escape_quoted(value, char::from(text.as_bytes()[span.end - 1]), xml),
                    None => xml.push_str(&text[old_value.clone()]),
                }
                xml.push_str(&text[old_value.end..span.end]);
            }
            _ => return Ok(()),
        }
        self.edits.push(Edit::Remove {
            first: at.label(),
            last: view.run_end(at.clone())?.label().end(),
            ghosts: false,
        });
        match kind {
            Kind::Text => self.insert_text(at.label(), &view.further_labels(at)?, writer.xml),
            _ => self.insert_leaf(at.label(), kind, writer.xml),
        }
        if name.is_some() {
            self.pending.push(Pending::Rename { at: at.clone(), bindings: false });
        }
        if let Some(value) = value {
            let before = match kind {
                Kind::Attribute if !at.doctype().affects_values() => view.short_value(at)?,
                Kind::Text => view.sole_text(at)?,
                // A DTD, or the parsing of comments and instructions, can make the value read back differently.
                _ => None,
            };
            let values = before.map(|before| [before, value.into()]);
            view.record_write(Write::Value { node: view.target(at)?, values, removed: Vec::new() });
        }
        self.claim_line(at)
    }

    /// Writes the changed declarations of the elements that stay. `cleared` are the key ranges that go, in order.
    fn declarations(&mut self, cleared: &[(Label, Label)]) -> Result<(), Fault> {
        for (element, (at, changes)) in std::mem::take(&mut self.bindings.changed) {
            let before = cleared.partition_point(|range| range.0 <= element);
            if cleared[..before].last().is_some_and(|range| element < range.1) {
                continue;
            }
            // The names below follow the declaration and may clash. If the request fails, its writes are not locked.
            self.view.record_at(&at, Read::Subtree)?;
            for (prefix, uri) in changes {
                let old =
                    at.declarations().find(|(_, binding)| binding.0 == prefix).map(|(node, _)| at.to(node).label());
                self.edits.extend(old.iter().map(|old| Edit::Remove {
                    first: old.clone(),
                    last: old.end(),
                    ghosts: true,
                }));
                let Some(uri) = uri else { continue };
                let label = match old {
                    Some(label) => label,
                    None => self.placer.labels_in_tag(&element, &Anchor::Before(None), 1)?.remove(0),
                };
                let mut xml = String::new();
                write_declaration(&prefix, &uri, &mut xml);
                self.insert_leaf(label, Kind::Namespace, xml);
            }
            self.pending.push(Pending::Rename { at, bindings: true });
        }
        Ok(())
    }

    pub fn finish(self) -> Result<WriteSet, Fault> {
        let view = self.view;
        if self.edits.is_empty() {
            return Ok(WriteSet::default());
        }
        let draft = Draft::new(&view.context, &view.state, &self.edits, view.budget())?;
        let mut write_set = WriteSet { steps: vec![self.edits], draft, ..WriteSet::default() };
        if self.tops.is_empty() && self.pending.is_empty() {
            return Ok(write_set);
        }
        let after = write_set.view(view);
        let find = |label: &Label| {
            let document =
                after.state.holder(label).ok_or_else(|| Fault::Damaged(format!("no document holds {label}")))?;
            after.existing(document, label)
        };
        self.tops.iter().try_for_each(|document| refuse_bad_top(&after, &find(document)?))?;
        let mut inserted = Vec::new();
        for pending in self.pending {
            view.record_write(match pending {
                Pending::Insert { label, gap, promised, position } => {
                    let at = find(&label)?;
                    let (node, extents) = match position {
                        Some(_) => (after.target(&at)?, after.new_extents(&at)?),
                        // A reader of the text beside it reaches over its place, as over that of a new element. To
                        // claim the neighbours too would make plain `into` inserts wait for each other.
                        None => (
                            Target { span: Span::subtree(&label), label: label.clone(), guide: at.guide() },
                            vec![Extent { guide: at.guide(), values: KnownValues::Unknown }],
                        ),
                    };
                    inserted.extend(position.map(|position| (position, label)));
                    Write::Insert { node, extents, gap, promised, moves: self.moves }
                }
                Pending::Rename { at, bindings } => {
                    let (before, after) = (view.extents(&at)?, after.extents(&find(&at.label())?)?);
                    Write::Rename { node: view.target(&at)?, before, after, bindings }
                }
                Pending::Value(at) => {
                    let values = view.leaf_value(&at)?.zip(after.leaf_value(&after.run_start(find(&at.label())?)?)?);
                    Write::Value { node: view.target(&at)?, values: values.map(Into::into), removed: Vec::new() }
                }
            });
        }
        inserted.sort_by_key(|(position, _)| *position);
        write_set.inserted = inserted.into_iter().map(|(_, label)| label).collect();
        Ok(write_set)
    }
}
