//! The three-way merge of one element's tags: its attributes and declarations, its name, and the white space in them.

use std::collections::BTreeSet;

use dataguide::{Kind, Pattern, Test};

use super::changes::{Stretch, TagSpaces};
use super::rebase::Rebase;
use super::window::Both;
use crate::edit::{Splice, outline_of};
use crate::intake::Doctype;
use crate::model::fault::Fault;
use crate::model::footprint::Read;
use crate::model::label::Label;
use crate::model::markup::WrittenAttribute;
use crate::view::{At, Origin, View};

/// What I do in a start tag, in the order of the tag. Attributes of the base go by their positions.
enum Wish {
    Keep(usize),
    Remove(usize),
    Rewrite(usize, String),
    Insert(String),
}

/// An element's attributes and declarations in the base and in the present.
struct Tag<'t> {
    element: &'t At,
    base: Vec<At>,
    present: Vec<At>,
    /// What each of the base's is now: the one with its label, or else a new one with its name.
    now: Vec<Option<At>>,
}

fn in_tag(element: &At) -> Vec<At> {
    element.outline().in_tag(element.index).map(|node| element.to(node)).collect()
}

fn written(attribute: &At) -> WrittenAttribute<'_> {
    WrittenAttribute::of(attribute.outline().raw(attribute.index))
}

/// My version of something, or theirs if I have left it alone. There is none if both have changed it differently.
fn three_way<T: PartialEq>(base: T, mine: T, theirs: T) -> Option<T> {
    if mine == base { Some(theirs) } else { (theirs == base || theirs == mine).then_some(mine) }
}

impl<'t> Tag<'t> {
    fn new(element: &'t At, present: Option<&At>) -> Tag<'t> {
        let (base, present) = (in_tag(element), present.map(in_tag).unwrap_or_default());
        let labels = |row: &[At]| Vec::from_iter(row.iter().map(At::label));
        let (old, new) = (labels(&base), labels(&present));
        let find = |(attribute, label): (&At, &Label)| {
            let name = written(attribute).name;
            let is_namesake = |&at: &usize| written(&present[at]).name == name && old.binary_search(&new[at]).is_err();
            let found = new.binary_search(label).ok().or_else(|| (0..present.len()).find(is_namesake));
            found.map(|found| present[found].clone())
        };
        let now = base.iter().zip(&old).map(find).collect();
        Tag { element, base, present, now }
    }

    /// Within a stretch, an attribute that keeps its name and its order stays the same node.
    fn wishes(&self, stretches: &[Stretch], view: &View) -> Result<Vec<Wish>, Fault> {
        let position = |key: &Label| self.base.partition_point(|attribute| attribute.label() < *key);
        let (mut wishes, mut next) = (Vec::new(), 0);
        for stretch in stretches {
            let (start, end) = (position(&stretch.from), position(&stretch.to));
            wishes.extend((next..start).map(Wish::Keep));
            next = start;
            let outline = outline_of(format!("<a{}/>", stretch.xml), Label::collection(), view.budget())?;
            for raw in outline.in_tag(1).map(|node| outline.raw(node)) {
                view.budget().work(1 + end - next)?;
                let name = WrittenAttribute::of(raw).name;
                match (next..end).find(|&old| stretch.keeps_label || written(&self.base[old]).name == name) {
                    Some(old) => {
                        wishes.extend((next..old).map(Wish::Remove).chain([Wish::Rewrite(old, raw.into())]));
                        next = old + 1;
                    }
                    None => wishes.push(Wish::Insert(raw.into())),
                }
            }
            wishes.extend((next..end).map(Wish::Remove));
            next = end;
        }
        Ok(wishes)
    }

    /// The position in the base and my markup of an attribute, if two wishes together move it within the tag.
    fn moved<'w>(&self, one: &'w Wish, other: &'w Wish) -> Option<(usize, &'w str)> {
        let ((&Wish::Remove(old), Wish::Insert(raw)) | (Wish::Insert(raw), &Wish::Remove(old))) = (one, other) else {
            return None;
        };
        let base = &self.base[old];
        (base.kind() == Kind::Attribute && written(base).name == WrittenAttribute::of(raw).name)
            .then_some((old, raw.as_str()))
    }

