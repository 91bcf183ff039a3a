//! The expressions that begin with a keyword: FLWOR, quantifiers, conditionals and updates.

use tree::Place;

use super::Parser;
use super::scanner::ncname;
use crate::error::{Failure, Res};
use crate::plan::flwor::flwor;
use crate::syntax::builtin::{Builtin, Sequences};
use crate::syntax::{Clause, Expr, Op, OrderKey, Transform, UpdateExpr, Variable, Verb};

impl Parser<'_> {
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
                ("for" | "let", Some(b'$'), _) => return parser.scoped(Parser::flwor),
                ("some" | "every", Some(b'$'), _) => return parser.scoped(Parser::quantified),
                ("if", Some(b'('), _) => parser.conditional()?,
                ("typeswitch", Some(b'('), _) => parser.typeswitch()?,
                ("copy", Some(b'$'), _) => parser.scoped(Parser::transform)?,
                ("insert" | "delete" | "move", _, "node" | "nodes")
                | ("replace", _, "node" | "value")
                | ("rename", _, "node") => parser.update(word, ncname(after))?,
                ("for", _, "tumbling" | "sliding") => return parser.unsupported("XPST0003", "a window clause"),
                ("switch", Some(b'('), _) | ("try", Some(b'{'), _) => {
                    return parser.unsupported("XPST0003", &format!("`{word}`"));
                }
                _ => return parser.operators(),
            };
            Ok(Expr::new(op, at))
        })
    }

    fn for_binding(&mut self) -> Res<Clause> {
        let name = self.variable_name()?;
        let declared = self.declared_type()?;
        if self.sees("allowing") {
            return self.unsupported("XPST0003", "`allowing empty`");
        }
        let position = if self.eat("at") { Some(self.variable_name()?) } else { None };
        if position.is_some_and(|position| position.text == name.text) {
            return Err(Failure::new("XQST0089", "a variable and its position need two names").at(name.at));
        }
        self.expect("in")?;
        let source = self.single()?;
        let variable = Variable { slot: self.bind(name, None)?, declared };
        Ok(Clause::For { variable, position: position.map(|name| self.bind(name, None)).transpose()?, source })
    }

    fn let_binding(&mut self) -> Res<Option<Clause>> {
        let name = self.variable_name()?;
        let declared = self.declared_type()?;
        self.expect(":=")?;
        let value = self.single()?;
        let slot = self.bind(name, Some(&value).filter(|_| declared.is_none()))?;
        let is_alias = declared.is_none() && matches!(value.op, Op::Documents | Op::Collection);
        Ok((!is_alias).then_some(Clause::Let { variable: Variable { slot, declared }, value }))
    }

    fn flwor(&mut self) -> Res<Expr> {
        let (at, mut clauses) = (self.here(), Vec::new());
        loop {
            if self.eat("for") {
                clauses.extend(self.list(Parser::for_binding)?);
            } else if self.eat("let") {
                clauses.extend(self.list(Parser::let_binding)?.into_iter().flatten());
            } else if self.eat("where") {
                clauses.push(Clause::Where(self.single()?));
            } else if self.sees("group") || self.sees("count") {
                return self
                    .unsupported("XPST0003", if self.sees("group") { "`group by`" } else { "the `count` clause" });
            } else {
                break;
            }
        }
        let is_ordered = self.eat_all(&["order", "by"]) || self.eat_all(&["stable", "order", "by"]);
        let order = if is_ordered { self.list(Parser::order_key)? } else { Vec::new() };
        if !self.eat("return") {
            return self.expected(if is_ordered {
                "`return`"
            } else {
                "`for`, `let`, `where`, `order by` or `return`"
            });
        }
        Ok(flwor(clauses, order, self.single()?, at))
    }

    fn order_key(&mut self) -> Res<OrderKey> {
        let key = self.single()?;
        let descending = !self.eat("ascending") && self.eat("descending");
        let empty_greatest = if self.eat("empty") { self.either("greatest", "least")? } else { self.empty_greatest };
        if self.eat("collation") {
            self.collation("XQST0076")?;
        }
        Ok(OrderKey { key, descending, empty_greatest })
    }

    /// `some` is "there is a tuple where it holds", and `every` "there is none where it does not".
    fn quantified(&mut self) -> Res<Expr> {
        let at = self.here();
        let call = |function, arguments| Expr::new(Op::Builtin(Builtin::Sequences(function), arguments), at);
        let is_some = self.either("some", "every")?;
        let mut clauses = self.list(Parser::for_binding)?;
        self.expect("satisfies")?;
        let condition = self.single()?;
        clauses.push(Clause::Where(if is_some { condition } else { call(Sequences::Not, vec![condition]) }));
        let tuples = flwor(clauses, Vec::new(), Expr::new(Op::Literal(1.0.into()), at), at);
        Ok(call(if is_some { Sequences::Exists } else { Sequences::Empty }, vec![tuples]))
    }

    /// `keyword ( expr )`
    fn subject(&mut self, keyword: &str) -> Res<Expr> {
        self.eat_all(&[keyword, "("]);
        let subject = self.expr()?;
        self.expect(")").map(|()| subject)
    }

    fn introduced(&mut self, keyword: &str) -> Res<Expr> {
        self.expect(keyword)?;
        self.single()
    }

    fn conditional(&mut self) -> Res<Op> {
        Ok(Op::If(Box::new([self.subject("if")?, self.introduced("then")?, self.introduced("else")?])))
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
                let declared = if is_case { Some(parser.sequence_type()?) } else { None };
                let slot = match name {
                    Some(name) => parser.bind(name, None)?,
                    None => parser.scope.new_slot(),
                };
                Ok((Variable { slot, declared }, parser.introduced("return")?))
            })?);
            if !is_case {
                return Ok(Op::Typeswitch(Box::new(operand), cases));
            }
        }
    }

    fn transform(&mut self) -> Res<Op> {
        self.expect("copy")?;
        let copies = self.list(|parser| {
            let name = parser.variable_name()?;
            let source = parser.introduced(":=")?;
            Ok((parser.bind(name, None)?, source))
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
