//! What only the outcome of a request can show: that each document could still be read back in.

use dataguide::{Kind, Pattern, Test};

use crate::fragment::image::Image;
use crate::fragment::text::Edit;
use crate::intake::{MAX_ATTRIBUTES, MAX_NAMESPACE_BYTES, MAX_NAMESPACES};
use crate::model::fault::Fault;
use crate::view::{At, Origin, View};

const BYTE_ORDER_MARK: &str = "\u{feff}";

pub(super) fn refuse_crowded_tag(attributes: usize) -> Result<(), Fault> {
    if attributes > MAX_ATTRIBUTES {
        return Err(Fault::Limit(format!("an element would pass the fixed limit of {MAX_ATTRIBUTES} attributes")));
    }
    Ok(())
}

/// Checks the start tags of an image that these edits have made.
pub(super) fn refuse_bad_tags(image: &Image, edits: &[Edit]) -> Result<(), Fault> {
    let touches_tags = |edit: &Edit| match edit {
        Edit::Insert { piece, .. } => piece.xml.contains('='),
        Edit::Remove { ghosts, .. } => *ghosts,
        Edit::Rename { .. } | Edit::Open { .. } | Edit::Tags { .. } => false,
    };
    if !edits.iter().any(touches_tags) {
        return Ok(());
    }
    let outline = &image.outline;
    // For each node, how many declarations are in scope, and their bytes.
    let mut scopes = vec![(0, 0); outline.len()];
    for element in (1..outline.len()).filter(|&node| outline.kinds[node] == Kind::Element) {
        let in_tag = outline.in_tag(element);
        refuse_crowded_tag(in_tag.len())?;
        let declarations = in_tag.clone().filter(|&node| outline.kinds[node] == Kind::Namespace);
        let outer = scopes[outline.parent(element)];
        scopes[element] = declarations.fold(outer, |(count, bytes), node| (count + 1, bytes + outline.raw(node).len()));
        if scopes[element].0 > MAX_NAMESPACES || scopes[element].1 > MAX_NAMESPACE_BYTES {
            return Err(Fault::Limit(format!(
                "the namespace declarations in scope at one element would pass the fixed limit of {MAX_NAMESPACES}, or {} KiB",
                MAX_NAMESPACE_BYTES >> 10
            )));
        }
        // Two attributes can come to have one name when the namespace of a prefix changes.
        let mut attributes: Vec<usize> = if in_tag.len() > 1 { in_tag.collect() } else { continue };
        attributes.sort_unstable_by_key(|&node| image.guides[node]);
        if let Some(pair) = attributes.windows(2).find(|pair| image.guides[pair[0]] == image.guides[pair[1]]) {
            let (element, name) = (outline.name(element), outline.name(pair[1]));
            return Err(Fault::InvalidDocument(format!("<{element}> would have the attribute '{name}' twice")));
        }
    }
    Ok(())
}

/// A document has one root element, which comes after its DOCTYPE, and nothing before its XML declaration
/// but a byte order mark.
pub(super) fn refuse_bad_top(view: &View, document: &At) -> Result<(), Fault> {
    let elements = Pattern::child(Test::of_kind(Kind::Element));
    let roots = view.select(Origin::Node(document.node()), &elements, None)?.collect::<Result<Vec<_>, _>>()?;
    let [root] = roots[..] else {
        return Err(Fault::InvalidDocument(format!("the document would have {} root elements, not one", roots.len())));
    };
    let mut last = view.at(root)?;
    while let Some(next) = view.child_from(&document.page.document, &document.label(), &last.label().end())? {
        if next.outline().raw(next.index).starts_with("<!DOCTYPE") {
            return Err(Fault::InvalidDocument("the root element would stand before the DOCTYPE".into()));
        }
        last = next;
    }
    let mut next = view.child_from(&document.page.document, &document.label(), &document.label().content_start())?;
    while let Some(child) = next.filter(|child| child.kind() != Kind::Element) {
        view.budget().work(1)?;
        next = view.stored_next(&child)?;
        let prolog = next.as_ref().filter(|it| it.kind() == Kind::Prolog).map_or("", |it| it.outline().raw(it.index));
        if prolog.starts_with(BYTE_ORDER_MARK) {
            return Err(Fault::InvalidDocument("the byte order mark would not stand at the start".into()));
        }
        if prolog.starts_with("<?") && child.outline().raw(child.index) != BYTE_ORDER_MARK {
            return Err(Fault::InvalidDocument("the XML declaration would not stand at the start".into()));
        }
    }
    Ok(())
}
