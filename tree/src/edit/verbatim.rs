//! Plans changes that come as the very bytes to store, and that address stored nodes: a piece of a text, a namespace
//! declaration or a part of the prolog counts as one. They take the locks of the updates that they amount to.

use std::collections::{BTreeMap, BTreeSet};

use dataguide::Kind;

use super::WriteSet;
use super::allowance::Allowance;
use super::placing::Anchor;
use super::planner::{Pending, Planner};
use super::wellformed::refuse_crowded_tag;
use crate::budget::Budget;
use crate::fragment::text::{Edit, Outline};
use crate::intake::Doctype;
use crate::model::fault::Fault;
use crate::model::footprint::{Extent, Gap, KnownValues, Read, Span, Write};
use crate::model::label::Label;
use crate::model::markup::WrittenAttribute;
use crate::view::{At, Node, View};

/// All markup is well-formed. No splice lies in what another removes, and no two inserts have the same place.
pub(crate) enum Splice {
    /// One node, or neighbouring pieces of one text.
    Remove(Vec<Node>),
    /// Other bytes for a leaf, or for neighbouring pieces of one text, under the same labels.
    Rewrite(Vec<Node>, String),
    /// Children after a sibling, or at the start. Their labels lie within `near`, as far as their place allows.
    Insert {
        parent: Node,
        after: Option<Label>,
        near: Gap,
        xml: String,
    },
    /// Attributes and declarations after another, or at the start. Each has the white space before it.
    InsertInTag {
        element: Node,
        after: Option<Label>,
        attributes: Vec<String>,
    },
    Rename {
        element: Node,
        name: String,
    },
    /// As [`Edit::Tags`]. It comes before the inserts into its element.
    Tags {
        element: Node,
        start: String,
        end: Option<String>,
    },
}

struct Splicer<'a> {
    planner: Planner<'a>,
    /// The elements that are locked for a change of their declarations or tags.
    rebound: BTreeSet<Label>,
    /// The parent and the reach of the last text that lost a piece or was split. It may have a million pieces.
    broken: Option<(Label, Span)>,
}

pub(crate) fn plan_splices(view: &View, splices: Vec<Splice>) -> Result<WriteSet, Fault> {
    let (allowance, shared) = (Allowance::new(Vec::new()), BTreeMap::new());
    let planner = Planner::new(view, &allowance, &shared);
    let mut splicer = Splicer { planner, rebound: BTreeSet::new(), broken: None };
    for splice in splices {
        view.budget().allocate(512)?;
        splicer.splice(splice)?;
    }
    splicer.planner.finish()
}

/// Whether the references that the splices add to a document expand to no more than those of an update may.
pub(crate) fn keep_to_allowance(view: &View, doctype: &Doctype, splices: &[Splice]) -> Result<bool, Fault> {
    if !doctype.has_entities() {
        return Ok(true);
    }
    let (allowance, mut added, mut removed) = (Allowance::new(Vec::new()), 0, 0);
    let expansion = |raw: &str| {
        let bytes = doctype.expansion(raw);
        view.budget().work(1 + bytes / 8).map(|()| bytes)
    };
    let of_values = |outline: &Outline, nodes: std::ops::Range<usize>| {
        let valued = nodes.filter(|&node| outline.kinds[node] == Kind::Text || outline.kinds[node].is_in_tag());
        valued.map(|node| expansion(outline.raw(node))).sum::<Result<usize, Fault>>()
    };
    for splice in splices {
        if let Splice::Remove(nodes) | Splice::Rewrite(nodes, _) = splice {
            for &node in nodes {
                view.each_page(&view.at(node)?, |page, nodes| {
                    removed += of_values(page.outline(), nodes)?;
                    Ok(true)
                })?;
            }
        }
        match splice {
            Splice::Insert { xml, .. } | Splice::Rewrite(_, xml) => {
                let outline = outline_of(xml.clone(), Label::collection(), view.budget())?;
                allowance.earn(xml.len());
                added += of_values(&outline, 1..outline.len())?;
            }
            Splice::InsertInTag { attributes, .. } => {
                for attribute in attributes {
                    allowance.earn(attribute.len());
                    added += expansion(attribute)?;
                }
            }
            Splice::Remove(_) | Splice::Rename { .. } | Splice::Tags { .. } => {}
        }
    }
    Ok(allowance.spend(Label::collection(), added.saturating_sub(removed)))
}

