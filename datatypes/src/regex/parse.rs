//! The grammar of XML Schema 1.1, with what XPath adds: anchors, reluctant quantifiers, back-references and `(?:`.

use std::sync::Arc;

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange, Look};

use super::classes;
use super::syntax::{COMPILED_BYTES, Flags, Node, Pattern, Quantifier, Refusal, invalid};

/// How deep groups and subtractions may nest. Every later pass recurses over them.
const DEPTH: usize = 64;

pub fn parse(pattern: &str, flags: Flags) -> Result<Pattern, Refusal> {
    let mut parser = Parser {
        rest: pattern,
        flags,
        is_in_class: false,
        parents: vec![0],
        open_groups: Vec::new(),
        depth: 0,
        class_bytes: 0,
    };
    let root = if flags.is_literal {
        Node::Sequence(pattern.chars().map(|c| parser.literal(c)).collect::<Result<_, _>>()?)
    } else {
        let root = parser.choice()?;
        if parser.eat(')') {
            return invalid("a `)` closes no group");
        }
        root
    };
    Ok(Pattern { root, parents: parser.parents })
}

struct Parser<'p> {
    rest: &'p str,
    flags: Flags,
    is_in_class: bool,
    parents: Vec<usize>,
    open_groups: Vec<usize>,
    depth: usize,
    /// The size of all sets made so far, which bounds both memory and the time spent on them.
    class_bytes: usize,
}

/// A member of a class. Only a single character can be an end of a range.
enum Member {
    Char(char),
    Set(ClassUnicode),
}

