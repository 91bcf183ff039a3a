//! Paths, their steps, and the primary expressions that they start from.

use dataguide::{Kind, Test};

use super::Parser;
use super::prolog::CODEPOINT_COLLATION;
use super::scanner::{Written, ncname};
use super::scope::SCHEMA;
use super::types::is_kind_test;
use crate::error::{Failure, Res};
use crate::model::atomic::Atomic;
use crate::model::axes::Axis;
use crate::model::memory::Text;
use crate::plan::path::Route;
use crate::syntax::builtin::{Builtin, Implied, Nodes, Signature, signature};
use crate::syntax::{Expr, ItemType, Op};

impl<'a> Parser<'a> {
    /// Where there is no context item, `.` and `/` are the documents of the request.
    fn focus(&self, op: Op) -> Expr {
        Expr::new(if self.is_focused { op } else { Op::Documents }, self.here())
    }

    fn focused<T>(&mut self, parse: impl FnOnce(&mut Self) -> Res<T>) -> Res<T> {
        let outer = std::mem::replace(&mut self.is_focused, true);
        let parsed = parse(self);
        self.is_focused = outer;
        parsed
    }

    pub fn path(&mut self) -> Res<Expr> {
        let at = self.here();
        let mut route;
        if self.sees("/") {
            let root = self.focus(Op::Root);
            let after = self.after(1);
            let has_step = self.sees("//")
                || !ncname(after).is_empty()
                || after.starts_with(|c: char| "*@.($\"'".contains(c) || c.is_ascii_digit());
            if !has_step {
                self.advance(1);
                return Ok(root);
            }
            route = Route::from(root);
        } else if let Some((axis, test)) = self.axis_step()? {
            route = Route::from(self.focus(Op::Context));
            route.step(axis, test, self.predicates()?);
        } else {
            let start = self.filtered()?;
            if !self.sees("/") {
                return Ok(start);
            }
            route = Route::from(start);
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
                Some((axis, test)) => route.step(axis, test, self.predicates()?),
                None => match self.focused(Parser::filtered)? {
                    Expr { op: Op::Context, .. } => route.step(Axis::Itself, Test::default(), Vec::new()),
                    step => route.map(step),
                },
            }
        }
    }

    fn predicates(&mut self) -> Res<Vec<Expr>> {
        let mut tests = Vec::new();
        while self.eat("[") {
            tests.push(self.focused(Parser::expr)?);
            self.expect("]")?;
        }
        Ok(tests)
    }

    fn filtered(&mut self) -> Res<Expr> {
        let at = self.here();
        let primary = self.primary()?;
        if !self.sees("[") {
            return Ok(primary);
        }
        let mut route = Route::from(primary);
        route.filter(self.predicates()?);
        Ok(route.finish(at))
    }

    fn axis_step(&mut self) -> Res<Option<(Axis, Test)>> {
        if self.eat("..") {
            return Ok(Some((Axis::Parent, Test::default())));
        }
        let axis = match self.peek_name() {
            None if self.eat("@") => Axis::Attribute,
            None if self.sees("*") => Axis::Child,
            None => return Ok(None),
            Some(name) => match self.after(name.text.len()).as_bytes() {
                [b':', b':', ..] => {
                    let axis = Axis::named(name.text).map_or_else(|| self.expected("the name of an axis"), Ok)?;
                    self.advance(name.text.len());
                    self.advance(2);
                    axis
                }
                [b'(', ..] if name.text == "attribute" => Axis::Attribute,
                [b'(', ..] if !is_kind_test(name.text) => return Ok(None),
                [b'{' | b'#', ..] => return Ok(None),
                _ if self.sees_named_constructor(name) => return Ok(None),
                _ => Axis::Child,
            },
        };
        Ok(Some((axis, self.node_test(axis.principal_kind())?)))
    }

    fn node_test(&mut self, kind: Kind) -> Res<Test> {
        if self.sees_kind_test() {
            return match self.kind_test()? {
                ItemType::Node(test) => Ok(test),
                _ => self.unsupported("XPST0003", "in a step, a test within `document-node()`"),
            };
        }
        self.name_test(kind)
    }

    pub fn name_test(&mut self, kind: Kind) -> Res<Test> {
        let (mut test, word) = (Test::of_kind(kind), self.word());
        if let Some(local) = self.rest().strip_prefix("*:").map(ncname).filter(|local| !local.is_empty()) {
            test.local = Some(local.into());
            self.advance(2 + local.len());
        } else if !word.is_empty() && self.rest()[word.len()..].starts_with(":*") {
            test.namespace = Some(self.prefix(word, self.here())?);
            self.advance(word.len() + 2);
        } else if !self.eat("*") {
            let name = self.name("a name, `*` or a test such as `text()`")?;
            test.namespace = Some(self.namespace(name, kind == Kind::Element)?);
            test.local = Some(name.local.into());
            self.names.extend((!self.is_skimming).then(|| test.clone()));
        }
        Ok(test)
    }

    fn primary(&mut self) -> Res<Expr> {
        let at = self.here();
        let op = match self.rest().as_bytes() {
            _ if self.sees_number() => Op::Literal(self.number()),
            _ if self.sees_string() => Op::Literal(Atomic::String(Text::lasting(self.string()?))),
            [b'$', ..] => self.variable()?,
            [b'.', ..] => {
                let context = self.focus(Op::Context);
                self.advance(1);
                return Ok(context);
            }
            [b'(', b'#', ..] => return self.unsupported("XPST0003", "a pragma"),
            [b'(', b':', ..] => return self.expected("an expression"),
            [b'(', ..] => {
                self.advance(1);
                let inner = if self.sees(")") { Expr::empty(at) } else { self.expr()? };
                return self.expect(")").map(|()| inner);
            }
            [b'<', ..] => return self.direct().inspect(|_| self.skip_space()),
            [b'[', ..] => return self.unsupported("XPST0003", "an array"),
            _ => match self.peek_name() {
                Some(name) if self.after(name.text.len()).starts_with('(') => self.call(name)?,
                Some(name) => return self.computed(name),
                None => return self.expected("an expression"),
            },
        };
        Ok(Expr::new(op, at))
    }

    fn call(&mut self, name: Written<'a>) -> Res<Op> {
        match name.text {
            "function" => return self.unsupported("XPST0003", "an inline function"),
            "if" | "typeswitch" => return self.expected("an operand (put this expression in parentheses)"),
            _ => {}
        }
        self.advance(name.text.len());
        self.expect("(")?;
        let mut arguments = if self.sees(")") { Vec::new() } else { self.list(Parser::single)? };
        if !self.eat(")") {
            return self.expected("`,` or `)`");
        }
        match self.function_namespace(name)? {
            _ if self.is_skimming => Ok(Op::Sequence(arguments)),
            None => self.builtin(name, arguments),
            Some(namespace) if *namespace == *SCHEMA && arguments.len() == 1 => {
                let to = self.atomic_type(name).or_else(|_| unknown(name))?;
                self.cast(arguments.remove(0), to, true, false)
            }
            Some(namespace) => Ok(Op::Call(self.callee(name, namespace, arguments.len()), arguments)),
        }
    }

    fn builtin(&mut self, name: Written, mut arguments: Vec<Expr>) -> Res<Op> {
        let Some(Signature { builtin, least, most, implied }) = signature(name.local) else { return unknown(name) };
        let refuse = |code, detail: String| Err(Failure::new(code, detail).at(name.at));
        let count = arguments.len();
        if count < least || count > most {
            let takes = match most - least {
                0 => least.to_string(),
                1 | 2 => format!("{least} to {most}"),
                _ if most == usize::MAX => format!("{least} or more"),
                _ => format!("up to {most}"),
            };
            return refuse("XPST0017", format!("{}() takes {takes} arguments, not {count}", name.text));
        }
        match (implied, count == most) {
            (Implied::Context, false) => arguments.push(self.focus(Op::Context)),
            (Implied::Root, false) => arguments.push(self.focus(Op::Root)),
            (Implied::Collation, true) => match arguments.pop().map(|collation| collation.op) {
                Some(Op::Literal(Atomic::String(uri))) if *uri == *CODEPOINT_COLLATION => {}
                _ => return refuse("FOCH0002", format!("the only collation is '{CODEPOINT_COLLATION}'")),
            },
            _ => {}
        }
        Ok(match builtin {
            Builtin::Position | Builtin::Last if !self.is_focused => Op::Literal(1.0.into()),
            Builtin::Nodes(Nodes::Collection) if count == 0 => Op::Collection,
            _ => Op::Builtin(builtin, arguments),
        })
    }
}

fn unknown<T>(name: Written) -> Res<T> {
    Err(Failure::new("XPST0017", format!("the function {}() is unknown or not supported", name.text)).at(name.at))
}
