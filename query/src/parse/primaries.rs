//! The expressions that a path can start from, and the predicates, arguments and lookups that may follow them.

use super::Parser;
use crate::error::Res;
use crate::library;
use crate::model::atomic::{Atomic, SPACE};
use crate::model::memory::Text;
use crate::plan::path::Route;
use crate::syntax::{Expr, Op};

pub fn literal(text: &str, at: u32) -> Expr {
    Expr::new(Op::Literal(Atomic::from(Text::lasting(text))), at)
}

impl Parser<'_, '_> {
    pub fn postfix(&mut self) -> Res<Expr> {
        let at = self.here();
        let mut expr = self.primary()?;
        loop {
            expr = match self.rest().as_bytes() {
                [b'[', ..] => {
                    let mut route = Route::new(expr, self.dialect());
                    route.filter(self.predicates()?);
                    route.finish(at)
                }
                [b'(', next, ..] if *next != b':' => Expr::new(Op::Apply(Box::new(expr), self.arguments()?), at),
                [b'?', ..] => self.member(expr)?,
                _ => return Ok(expr),
            };
            self.check_height(&expr)?;
        }
    }

    /// `?key`
    fn member(&mut self, holder: Expr) -> Res<Expr> {
        let at = self.here();
        self.advance(1);
        let key = match self.word() {
            _ if self.eat("*") => None,
            _ if self.sees("(") => Some(self.parenthesized()?),
            "" => match self.integer()? {
                Some(position) => Some(Expr::new(Op::Literal(position), at)),
                None => return self.expected("a name, a position, `*` or `(` after `?`"),
            },
            word => {
                self.advance(word.len());
                Some(literal(word, at))
            }
        };
        Ok(Expr::new(Op::Member(Box::new(holder), key.map(Box::new)), at))
    }

    pub fn parenthesized(&mut self) -> Res<Expr> {
        let at = self.here();
        self.expect("(")?;
        let inner = if self.sees(")") { Expr::empty(at) } else { self.expr()? };
        self.expect(")").map(|()| inner)
    }

    fn primary(&mut self) -> Res<Expr> {
        let at = self.here();
        let op = match self.rest().as_bytes() {
            _ if self.sees_number() => Op::Literal(self.number()?),
            _ if self.sees_string() => return Ok(literal(&self.string()?, at)),
            [b'$', ..] => self.variable()?,
            [b'.', ..] => {
                let context = self.focus(Op::Context);
                self.advance(1);
                return Ok(context);
            }
            [b'(', b'#', ..] => return self.extension(),
            [b'(', b':', ..] => return self.expected("an expression"),
            [b'(', ..] => return self.parenthesized(),
            [b'<', ..] => return self.outermost_direct(),
            [b'[', ..] => Op::SquareArray(self.bracketed(["[", "]"], Parser::single)?),
            [b'?', ..] => return self.member(self.focus(Op::Context)),
            [b'`', b'`', b'[', ..] => self.string_constructor()?,
            [b'%', ..] => self.inline_function()?,
            _ => {
                let Some(name) = self.peek_name() else { return self.expected("an expression") };
                match (name.text, self.after(name.text.len()).as_bytes().first()) {
                    ("function", Some(b'(')) => self.inline_function()?,
                    (_, Some(b'(')) => self.call(name, None)?,
                    (_, Some(b'#')) => self.reference(name)?,
                    ("map", _) => self.map()?,
                    ("array", _) => {
                        self.expect("array")?;
                        Op::CurlyArray(Box::new(self.enclosed()?))
                    }
                    _ => return self.computed(name),
                }
            }
        };
        Ok(Expr::new(op, at))
    }

    fn map(&mut self) -> Res<Op> {
        self.expect("map")?;
        let entry = |parser: &mut Self| {
            let key = parser.single()?;
            if parser.sees(":=") || !parser.eat(":") {
                return parser.expected("`:` between a key and its value");
            }
            Ok([key, parser.single()?])
        };
        self.bracketed(["{", "}"], entry).map(Op::Map)
    }

    /// Pragmas, and the expression that holds where they are not known. None is known here.
    fn extension(&mut self) -> Res<Expr> {
        while self.pass("(#") {
            self.pass_space();
            let Some(name) = self.peek_name() else { return self.expected("the name of a pragma") };
            self.namespace(name, false)?;
            self.at += name.text.len();
            if !self.rest().starts_with(SPACE) && !self.sees("#)") {
                return self.expected("a space or `#)`");
            }
            self.pass_until("#)")?;
            self.skip_space();
        }
        if self.sees_all(&["{", "}"]) {
            return self.error("XQST0079", "the pragma is not known, and there is no expression to use in its place");
        }
        self.enclosed()
    }

    /// ``` ``[text `{ expr }` text]`` ```
    fn string_constructor(&mut self) -> Res<Op> {
        let (at, mut parts) = (self.here(), Vec::new());
        self.at += 3;
        loop {
            let rest = self.rest();
            let ends = |(at, _): &(usize, &str)| rest[*at..].starts_with("`{") || rest[*at..].starts_with("]``");
            let Some((length, _)) = rest.match_indices(['`', ']']).find(ends) else {
                return self.error("XPST0003", "expected a closing ]`` for this string");
            };
            parts.push(literal(&tree::intake::line_ends(&rest[..length]), self.here()));
            self.at += length;
            if self.eat("]``") {
                return Ok(Op::Builtin(library::standard("concat"), parts));
            }
            self.at += 1;
            let joined = vec![self.braced()?, literal(" ", at)];
            parts.push(Expr::new(Op::Builtin(library::standard("string-join"), joined), at));
            self.require("}`")?;
        }
    }
}
