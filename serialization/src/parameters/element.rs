//! Parameters that are given as an `output:serialization-parameters` element.

use std::collections::HashSet;

use tree::{Attribute, Event, QName};

use crate::error::{Error, excerpt};
use crate::lexical::is_blank;
use crate::namespaces::Scope;
use crate::parameters::Parameters;
use crate::sequence::{Step, Tag};

const OUTPUT_NAMESPACE: &str = "http://www.w3.org/2010/xslt-xquery-serialization";

/// What an open element is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Root,
    CharacterMaps,
    /// A parameter or one mapping, neither of which has content.
    Leaf,
    /// Another processor's extension, whose content is its own affair.
    Foreign,
}

impl Parameters {
    pub fn from_element(events: &[Event]) -> Result<Parameters, Error> {
        let mut steps = events.iter().map(Step::of);
        let root = match steps.next() {
            Some(Step::Start(tag)) if is_output(tag.name, "serialization-parameters") => tag,
            _ => {
                let detail = "the parameters must be a map or an output:serialization-parameters element";
                return Err(Error::coded("XPTY0004", detail));
            }
        };
        attributes(root, [])?;
        let mut parameters = Parameters::default();
        let mut scope = Scope::default();
        scope.enter(root.name, root.bindings.iter());
        let mut open = vec![Role::Root];
        let mut seen = HashSet::new();
        for step in steps {
            let Some(&parent) = open.last() else { break };
            match step {
                Step::Start(tag) => {
                    scope.enter(tag.name, tag.bindings.iter());
                    if parent == Role::Root && !seen.insert((&tag.name.namespace, &tag.name.local)) {
                        return Err(Error::coded("SEPM0019", format!("the parameter {} is given twice", tag.name)));
                    }
                    open.push(parameters.read_child(tag, parent, &scope)?);
                }
                Step::End => {
                    scope.leave();
                    open.pop();
                }
                Step::Text(text) if parent != Role::Foreign && !is_blank(&text) => {
                    return Err(invalid(format!("the text {} stands among the parameters", excerpt(&text))));
                }
                _ => {}
            }
        }
        Ok(parameters)
    }

    fn read_child(&mut self, tag: Tag, parent: Role, scope: &Scope) -> Result<Role, Error> {
        let name = tag.name;
        match parent {
            Role::Foreign => Ok(Role::Foreign),
            Role::Root | Role::CharacterMaps if is_foreign(name) => Ok(Role::Foreign),
            Role::Root if is_output(name, "use-character-maps") => attributes(tag, []).map(|[]| Role::CharacterMaps),
            Role::Root if !name.namespace.is_empty() && Parameters::kind_of(&name.local).is_some() => {
                let [value] = attributes(tag, ["value"])?;
                match self.set(&name.local, value, &|prefix| scope.uri(prefix).map(Into::into)) {
                    Err(Error::Coded { code: "SEPM0016", detail }) => Err(invalid(detail)),
                    outcome => outcome.map(|()| Role::Leaf),
                }
            }
            Role::CharacterMaps if is_output(name, "character-map") => {
                let [written, replacement] = attributes(tag, ["character", "map-string"])?;
                let Ok(character) = written.parse() else {
                    return Err(invalid(format!("only one character can be mapped, not {}", excerpt(written))));
                };
                match self.character_map.insert(character, replacement.to_owned()) {
                    Some(_) => Err(Error::coded("SEPM0018", format!("the character {character:?} is mapped twice"))),
                    None => Ok(Role::Leaf),
                }
            }
            _ => Err(invalid(format!("the element {name} has no meaning at its place among the parameters"))),
        }
    }
}

fn invalid(detail: String) -> Error {
    Error::coded("SEPM0017", detail)
}

fn is_output(name: &QName, local: &str) -> bool {
    *name.namespace == *OUTPUT_NAMESPACE && *name.local == *local
}

fn is_foreign(name: &QName) -> bool {
    !matches!(&*name.namespace, "" | OUTPUT_NAMESPACE)
}

/// The values of the attributes that the element must have. Any other must be in a foreign namespace.
fn attributes<'a, const N: usize>(tag: Tag<'a>, wanted: [&str; N]) -> Result<[&'a str; N], Error> {
    let mut values = [None; N];
    for Attribute { name, value } in tag.attributes.iter().filter(|attribute| !is_foreign(&attribute.name)) {
        match wanted.iter().position(|local| name.namespace.is_empty() && **local == *name.local) {
            Some(at) => values[at] = Some(value.as_str()),
            None => return Err(invalid(format!("the element {} cannot have the attribute {name}", tag.name))),
        }
    }
    match values.iter().position(Option::is_none) {
        Some(at) => Err(invalid(format!("the element {} needs the attribute {}", tag.name, wanted[at]))),
        None => Ok(values.map(Option::unwrap_or_default)),
    }
}