    fn value(&self, attribute: WrittenAttribute, doctype: &Doctype) -> String {
        let element = self.element.outline().name(self.element.index);
        doctype.attribute(element, attribute.name, attribute.value).into_owned()
    }

    fn stored_value(&self, attribute: &At) -> String {
        self.value(written(attribute), attribute.doctype())
    }

    /// An attribute that both may have changed. Its name, its value and its spelling each merge by themselves.
    fn merged(&self, base: &At, mine: (WrittenAttribute, &Doctype), theirs: &At) -> Option<String> {
        let (old, own, other) = (written(base), mine.0, written(theirs));
        let values = (self.stored_value(base), self.value(own, mine.1), self.stored_value(theirs));
        let value = match three_way(old.value, own.value, other.value) {
            Some(value) => value,
            None if three_way(&values.0, &values.1, &values.2)? == &values.2 => other.value,
            None => own.value,
        };
        let spelled = if (own.space, own.equals) == (old.space, old.equals) { other } else { own };
        let quotes = [three_way(old.quote, own.quote, other.quote)?, own.quote, other.quote];
        let quote = quotes.into_iter().find(|quote| !value.contains(quote))?;
        Some(WrittenAttribute { name: three_way(old.name, own.name, other.name)?, quote, value, ..spelled }.markup())
    }
}

