//! The beginning of a node's markup or value, at a cost that does not grow with the node. Nothing here is recorded.

use dataguide::Kind;

use super::{At, Recording, View};
use crate::model::content::Event;
use crate::model::fault::Fault;
use crate::model::markup::write_events;

impl View {
    /// Up to so many bytes of the markup of an element or a document, or of the value of another node, and whether
    /// there is more.
    pub(crate) fn excerpt(&self, at: &At, bytes: usize) -> Result<(String, bool), Fault> {
        if !matches!(at.kind(), Kind::Element | Kind::Document) {
            return self.value_excerpt(at, bytes);
        }
        let (at, used, mut out) = (self.real(at.clone())?, self.budget().used(), String::new());
        if at.doctype().affects_values() {
            write_events(&self.first_events(&at, bytes)?, &mut out);
        } else {
            self.copy_stored(&at, bytes, &mut out)?;
        }
        self.budget().release(self.budget().used() - used);
        Ok(cut(out, bytes))
    }

    /// Likewise of the string value. Of a text node, `at` is the first piece.
    pub(crate) fn value_excerpt(&self, at: &At, bytes: usize) -> Result<(String, bool), Fault> {
        let mut out = String::new();
        let mut wants_more_after = |leaf: &At| {
            self.budget().work(1 + leaf.outline().span(leaf.index).len() / 64)?;
            push_beyond(&self.value_in_page(leaf)?, bytes, &mut out);
            Ok::<bool, Fault>(out.len() <= bytes)
        };
        match at.kind() {
            Kind::Element | Kind::Document => self.each_page(&self.real(at.clone())?, |page, nodes| {
                self.budget().work(nodes.len() / 32)?;
                for node in nodes.filter(|&node| page.outline().kinds[node] == Kind::Text) {
                    if !wants_more_after(&page.to(node))? {
                        return Ok(false);
                    }
                }
                Ok(true)
            })?,
            Kind::Text => {
                let mut next = Some(at.clone());
                while let Some(piece) = next.filter(|piece| piece.kind() == Kind::Text) {
                    next = if wants_more_after(&piece)? { self.stored_next(&piece)? } else { None };
                }
            }
            _ => _ = wants_more_after(at)?,
        }
        Ok(cut(out, bytes))
    }

    /// The events of a subtree, or enough of them that their markup is longer than `bytes`.
    fn first_events(&self, root: &At, bytes: usize) -> Result<Vec<Event>, Fault> {
        let (mut events, mut least) = (Vec::new(), 0);
        let recording = self.recording.replace(Recording::Nothing);
        let walked = self.each_event(root.node(), |_, event| {
            least += match &event {
                Event::Start { name, attributes, .. } => {
                    name.local.len() + attributes.iter().map(|attribute| 1 + attribute.value.len()).sum::<usize>()
                }
                Event::Text(text) | Event::Comment(text) => text.len(),
                Event::Instruction { target, data } => target.len() + data.len(),
                Event::End => 2,
            };
            events.push(event);
            // A fault is the only way to end the walk.
            if least > bytes { Err(Fault::Interrupted) } else { Ok(()) }
        });
        self.recording.set(recording);
        if least > bytes { Ok(events) } else { walked.map(|()| events) }
    }
}

/// Appends a text, but no more of it than makes `out` longer than `bytes`.
fn push_beyond(text: &str, bytes: usize, out: &mut String) {
    out.push_str(&text[..text.ceil_char_boundary(bytes.saturating_add(1).saturating_sub(out.len()))]);
}

/// The whole characters within so many bytes of a text, and whether it had more.
pub(crate) fn cut(mut text: String, bytes: usize) -> (String, bool) {
    let is_cut = text.len() > bytes;
    text.truncate(text.floor_char_boundary(bytes));
    (text, is_cut)
}
