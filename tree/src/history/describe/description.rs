//! What the feed says of one commit, and its stored form.
//!
//! The stored form is JSON that SQL can read too: an array of entries, each an array without its trailing nulls.
//!
//! ```text
//! [document, operation, label, path, before, after, cut]     a change; `cut` is 1 if something was cut
//! [document, 6, first, last]                                 an omission
//! ```
//!
//! Labels and keys are in URL-safe Base64 without padding.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;

use crate::model::fault::Fault;
use crate::model::label::Label;

/// Stands in an omission where a change has its operation.
const OMISSION: u8 = 6;

/// The changes of one commit. Each document that it changed has a change or an omission.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// By the name of their document, and then in document order.
    pub changes: Vec<Change>,
    /// At most one for each document.
    pub omissions: Vec<Omission>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub document: Arc<str>,
    pub op: Operation,
    /// That of a node which exists before a delete, and after any other operation.
    pub label: Option<Label>,
    pub path: Option<String>,
    pub before: Option<String>,
    pub after: Option<String>,
    /// Whether the path or a value lacks its end.
    pub is_cut: bool,
}

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Insert = 0,
    Delete = 1,
    ReplaceValue = 2,
    Rename = 3,
    PutDocument = 4,
    DeleteDocument = 5,
}

/// Says that a document has changes that are not listed. They lie between two keys, both included.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Omission {
    pub document: Arc<str>,
    pub first: Label,
    pub last: Label,
}

impl Operation {
    fn from_number(number: u64) -> Option<Operation> {
        use Operation::*;
        [Insert, Delete, ReplaceValue, Rename, PutDocument, DeleteDocument].into_iter().find(|&it| it as u64 == number)
    }

    /// As the feed spells it.
    pub fn name(self) -> &'static str {
        match self {
            Operation::Insert => "insert",
            Operation::Delete => "delete",
            Operation::ReplaceValue => "replace-value",
            Operation::Rename => "rename",
            Operation::PutDocument => "put-document",
            Operation::DeleteDocument => "delete-document",
        }
    }
}

impl Change {
    /// A change that says no more than this.
    pub fn new(document: Arc<str>, op: Operation) -> Change {
        Change { document, op, label: None, path: None, before: None, after: None, is_cut: false }
    }

    /// The bytes of its texts and its label.
    pub(super) fn bytes(&self) -> usize {
        let texts: usize = [&self.path, &self.before, &self.after].into_iter().flatten().map(String::len).sum();
        self.document.len() + self.label.as_ref().map_or(0, |label| label.as_bytes().len()) + texts
    }

    fn write(&self, out: &mut Vec<u8>) {
        open_entry(&self.document, self.op as u8, out);
        let mut end = out.len();
        match &self.label {
            Some(label) => {
                write_key(label, out);
                end = out.len();
            }
            None => out.extend_from_slice(b",null"),
        }
        for text in [&self.path, &self.before, &self.after] {
            out.push(b',');
            match text {
                Some(text) => {
                    write_text(text, out);
                    end = out.len();
                }
                None => out.extend_from_slice(b"null"),
            }
        }
        if self.is_cut {
            out.extend_from_slice(b",1");
        } else {
            out.truncate(end);
        }
        out.push(b']');
    }
}

impl Omission {
    /// For a document that has a new revision, but no node that reads differently.
    pub fn of_nothing(document: Arc<str>) -> Omission {
        Omission { document, first: Label::collection(), last: Label::collection() }
    }

    /// Whether it only names its document, and no change was left out. Both keys are then empty.
    pub fn is_empty(&self) -> bool {
        self.last.as_bytes().is_empty()
    }

    /// Whether a change that was left out may lie in a node's subtree.
    pub fn may_lie_in(&self, node: &Label) -> bool {
        !self.is_empty() && self.first <= node.end() && *node <= self.last
    }
}

impl Description {
    /// Whether changes were left out of the list.
    pub fn is_truncated(&self) -> bool {
        self.omissions.iter().any(|omission| !omission.is_empty())
    }

    pub fn to_json(&self) -> String {
        let bytes: usize = self.changes.iter().map(|change| change.bytes() + 48).sum();
        let mut out = Vec::with_capacity(bytes + 2);
        out.push(b'[');
        self.changes.iter().for_each(|change| change.write(&mut out));
        for Omission { document, first, last } in &self.omissions {
            open_entry(document, OMISSION, &mut out);
            write_key(first, &mut out);
            write_key(last, &mut out);
            out.push(b']');
        }
        out.push(b']');
        String::from_utf8(out).expect("JSON is UTF-8")
    }

