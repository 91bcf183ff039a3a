//! Functions on strings. Lengths and positions count characters.

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use crate::error::{Res, fail, quoted};
use crate::eval::Context;
use crate::eval::functions::numbers::window;
use crate::model::atomic::{SPACE, normalize_space};
use crate::model::memory::Writer;
use crate::model::sequence::{Flow, Seq};
use crate::syntax::Expr;
use crate::syntax::builtin::Strings;

impl Context<'_> {
    pub(super) fn strings(&self, function: Strings, arguments: &[Expr]) -> Res<Seq> {
        let subject = &arguments[0];
        let test = |holds: fn(&str, &str) -> bool| {
            let other = self.string(&arguments[1])?;
            self.with_string(subject, |text| holds(text, &other).into())
        };
        let part = |cut: for<'t> fn(&'t str, &str) -> Option<&'t str>| {
            let other = self.string(&arguments[1])?;
            self.with_string(subject, |text| self.text(cut(text, &other).unwrap_or_default()))?
        };
        match function {
            Strings::String => self.string(subject).map(Seq::from),
            Strings::Length => self.with_string(subject, |text| text.chars().count().into()),
            Strings::Contains => test(|text, other| memchr::memmem::find(text.as_bytes(), other.as_bytes()).is_some()),
            Strings::StartsWith => test(|text, other| text.starts_with(other)),
            Strings::EndsWith => test(|text, other| text.ends_with(other)),
            Strings::Before => part(|text, other| Some(text.split_once(other)?.0)),
            Strings::After => part(|text, other| Some(text.split_once(other)?.1)),
            Strings::NormalizeSpace => self.with_string(subject, |text| self.text(&normalize_space(text)))?,
            Strings::UpperCase => self.written(self.string(subject)?.chars().flat_map(char::to_uppercase)),
            Strings::LowerCase => self.with_string(subject, |text| self.text(&text.to_lowercase()))?,
            Strings::EncodeForUri => {
                self.escaped(subject, |byte| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte))
            }
            Strings::IriToUri => {
                self.escaped(subject, |byte| byte.is_ascii_graphic() && !b"<>\"{}|\\^`".contains(&byte))
            }
            Strings::EscapeHtmlUri => self.escaped(subject, |byte| (b' '..=b'~').contains(&byte)),
            Strings::Concat => {
                let mut out = Writer::default();
                arguments
                    .iter()
                    .try_for_each(|part| self.with_string(part, |part| out.push(self.budget(), part))?)?;
                out.finish(self.budget()).map(Seq::from)
            }
            Strings::Join => {
                let (mut out, separator) =
                    (Writer::default(), arguments.get(1).map(|text| self.string(text)).transpose()?);
                self.join_values(subject, separator.as_deref().unwrap_or_default(), &mut out)?;
                out.finish(self.budget()).map(Seq::from)
            }
            Strings::Substring => {
                let length = arguments.get(2).map(|length| self.number(length)).transpose()?;
                let (skip, take) = window(self.number(&arguments[1])?, length);
                let offset = |text: &str, count| text.char_indices().nth(count).map_or(text.len(), |(at, _)| at);
                self.with_string(subject, |text| {
                    let rest = &text[offset(text, skip)..];
                    self.text(&rest[..offset(rest, take)])
                })?
            }
            Strings::Translate => self.translate(arguments),
            Strings::NormalizeUnicode => self.normalize_unicode(arguments),
            Strings::Compare | Strings::CodepointEqual => {
                let (Some(a), Some(b)) = (self.atomic(subject)?, self.atomic(&arguments[1])?) else {
                    return Ok(Seq::Empty);
                };
                let order = a.lexical().cmp(&b.lexical());
                Ok(if function == Strings::Compare { f64::from(order as i8).into() } else { order.is_eq().into() })
            }
            Strings::ToCodepoints => {
                Seq::of(self.budget(), self.string(subject)?.chars().map(|c| Ok((c as usize).into())))
            }
            Strings::FromCodepoints => self.characters(subject),
        }
    }

    /// A string that may be many times as long as what it was made from.
    fn written(&self, characters: impl Iterator<Item = char>) -> Res<Seq> {
        let (mut out, mut chunk) = (Writer::default(), String::new());
        for c in characters {
            chunk.push(c);
            if chunk.len() >= 4096 {
                out.push(self.budget(), &chunk)?;
                chunk.clear();
            }
        }
        out.push(self.budget(), &chunk)?;
        out.finish(self.budget()).map(Seq::from)
    }

    fn escaped(&self, subject: &Expr, keeps: fn(u8) -> bool) -> Res<Seq> {
        let digit = |value: u8| b"0123456789ABCDEF"[usize::from(value)];
        let spell = |byte: u8| if keeps(byte) { [byte, 0, 0] } else { [b'%', digit(byte >> 4), digit(byte & 15)] };
        self.written(self.string(subject)?.bytes().flat_map(spell).filter(|byte| *byte != 0).map(char::from))
    }

    fn translate(&self, arguments: &[Expr]) -> Res<Seq> {
        let (from, to) = (self.string(&arguments[1])?, self.string(&arguments[2])?);
        let (mut map, mut to) = (FxHashMap::default(), to.chars());
        for c in from.chars() {
            map.entry(c).or_insert(to.next());
        }
        self.written(self.string(&arguments[0])?.chars().filter_map(|c| *map.get(&c).unwrap_or(&Some(c))))
    }

    fn normalize_unicode(&self, arguments: &[Expr]) -> Res<Seq> {
        let (text, form) = (self.string(&arguments[0])?, arguments.get(1).map(|form| self.string(form)).transpose()?);
        match &*form.as_deref().unwrap_or("NFC").trim_matches(SPACE).to_ascii_uppercase() {
            "" => Ok(text.into()),
            "NFC" => self.written(text.nfc()),
            "NFD" => self.written(text.nfd()),
            "NFKC" => self.written(text.nfkc()),
            "NFKD" => self.written(text.nfkd()),
            other => fail("FOCH0003", format!("the normalization form {} is not supported", quoted(other))),
        }
    }

    fn characters(&self, codes: &Expr) -> Res<Seq> {
        let mut out = Writer::default();
        self.each(codes, &mut |code| {
            let code = code.atomize(self.view)?.number();
            match char::from_u32(code as u32).filter(|c| code.fract() == 0.0 && tree::intake::is_char(*c)) {
                Some(c) => out.push(self.budget(), c.encode_utf8(&mut [0; 4])).map(|()| Flow::More),
                None => fail("FOCH0001", format!("{code} is the code of no character that XML allows")),
            }
        })?;
        out.finish(self.budget()).map(Seq::from)
    }
}
