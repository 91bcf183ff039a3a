//! Where lines are broken.
//!
//! An element's children get lines of their own if there is an element among them and no text but whitespace, which
//! the line breaks then replace. Nothing changes anywhere inside mixed content, or where `xml:space` forbids it. In
//! HTML no line is broken next to or inside something that may stand in a line of text.

use tree::{Budget, QName, XML_NAMESPACE};

use crate::error::Error;
use crate::lexical::{is_blank, trim};
use crate::markup::syntax::Syntax;
use crate::sequence::{Step, Tag};

/// The document or an open element.
#[derive(Clone, Copy, Default)]
struct Parent {
    breaks_lines: bool,
    /// Whether everything inside is left as it is, whatever `xml:space` says.
    is_fixed: bool,
    preserves_space: bool,
    is_head: bool,
    /// Whether the latest child allows no line break after it.
    is_after_inline: bool,
}

#[derive(Clone, Copy, Default)]
struct Children {
    has_element: bool,
    has_text: bool,
}

pub(super) fn indent<'a>(
    steps: Vec<Step<'a>>,
    syntax: Syntax,
    suppressed: &[QName],
    budget: &Budget,
) -> Result<Vec<Step<'a>>, Error> {
    let (top, elements) = survey(&steps);
    let mut elements = elements.into_iter();
    let mut result = Vec::with_capacity(steps.len());
    let mut parent = Parent { breaks_lines: !top.has_text, ..Parent::default() };
    let mut ancestors = Vec::new();
    for step in steps {
        budget.work(1)?;
        let is_inline = match &step {
            Step::Text(_) => {
                result.push(step);
                continue;
            }
            Step::Start(tag) => !parent.is_head && syntax.is_inline(tag.name),
            Step::Comment(_) | Step::Instruction { .. } => !syntax.is_xml() && !parent.is_head && !ancestors.is_empty(),
            Step::End | Step::ContentType(_) | Step::Line(_) => false,
        };
        if parent.breaks_lines && !is_inline && !parent.is_after_inline && !result.is_empty() {
            while result.pop_if(|last| matches!(last, Step::Text(_))).is_some() {}
            result.push(Step::Line(ancestors.len().saturating_sub(usize::from(matches!(step, Step::End)))));
        }
        parent.is_after_inline = is_inline;
        match step {
            Step::Start(tag) => {
                budget.work(suppressed.len())?;
                let children = elements.next().unwrap_or_default();
                let is_fixed = parent.is_fixed
                    || is_inline
                    || children.has_text
                    || syntax.is_preformatted(tag.name)
                    || suppressed.iter().any(|listed| syntax.matches(listed, tag.name));
                let preserves_space = preserves_space(tag).unwrap_or(parent.preserves_space);
                ancestors.push(parent);
                parent = Parent {
                    breaks_lines: children.has_element && !is_fixed && !preserves_space,
                    is_fixed,
                    preserves_space,
                    is_head: syntax.is_one_of(tag.name, "head"),
                    is_after_inline: false,
                };
            }
            Step::End => parent = ancestors.pop().unwrap_or_default(),
            _ => {}
        }
        result.push(step);
    }
    Ok(result)
}

/// What children the document has, and each element in document order. Whitespace counts as text only in the
/// document, where it is an item or a separator that was asked for.
fn survey(steps: &[Step]) -> (Children, Vec<Children>) {
    let mut top = Children::default();
    let mut elements = Vec::new();
    let mut open: Vec<usize> = Vec::new();
    for step in steps {
        let parent = open.last().map_or(&mut top, |at| &mut elements[*at]);
        match step {
            Step::Start(_) => {
                parent.has_element = true;
                open.push(elements.len());
                elements.push(Children::default());
            }
            Step::End => drop(open.pop()),
            Step::ContentType(_) => parent.has_element = true,
            Step::Text(text) => parent.has_text |= open.is_empty() || !is_blank(text),
            Step::Comment(_) | Step::Instruction { .. } | Step::Line(_) => {}
        }
    }
    (top, elements)
}

fn preserves_space(tag: Tag) -> Option<bool> {
    let is_space = |name: &QName| *name.local == *"space" && *name.namespace == *XML_NAMESPACE;
    match trim(&tag.attributes.iter().find(|attribute| is_space(&attribute.name))?.value) {
        "preserve" => Some(true),
        "default" => Some(false),
        _ => None,
    }
}
