//! Operators, by precedence climbing. A run of like operators is one node, so that its length is no depth.

use tree::Comparison;

use super::{Focus, Parser};
use crate::error::Res;
use crate::library::{self, Builtin, Strings};
use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::compare::mirror;
use crate::model::dialect::Dialect;
use crate::model::types::AtomicType;
use crate::syntax::{Cast, Comparator, Expr, Op, SetOperator};

#[derive(Clone, Copy)]
enum Infix {
    Or,
    And,
    Compare(Comparator),
    Concat,
    Range,
    Arithmetic(Operator),
    Set(SetOperator),
}

const UNION: u8 = 9;

impl Parser<'_, '_> {
    /// The operator that comes next, its length and its precedence. In XPath 1.0, `<` binds tighter than `=`.
    fn infix(&self) -> Option<(Infix, usize, u8)> {
        use Comparator::{General, Node, Value};
        use Comparison::*;
        let token = match self.rest().as_bytes() {
            [b'!' | b'<' | b'>', b'=', ..] | [b'<', b'<', ..] | [b'>', b'>', ..] | [b'|', b'|', ..] => {
                &self.rest()[..2]
            }
            [b'=', b'>', ..] => return None,
            [b'=' | b'<' | b'>' | b'|' | b'+' | b'-' | b'*', ..] => &self.rest()[..1],
            _ => self.word(),
        };
        let (infix, precedence) = match token {
            "or" => (Infix::Or, 1),
            "and" => (Infix::And, 2),
            "=" => (Infix::Compare(General(Equal)), 3),
            "!=" => (Infix::Compare(General(NotEqual)), 3),
            "eq" => (Infix::Compare(Value(Equal)), 3),
            "ne" => (Infix::Compare(Value(NotEqual)), 3),
            "is" => (Infix::Compare(Node(Equal)), 3),
            "<" => (Infix::Compare(General(Less)), 4),
            "<=" => (Infix::Compare(General(LessOrEqual)), 4),
            ">" => (Infix::Compare(General(Greater)), 4),
            ">=" => (Infix::Compare(General(GreaterOrEqual)), 4),
            "lt" => (Infix::Compare(Value(Less)), 4),
            "le" => (Infix::Compare(Value(LessOrEqual)), 4),
            "gt" => (Infix::Compare(Value(Greater)), 4),
            "ge" => (Infix::Compare(Value(GreaterOrEqual)), 4),
            "<<" => (Infix::Compare(Node(Less)), 4),
            ">>" => (Infix::Compare(Node(Greater)), 4),
            "||" => (Infix::Concat, 5),
            "to" => (Infix::Range, 6),
            "+" => (Infix::Arithmetic(Operator::Add), 7),
            "-" => (Infix::Arithmetic(Operator::Subtract), 7),
            "*" => (Infix::Arithmetic(Operator::Multiply), 8),
            "div" => (Infix::Arithmetic(Operator::Divide), 8),
            "idiv" => (Infix::Arithmetic(Operator::IntegerDivide), 8),
            "mod" => (Infix::Arithmetic(Operator::Modulo), 8),
            "|" | "union" => (Infix::Set(SetOperator::Union), UNION),
            "intersect" => (Infix::Set(SetOperator::Intersect), 10),
            "except" => (Infix::Set(SetOperator::Except), 10),
            _ => return None,
        };
        Some((infix, token.len(), if self.is_strict() && precedence == 4 { 3 } else { precedence }))
    }

    pub fn operators(&mut self) -> Res<Expr> {
        self.binary(0)
    }

    fn binary(&mut self, least: u8) -> Res<Expr> {
        let left = self.typed()?;
        self.continued(left, least)
    }

    fn continued(&mut self, mut left: Expr, least: u8) -> Res<Expr> {
        while let Some((infix, length, precedence)) = self.infix().filter(|(.., precedence)| *precedence >= least) {
            let at = self.here();
            self.advance(length);
            let right = self.binary(precedence + 1)?;
            let needs = right.needs;
            let is_repeated = self.infix().is_some_and(|(.., next)| next == precedence);
            match (infix, &mut left.op) {
                (Infix::Compare(_) | Infix::Range, _) if is_repeated && self.is_strict() => {
                    return self
                        .error("XPST0003", "comparisons and ranges cannot be chained: use `and`, or parentheses");
                }
                (Infix::Or, Op::Or(all)) | (Infix::And, Op::And(all)) => all.push(right),
                (Infix::Concat, Op::Builtin(function, all))
                    if function.builtin == Builtin::Strings(Strings::Concat) =>
                {
                    all.push(right)
                }
                (Infix::Arithmetic(operator), Op::Arithmetic(_, rest)) => rest.push((operator, right)),
                (Infix::Set(operator), Op::Set(_, rest)) => rest.push((operator, right)),
                _ => left = Expr::new(combine(infix, left, right), at),
            }
            left.needs.add(needs);
            self.check_height(&left)?;
        }
        Ok(left)
    }

