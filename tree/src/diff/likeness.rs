//! How alike two elements are, and whether one can be an edit of the other.
//!
//! An element's *profile* is the bag of its *features*: the texts, attributes and element names in it, each with the
//! name of its field, and without regard to order, quotes or white space.
//!
//! ```text
//! <item id="7"><name>Ink</name><price>2</price></item>      id=7   name:Ink   price:2   <name>   <price>
//! <item id="7"><name>Ink</name><price>3</price></item>      id=7   name:Ink   price:3   <name>   <price>
//! ```

use super::band::{Cost, UNPAIRED};
use super::nodes::{Node, Text, Token, hash_of};
use crate::model::fault::Fault;

/// A profile looks so many levels down, so that no byte is read for more ancestors than these.
const LEVELS: usize = 8;
/// The local names of attributes that tell records apart, the most telling first.
const KEYS: [&str; 5] = ["id", "uuid", "guid", "key", "name"];
/// Shared values of fewer bytes may be chance.
const TELLING_BYTES: usize = 16;

/// A pair that differs in spelling, order or white space alone.
pub(super) const RESPELLED: Cost = 1;
/// A pair in which most of one text is kept.
const RETOUCHED: Cost = UNPAIRED * 9 / 10;
/// A pair that has nothing in common is only just better than none.
const UNRELATED: Cost = 2 * UNPAIRED - 1;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Text,
    Attribute,
    /// The name of an element, or a whole comment or instruction.
    Markup,
    /// A subtree that was not looked into. If it differs, that says nothing of how much.
    Subtree,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Feature {
    hash: u32,
    class: Class,
    bytes: u16,
}

#[derive(Default)]
pub(super) struct Profile {
    /// Sorted.
    features: Vec<Feature>,
    /// How many there are of each class.
    counts: [u32; 4],
    /// Of their whole hashes. The shortened ones would collide somewhere in a long list.
    sum: u64,
    key: Option<(u64, u64)>,
    /// A hash of all its characters, which stays when markup is put around some. It is 0 if there are none.
    characters: u64,
    /// The hash of the name of its first child element.
    first_child: Option<u64>,
}

