//! Functions on names and namespaces.

use std::sync::Arc;

use dataguide::Kind;
use tree::{Binding, QName, XML_NAMESPACE};

use super::Call;
use crate::error::{Res, fail, quoted};
use crate::eval::types::parse_qname;
use crate::library::Names;
use crate::model::atomic::{Atomic, SPACE, split_name};
use crate::model::memory::Text;
use crate::model::sequence::Seq;
use crate::model::types::AtomicType;

impl Call<'_> {
    pub fn names(&self, function: Names) -> Res<Seq> {
        let part = |kind, part: fn(&QName) -> Option<&Arc<str>>| match self.atomic(0)? {
            Some(Atomic::QName(name)) => {
                Ok(part(&name).map(|part| self.context.dialect.string(Text::lasting(part.clone()), kind)).into())
            }
            _ => Ok(Seq::Empty),
        };
        let share = |name| Ok(Atomic::QName(self.context.share_name(name)?).into());
        match function {
            Names::QName => {
                let (namespace, text) = (self.string(0)?, self.string(1)?);
                match split_name(text.trim_matches(SPACE))
                    .filter(|(prefix, _)| prefix.is_empty() || !namespace.is_empty())
                {
                    Some((prefix, local)) => {
                        share(QName { prefix: prefix.into(), namespace: namespace.share(), local: local.into() })
                    }
                    None => fail(
                        "FOCA0002",
                        format!("{} is no XML name, or has a prefix without a namespace", quoted(&text)),
                    ),
                }
            }
            Names::Resolve => {
                let Some(text) = self.optional_string(0)? else { return Ok(Seq::Empty) };
                let in_scope = self.in_scope(1)?;
                let name = parse_qname(&text, &in_scope, true, ["FOCA0002", "FONS0004"])?;
                if name.prefix.is_empty() || in_scope.iter().any(|(prefix, _)| *prefix == name.prefix) {
                    return share(name);
                }
                fail("FONS0004", format!("the prefix of {name} is not bound on the element"))
            }
            Names::Prefix => part(AtomicType::NcName, |name| Some(&name.prefix).filter(|prefix| !prefix.is_empty())),
            Names::LocalName => part(AtomicType::NcName, |name| Some(&name.local)),
            Names::Namespace => part(AtomicType::AnyUri, |name| Some(&name.namespace)),
            Names::NamespaceForPrefix => {
                let (wanted, in_scope) = (self.string(0)?, self.in_scope(1)?);
                in_scope.iter().find(|(prefix, _)| **prefix == *wanted).map_or(Ok(Seq::Empty), |(_, uri)| self.uri(uri))
            }
            Names::InScopePrefixes => Seq::of(
                self.budget(),
                self.in_scope(0)?.into_iter().map(|(prefix, _)| Ok(Text::lasting(prefix).into())),
            ),
        }
    }

    fn in_scope(&self, element: usize) -> Res<Vec<Binding>> {
        match self.node(element)? {
            Some(node) if node.kind(self.view()) == Kind::Element => {
                Ok([vec![("xml".into(), XML_NAMESPACE.into())], node.namespaces(self.view())?].concat())
            }
            other => self.unfit(element, other.map(Into::into)),
        }
    }
}