    /// An operand with the type operators that follow it.
    fn typed(&mut self) -> Res<Expr> {
        let mut value = self.arrows()?;
        if self.rest().starts_with(['c', 't', 'i']) {
            let at = self.here();
            for (word, only_asks) in [("cast", false), ("castable", true)] {
                if self.eat_all(&[word, "as"]) {
                    let (to, allows_empty) = (self.target_type()?, self.eat("?"));
                    value = Expr::new(self.cast(value, to, allows_empty, only_asks)?, at);
                }
            }
            if self.eat_all(&["treat", "as"]) {
                value = Expr::new(Op::Treat(Box::new(value), Box::new(self.sequence_type()?)), at);
            }
            if self.eat_all(&["instance", "of"]) {
                value = Expr::new(Op::InstanceOf(Box::new(value), Box::new(self.sequence_type()?)), at);
            }
        }
        Ok(value)
    }

    /// `a => f(b)`, which is `f(a, b)`.
    fn arrows(&mut self) -> Res<Expr> {
        let mut value = self.signed()?;
        while self.eat("=>") {
            let at = self.here();
            let op = match self.peek_name() {
                Some(name) => self.call(name, Some(value))?,
                None => {
                    let function = if self.sees("$") { Expr::new(self.variable()?, at) } else { self.parenthesized()? };
                    Op::Apply(Box::new(function), [Some(value)].into_iter().chain(self.arguments()?).collect())
                }
            };
            value = Expr::new(op, at);
            self.check_height(&value)?;
        }
        Ok(value)
    }

    /// `a ! b`
    fn mapped(&mut self) -> Res<Expr> {
        let mut items = self.path()?;
        while !self.sees("!=") && self.sees("!") {
            let at = self.here();
            self.advance(1);
            items = Expr::new(Op::Each(Box::new([items, self.with_focus(Focus::Item, Parser::path)?])), at);
            self.check_height(&items)?;
        }
        Ok(items)
    }

    pub fn cast(&self, value: Expr, to: AtomicType, allows_empty: bool, only_asks: bool) -> Res<Op> {
        if to.is_abstract() && !self.is_skimming {
            return self.error("XPST0080", format!("nothing can be cast to {}", to.name()));
        }
        Ok(Op::Cast(Box::new(Cast { value, to, allows_empty, only_asks, namespaces: self.namespaces.clone() })))
    }

    /// A sign is a multiplication, which gives -0 and converts as it should. In XPath 1.0 it covers a union.
    fn signed(&mut self) -> Res<Expr> {
        let (at, mut sign) = (self.here(), None);
        while self.rest().starts_with(['+', '-']) {
            sign = Some(sign.unwrap_or(1) * if self.sees("-") { -1 } else { 1 });
            self.advance(1);
        }
        let (operand, dialect) = (self.mapped()?, self.dialect());
        let Some(sign) = sign.map(|sign| dialect.integer(sign)) else { return Ok(operand) };
        let op = match if dialect == Dialect::XPath1 { self.continued(operand, UNION)? } else { operand } {
            Expr { op: Op::Literal(Atomic::Number(number, numeric)), .. } => {
                Op::Literal(Atomic::Number(sign.number() * number, numeric))
            }
            Expr { op: Op::Literal(number), .. } if number.is_numeric() => {
                Op::Literal(Operator::Sign.apply(&number, &sign, dialect)?)
            }
            operand => Op::Arithmetic(Box::new(operand), vec![(Operator::Sign, Expr::new(Op::Literal(sign), at))]),
        };
        Ok(Expr::new(op, at))
    }
}

fn combine(infix: Infix, left: Expr, right: Expr) -> Op {
    match infix {
        Infix::Or => Op::Or(vec![left, right]),
        Infix::And => Op::And(vec![left, right]),
        // The left side is the one that is streamed.
        Infix::Compare(Comparator::General(how)) if right.gives_nodes() && !left.gives_nodes() => {
            Op::Compare(Comparator::General(mirror(how)), Box::new([right, left]))
        }
        Infix::Compare(comparator) => Op::Compare(comparator, Box::new([left, right])),
        Infix::Concat => Op::Builtin(library::standard("concat"), vec![left, right]),
        Infix::Range => Op::Range(Box::new([left, right])),
        Infix::Arithmetic(operator) => Op::Arithmetic(Box::new(left), vec![(operator, right)]),
        Infix::Set(operator) => Op::Set(Box::new(left), vec![(operator, right)]),
    }
}