fn mix(hash: u64, more: u64) -> u64 {
    (hash.rotate_left(23) ^ more).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// Continues a hash with all but white space, and counts the bytes.
fn absorb(hash: u64, value: &str) -> (u64, usize) {
    let bytes = value.bytes().filter(|byte| !byte.is_ascii_whitespace());
    bytes.fold((hash, 0), |(hash, count), byte| (mix(hash, byte.into()), count + 1))
}

impl Profile {
    /// A coarse profile does not look into the children.
    pub fn of(text: &Text, element: Node, is_coarse: bool) -> Result<Profile, Fault> {
        let (mut profile, mut fields, mut at) = (Profile::default(), Vec::<u64>::new(), element.start());
        let levels = if is_coarse { 1 } else { LEVELS };
        while at < element.end() {
            if fields.len() >= levels && text.is_element(at) {
                let subtree = text.node(at)?;
                profile.first_child.get_or_insert_with(|| hash_of(text.name(at).as_bytes()));
                profile.add(Class::Subtree, (subtree.hash, subtree.range().len()));
                at = subtree.end();
                continue;
            }
            let (token, end) = text.token(at)?;
            let written = &text.xml[at..end];
            match token {
                Token::Start | Token::Empty => {
                    // The element's own name is left out, so that it can be renamed.
                    let field = if fields.is_empty() { 0 } else { hash_of(text.name(at).as_bytes()) };
                    if !fields.is_empty() {
                        profile.first_child.get_or_insert(field);
                        profile.add(Class::Markup, (field, 0));
                    }
                    for attribute in text.attributes(at) {
                        let name = mix(field, hash_of(attribute.name.as_bytes()));
                        profile.add(Class::Attribute, absorb(name, attribute.value));
                    }
                    fields.extend((token == Token::Start).then_some(field));
                }
                Token::End => _ = fields.pop(),
                Token::Text if written.trim_ascii().is_empty() => {}
                Token::Text => {
                    profile.characters = absorb(profile.characters, written).0;
                    profile.add(Class::Text, absorb(fields.last().copied().unwrap_or_default(), written));
                }
                _ => profile.add(Class::Markup, absorb(0, written)),
            }
            at = end;
        }
        text.budget.work(profile.features.len())?;
        profile.features.sort_unstable();
        profile.key = key(text, element.start());
        Ok(profile)
    }

    fn add(&mut self, class: Class, (hash, bytes): (u64, usize)) {
        let hash = mix(hash, hash >> 32);
        self.counts[class as usize] += 1;
        self.sum = self.sum.wrapping_add(hash);
        let hash = (hash >> 32) as u32;
        self.features.push(Feature { hash, class, bytes: bytes.try_into().unwrap_or(u16::MAX) });
    }

    pub fn len(&self) -> usize {
        self.features.len()
    }

    pub fn bytes(&self) -> usize {
        size_of::<Profile>() + self.features.capacity() * size_of::<Feature>()
    }

    /// What is the same for two elements with the same name and key, or without a key, with the same features.
    pub fn identity(&self, name: &str) -> u64 {
        let name = hash_of(name.as_bytes());
        match self.key {
            Some((key, value)) => mix(mix(name, key), value),
            None => mix(name, self.sum),
        }
    }

    fn has(&self, feature: &Feature) -> bool {
        self.features.binary_search(feature).is_ok()
    }
}

/// The hashes of the name and the value of the most telling attribute of the element that begins here.
pub(super) fn key(text: &Text, element: usize) -> Option<(u64, u64)> {
    let keys = text.attributes(element).filter_map(|attribute| {
        let (prefix, local) = attribute.name.split_once(':').unwrap_or(("", attribute.name));
        let rank = KEYS.iter().position(|key| key.eq_ignore_ascii_case(local) && prefix != "xmlns")?;
        Some((rank, hash_of(attribute.name.as_bytes()), hash_of(attribute.value.as_bytes())))
    });
    keys.min().map(|(_, name, value)| (name, value))
}

/// How many features are only in the old element, in both, and only in the new one.
#[derive(Clone, Copy, Default)]
struct Tally {
    lost: usize,
    shared: usize,
    gained: usize,
}

pub(super) struct Likeness<'a> {
    old: &'a Profile,
    new: &'a Profile,
    /// By class.
    tallies: [Tally; 4],
}

/// The features that both have. It costs what the smaller has, for one large element may be tried with many small ones.
fn shared<'a>(one: &'a Profile, other: &'a Profile) -> impl Iterator<Item = &'a Feature> {
    let (fewer, more) = if one.len() < other.len() { (one, other) } else { (other, one) };
    let mut rest = &more.features[..];
    fewer.features.iter().filter(move |feature| {
        let mut reach = 1;
        while rest.get(reach - 1).is_some_and(|other| other < feature) {
            reach *= 2;
        }
        rest = &rest[rest[..rest.len().min(reach - 1)].partition_point(|other| other < feature)..];
        let is_shared = rest.first() == Some(feature);
        rest = &rest[usize::from(is_shared)..];
        is_shared
    })
}

