//! Paths and their steps.

use dataguide::{Kind, Test};

use super::scanner::ncname;
use super::types::is_kind_test;
use super::{Focus, Parser};
use crate::error::Res;
use crate::model::axes::Axis;
use crate::model::sequence_type::{ItemType, SequenceType};
use crate::plan::path::Route;
use crate::syntax::{Expr, Op};

impl Parser<'_, '_> {
    /// Where there is no context item, `.` and `/` are the documents of the request.
    pub fn focus(&self, op: Op) -> Expr {
        let is_documents = self.focus == Focus::Documents || self.focus == Focus::Absent && matches!(op, Op::Root);
        Expr::new(if is_documents { Op::Documents } else { op }, self.here())
    }

    pub fn path(&mut self) -> Res<Expr> {
        let at = self.here();
        let mut route;
        if self.sees("/") {
            let root = self.focus(Op::Root);
            let after = self.after(1);
            let has_step = self.sees("//")
                || !ncname(after).is_empty()
                || after.starts_with(|c: char| "*@.($\"'[?`%".contains(c) || c.is_ascii_digit())
                || after.starts_with('<') && !after.starts_with("<<") && !after.starts_with("<=") && self.is_strict();
            if !has_step {
                self.advance(1);
                return Ok(root);
            }
            route = Route::new(root, self.dialect());
        } else if let Some(step) = self.axis_step()? {
            route = Route::new(self.focus(Op::Context), self.dialect());
            self.add_step(&mut route, step)?;
        } else {
            let start = self.postfix()?;
            if !self.sees("/") {
                return Ok(start);
            }
            route = Route::new(start, self.dialect());
        }
        let depth = self.depth;
        loop {
            if self.eat("//") {
                route.step(Axis::DescendantOrSelf, Test::default(), Vec::new());
            } else if !self.eat("/") {
                self.depth = depth;
                return Ok(route.finish(at));
            }
            // Each hop is a level of recursion when the path is walked.
            while self.depth < depth + route.hop_count() / 8 {
                self.descend()?;
            }
            match self.axis_step()? {
                Some(step) => self.add_step(&mut route, step)?,
                None => match self.with_focus(Focus::Item, Parser::postfix)? {
                    Expr { op: Op::Context, .. } => route.step(Axis::Itself, Test::default(), Vec::new()),
                    step => route.map(step),
                },
            }
        }
    }

    pub fn predicates(&mut self) -> Res<Vec<Expr>> {
        let mut tests = Vec::new();
        while self.eat("[") {
            tests.push(self.with_focus(Focus::Item, Parser::expr)?);
            self.expect("]")?;
        }
        Ok(tests)
    }

    /// Adds a step with its predicates. What a test cannot say of a node becomes the first of them.
    fn add_step(&mut self, route: &mut Route, (axis, wanted): (Axis, ItemType)) -> Res<()> {
        let (test, rest) = match wanted {
            ItemType::Node(test) => (test, None),
            other => {
                let node = Box::new(Expr::new(Op::Context, self.here()));
                (
                    Test::default(),
                    Some(Expr::new(Op::InstanceOf(node, Box::new(SequenceType::one(other))), self.here())),
                )
            }
        };
        let mut predicates = self.predicates()?;
        if let Some(rest) = rest {
            predicates.insert(0, rest);
        }
        route.step(axis, test, predicates);
        Ok(())
    }

    fn axis_step(&mut self) -> Res<Option<(Axis, ItemType)>> {
        if self.eat("..") {
            return Ok(Some((Axis::Parent, ItemType::Node(Test::default()))));
        }
        let axis = match self.peek_name() {
            None if self.eat("@") => Axis::Attribute,
            None if self.sees("*") || self.peek_braced_uri().is_some() => Axis::Child,
            None => return Ok(None),
            Some(name) => match self.after(name.text.len()).as_bytes() {
                [b':', b':', ..] => {
                    let axis = Axis::named(name.text).map_or_else(|| self.expected("the name of an axis"), Ok)?;
                    self.advance(name.text.len());
                    self.advance(2);
                    axis
                }
                [b'(', ..] if name.text == "attribute" => Axis::Attribute,
                [b'(', ..] if name.text == "namespace-node" && self.is_strict() => {
                    return self.error("XQST0134", "a step for namespace nodes needs its axis: write namespace::*");
                }
                [b'(', ..] if !is_kind_test(name.text) => return Ok(None),
                [b'{' | b'#', ..] => return Ok(None),
                _ if self.sees_named_constructor(name) => return Ok(None),
                _ => Axis::Child,
            },
        };
        if self.sees_kind_test() {
            return Ok(Some((axis, self.kind_test()?)));
        }
        let test = self.name_test(axis.principal_kind())?;
        if test.namespace.is_some() && test.local.is_some() && !self.is_skimming {
            self.linker.names.push(test.clone());
        }
        Ok(Some((axis, ItemType::Node(test))))
    }

    pub fn name_test(&mut self, kind: Kind) -> Res<Test> {
        let (mut test, word) = (Test::of_kind(kind), self.word());
        if let Some(local) = self.rest().strip_prefix("*:").map(ncname).filter(|local| !local.is_empty()) {
            test.local = Some(local.into());
            self.advance(2 + local.len());
        } else if !word.is_empty() && self.rest()[word.len()..].starts_with(":*") {
            test.namespace = Some(self.prefix(word, self.here())?);
            self.advance(word.len() + 2);
        } else if let Some((uri, _)) = self.peek_braced_uri().filter(|(_, after)| after.starts_with('*')) {
            test.namespace = Some(self.braced_uri(uri, self.here())?);
            self.advance(uri.len() + 4);
        } else if !self.eat("*") {
            let name = self.name("a name, `*` or a test such as `text()`")?;
            test.namespace = Some(self.namespace(name, kind == Kind::Element)?);
            test.local = Some(name.local.into());
        }
        Ok(test)
    }
}