impl Parser<'_> {
    /// The flag `x` drops white space everywhere outside classes, even within an escape or a number.
    fn peek(&mut self) -> Option<char> {
        if self.flags.ignores_space && !self.is_in_class {
            self.rest = self.rest.trim_start_matches([' ', '\t', '\r', '\n']);
        }
        self.rest.chars().next()
    }

    fn next_if(&mut self, is_wanted: impl FnOnce(char) -> bool) -> Option<char> {
        let c = self.peek().filter(|c| is_wanted(*c))?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    fn next(&mut self) -> Option<char> {
        self.next_if(|_| true)
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.next_if(|c| c == wanted).is_some()
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T, Refusal>) -> Result<T, Refusal> {
        if self.depth == DEPTH {
            return Err(Refusal::TooLarge);
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    fn charge(&mut self, ranges: usize) -> Result<(), Refusal> {
        self.class_bytes += ranges * size_of::<ClassUnicodeRange>();
        if self.class_bytes > COMPILED_BYTES { Err(Refusal::TooLarge) } else { Ok(()) }
    }

    fn choice(&mut self) -> Result<Node, Refusal> {
        let mut branches = vec![self.branch()?];
        while self.eat('|') {
            branches.push(self.branch()?);
        }
        Ok(if branches.len() == 1 { branches.remove(0) } else { Node::Choice(branches) })
    }

    fn branch(&mut self) -> Result<Node, Refusal> {
        let mut pieces = Vec::new();
        while let Some(first) = self.next_if(|c| c != '|' && c != ')') {
            let atom = self.atom(first)?;
            pieces.push(match self.quantifier()? {
                Some(quantifier) => Node::Repeat(quantifier, Box::new(atom)),
                None => atom,
            });
        }
        Ok(if pieces.len() == 1 { pieces.remove(0) } else { Node::Sequence(pieces) })
    }

    fn quantifier(&mut self) -> Result<Option<Quantifier>, Refusal> {
        let (min, max) = match self.next_if(|c| "?*+{".contains(c)) {
            None => return Ok(None),
            Some('?') => (0, Some(1)),
            Some('*') => (0, None),
            Some('+') => (1, None),
            Some(_) => {
                let min = self.count();
                let max = if self.eat(',') { self.count() } else { min };
                match min {
                    Some(min) if self.eat('}') => (min, max),
                    _ => return invalid(r"a count is written {2}, {2,} or {2,5}, and the brace itself `\{`"),
                }
            }
        };
        if max.is_some_and(|max| max < min) {
            return invalid("the first number of a count is greater than the second");
        }
        Ok(Some(Quantifier { min, max, is_greedy: !self.eat('?') }))
    }

    fn count(&mut self) -> Option<u32> {
        let digits = std::iter::from_fn(|| self.next_if(|c| c.is_ascii_digit())?.to_digit(10));
        digits.reduce(|count, digit| count.saturating_mul(10).saturating_add(digit))
    }

    fn atom(&mut self, first: char) -> Result<Node, Refusal> {
        let class = match first {
            '(' => return self.nested(Parser::group),
            '^' => return Ok(Node::Anchor(if self.flags.is_multi_line { Look::StartLF } else { Look::Start })),
            '$' => return Ok(Node::Anchor(if self.flags.is_multi_line { Look::EndLF } else { Look::End })),
            '.' => classes::complement(&classes::of_chars(if self.flags.dot_matches_all { "" } else { "\r\n" })),
            '[' => {
                self.is_in_class = true;
                let class = self.class()?;
                self.is_in_class = false;
                class
            }
            '\\' if matches!(self.peek(), Some('1'..='9')) => return self.back_reference(),
            '\\' => match self.escape()? {
                Member::Char(c) => return self.literal(c),
                Member::Set(class) => class,
            },
            '?' | '*' | '+' | '{' => {
                return invalid(format!("`{first}` has nothing to repeat; the character itself is `\\{first}`"));
            }
            ']' | '}' => return invalid(format!("`{first}` must be written `\\{first}`")),
            c => return self.literal(c),
        };
        Ok(Node::Class(Arc::new(class)))
    }

    fn literal(&mut self, c: char) -> Result<Node, Refusal> {
        Ok(Node::Class(Arc::new(self.in_all_cases(vec![(c, c)])?)))
    }

    /// The flag `i` widens characters and ranges, and leaves escapes such as `\p{Lu}` as they are.
    fn in_all_cases(&mut self, mut ranges: Vec<(char, char)>) -> Result<ClassUnicode, Refusal> {
        if self.flags.ignores_case {
            for written in 0..ranges.len() {
                let (first, last) = ranges[written];
                let before = ranges.len();
                ranges.extend(classes::case_variants(first, last).map(|c| (c, c)));
                self.charge(ranges.len() - before)?;
            }
        }
        Ok(classes::of_ranges(ranges))
    }

    fn group(&mut self) -> Result<Node, Refusal> {
        let group = if self.eat('?') {
            if !self.eat(':') {
                return invalid("of the groups that begin with `(?`, only `(?:` is supported");
            }
            self.choice()?
        } else {
            let number = self.parents.len();
            self.parents.push(self.open_groups.last().copied().unwrap_or(0));
            self.open_groups.push(number);
            let inner = self.choice()?;
            self.open_groups.pop();
            Node::Group(number, Box::new(inner))
        };
        if self.eat(')') { Ok(group) } else { invalid("a group lacks its `)`") }
    }

    /// A digit after the first belongs to the number only if a group of that number has been opened.
    fn back_reference(&mut self) -> Result<Node, Refusal> {
        let mut group = 0;
        while let Some(digit) = self.peek().and_then(|c| c.to_digit(10)) {
            let longer = group * 10 + digit as usize;
            if group > 0 && longer >= self.parents.len() {
                break;
            }
            group = longer;
            self.next();
        }
        if group >= self.parents.len() || self.open_groups.contains(&group) {
            return invalid(format!("\\{group} refers to no group that is closed before it"));
        }
        Ok(Node::BackReference(group))
    }

    /// Reads what follows a backslash.
    fn escape(&mut self) -> Result<Member, Refusal> {
        let Some(letter) = self.next() else { return invalid("it ends with a backslash") };
        let class = match letter {
            'n' => return Ok(Member::Char('\n')),
            'r' => return Ok(Member::Char('\r')),
            't' => return Ok(Member::Char('\t')),
            c if r"\|.-^?*+{}()[]$".contains(c) => return Ok(Member::Char(c)),
            'p' => self.property()?,
            'P' => classes::complement(&self.property()?),
            '1'..='9' => return invalid("a back-reference cannot stand within a class"),
            c => classes::escape(c).map_or_else(|| invalid(format!("\\{c} is no escape")), Ok)?,
        };
        self.charge(class.ranges().len())?;
        Ok(Member::Set(class))
    }

    fn property(&mut self) -> Result<ClassUnicode, Refusal> {
        let is_opened = self.eat('{');
        let name: String = std::iter::from_fn(|| self.next_if(|c| c.is_ascii_alphanumeric() || c == '-')).collect();
        if !is_opened || !self.eat('}') {
            return invalid(r"a category is written like \p{Lu}, and a block like \p{IsBasicLatin}");
        }
        let class = name.strip_prefix("Is").map_or_else(|| classes::category(&name), classes::block);
        class.map_or_else(
            || invalid(format!("{name:.60} names neither a category, like Lu, nor a Unicode block, like IsBasicLatin")),
            Ok,
        )
    }

    /// Reads a class after its `[`.
    fn class(&mut self) -> Result<ClassUnicode, Refusal> {
        let is_negated = self.eat('^');
        if self.is_at_class_end(0) {
            return invalid(r"a class is empty; a bracket within it is written `\[` or `\]`");
        }
        let mut ranges = Vec::new();
        let mut sets = Vec::new();
        while !self.is_at_class_end(0) {
            let is_bare_hyphen = self.rest.starts_with('-');
            match self.member()? {
                Member::Set(set) => sets.extend_from_slice(set.ranges()),
                Member::Char(first) if self.is_at_range() => ranges.push(self.range(first, is_bare_hyphen)?),
                Member::Char(c) => ranges.push((c, c)),
            }
        }
        sets.extend_from_slice(self.in_all_cases(ranges)?.ranges());
        let mut class = ClassUnicode::new(sets);
        if is_negated {
            class = classes::complement(&class);
        }
        if let Some(subtracted) = self.rest.strip_prefix("-[") {
            self.rest = subtracted;
            class.difference(&self.nested(Parser::class)?);
        }
        if self.eat(']') { Ok(class) } else { invalid("a subtraction must be the last part of its class") }
    }

    /// Whether the members of a class end after so many bytes.
    fn is_at_class_end(&self, skipped: usize) -> bool {
        self.rest[skipped..].starts_with(']') || self.rest[skipped..].starts_with("-[")
    }

    /// A hyphen is no sign of a range where it starts a subtraction or is the last member.
    fn is_at_range(&self) -> bool {
        self.rest.starts_with('-') && !self.is_at_class_end(0) && !self.is_at_class_end(1)
    }

    fn member(&mut self) -> Result<Member, Refusal> {
        match self.next() {
            None => invalid("a class lacks its `]`"),
            Some('[') => invalid("`[` within a class must be escaped"),
            Some('\\') => self.escape(),
            Some(c) => Ok(Member::Char(c)),
        }
    }

    fn range(&mut self, first: char, starts_with_bare_hyphen: bool) -> Result<(char, char), Refusal> {
        self.eat('-');
        if starts_with_bare_hyphen || self.rest.starts_with('-') {
            return invalid(r"a hyphen at either end of a range must be written `\-`");
        }
        match self.member()? {
            Member::Char(last) if first <= last => Ok((first, last)),
            Member::Char(last) => invalid(format!("the range from {first:?} to {last:?} runs backwards")),
            Member::Set(_) => invalid("a range must end with a single character"),
        }
    }
}