impl<'a> Likeness<'a> {
    pub fn of(old: &'a Profile, new: &'a Profile) -> Likeness<'a> {
        let mut counts = [0; 4];
        shared(old, new).for_each(|feature| counts[feature.class as usize] += 1);
        let mut tallies: [Tally; 4] = std::array::from_fn(|class| Tally {
            lost: old.counts[class] as usize - counts[class],
            shared: counts[class],
            gained: new.counts[class] as usize - counts[class],
        });
        // Markup that is put around a word cuts a text in pieces, but loses none of it.
        if old.characters == new.characters {
            let texts = &mut tallies[Class::Text as usize];
            *texts = Tally { shared: texts.shared + texts.lost.min(texts.gained), ..Tally::default() };
        }
        Likeness { old, new, tallies }
    }

    fn sum(&self, classes: &[Class]) -> Tally {
        classes.iter().map(|class| self.tallies[*class as usize]).fold(Tally::default(), |sum, tally| Tally {
            lost: sum.lost + tally.lost,
            shared: sum.shared + tally.shared,
            gained: sum.gained + tally.gained,
        })
    }

    fn all(&self) -> Tally {
        self.sum(&[Class::Text, Class::Attribute, Class::Markup, Class::Subtree])
    }

    /// How many values both have.
    pub fn shared(&self) -> usize {
        self.sum(&[Class::Text, Class::Attribute, Class::Subtree]).shared
    }

    pub fn shares_text(&self) -> bool {
        self.tallies[Class::Text as usize].shared > 0
    }

    /// The cost of taking the new element for an edit of the old. It counts edits rather than bytes: in a list of long
    /// records that differ in one word, removing the first is cheaper than changing that word in all of them.
    pub fn cost(&self, is_renamed: bool) -> Option<Cost> {
        let all = self.all();
        let differences = all.lost.max(all.gained);
        if is_renamed && (self.shared() + self.tallies[Class::Markup as usize].shared <= differences) {
            return None;
        }
        Some(match differences + usize::from(is_renamed) {
            0 => RESPELLED,
            1 => UNPAIRED,
            _ if self.shared() == 0 => UNRELATED,
            edits => UNRELATED - UNPAIRED * 9 / 10 / edits as Cost,
        })
    }

    /// Whether neither has child elements, and their texts differ.
    pub fn is_of_text(&self) -> bool {
        self.old.first_child.or(self.new.first_child).is_none() && self.old.characters != self.new.characters
    }

    /// Whether one of the two, which have these names, looks like the other with an element around it.
    pub fn is_wrapped(&self, old: &str, new: &str) -> bool {
        let wraps = |outer: &Profile, name: &str| outer.first_child == Some(hash_of(name.as_bytes()));
        self.old.first_child != self.new.first_child && (wraps(self.new, old) || wraps(self.old, new))
    }

    /// Whether the keys of the two differ, if both have the same attribute for one.
    pub fn has_other_key(&self) -> Option<bool> {
        let (old, new) = self.old.key.zip(self.new.key)?;
        (old.0 == new.0).then_some(old.1 != new.1)
    }

    /// Whether the rest shows that a record was given another key: nothing else differs, or most of what sets it apart
    /// from its neighbours is still there.
    pub fn is_rekeyed(&self, neighbours: &[&Profile]) -> bool {
        let all = self.all();
        let weigh = |features: &mut dyn Iterator<Item = &Feature>| -> usize {
            let own = features.filter(|feature| !neighbours.iter().any(|neighbour| neighbour.has(feature)));
            own.map(|feature| usize::from(feature.bytes)).sum()
        };
        let keeps_text =
            |feature: &&Feature| feature.class == Class::Text && self.old.characters == self.new.characters;
        let kept = weigh(&mut shared(self.old, self.new).filter(|feature| !keeps_text(feature)))
            + weigh(&mut self.old.features.iter().filter(keeps_text));
        let smaller = weigh(&mut self.old.features.iter()).min(weigh(&mut self.new.features.iter()));
        all.lost.max(all.gained) <= 1 || kept >= TELLING_BYTES.max(smaller * 2 / 3)
    }

    /// Whether so many values were replaced that the new element is another record. One without namesakes among its
    /// siblings is known by its name, and so is a field whose text and attribute both changed.
    pub fn is_unlike(&self, has_namesakes: impl FnOnce() -> bool) -> bool {
        let values = self.sum(&[Class::Text, Class::Attribute]);
        let is_field = self.old.first_child.is_none() && self.old.characters != 0;
        match (values.lost.min(values.gained), self.shared()) {
            (3.., 0) => true,
            (2, 0) => !is_field && has_namesakes(),
            (replaced @ 3.., shared) => shared < replaced && has_namesakes(),
            _ => false,
        }
    }
}

/// The cost of an edit of one value, which is lower if most of a text of some length is kept.
pub(super) fn cost_of_value(old: &str, new: &str) -> Cost {
    let (old, new) = (old.as_bytes(), new.as_bytes());
    let head = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let tail = old[head..].iter().rev().zip(new[head..].iter().rev()).take_while(|(old, new)| old == new).count();
    if head + tail >= (old.len().max(new.len()) * 2 / 3).max(TELLING_BYTES / 2) { RETOUCHED } else { UNPAIRED }
}
