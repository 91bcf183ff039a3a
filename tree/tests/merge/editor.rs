//! Edits as splices of a string, which are the oracle, and the updates that do the same.

use std::ops::Range;

use dataguide::Kind;
use fastrand::Rng;
use roxmltree::{Document, ParsingOptions};
use xmltm_tree::{Attribute, Content, Event, NewAttribute, Place, QName, Update, View};

use crate::{element, nodes};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    Text,
    Attribute,
    Insert,
    Delete,
    Append,
    Rename,
    NewAttribute,
    // No update does the rest.
    Line,
    DeleteLine,
    Quotes,
    Wrap,
    Comment,
    Spaces,
    Declare,
    Surround,
    Unwrap,
    Twin,
    DropAttribute,
}

pub const UPDATES: [Way; 7] =
    [Way::Text, Way::Attribute, Way::Insert, Way::Delete, Way::Append, Way::Rename, Way::NewAttribute];
/// Those whose place a body shows beyond doubt.
pub const PLAIN: [Way; 9] = [
    Way::Text,
    Way::Attribute,
    Way::NewAttribute,
    Way::Line,
    Way::DeleteLine,
    Way::Quotes,
    Way::Wrap,
    Way::Comment,
    Way::Append,
];
pub const SWEEPING: [Way; 9] = [
    Way::Spaces,
    Way::Declare,
    Way::Surround,
    Way::Unwrap,
    Way::Twin,
    Way::DropAttribute,
    Way::Delete,
    Way::Insert,
    Way::Rename,
];

#[derive(Clone, Debug)]
pub struct Edit {
    pub way: Way,
    pub word: String,
    /// The numbers of the element and of its last attribute in the document.
    element: usize,
    attribute: usize,
    splices: Vec<(Range<usize>, String)>,
    /// The bytes that no other edit may touch.
    reach: Range<usize>,
    /// For an insert or a delete, the part of that which lies between its neighbours.
    gap: Range<usize>,
}

impl Edit {
    /// `None` if the element that is drawn does not suit.
    fn draw(text: &str, document: &Document, way: Way, word: &str, random: &mut Rng) -> Option<Edit> {
        let all = Vec::from_iter(document.descendants().filter(|node| node.is_element()));
        let number = random.usize(..all.len());
        let (node, is_inner) = (all[number], number > 0);
        let Range { start, end } = node.range();
        let (whole, inner) = (&text[start..end], start + text[start..].find('>')? + 1);
        let close = if whole.ends_with("/>") { end } else { start + whole.rfind('<')? };
        let name = &whole[1..whole.find([' ', '/', '>'])?];
        let in_tag = start + text[start..inner].trim_end_matches(['>', '/', ' ']).len();
        let indent = &text[text[..start].trim_end().len()..start];
        let indent = if text[..start - indent.len()].ends_with('>') { indent } else { "" };
        let beside = [node.prev_sibling_element(), node.next_sibling_element()].map(|it| it.map(|it| it.range()));
        let around =
            beside[0].as_ref().map_or(start - indent.len(), |it| it.start)..beside[1].as_ref().map_or(end, |it| it.end);
        let is_unique = beside.iter().flatten().all(|other| text[other.clone()] != *whole);
        let attribute = node.attributes().next_back().filter(|_| is_inner);
        let has_text = node.children().count() == 1 && node.first_child()?.is_text();
        let (new, at) = (format!("<{name}>{word}</{name}>"), |offset: usize| offset..offset);
        let one = |range: Range<usize>, new: &str| vec![(range, new.to_owned())];
        // A change to its neighbours may cost a conflict, so an insert reaches over them. `edit_beside` makes those.
        let (splices, reach) = match way {
            Way::Text if has_text => (one(inner..close, word), inner..close),
            Way::Attribute => (one(attribute?.range_value(), word), attribute?.range()),
            Way::Quotes => {
                let value = attribute?.range_value();
                let quote = if text[value.end..].starts_with('"') { "'" } else { "\"" };
                (one(value.start - 1..value.end + 1, &[quote, &text[value], quote].concat()), attribute?.range())
            }
            Way::DropAttribute => (one(attribute?.range().start - 1..attribute?.range().end, ""), start..inner),
            Way::NewAttribute => (one(at(in_tag), &format!(" {word}=\"1\"")), at(in_tag)),
            Way::Declare => {
                (one(at(in_tag), &format!(" xmlns:{word}='urn:{}' {word}:a='1'", random.u64(..))), start..inner)
            }
            Way::Spaces if close < end && inner == close => (one(in_tag..end, "/>"), start..end),
            Way::Spaces if close < end => ([one(at(inner - 1), " "), one(at(end - 1), " ")].concat(), start..end),
            Way::Spaces => (one(in_tag..end, &format!("></{name}>")), start..end),
            Way::Insert if is_inner => (one(at(start), &new), around.start..end),
            Way::Line if is_inner => (one(at(start), &(new + indent)), around.start..end),
            Way::Twin if is_inner => (one(at(start), &[whole, indent].concat()), around),
            Way::Append if close == end => (one(end - 2..end, &format!(">{new}</{name}>")), in_tag..end),
            Way::Append => {
                (one(at(close), &new), node.last_element_child().map_or(inner, |it| it.range().start)..close)
            }
            Way::Delete if is_inner && is_unique && !text[..start].ends_with(']') => (one(start..end, ""), around),
            Way::DeleteLine if is_inner && is_unique && !indent.is_empty() => {
                (one(start - indent.len()..end, ""), around)
            }
            Way::Rename if !name.contains(':') => {
                let names = [start + 1, close + 2].into_iter().take(1 + usize::from(close < end));
                (names.map(|from| (from..from + name.len(), word.into())).collect(), start..end)
            }
            Way::Wrap => {
                let run =
                    &text[inner..inner + text[inner..close.max(inner)].find(|c: char| !c.is_ascii_alphanumeric())?];
                let reach = inner..node.first_element_child().map_or(close, |child| child.range().start);
                (!run.is_empty()).then(|| (one(inner..inner + run.len(), &format!("<{word}>{run}</{word}>")), reach))?
            }
            Way::Comment => {
                let from = start + text[start..].find("<!--")? + 4;
                (one(at(from), word), at(from))
            }
            Way::Surround if is_inner => (one(start..end, &format!("<{word}>{whole}</{word}>")), around),
            Way::Unwrap if is_inner && close < end && !whole.contains("xmlns") && !text.contains(']') => {
                (one(start..end, &text[inner..close]), around)
            }
            _ => return None,
        };
        let left = beside[0].as_ref().map_or(start - indent.len(), |it| it.end);
        let gap = match way {
            Way::Insert | Way::Line => left..start,
            Way::Delete | Way::DeleteLine => left..beside[1].as_ref().map_or(end, |it| it.start),
            _ => reach.clone(),
        };
        let attribute = all[..=number].iter().map(|earlier| earlier.attributes().len()).sum::<usize>() - 1;
        Some(Edit { way, word: word.into(), element: number, attribute, splices, reach, gap })
    }

