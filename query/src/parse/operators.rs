//! Operators, by precedence climbing. A run of like operators is one node, so that its length is no depth.

use tree::Comparison;

use super::Parser;
use crate::error::Res;
use crate::model::arithmetic::Operator;
use crate::model::atomic::Atomic;
use crate::model::compare::mirror;
use crate::model::types::AtomicType;
use crate::syntax::builtin::{Builtin, Strings};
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

impl Parser<'_> {
    /// The operator that comes next, its length and its precedence. As in XPath 1.0, `<` binds tighter than `=`.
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
        Some((infix, token.len(), precedence))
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
            match (infix, &mut left.op) {
                (Infix::Or, Op::Or(all))
                | (Infix::And, Op::And(all))
                | (Infix::Concat, Op::Builtin(Builtin::Strings(Strings::Concat), all)) => all.push(right),
                (Infix::Arithmetic(operator), Op::Arithmetic(_, rest)) => rest.push((operator, right)),
                (Infix::Set(operator), Op::Set(_, rest)) => rest.push((operator, right)),
                _ => left = Expr::new(combine(infix, left, right), at),
            }
            left.needs.add(needs);
            // `a = b = c = …` grows deep without any nesting in its text.
            if left.needs.height as usize > self.max_depth.min(1000) * 4 {
                return self.too_deep();
            }
        }
        Ok(left)
    }

    /// An operand with the type operators that follow it.
    fn typed(&mut self) -> Res<Expr> {
        let mut value = self.signed()?;
        if self.rest().starts_with(['c', 't', 'i']) {
            let at = self.here();
            for (word, only_asks) in [("cast", false), ("castable", true)] {
                if self.eat_all(&[word, "as"]) {
                    let name = self.name("an atomic type")?;
                    let (to, allows_empty) = (self.atomic_type(name)?, self.eat("?"));
                    value = Expr::new(self.cast(value, to, allows_empty, only_asks)?, at);
                }
            }
            if self.eat_all(&["treat", "as"]) {
                value = Expr::new(Op::Treat(Box::new(value), self.sequence_type()?), at);
            }
            if self.eat_all(&["instance", "of"]) {
                value = Expr::new(Op::InstanceOf(Box::new(value), self.sequence_type()?), at);
            }
        }
        match self.rest().as_bytes() {
            [b'!', b'=', ..] => Ok(value),
            [b'!', ..] => self.unsupported("XPST0003", "the map operator `!`"),
            [b'=', b'>', ..] => self.unsupported("XPST0003", "the arrow operator `=>`"),
            _ => Ok(value),
        }
    }

    pub fn cast(&self, value: Expr, to: AtomicType, allows_empty: bool, only_asks: bool) -> Res<Op> {
        if to == AtomicType::Any {
            return self.error("XPST0080", "nothing can be cast to xs:anyAtomicType");
        }
        Ok(Op::Cast(Box::new(Cast { value, to, allows_empty, only_asks, namespaces: self.namespaces.clone() })))
    }

    /// A sign is a multiplication, which gives -0 and converts as it should. As in XPath 1.0, it covers a union.
    fn signed(&mut self) -> Res<Expr> {
        let (at, mut sign) = (self.here(), None);
        while self.rest().starts_with(['+', '-']) {
            sign = Some(sign.unwrap_or(1.0) * if self.sees("-") { -1.0 } else { 1.0 });
            self.advance(1);
        }
        let operand = self.path()?;
        let Some(sign) = sign else { return Ok(operand) };
        let op = match self.continued(operand, UNION)? {
            Expr { op: Op::Literal(Atomic::Number(number, numeric)), .. } => {
                Op::Literal(Atomic::Number(sign * number, numeric))
            }
            operand => {
                Op::Arithmetic(Box::new(operand), vec![(Operator::Multiply, Expr::new(Op::Literal(sign.into()), at))])
            }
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
        Infix::Concat => Op::Builtin(Builtin::Strings(Strings::Concat), vec![left, right]),
        Infix::Range => Op::Range(Box::new([left, right])),
        Infix::Arithmetic(operator) => Op::Arithmetic(Box::new(left), vec![(operator, right)]),
        Infix::Set(operator) => Op::Set(Box::new(left), vec![(operator, right)]),
    }
}
