//! Sets of characters: escapes such as `\w`, Unicode's categories and blocks, and the variants of case.

use std::collections::HashMap;
use std::sync::{LazyLock, OnceLock};

use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind};

/// XML's name characters, as the inside of a class in the syntax of `regex_syntax`.
pub const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\x{10000}-\x{EFFFF}";
pub const NAME_MORE: &str = r"\-.0-9\xB7\u0300-\u036F\u203F\u2040";

/// XML Schema leaves out `Cs`, the surrogates, which are not characters.
const CATEGORIES: &str = "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po Z Zs Zl Zp S Sm Sc Sk So \
                          C Cc Cf Co Cn";

pub fn of_ranges(ranges: impl IntoIterator<Item = (char, char)>) -> ClassUnicode {
    ClassUnicode::new(ranges.into_iter().map(|(first, last)| ClassUnicodeRange::new(first, last)))
}

pub fn of_chars(chars: &str) -> ClassUnicode {
    of_ranges(chars.chars().map(|c| (c, c)))
}

pub fn complement(class: &ClassUnicode) -> ClassUnicode {
    let mut rest = of_ranges([('\0', char::MAX)]);
    rest.difference(class);
    rest
}

pub fn contains(class: &ClassUnicode, c: char) -> bool {
    let ranges = class.ranges();
    ranges.get(ranges.partition_point(|range| range.end() < c)).is_some_and(|range| range.start() <= c)
}

/// Reads a class from the tables of `regex_syntax`, which gives a class of one character as a literal.
fn from_tables(class: &str) -> Option<ClassUnicode> {
    match regex_syntax::parse(class).ok()?.into_kind() {
        HirKind::Class(Class::Unicode(class)) => Some(class),
        HirKind::Literal(literal) => str::from_utf8(&literal.0).ok().map(of_chars),
        _ => None,
    }
}

/// The set of `\s`, `\d`, `\w`, `\i` or `\c`, or its complement for the capital letter.
pub fn escape(letter: char) -> Option<ClassUnicode> {
    static NOT_WORD: OnceLock<Option<ClassUnicode>> = OnceLock::new();
    let class = match letter.to_ascii_lowercase() {
        's' => of_chars(" \t\r\n"),
        'd' => category("Nd")?,
        'w' => complement(NOT_WORD.get_or_init(|| from_tables(r"[\p{P}\p{Z}\p{C}]")).as_ref()?),
        'i' => from_tables(&format!("[{NAME_START}]"))?,
        'c' => from_tables(&format!("[{NAME_START}{NAME_MORE}]"))?,
        _ => return None,
    };
    Some(if letter.is_ascii_uppercase() { complement(&class) } else { class })
}

pub fn category(name: &str) -> Option<ClassUnicode> {
    CATEGORIES.split(' ').find(|known| *known == name).and_then(|name| from_tables(&format!(r"\p{{gc={name}}}")))
}

/// The block with this name, written without spaces. The names of Unicode 3.1 that have since changed still hold.
pub fn block(name: &str) -> Option<ClassUnicode> {
    static BLOCKS: LazyLock<HashMap<String, (char, char)>> = LazyLock::new(|| {
        let mut blocks = HashMap::new();
        // Every block starts at a multiple of 16.
        for first in (0..=u32::from(char::MAX)).step_by(16).filter_map(char::from_u32) {
            if let Some(block) = unicode_blocks::find_unicode_block(first)
                && block.start() == u32::from(first)
                && let Some(last) = char::from_u32(block.end())
            {
                blocks.insert(block.name().replace(' ', ""), (first, last));
            }
        }
        blocks
    });
    match name {
        "Greek" => block("GreekandCoptic"),
        "CombiningMarksforSymbols" => block("CombiningDiacriticalMarksforSymbols"),
        "PrivateUse" => {
            Some(of_ranges([('\u{E000}', '\u{F8FF}'), ('\u{F0000}', '\u{FFFFD}'), ('\u{100000}', '\u{10FFFD}')]))
        }
        "HighSurrogates" | "HighPrivateUseSurrogates" | "LowSurrogates" => Some(ClassUnicode::empty()),
        _ => BLOCKS.get(name).map(|range| of_ranges([*range])),
    }
}

/// The sorted pairs of different characters that have the same lower case or the same upper case. That is XPath's
/// rule, and not quite Unicode's case folding: it pairs the dotless `ı` with `i`.
static VARIANTS: LazyLock<Vec<(char, char)>> = LazyLock::new(|| {
    let cased = from_tables(r"\p{Changes_When_Casemapped}").expect("the tables have this property");
    let mut pairs = Vec::new();
    for convert in [str::to_lowercase, str::to_uppercase] {
        let mut alike: HashMap<String, Vec<char>> = HashMap::new();
        for c in cased.iter().flat_map(|range| range.start()..=range.end()) {
            let others = alike.entry(convert(c.encode_utf8(&mut [0; 4]))).or_default();
            pairs.extend(others.iter().flat_map(|&other| [(c, other), (other, c)]));
            others.push(c);
        }
    }
    pairs.sort_unstable();
    pairs.dedup();
    pairs
});

/// The other cases of the characters from `first` to `last`.
pub fn case_variants(first: char, last: char) -> impl Iterator<Item = char> {
    let from = VARIANTS.partition_point(|(c, _)| *c < first);
    VARIANTS[from..].iter().take_while(move |(c, _)| *c <= last).map(|(_, variant)| *variant)
}