    pub fn update(&self, view: &View) -> Update {
        let (target, value) = (element(view, self.element), self.word.clone());
        let name = view.qname(target).unwrap();
        let start = Event::Start { name: name.clone(), bindings: Vec::new(), attributes: Vec::new() };
        let content = Content::from(vec![start, Event::Text(value.clone()), Event::End]);
        match self.way {
            Way::Text => Update::ReplaceValue { target, value },
            Way::Attribute => Update::ReplaceValue { target: nodes(view, Kind::Attribute)[self.attribute], value },
            Way::Insert => Update::Insert { target, place: Place::Before, content },
            Way::Append => Update::Insert { target, place: Place::Last, content },
            Way::Delete => Update::Delete(target),
            Way::Rename => Update::Rename { target, name: QName { local: value.into(), ..name } },
            Way::NewAttribute => {
                let attribute =
                    Attribute { name: QName { local: value.into(), ..QName::default() }, value: "1".into() };
                Update::InsertAttributes { target, attributes: vec![NewAttribute::from(attribute)] }
            }
            way => panic!("no update does {way:?}"),
        }
    }

    /// Whether the text has its word afterwards.
    pub fn leaves_word(&self) -> bool {
        self.splices.iter().any(|splice| splice.1.contains(&self.word))
    }
}

/// Up to `count` edits that touch neither each other nor the `others`. They come from the last element to the first, so
/// that none changes the number of the next one's element.
pub fn edits(text: &str, ways: &[Way], word: &str, count: usize, others: &[Edit], random: &mut Rng) -> Vec<Edit> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let (document, mut chosen) = (Document::parse_with_options(text, options).unwrap(), Vec::<Edit>::new());
    for _ in 0..20 * count {
        let (way, word) = (ways[random.usize(..ways.len())], format!("{word}{}x", chosen.len()));
        let is_apart = |edit: &Edit| {
            others.iter().chain(&chosen).all(|it| it.reach.end < edit.reach.start || edit.reach.end < it.reach.start)
        };
        let edit = Edit::draw(text, &document, way, &word, random).filter(is_apart);
        chosen.extend(edit.filter(|_| chosen.len() < count));
    }
    chosen.sort_by_key(|edit| std::cmp::Reverse(edit.reach.start));
    chosen
}

/// An edit of a neighbour of what `shift` inserts or deletes, which touches neither that nor the `others`.
pub fn edit_beside(
    text: &str,
    ways: &[Way],
    word: &str,
    shift: &Edit,
    others: &[Edit],
    random: &mut Rng,
) -> Option<Edit> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).unwrap();
    let is_beside = |edit: &Edit| {
        let is_apart = |other: &Edit| other.gap.end < edit.reach.start || edit.reach.end < other.gap.start;
        shift.reach.contains(&edit.reach.start) && others.iter().chain([shift]).all(is_apart)
    };
    (0..200).find_map(|_| Edit::draw(text, &document, ways[random.usize(..ways.len())], word, random).filter(is_beside))
}

pub fn spliced<'a>(text: &str, edits: impl IntoIterator<Item = &'a Edit>) -> String {
    let mut splices = Vec::from_iter(edits.into_iter().flat_map(|edit| &edit.splices));
    splices.sort_by_key(|splice| std::cmp::Reverse(splice.0.start));
    let mut text = text.to_owned();
    splices.into_iter().for_each(|(range, new)| text.replace_range(range.clone(), new));
    text
}
