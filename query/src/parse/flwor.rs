//! FLWOR expressions, and the quantifiers, which become such.

use super::Parser;
use super::scanner::Written;
use crate::error::{Failure, Res};
use crate::library;
use crate::model::collation::Collation;
use crate::plan::flwor::flwor;
use crate::syntax::{Boundary, Clause, Expr, GroupKey, Op, OrderKey, Variable, Window};

impl<'a> Parser<'a, '_> {
    pub fn flwor(&mut self) -> Res<Expr> {
        let (at, outer, mut clauses) = (self.here(), self.scope.local_count(), Vec::new());
        loop {
            if self.sees_all(&["for", "tumbling"]) || self.sees_all(&["for", "sliding"]) {
                clauses.push(self.window()?);
            } else if self.eat("for") {
                clauses.extend(self.list(|parser| parser.for_binding(true))?);
            } else if self.eat("let") {
                clauses.extend(self.list(Parser::let_binding)?.into_iter().flatten());
            } else if self.eat("where") {
                clauses.push(Clause::Where(self.single()?));
            } else if self.eat("count") {
                let name = self.variable_name()?;
                clauses.push(Clause::Count { counter: self.scope.new_slot()?, slot: self.bind(name)? });
            } else if self.eat_all(&["group", "by"]) {
                self.descend()?;
                self.group_by(outer, &mut clauses)?;
            } else if self.eat_all(&["order", "by"]) || self.eat_all(&["stable", "order", "by"]) {
                self.descend()?;
                clauses.push(Clause::Order { keys: self.list(Parser::order_key)?, kept: Vec::new() });
            } else if self.eat("return") {
                return Ok(flwor(clauses, self.single()?, self.dialect(), at));
            } else {
                return self.expected("`for`, `let`, `where`, `group by`, `order by`, `count` or `return`");
            }
        }
    }

    /// `some` is "there is a tuple where it holds", and `every` "there is none where it does not".
    pub fn quantified(&mut self) -> Res<Expr> {
        let at = self.here();
        let call = |function, argument| Expr::new(Op::Builtin(library::standard(function), vec![argument]), at);
        let is_some = self.either("some", "every")?;
        let is_lenient = !self.is_strict();
        let mut clauses = self.list(|parser| parser.for_binding(is_lenient))?;
        self.expect("satisfies")?;
        let condition = self.single()?;
        clauses.push(Clause::Where(if is_some { condition } else { call("not", condition) }));
        let tuples = flwor(clauses, Expr::new(Op::Literal(self.dialect().count(1)), at), self.dialect(), at);
        Ok(call(if is_some { "exists" } else { "empty" }, tuples))
    }

    /// `keyword $name`, if that comes next.
    fn optional_variable(&mut self, keyword: &str) -> Res<Option<Written<'a>>> {
        self.eat(keyword).then(|| self.variable_name()).transpose()
    }

    fn for_binding(&mut self, has_options: bool) -> Res<Clause> {
        let name = self.variable_name()?;
        let declared = self.declared_type()?;
        let allows_empty = has_options && self.eat_all(&["allowing", "empty"]);
        let position = if has_options { self.optional_variable("at")? } else { None };
        self.check_distinct([name].into_iter().chain(position), "XQST0089")?;
        let source = self.introduced("in")?;
        let variable = Variable { slot: self.bind(name)?, declared };
        Ok(Clause::For { variable, position: position.map(|name| self.bind(name)).transpose()?, allows_empty, source })
    }

    fn let_binding(&mut self) -> Res<Option<Clause>> {
        let name = self.variable_name()?;
        let (key, declared, value) = (self.key(name)?, self.declared_type()?, self.introduced(":=")?);
        let slot = self.scope.bind(key, Some(&value).filter(|_| declared.is_none()))?;
        let is_alias = declared.is_none() && matches!(value.op, Op::Documents | Op::Collection);
        Ok((!is_alias).then_some(Clause::Let { variable: Variable { slot, declared }, value }))
    }

    fn window(&mut self) -> Res<Clause> {
        self.expect("for")?;
        let is_sliding = self.either("sliding", "tumbling")?;
        self.expect("window")?;
        let name = self.variable_name()?;
        let (declared, source, mut names) = (self.declared_type()?, self.introduced("in")?, vec![name]);
        let start = self.boundary("start", &mut names)?;
        let must_end = self.eat("only");
        let end = (must_end || is_sliding || self.sees("end")).then(|| self.boundary("end", &mut names)).transpose()?;
        self.check_distinct(names, "XQST0103")?;
        let variable = Variable { slot: self.bind(name)?, declared };
        Ok(Clause::Window(Box::new(Window { variable, is_sliding, source, start, end, must_end })))
    }

    fn boundary(&mut self, keyword: &str, names: &mut Vec<Written<'a>>) -> Res<Boundary> {
        self.expect(keyword)?;
        let item = self.sees("$").then(|| self.variable_name()).transpose()?;
        let written =
            [item, self.optional_variable("at")?, self.optional_variable("previous")?, self.optional_variable("next")?];
        let mut slots = [None; 4];
        for (slot, name) in slots.iter_mut().zip(written) {
            *slot = name.map(|name| self.bind(name)).transpose()?;
            names.extend(name);
        }
        Ok(Boundary { slots, test: self.introduced("when")? })
    }

    fn optional_collation(&mut self) -> Res<Collation> {
        if self.eat("collation") { self.collation("XQST0076") } else { Ok(self.settings.collation) }
    }

    fn order_key(&mut self) -> Res<OrderKey> {
        let key = self.single()?;
        let descending = !self.eat("ascending") && self.eat("descending");
        let empty_greatest = if self.eat("empty") { self.either("greatest", "least")? } else { self.empty_greatest };
        Ok(OrderKey { key, descending, empty_greatest, collation: self.optional_collation()? })
    }

    /// Adds the clause, after a `let` for each key that has a value. The first `outer` variables are not the FLWOR's.
    fn group_by(&mut self, outer: usize, clauses: &mut Vec<Clause>) -> Res<()> {
        let written = self.list(|parser| {
            let name = parser.variable_name()?;
            if parser.sees("as") || parser.sees(":=") {
                let (declared, value) = (parser.declared_type()?, parser.introduced(":=")?);
                let value = Expr::new(Op::Builtin(library::standard("data"), vec![value]), name.at);
                clauses.push(Clause::Let { variable: Variable { slot: parser.bind(name)?, declared }, value });
            }
            Ok((name, parser.optional_collation()?))
        })?;
        let (variables, mut grouping) = (self.scope.locals_after(outer), Vec::new());
        let known: rustc_hash::FxHashSet<_> = variables.iter().collect();
        for (name, collation) in written {
            let key = self.key(name)?;
            let Some(op) = self.scope.resolve(&key, name.at)?.filter(|_| known.contains(&key)) else {
                let detail =
                    format!("${0} is no variable of this FLWOR expression: write `group by ${0} := …`", name.text);
                return Err(Failure::new("XQST0094", detail).at(name.at));
            };
            grouping.push((key, Expr::new(op, name.at), collation));
        }
        let mut before = Vec::with_capacity(variables.len());
        for key in &variables {
            before.push(match self.scope.resolve(key, self.here())? {
                Some(Op::Local(slot)) => slot,
                // One that stands for the documents needs a value now, unless it is never used again.
                alias => {
                    let (slot, at) = (self.scope.new_slot()?, self.here());
                    let value = alias.map_or_else(|| Expr::empty(at), |op| Expr::new(op, at));
                    clauses.push(Clause::Let { variable: Variable { slot, declared: None }, value });
                    slot
                }
            });
        }
        let merged =
            before.into_iter().zip(&variables).map(|(slot, key)| Ok((slot, self.scope.bind(key.clone(), None)?)));
        let merged = merged.collect::<Res<_>>()?;
        let keys = grouping
            .into_iter()
            .map(|(name, key, collation)| Ok(GroupKey { key, slot: self.scope.bind(name, None)?, collation }));
        clauses.push(Clause::Group { keys: keys.collect::<Res<_>>()?, merged });
        Ok(())
    }
}