/// The outline of new children of a node. Its arrays can be many times as large as dense markup.
pub(crate) fn outline_of(xml: String, parent: Label, budget: &Budget) -> Result<Outline, Fault> {
    let most_nodes = 2 * memchr::memchr2_iter(b'<', b'=', xml.as_bytes()).count();
    let bytes = xml.len() + most_nodes * Outline::NODE_BYTES;
    budget.allocate(bytes)?;
    let outline = Outline::number(xml, parent, usize::MAX);
    budget.release(bytes);
    outline
}

impl Splicer<'_> {
    fn splice(&mut self, splice: Splice) -> Result<(), Fault> {
        let view = self.planner.view;
        match splice {
            Splice::Remove(nodes) => self.remove(&nodes),
            Splice::Rewrite(nodes, xml) => self.rewrite(&nodes, xml),
            Splice::Insert { parent, after, near, xml } => self.insert(&view.at(parent)?, after, near, xml),
            Splice::InsertInTag { element, after, attributes } => {
                self.insert_in_tag(&view.at(element)?, after, attributes)
            }
            Splice::Rename { element, name } => {
                self.planner.rename(&view.at(element)?, name);
                Ok(())
            }
            Splice::Tags { element, start, end } => {
                let at = view.at(element)?;
                self.planner.opened.insert(at.label());
                self.planner.edits.push(Edit::Tags { element: at.label(), start, end });
                self.rebind(at)
            }
        }
    }

    /// Locks an element against all that others could do below it.
    fn rebind(&mut self, element: At) -> Result<(), Fault> {
        if self.rebound.insert(element.label()) {
            // The names below follow a declaration and may clash. If the request fails, its writes are not locked.
            self.planner.view.record_at(&element, Read::Subtree)?;
            self.planner.pending.push(Pending::Rename { at: element, bindings: true });
        }
        Ok(())
    }

    /// Locks a text whose pieces change, so that nobody knows which text nodes come and go, or a part of the prolog.
    fn break_up(&mut self, piece: &At) -> Result<(), Fault> {
        let (view, label) = (self.planner.view, piece.label());
        let is_known = |(parent, reach): &(Label, Span)| {
            *parent == label.parent() && reach.first < label && label.end() < reach.last
        };
        if self.broken.as_ref().is_some_and(is_known) {
            return Ok(());
        }
        let first = view.run_start(piece.clone())?;
        let node = view.target(&first)?;
        self.broken = Some((label.parent(), node.span.clone()));
        let extents = vec![Extent { guide: first.guide(), values: KnownValues::Unknown }];
        let gap = view.gap_around(&first)?;
        view.record_write(Write::Delete {
            node: node.clone(),
            extents: extents.clone(),
            gap: gap.clone(),
            moves: false,
        });
        view.record_write(Write::Insert { node, extents, gap, promised: true, moves: false });
        Ok(())
    }

    /// Takes the nodes out of the text, and returns the first and the last.
    fn cut_out(&mut self, nodes: &[Node]) -> Result<(At, At), Fault> {
        let view = self.planner.view;
        let (first, last) = (view.at(nodes[0])?, view.at(nodes[nodes.len() - 1])?);
        let ghosts = first.kind() == Kind::Namespace;
        self.planner.edits.push(Edit::Remove { first: first.label(), last: last.label().end(), ghosts });
        Ok((first, last))
    }

    fn remove(&mut self, nodes: &[Node]) -> Result<(), Fault> {
        let view = self.planner.view;
        let (first, last) = (view.at(nodes[0])?, view.at(nodes[nodes.len() - 1])?);
        let is_text = |beside: Option<At>| beside.is_some_and(|beside| beside.kind() == Kind::Text);
        match first.kind() {
            Kind::Namespace => {
                self.cut_out(nodes)?;
                self.rebind(first.up())
            }
            Kind::Text if !is_text(view.stored_previous(&first)?) && !is_text(view.stored_next(&last)?) => {
                self.planner.delete(&first)
            }
            Kind::Text | Kind::Prolog => {
                self.cut_out(nodes)?;
                self.planner.children_change(&first.up())?;
                self.break_up(&first)
            }
            _ => self.planner.delete(&first),
        }
    }

    fn rewrite(&mut self, nodes: &[Node], xml: String) -> Result<(), Fault> {
        let view = self.planner.view;
        let (first, last) = self.cut_out(nodes)?;
        let (kind, label) = (first.kind(), first.label());
        view.budget().allocate(xml.len())?;
        if kind == Kind::Text {
            let mut labels = Vec::new();
            for &node in nodes {
                let piece = view.at(node)?;
                labels.extend([piece.label()].into_iter().chain(piece.aliases()));
            }
            // A text without characters is no node, so one may come or go here.
            let is_empty = |raw: &str| first.doctype().text(raw).is_empty();
            let is_text = |beside: Option<At>| beside.is_some_and(|beside| beside.kind() == Kind::Text);
            let is_part = is_text(view.stored_previous(&first)?) || is_text(view.stored_next(&last)?);
            let breaks = is_part || is_empty(&xml) || is_empty(first.outline().raw(first.index));
            self.planner.insert_text(label, &labels[1..], xml);
            if breaks {
                return self.break_up(&first);
            }
            self.planner.claim_line(&first)?;
        } else {
            let name = match kind {
                Kind::Attribute => WrittenAttribute::of(&xml).name,
                Kind::Instruction => xml[2..].split([' ', '\t', '\r', '\n', '?']).next().unwrap_or_default(),
                _ => first.outline().name(first.index),
            };
            if name != first.outline().name(first.index) {
                self.planner.pending.push(Pending::Rename { at: first.clone(), bindings: false });
            }
            self.planner.insert_leaf(label, kind, xml);
        }
        if kind == Kind::Namespace {
            return self.rebind(first.up());
        }
        self.planner.pending.push(Pending::Value(first));
        Ok(())
    }

    fn insert(&mut self, parent: &At, after: Option<Label>, near: Gap, xml: String) -> Result<(), Fault> {
        let (view, element) = (self.planner.view, parent.label());
        view.budget().allocate(xml.len())?;
        let outline = outline_of(xml, element.clone(), view.budget())?;
        let mut depths = vec![0; outline.len()];
        for node in 1..outline.len() {
            depths[node] = depths[outline.parent(node)] + usize::from(outline.kinds[node] == Kind::Element);
        }
        self.planner.refuse_depth(parent, depths.into_iter().max().unwrap_or(0))?;
        self.planner.children_change(parent)?;

        let document = &parent.page.document;
        let key = after.as_ref().map_or_else(|| element.content_start(), Label::end);
        if let Some(next) = view.child_from(document, &element, &key)?.filter(|next| next.kind() == Kind::Text)
            && view.stored_previous(&next)?.is_some_and(|previous| previous.kind() == Kind::Text)
        {
            self.break_up(&next)?;
        }
        let gap = self.planner.placer.neighbours(&element, &Anchor::After(after), false)?;
        let prolog: BTreeSet<usize> = (1..outline.len())
            .filter(|&node| outline.kinds[node] == Kind::Prolog)
            .map(|node| outline.span(node).start)
            .collect();
        for (label, offset) in self.planner.insert_outline(parent, &narrowed(gap.clone(), near, &element), outline)? {
            // Nobody reads the prolog by its path, so it is locked as indentation is.
            let position = (!prolog.contains(&offset)).then_some(0);
            self.planner.pending.push(Pending::Insert { label, gap: gap.clone(), promised: true, position });
        }
        Ok(())
    }

    fn insert_in_tag(&mut self, element: &At, after: Option<Label>, attributes: Vec<String>) -> Result<(), Fault> {
        refuse_crowded_tag(attributes.len())?;
        let first = element.outline().in_tag(element.index).next().map(|node| element.to(node).label());
        let anchor = if after.is_some() { Anchor::After(after) } else { Anchor::Before(first) };
        let labels = self.planner.placer.labels_in_tag(&element.label(), &anchor, attributes.len())?;
        for (label, xml) in labels.into_iter().zip(attributes) {
            self.planner.view.budget().allocate(xml.len())?;
            if WrittenAttribute::of(&xml).declared_prefix().is_some() {
                self.planner.insert_leaf(label, Kind::Namespace, xml);
                self.rebind(element.clone())?;
            } else {
                self.planner.insert_leaf(label.clone(), Kind::Attribute, xml);
                let gap = Gap::default();
                self.planner.pending.push(Pending::Insert { label, gap, promised: true, position: Some(0) });
            }
        }
        Ok(())
    }
}

/// A place among the children of `parent`, with those bounds of `near` that lie within it.
fn narrowed(mut gap: Gap, near: Gap, parent: &Label) -> Gap {
    let holds = |gap: &Gap, label: &Label| {
        label.parent() == *parent
            && gap.before.as_ref().is_none_or(|before| before < label)
            && gap.after.as_ref().is_none_or(|after| label < after)
    };
    gap.before = near.before.filter(|label| holds(&gap, label)).or(gap.before.take());
    gap.after = near.after.filter(|label| holds(&gap, label)).or(gap.after.take());
    gap
}