    pub fn from_json(json: &str) -> Result<Description, Fault> {
        let unreadable = || Fault::Damaged("the list of a commit's changes is unreadable".into());
        let entries: Vec<Vec<Value>> = serde_json::from_str(json).map_err(|_| unreadable())?;
        let mut description = Description::default();
        entries.into_iter().try_for_each(|entry| description.read_entry(entry)).ok_or_else(unreadable)?;
        Ok(description)
    }

    fn read_entry(&mut self, entry: Vec<Value>) -> Option<()> {
        let mut fields = entry.into_iter();
        let mut next = || fields.next().unwrap_or_default();
        let document: Arc<str> = next().as_str()?.into();
        let number = next().as_u64()?;
        if number == u64::from(OMISSION) {
            let mut key = || Some(Label::from_bytes(&URL_SAFE_NO_PAD.decode(next().as_str()?).ok()?));
            self.omissions.push(Omission { document, first: key()?, last: key()? });
            return Some(());
        }
        let op = Operation::from_number(number)?;
        let mut text = || serde_json::from_value::<Option<String>>(next()).ok();
        let label = match text()? {
            Some(label) => Some(Label::parse(&URL_SAFE_NO_PAD.decode(label).ok()?)?),
            None => None,
        };
        let (path, before, after) = (text()?, text()?, text()?);
        self.changes.push(Change { document, op, label, path, before, after, is_cut: next() == 1 });
        Some(())
    }
}

fn open_entry(document: &str, number: u8, out: &mut Vec<u8>) {
    out.extend_from_slice(if out.len() > 1 { b",[" } else { b"[" });
    write_text(document, out);
    out.extend_from_slice(&[b',', b'0' + number]);
}

fn write_key(key: &Label, out: &mut Vec<u8>) {
    out.extend_from_slice(b",\"");
    out.extend_from_slice(URL_SAFE_NO_PAD.encode(key.as_bytes()).as_bytes());
    out.push(b'"');
}

/// PostgreSQL's `jsonb` refuses U+0000, and one such row would make the whole view unreadable.
fn write_text(text: &str, out: &mut Vec<u8>) {
    let replaced = text.contains('\0').then(|| text.replace('\0', "\u{FFFD}"));
    serde_json::to_writer(out, replaced.as_deref().unwrap_or(text)).expect("a string can be written to memory");
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change(op: Operation) -> Change {
        Change::new("a.xml".into(), op)
    }

    #[test]
    fn the_stored_form_leaves_out_trailing_nulls_and_reads_back() {
        let (label, path) = (Label::parse(&[0x12, 0x14]), Some("/a".to_string()));
        let description = Description {
            changes: vec![
                change(Operation::PutDocument),
                Change { label: label.clone(), before: Some("<a b=\"é\"/>\n".into()), ..change(Operation::Delete) },
                Change { label: label.clone(), path, after: Some(String::new()), ..change(Operation::Insert) },
                Change { is_cut: true, ..change(Operation::Rename) },
            ],
            omissions: vec![
                Omission { document: "b".into(), first: label.clone().unwrap(), last: label.unwrap().end() },
                Omission::of_nothing("c".into()),
            ],
        };
        let json = concat!(
            r#"[["a.xml",4],["a.xml",1,"EhQ",null,"<a b=\"é\"/>\n"],["a.xml",0,"EhQ","/a",null,""],"#,
            r#"["a.xml",3,null,null,null,null,1],["b",6,"EhQ","EhT_"],["c",6,"",""]]"#
        );
        assert_eq!(description.to_json(), json);
        assert_eq!(Description::from_json(json), Ok(description));
    }

    #[test]
    fn an_empty_omission_is_no_truncation() {
        let mut description = Description { changes: Vec::new(), omissions: vec![Omission::of_nothing("a".into())] };
        assert!(!description.is_truncated() && !description.omissions[0].may_lie_in(&Label::collection()));
        description.omissions[0].first = Label::document(3);
        description.omissions[0].last = Label::document(4);
        let holds = [2, 3, 4, 5].map(|id| description.omissions[0].may_lie_in(&Label::document(id)));
        assert_eq!((description.is_truncated(), holds), (true, [false, true, true, false]));
    }

    #[test]
    fn nothing_is_written_that_postgresql_refuses() {
        let changes = vec![Change::new("a\0".into(), Operation::PutDocument)];
        assert_eq!(Description { changes, omissions: Vec::new() }.to_json(), "[[\"a\u{FFFD}\",4]]");
    }

    #[test]
    fn a_damaged_list_is_a_fault() {
        for json in ["", "{}", "[[]]", r#"[["a",7]]"#, r#"[["a",0,"!"]]"#, r#"[["a",0,null,1]]"#, r#"[["a",6,""]]"#] {
            assert!(matches!(Description::from_json(json), Err(Fault::Damaged(_))), "{json}");
        }
    }
}