impl Rebase<'_> {
    /// Without a present element, each of my changes is a conflict.
    pub(super) fn attributes(&mut self, base: &At, present: Option<&At>, stretches: &[Stretch]) -> Result<(), Fault> {
        if stretches.is_empty() {
            return Ok(());
        }
        let (view, tag) = (self.nodes.present, Tag::new(base, present));
        view.budget().work(tag.base.len() * tag.present.len() / 4)?;
        let wishes = tag.wishes(stretches, view)?;
        let Some(present) = present else {
            return wishes.iter().try_for_each(|wish| self.refuse(&tag, wish, None));
        };
        let attributes = Pattern::child(Test::of_kind(Kind::Attribute));
        view.select(Origin::Node(present.node()), &attributes, None)?.try_for_each(|found| found.map(drop))?;
        let both = Both { base: base.clone(), present: present.clone() };
        self.declare(&both, &declarations(&tag, &wishes, self.doctype))?;

        let (mut after, mut inserted) = (None, Vec::new());
        for wish in &wishes {
            if let Wish::Keep(old) | Wish::Remove(old) | Wish::Rewrite(old, _) = *wish
                && let Some(now) = &tag.now[old]
            {
                self.insert_attributes(present, after.replace(now.label()), &mut inserted);
            }
            self.attribute(&both, &tag, &wishes, wish, &mut inserted)?;
        }
        self.insert_attributes(present, after, &mut inserted);
        Ok(())
    }

    fn insert_attributes(&mut self, element: &At, after: Option<Label>, attributes: &mut Vec<String>) {
        if !attributes.is_empty() {
            self.changes += attributes.len();
            let attributes = std::mem::take(attributes);
            self.splices.push(Splice::InsertInTag { element: element.node(), after, attributes });
        }
    }

    fn attribute(
        &mut self,
        element: &Both,
        tag: &Tag,
        all: &[Wish],
        wish: &Wish,
        inserted: &mut Vec<String>,
    ) -> Result<(), Fault> {
        let view = self.nodes.present;
        let read = |attribute: &At| match attribute.kind() {
            Kind::Attribute => view.record_at(attribute, Read::Value),
            _ => Ok(()),
        };
        let gives_way = |attribute: &At| {
            all.iter().any(|wish| match *wish {
                Wish::Remove(old) | Wish::Rewrite(old, _) => {
                    tag.now[old].as_ref().is_some_and(|now| now.index == attribute.index)
                }
                _ => false,
            })
        };
        let rival = |name: &str| tag.present.iter().find(|other| written(other).name == name && !gives_way(other));
        view.budget().work(1 + (tag.present.len() + all.len()) / 4)?;
        if let Some((old, raw)) = all.iter().find_map(|other| tag.moved(wish, other)) {
            // Both halves of a move come here. The removal leaves it to the insert to merge the value.
            let (base, mine) = (&tag.base[old], WrittenAttribute::of(raw));
            let now = tag.now[old].as_ref();
            now.into_iter().try_for_each(read)?;
            let merged = now.and_then(|now| tag.merged(base, (mine, self.doctype), now));
            match (wish, now, merged) {
                (Wish::Remove(_), ..) => now.into_iter().for_each(|now| self.change(Splice::Remove(vec![now.node()]))),
                (_, _, Some(merged)) if WrittenAttribute::of(&merged).name == mine.name => inserted.push(merged),
                (_, None, _) if tag.value(mine, self.doctype) == tag.stored_value(base) => {}
                _ => return self.refuse(tag, &Wish::Rewrite(old, raw.into()), now),
            }
            return Ok(());
        }
        match wish {
            Wish::Keep(_) => {}
            &Wish::Remove(old) => {
                let (base, Some(now)) = (&tag.base[old], &tag.now[old]) else { return Ok(()) };
                read(now)?;
                if written(base).name != written(now).name || tag.stored_value(base) != tag.stored_value(now) {
                    return self.refuse(tag, wish, Some(now));
                }
                self.change(Splice::Remove(vec![now.node()]));
            }
            Wish::Rewrite(old, raw) => {
                let Some(now) = &tag.now[*old] else { return self.refuse(tag, wish, None) };
                read(now)?;
                let (base, mine) = (&tag.base[*old], WrittenAttribute::of(raw));
                let is_renamed = mine.name != written(base).name;
                let namesake = rival(mine.name).filter(|_| is_renamed);
                let is_clear = namesake.is_none() && !(is_renamed && self.attribute_changes_meaning(element, mine));
                match tag.merged(base, (mine, self.doctype), now).filter(|_| is_clear) {
                    None => return self.refuse(tag, wish, namesake.or(Some(now))),
                    Some(raw) if raw == now.outline().raw(now.index) => {}
                    Some(raw) => self.change(Splice::Rewrite(vec![now.node()], raw)),
                }
            }
            Wish::Insert(raw) => {
                let mine = WrittenAttribute::of(raw);
                if let Some(theirs) = rival(mine.name) {
                    read(theirs)?;
                    let is_same = tag.value(mine, self.doctype) == tag.stored_value(theirs);
                    return if is_same { Ok(()) } else { self.refuse(tag, wish, Some(theirs)) };
                }
                // If I have only moved it within the tag, it must not undo their delete.
                let was_deleted = |(old, now): (&At, &Option<At>)| written(old).name == mine.name && now.is_none();
                if tag.base.iter().zip(&tag.now).any(was_deleted) || self.attribute_changes_meaning(element, mine) {
                    return self.refuse(tag, wish, None);
                }
                inserted.push(raw.clone());
            }
        }
        Ok(())
    }

    fn refuse(&mut self, tag: &Tag, wish: &Wish, theirs: Option<&At>) -> Result<(), Fault> {
        let (base, mine) = match wish {
            Wish::Keep(_) => return Ok(()),
            Wish::Remove(old) => (Some(&tag.base[*old]), None),
            Wish::Rewrite(old, raw) => (Some(&tag.base[*old]), Some(WrittenAttribute::of(raw))),
            Wish::Insert(raw) => (None, Some(WrittenAttribute::of(raw))),
        };
        let name = base.map(written).or(mine).map_or("", |attribute| attribute.name);
        let stored = |attribute: Option<&At>| attribute.map(|attribute| tag.stored_value(attribute));
        let values = [stored(base), mine.map(|mine| tag.value(mine, self.doctype)), stored(theirs)];
        self.conflict(tag.element, &format!("/@{name}"), values)
    }

    pub(super) fn rename(&mut self, base: &At, present: Option<&At>, name: &str) -> Result<(), Fault> {
        let (old, theirs) = (base.outline().name(base.index), present.map(|at| at.outline().name(at.index)));
        if let Some(present) = present.filter(|_| theirs == Some(old) || theirs == Some(name)) {
            let both = Both { base: base.clone(), present: present.clone() };
            if !self.changes_meaning(&both, &format!("<{name}/>"))? {
                if theirs != Some(name) {
                    self.change(Splice::Rename { element: present.node(), name: name.into() });
                }
                return Ok(());
            }
        }
        self.conflict(base, "", [Some(old), Some(name), theirs].map(|name| name.map(Into::into)))
    }

    /// White space in a tag is no content, so where both have changed it, mine holds. An element with children keeps its
    /// end tag. The splices from `first` on are those of its children.
    pub(super) fn spaces(&mut self, element: &Both, mine: &TagSpaces, first: usize) -> Result<(), Fault> {
        let (view, label) = (self.nodes.present, element.present.label());
        let (base, theirs) = (TagSpaces::of(self.nodes.base, &element.base)?, TagSpaces::of(view, &element.present)?);
        let mut removed = BTreeSet::new();
        for splice in &self.splices[first..] {
            if let Splice::Remove(nodes) = splice {
                nodes.iter().try_for_each(|&node| view.label(node).map(|label| _ = removed.insert(label)))?;
            }
        }
        let mut left = view.child_from(&self.nodes.present_document, &label, &label.content_start())?;
        while let Some(child) = left.take_if(|child| removed.contains(&child.label())) {
            left = view.stored_next(&child)?;
        }
        let gets_children = self.splices[first..].iter().any(|splice| matches!(splice, Splice::Insert { .. }));
        let opened = theirs.end.clone().or_else(|| gets_children.then(String::new));
        let wanted = TagSpaces {
            start: if mine.start == base.start { &theirs.start } else { &mine.start }.clone(),
            end: match &mine.end {
                end if *end == base.end => opened.clone(),
                None if gets_children || left.is_some() => opened.clone(),
                Some(space) if space.is_empty() && base.end.is_none() => opened.clone().or(mine.end.clone()),
                end => end.clone(),
            },
        };
        if (&wanted.start, &wanted.end) != (&theirs.start, &opened) {
            self.changes += usize::from(self.splices.len() == first);
            let TagSpaces { start, end } = wanted;
            self.splices.insert(first, Splice::Tags { element: element.present.node(), start, end });
        } else if !gets_children {
            // An insert gives an element its end tag without a lock on the tag, and its rollback takes that away.
            match left.filter(|child| child.kind() != Kind::Text) {
                Some(child) => view.record_at(&child, Read::Node)?,
                None => view.record_at(&element.present, Read::Subtree)?,
            }
        }
        Ok(())
    }
}

/// The prefixes whose declarations I change, with what they are bound to afterwards.
fn declarations(tag: &Tag, wishes: &[Wish], doctype: &Doctype) -> Vec<(String, Option<String>)> {
    let (mut removed, mut added) = (Vec::new(), Vec::new());
    for wish in wishes {
        if let Wish::Remove(old) | Wish::Rewrite(old, _) = *wish {
            removed.extend(written(&tag.base[old]).declared_prefix().map(|prefix| (prefix.into(), None)));
        }
        if let Wish::Insert(raw) | Wish::Rewrite(_, raw) = wish {
            let new = WrittenAttribute::of(raw);
            added.extend(new.declared_prefix().map(|prefix| (prefix.into(), Some(tag.value(new, doctype)))));
        }
    }
    [removed, added].concat()
}
