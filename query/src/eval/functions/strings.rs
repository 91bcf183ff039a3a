//! Functions on strings. Lengths and positions count characters.

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use super::Call;
use super::documents::resolved;
use super::numbers::window;
use crate::error::{Res, fail, quoted};
use crate::library::Strings;
use crate::model::atomic::{Atomic, SPACE, normalize_space, words};
use crate::model::cast::hexadecimal;
use crate::model::memory::{Text, Writer};
use crate::model::sequence::{Flow, Item, Seq};
use crate::model::types::AtomicType;

impl Call<'_> {
    pub fn strings(&self, function: Strings) -> Res<Seq> {
        let (budget, dialect) = (self.budget(), self.context.dialect);
        let find = |text: &str, other: &str| memchr::memmem::find(text.as_bytes(), other.as_bytes());
        match function {
            Strings::String => match self.item(0)? {
                None => self.text(""),
                Some(Item::Node(node)) => node.text(self.view()).map(Seq::from),
                Some(Item::Atomic(value)) => {
                    self.context.machine.ambiguities.note_written(&value);
                    value.into_text(budget).map(Seq::from)
                }
                Some(other) => {
                    fail("FOTY0014", format!("{} has no string value: use serialize()", other.describe(self.view())))
                }
            },
            Strings::Length => self.with_string(0, |text| self.count(text.chars().count())),
            Strings::Contains => self.searching(|_, text, other| Ok(find(text, other).is_some().into())),
            Strings::StartsWith => self.searching(|_, text, other| Ok(text.starts_with(other).into())),
            Strings::EndsWith => self.searching(|_, text, other| Ok(text.ends_with(other).into())),
            Strings::Before => self.searching(|own, text, other| self.text(&own[..find(text, other).unwrap_or(0)])),
            Strings::After => self
                .searching(|own, text, other| self.text(find(text, other).map_or("", |at| &own[at + other.len()..]))),
            Strings::ContainsToken => {
                let (token, collation) = (self.string(1)?, self.collation(2)?);
                let token = collation.key(token.trim_matches(SPACE));
                let mut has_it =
                    |text: Atomic| Ok(Flow::stop_if(words(&collation.key(&text.lexical())).any(|word| word == token)));
                Ok((self.each_atomic(0, &mut has_it)? == Flow::Stop).into())
            }
            Strings::NormalizeSpace => self.with_string(0, |text| self.text(&normalize_space(text)))?,
            Strings::UpperCase => self.written(self.string(0)?.chars().flat_map(char::to_uppercase)),
            Strings::LowerCase => self.with_string(0, |text| self.text(&text.to_lowercase()))?,
            Strings::EncodeForUri => self.escaped(|byte| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte)),
            Strings::IriToUri => self.escaped(|byte| byte.is_ascii_graphic() && !b"<>\"{}|\\^`".contains(&byte)),
            Strings::EscapeHtmlUri => self.escaped(|byte| (b' '..=b'~').contains(&byte)),
            Strings::ResolveUri => self.resolve_uri(),
            Strings::Concat => {
                let mut out = Writer::default();
                (0..self.arguments.len())
                    .try_for_each(|part| self.with_string(part, |part| out.push(budget, part))?)?;
                out.finish(budget).map(Seq::from)
            }
            Strings::Join => {
                let mut out = Writer::default();
                self.context.join_values(&self.arguments[0], &self.string(1)?, &mut out)?;
                out.finish(budget).map(Seq::from)
            }
            Strings::Substring => {
                let (skip, take) = window(self.double(1)?, self.has(2).then(|| self.double(2)).transpose()?);
                let offset = |text: &str, count| text.char_indices().nth(count).map_or(text.len(), |(at, _)| at);
                self.with_string(0, |text| {
                    let rest = &text[offset(text, skip)..];
                    self.text(&rest[..offset(rest, take)])
                })?
            }
            Strings::Translate => self.translate(),
            Strings::NormalizeUnicode => self.normalize_unicode(),
            Strings::Compare | Strings::CodepointEqual => {
                let (a, b, collation) = (self.optional_string(0)?, self.optional_string(1)?, self.collation(2)?);
                let Some((a, b)) = a.zip(b) else { return Ok(Seq::Empty) };
                let order = || dialect.integer(collation.key(&a).cmp(&collation.key(&b)) as i128);
                Ok(if function == Strings::Compare { order().into() } else { (a == b).into() })
            }
            Strings::CollationKey => {
                let digits = hexadecimal(self.collation(1)?.key(&self.string(0)?).as_bytes());
                Ok(Atomic::Binary(Text::new(budget, &digits)?, AtomicType::Base64Binary).into())
            }
            Strings::ToCodepoints => {
                Seq::of(budget, self.string(0)?.chars().map(|c| Ok(dialect.count(c as usize).into())))
            }
            Strings::FromCodepoints => self.characters(),
        }
    }

    /// Gives `search` the first string as it is, and both as the collation compares them.
    #[inline]
    fn searching(&self, search: impl FnOnce(&str, &str, &str) -> Res<Seq>) -> Res<Seq> {
        let (other, collation) = (self.string(1)?, self.collation(2)?);
        self.with_string(0, |text| search(text, &collation.key(text), &collation.key(&other)))?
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

    fn escaped(&self, keeps: fn(u8) -> bool) -> Res<Seq> {
        let digit = |value: u8| b"0123456789ABCDEF"[usize::from(value)];
        let spell = |byte: u8| if keeps(byte) { [byte, 0, 0] } else { [b'%', digit(byte >> 4), digit(byte & 15)] };
        self.written(self.string(0)?.bytes().flat_map(spell).filter(|byte| *byte != 0).map(char::from))
    }

    fn resolve_uri(&self) -> Res<Seq> {
        let (relative, base) = (self.optional_string(0)?, self.optional_string(1)?);
        match (relative, base.as_deref().or(self.context.settings().base_uri.as_deref())) {
            (None, _) => Ok(Seq::Empty),
            // A document's name is the base URI of its nodes, although it is not absolute.
            (Some(relative), Some(base))
                if !datatypes::is_absolute_uri(base) && self.view().document(base)?.is_some() =>
            {
                self.uri(&resolved(&relative, base))
            }
            (Some(relative), Some(base)) => self.uri(&datatypes::resolve_uri(&relative, base)?),
            (Some(absolute), None) if datatypes::is_absolute_uri(&absolute) => self.uri(&absolute),
            (Some(_), None) => fail("FONS0005", "there is no base URI: give one as the second argument"),
        }
    }

    fn translate(&self) -> Res<Seq> {
        let (from, to) = (self.string(1)?, self.string(2)?);
        let (mut map, mut to) = (FxHashMap::default(), to.chars());
        for c in from.chars() {
            map.entry(c).or_insert(to.next());
        }
        self.written(self.string(0)?.chars().filter_map(|c| *map.get(&c).unwrap_or(&Some(c))))
    }

    fn normalize_unicode(&self) -> Res<Seq> {
        let (text, form) = (self.string(0)?, self.has(1).then(|| self.string(1)).transpose()?);
        match &*form.as_deref().unwrap_or("NFC").trim_matches(SPACE).to_ascii_uppercase() {
            "" => Ok(text.into()),
            "NFC" => self.written(text.nfc()),
            "NFD" => self.written(text.nfd()),
            "NFKC" => self.written(text.nfkc()),
            "NFKD" => self.written(text.nfkd()),
            other => fail("FOCH0003", format!("the normalization form {} is not supported", quoted(other))),
        }
    }

    fn characters(&self) -> Res<Seq> {
        let mut out = Writer::default();
        self.each_atomic(0, &mut |code| {
            let c = code.whole().and_then(|code| char::from_u32(code.try_into().ok()?));
            match c.filter(|c| tree::intake::is_char(*c)) {
                Some(c) => out.push(self.budget(), c.encode_utf8(&mut [0; 4])).map(|()| Flow::More),
                None => fail("FOCH0001", format!("{} is the code of no character that XML allows", code.lexical())),
            }
        })?;
        out.finish(self.budget()).map(Seq::from)
    }
}
