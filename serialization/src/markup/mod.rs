//! The methods that write a document: xml, xhtml, html and text.

mod indent;
mod syntax;
mod writer;

use crate::error::Error;
use crate::markup::syntax::Syntax;
use crate::output::{Output, Place};
use crate::parameters::Method;
use crate::sequence::{Step, normalize};
use crate::value::Value;

/// Writes the items as one document. Without `has_prolog` it is part of some other output, and so gets neither an XML
/// declaration nor a document type.
pub(crate) fn write(items: &[Value], has_prolog: bool, output: &mut Output) -> Result<(), Error> {
    let parameters = output.parameters;
    let mut document = normalize(items, parameters.item_separator.as_deref(), output.budget)?;
    let mut steps = std::mem::take(&mut document.steps);
    if parameters.method == Method::Text {
        return steps.iter().try_for_each(|step| match step {
            Step::Text(text) => output.content(text, Place::Verbatim),
            _ => Ok(()),
        });
    }
    let syntax = Syntax::of(parameters)?;
    if parameters.include_content_type && !syntax.is_xml() {
        steps = with_content_type(steps, syntax);
    }
    if parameters.indent {
        steps = indent::indent(steps, syntax, &parameters.suppress_indentation, output.budget)?;
    }
    writer::write(&steps, syntax, has_prolog, output)
}

/// Makes the content type the first child of each `head`, and drops those that were there.
fn with_content_type(steps: Vec<Step>, syntax: Syntax) -> Vec<Step> {
    let mut result = Vec::with_capacity(steps.len() + 1);
    let mut open_are_heads = Vec::new();
    let mut dropped_depth = 0;
    for step in steps {
        match step {
            Step::Start(_) if dropped_depth > 0 => dropped_depth += 1,
            Step::End if dropped_depth > 0 => dropped_depth -= 1,
            _ if dropped_depth > 0 => {}
            Step::Start(tag) if open_are_heads.last() == Some(&true) && syntax.is_content_type(tag) => {
                dropped_depth = 1;
            }
            Step::Start(tag) => {
                let is_head = syntax.is_one_of(tag.name, "head");
                open_are_heads.push(is_head);
                result.push(step);
                result.extend(is_head.then_some(Step::ContentType(tag.name)));
            }
            Step::End => {
                open_are_heads.pop();
                result.push(step);
            }
            _ => result.push(step),
        }
    }
    result
}
