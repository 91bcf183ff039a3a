//! The expressions that begin with a keyword: conditionals, `try` and updates.

use dataguide::Kind;
use tree::Place;

use super::Parser;
use super::scanner::ncname;
use crate::error::Res;
use crate::library::ERRORS;
use crate::syntax::{CATCH_VARIABLES, Catch, Expr, Op, Transform, TypeCase, UpdateExpr, Verb};

impl Parser<'_, '_> {
    pub fn expr(&mut self) -> Res<Expr> {
        let first = self.single()?;
        if !self.eat(",") {
            return Ok(first);
        }
        let (at, mut all) = (first.at, self.list(Parser::single)?);
        all.insert(0, first);
        Ok(Expr::new(Op::Sequence(all), at))
    }

    /// `{ expr }`, up to the closing brace.
    pub fn braced(&mut self) -> Res<Expr> {
        self.expect("{")?;
        let expr = if self.sees("}") { Expr::empty(self.here()) } else { self.expr()? };
        if self.sees("}") { Ok(expr) } else { self.expected("`}`") }
    }

    pub fn enclosed(&mut self) -> Res<Expr> {
        self.braced().inspect(|_| self.advance(1))
    }

    /// An expression without a comma at its top.
    pub fn single(&mut self) -> Res<Expr> {
        self.nested(|parser| {
            let (at, word) = (parser.here(), parser.word());
            let after = parser.after(word.len());
            let op = match (word, after.as_bytes().first(), ncname(after)) {
                ("for" | "let", Some(b'$'), _) | ("for", _, "tumbling" | "sliding") => {
                    return parser.scoped(Parser::flwor);
                }
                ("some" | "every", Some(b'$'), _) => return parser.scoped(Parser::quantified),
                ("if", Some(b'('), _) => parser.conditional()?,
                ("typeswitch", Some(b'('), _) => parser.typeswitch()?,
                ("copy", Some(b'$'), _) => parser.scoped(Parser::transform)?,
                ("insert" | "delete" | "move", _, "node" | "nodes")
                | ("replace", _, "node" | "value")
                | ("rename", _, "node") => parser.update(word, ncname(after))?,
                ("switch", Some(b'('), _) => parser.switch()?,
                ("try", Some(b'{'), _) => parser.try_catch()?,
                _ => return parser.operators(),
            };
            Ok(Expr::new(op, at))
        })
    }

    /// `keyword ( expr )`
    fn subject(&mut self, keyword: &str) -> Res<Expr> {
        self.eat_all(&[keyword, "("]);
        let subject = self.expr()?;
        self.expect(")").map(|()| subject)
    }

    pub fn introduced(&mut self, keyword: &str) -> Res<Expr> {
        self.expect(keyword)?;
        self.single()
    }

    fn conditional(&mut self) -> Res<Op> {
        let (condition, then) = (self.subject("if")?, self.introduced("then")?);
        if !self.eat("else") {
            return self.expected("`else`, which every `if` has (`else ()` does nothing)");
        }
        Ok(Op::If(Box::new([condition, then, self.single()?])))
    }

    fn switch(&mut self) -> Res<Op> {
        let (operand, mut cases) = (self.subject("switch")?, Vec::new());
        while cases.is_empty() || !self.eat("default") {
            self.expect("case")?;
            cases.push((self.separated("case", Parser::single)?, self.introduced("return")?));
        }
        cases.push((Vec::new(), self.introduced("return")?));
        Ok(Op::Switch(Box::new(operand), cases))
    }

    fn typeswitch(&mut self) -> Res<Op> {
        let (operand, mut cases) = (self.subject("typeswitch")?, Vec::new());
        loop {
            let is_case =
                if cases.is_empty() { self.expect("case").map(|()| true) } else { self.either("case", "default") }?;
            cases.push(self.scoped(|parser| {
                let name = if parser.sees("$") { Some(parser.variable_name()?) } else { None };
                if is_case && name.is_some() {
                    parser.expect("as")?;
                }
                let types = if is_case { parser.separated("|", Parser::sequence_type)? } else { Vec::new() };
                let slot = match name {
                    Some(name) => parser.bind(name)?,
                    None => parser.scope.new_slot()?,
                };
                Ok(TypeCase { slot, types, result: parser.introduced("return")? })
            })?);
            if !is_case {
                return Ok(Op::Typeswitch(Box::new(operand), cases));
            }
        }
    }

    fn try_catch(&mut self) -> Res<Op> {
        self.expect("try")?;
        let body = self.enclosed()?;
        self.expect("catch")?;
        let catch = |parser: &mut Self| {
            let names = parser.separated("|", |parser| parser.name_test(Kind::Element))?;
            let slots = CATCH_VARIABLES.map(|name| parser.scope.bind((ERRORS.into(), name), None));
            let slot = slots.into_iter().collect::<Res<Vec<_>>>()?[0];
            Ok(Catch { names, slot, result: parser.enclosed()? })
        };
        Ok(Op::Try(Box::new(body), self.separated("catch", |parser| parser.scoped(catch))?))
    }

    fn transform(&mut self) -> Res<Op> {
        self.expect("copy")?;
        let copies = self.list(|parser| {
            let name = parser.variable_name()?;
            let source = parser.introduced(":=")?;
            Ok((parser.bind(name)?, source))
        })?;
        Ok(Op::Transform(Box::new(Transform {
            copies,
            modify: self.introduced("modify")?,
            result: self.introduced("return")?,
        })))
    }

    fn update(&mut self, verb: &str, noun: &str) -> Res<Op> {
        self.eat_all(&[verb, noun]);
        if noun == "value" {
            self.expect("of")?;
            self.expect("node")?;
        }
        let first = self.single()?;
        let (verb, target, source) = match (verb, noun) {
            ("insert", _) => (Verb::Insert(self.place()?), self.single()?, first),
            ("move", _) => (Verb::Move(self.place()?), self.single()?, first),
            ("delete", _) => (Verb::Delete, first, Expr::empty(self.here())),
            ("rename", _) => (Verb::Rename(self.namespaces.clone()), first, self.introduced("as")?),
            (_, "value") => (Verb::ReplaceValue, first, self.introduced("with")?),
            _ => (Verb::Replace, first, self.introduced("with")?),
        };
        Ok(Op::Update(Box::new(UpdateExpr { verb, target, source })))
    }

    fn place(&mut self) -> Res<Place> {
        let places: [(&[&str], Place); 5] = [
            (&["into"], Place::Into),
            (&["as", "first", "into"], Place::First),
            (&["as", "last", "into"], Place::Last),
            (&["before"], Place::Before),
            (&["after"], Place::After),
        ];
        match places.into_iter().find(|(words, _)| self.eat_all(words)) {
            Some((_, place)) => Ok(place),
            None => self.expected("`into`, `as first into`, `as last into`, `before` or `after`"),
        }
    }
}
