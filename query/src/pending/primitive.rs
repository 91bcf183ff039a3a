//! One pending change, and what it may be aimed at.

use dataguide::Kind;
use tree::intake::is_ncname;
use tree::{Content, Event, NewAttribute, Place, QName, Update, View, XML_NAMESPACE};

use crate::error::{Failure, Res, fail, quoted};
use crate::model::names::{XMLNS, check_characters};
use crate::model::node::NodeRef;

/// Like [`tree::Update`], but its target may be a constructed node.
#[derive(Debug)]
pub struct Primitive {
    pub target: NodeRef,
    pub action: Action,
    /// Where the expression that made it stands.
    pub at: Option<u32>,
}

#[derive(Debug)]
pub enum Action {
    Insert(Place, Content),
    InsertAttributes(Vec<NewAttribute>),
    /// A move is a delete and the insert of a copy.
    Delete {
        is_moved: bool,
    },
    Replace(Content),
    ReplaceAttribute(Vec<NewAttribute>),
    ReplaceValue(String),
    Rename(QName),
}

/// The kinds of node that an update accepts as its target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Into,
    Beside,
    Replace,
    Rename,
}

impl Action {
    /// Whether a value that it writes has this word in it.
    pub fn writes(&self, word: &str) -> bool {
        match self {
            Action::Insert(_, content) | Action::Replace(content) => content.spelled().any(|(event, _)| match event {
                Event::Start { attributes, .. } => attributes.iter().any(|attribute| attribute.value.contains(word)),
                Event::Text(text) | Event::Comment(text) | Event::Instruction { data: text, .. } => text.contains(word),
                Event::End => false,
            }),
            Action::InsertAttributes(new) | Action::ReplaceAttribute(new) => {
                new.iter().any(|new| new.value.contains(word))
            }
            Action::ReplaceValue(value) => value.contains(word),
            Action::Rename(name) => name.local.contains(word),
            Action::Delete { .. } => false,
        }
    }
}

impl Rule {
    pub fn of_place(place: Place) -> Rule {
        if matches!(place, Place::Before | Place::After) { Rule::Beside } else { Rule::Into }
    }

    pub fn check(self, view: &View, target: &NodeRef) -> Res<()> {
        let kind = target.kind(view);
        let accepts = match self {
            Rule::Into => matches!(kind, Kind::Element | Kind::Document),
            Rule::Beside => kind.is_child(),
            Rule::Replace => kind.is_child() || kind == Kind::Attribute,
            Rule::Rename => matches!(kind, Kind::Element | Kind::Attribute | Kind::Instruction),
        };
        if accepts { Ok(()) } else { self.refuse(&target.describe(view)) }
    }

    pub fn refuse<T>(self, found: &str) -> Res<T> {
        let (code, wanted) = match self {
            Rule::Into => ("XUTY0005", "element or document"),
            Rule::Beside => ("XUTY0006", "element, text, comment or processing instruction"),
            Rule::Replace => ("XUTY0008", "element, attribute, text, comment or processing instruction"),
            Rule::Rename => ("XUTY0012", "element, attribute or processing instruction"),
        };
        fail(code, format!("the target must be one {wanted}, not {found}"))
    }
}

impl Primitive {
    pub fn locate(&self, failure: Failure) -> Failure {
        match self.at {
            Some(at) => failure.at(at),
            None => failure,
        }
    }

    /// `None` for the change of a namespace declaration, which is checked here, since it conflicts with no other.
    pub fn of_update(view: &View, update: &Update) -> Res<Option<Primitive>> {
        let (target, action) = match update {
            Update::Insert { target, place, content } => (target, Action::Insert(*place, content.clone())),
            Update::InsertAttributes { target, attributes } => (target, Action::InsertAttributes(attributes.clone())),
            Update::Delete(target) => (target, Action::Delete { is_moved: false }),
            Update::Replace { target, content } => (target, Action::Replace(content.clone())),
            Update::ReplaceAttribute { target, attributes } => (target, Action::ReplaceAttribute(attributes.clone())),
            Update::ReplaceValue { target, value } | Update::ReplaceText { target, value, .. } => {
                (target, Action::ReplaceValue(value.clone()))
            }
            Update::Rename { target, name } => (target, Action::Rename(name.clone())),
            Update::Declare { target, prefix, uri } => {
                let uri = uri.as_deref().unwrap_or_default();
                let is_reserved = matches!(&**prefix, "xml" | "xmlns") || [XML_NAMESPACE, XMLNS].contains(&uri);
                if view.kind(*target) != Kind::Element || is_reserved || !(prefix.is_empty() || is_ncname(prefix)) {
                    return fail("XQDY0101", format!("the prefix {} cannot be declared so", quoted(prefix)));
                }
                return check_characters(uri).map(|()| None);
            }
        };
        Ok(Some(Primitive { target: NodeRef::Stored(*target), action, at: None }))
    }

    /// `None` if its target is not stored: nothing could ever see that change.
    pub fn into_update(self) -> Option<Update> {
        let NodeRef::Stored(target) = self.target else { return None };
        Some(match self.action {
            Action::Insert(place, content) => Update::Insert { target, place, content },
            Action::InsertAttributes(attributes) => Update::InsertAttributes { target, attributes },
            Action::Delete { .. } => Update::Delete(target),
            Action::Replace(content) => Update::Replace { target, content },
            Action::ReplaceAttribute(attributes) => Update::ReplaceAttribute { target, attributes },
            Action::ReplaceValue(value) => Update::ReplaceValue { target, value },
            Action::Rename(name) => Update::Rename { target, name },
        })
    }
}
