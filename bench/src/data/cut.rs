//! Cutting an XMark-shaped document between the members of its lists: items, people, auctions and so on.

use anyhow::{Context, Result};
use roxmltree::Node;

use super::Document;

/// A run of a document, made well-formed by a head of start tags and a tail of end tags.
pub struct Fragment {
    pub xml: String,
    pub head: usize,
    pub tail: usize,
    /// Each id in it, with the current price if it is an auction's.
    pub ids: Vec<(String, Option<f64>)>,
    pub sale_prices: Vec<f64>,
}

fn lists<'a, 'x>(tree: &'a roxmltree::Document<'x>) -> Vec<Vec<Node<'a, 'x>>> {
    let elements = |node: Node<'a, 'x>| node.children().filter(Node::is_element).collect::<Vec<_>>();
    let sections = elements(tree.root_element()).into_iter();
    sections.flat_map(|it| if it.has_tag_name("regions") { elements(it) } else { vec![it] }).map(elements).collect()
}

fn parse(xml: &str) -> Result<roxmltree::Document<'_>> {
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    roxmltree::Document::parse_with_options(xml, options).context("the document is not well-formed")
}

/// Smaller sites that together hold the same members, each list shared out in order.
pub fn documents(xml: &str, parts: usize) -> Result<Vec<Document>> {
    let tree = parse(xml)?;
    let lists = lists(&tree);
    let part = |number| {
        let (mut part, mut copied) = (String::new(), 0);
        for members in &lists {
            let Some(last) = members.last() else { continue };
            let edge =
                |part: usize| members.get(members.len() * part / parts).map_or(last.range().end, |it| it.range().start);
            part.extend([&xml[copied..edge(0)], &xml[edge(number)..edge(number + 1)]]);
            copied = edge(parts);
        }
        Document { number, xml: part + &xml[copied..] }
    };
    Ok((0..parts).map(part).collect())
}

/// At most `count` fragments of about equal size.
pub fn fragments(xml: &str, count: usize) -> Result<Vec<Fragment>> {
    let tree = parse(xml)?;
    let members = lists(&tree).concat();
    let share = |member: &Node| member.range().start * count / xml.len();
    let runs: Vec<_> = members.chunk_by(|a, b| share(a) == share(b)).collect();
    let enclosing = |member: Option<Node<'_, '_>>| -> Vec<String> {
        let ancestors = member.into_iter().flat_map(|member| member.ancestors().skip(1).filter(Node::is_element));
        ancestors.map(|it| it.tag_name().name().to_owned()).collect()
    };
    let number = |member: &Node, name| member.children().find(|it| it.has_tag_name(name))?.text()?.parse().ok();
    let fragment = |(index, run): (usize, &&[Node])| {
        let (first, next) = ((index > 0).then(|| run[0]), runs.get(index + 1).map(|run| run[0]));
        let head: String = enclosing(first).iter().rev().flat_map(|name| ["<", name, ">"]).collect();
        let tail: String = enclosing(next).iter().flat_map(|name| ["</", name, ">"]).collect();
        let own = &xml[first.map_or(0, |it| it.range().start)..next.map_or(xml.len(), |it| it.range().start)];
        Fragment {
            xml: [&head, own, &tail].concat(),
            head: head.len(),
            tail: tail.len(),
            ids: run.iter().filter_map(|it| Some((it.attribute("id")?.to_owned(), number(it, "current")))).collect(),
            sale_prices: run.iter().filter_map(|it| number(it, "price")).collect(),
        }
    };
    Ok(runs.iter().enumerate().map(fragment).collect())
}

/// Elements, attributes and text nodes.
pub fn nodes(xml: &str) -> Result<usize> {
    Ok(parse(xml)?.descendants().map(|node| 1 + node.attributes().len()).sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::site::{Census, Site};

    #[test]
    fn documents_hold_every_member_once() {
        let whole = Site::new(1, 0.2).whole();
        let parts = documents(&whole.xml, 9).unwrap();
        parts.iter().for_each(|part| drop(parse(&part.xml).unwrap()));
        assert_eq!(Census::of(&parts), Census::of(&[whole]));
    }

    #[test]
    fn fragments_are_well_formed_and_join_to_the_document() {
        let xml = Site::new(1, 0.2).whole().xml;
        for count in [1, 10] {
            let cut = fragments(&xml, count).unwrap();
            assert_eq!(cut.len(), count);
            cut.iter().for_each(|fragment| drop(parse(&fragment.xml).unwrap()));
            assert_eq!(cut.iter().map(|it| &it.xml[it.head..it.xml.len() - it.tail]).collect::<String>(), xml);
            assert_eq!(cut.iter().map(|it| it.ids.len()).sum::<usize>(), xml.matches(" id=").count());
        }
    }
}
