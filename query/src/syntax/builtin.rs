//! The names and signatures of the built-in functions.

use crate::model::temporal::{Field, TemporalType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Position,
    Last,
    Error,
    Strings(Strings),
    Matching(Matching),
    Numbers(Numbers),
    Sequences(Sequences),
    Nodes(Nodes),
    Dates(Dates),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strings {
    String,
    Concat,
    Join,
    Length,
    Contains,
    StartsWith,
    EndsWith,
    Before,
    After,
    Substring,
    NormalizeSpace,
    NormalizeUnicode,
    Translate,
    UpperCase,
    LowerCase,
    Compare,
    CodepointEqual,
    ToCodepoints,
    FromCodepoints,
    EncodeForUri,
    IriToUri,
    EscapeHtmlUri,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Matching {
    Matches,
    Replace,
    Tokenize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbers {
    Number,
    Abs,
    Floor,
    Ceiling,
    Round,
    RoundHalfToEven,
    Sum,
    Avg,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequences {
    True,
    False,
    Boolean,
    Not,
    Count,
    Empty,
    Exists,
    Data,
    DistinctValues,
    IndexOf,
    InsertBefore,
    Remove,
    Reverse,
    Subsequence,
    Head,
    Tail,
    Unordered,
    ZeroOrOne,
    OneOrMore,
    ExactlyOne,
    DeepEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nodes {
    Name,
    LocalName,
    NamespaceUri,
    NodeName,
    Root,
    Id,
    Lang,
    Doc,
    DocAvailable,
    Collection,
    DocumentUri,
    QName,
    ResolveQName,
    PrefixFromQName,
    LocalNameFromQName,
    NamespaceFromQName,
    NamespaceForPrefix,
    InScopePrefixes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dates {
    Current(TemporalType),
    Field(Field, TemporalType),
    Timezone(TemporalType),
    Adjust(TemporalType),
    ImplicitTimezone,
    DateTime,
}

/// What stands in for a last argument that is left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Implied {
    Nothing,
    Context,
    Root,
    /// The last argument names a collation, and only the default one will do.
    Collation,
}

pub struct Signature {
    pub builtin: Builtin,
    pub least: usize,
    pub most: usize,
    pub implied: Implied,
}

/// The function with this local name in the `fn` namespace.
pub fn signature(name: &str) -> Option<Signature> {
    use Builtin as B;
    use Implied::{Collation, Context, Nothing, Root};
    let (builtin, least, most, implied) = match name {
        "position" => (B::Position, 0, 0, Nothing),
        "last" => (B::Last, 0, 0, Nothing),
        "error" => (B::Error, 0, 3, Nothing),
        "string" => (B::Strings(Strings::String), 0, 1, Context),
        "concat" => (B::Strings(Strings::Concat), 2, usize::MAX, Nothing),
        "string-join" => (B::Strings(Strings::Join), 1, 2, Nothing),
        "string-length" => (B::Strings(Strings::Length), 0, 1, Context),
        "contains" => (B::Strings(Strings::Contains), 2, 3, Collation),
        "starts-with" => (B::Strings(Strings::StartsWith), 2, 3, Collation),
        "ends-with" => (B::Strings(Strings::EndsWith), 2, 3, Collation),
        "substring-before" => (B::Strings(Strings::Before), 2, 3, Collation),
        "substring-after" => (B::Strings(Strings::After), 2, 3, Collation),
        "substring" => (B::Strings(Strings::Substring), 2, 3, Nothing),
        "normalize-space" => (B::Strings(Strings::NormalizeSpace), 0, 1, Context),
        "normalize-unicode" => (B::Strings(Strings::NormalizeUnicode), 1, 2, Nothing),
        "translate" => (B::Strings(Strings::Translate), 3, 3, Nothing),
        "upper-case" => (B::Strings(Strings::UpperCase), 1, 1, Nothing),
        "lower-case" => (B::Strings(Strings::LowerCase), 1, 1, Nothing),
        "compare" => (B::Strings(Strings::Compare), 2, 3, Collation),
        "codepoint-equal" => (B::Strings(Strings::CodepointEqual), 2, 2, Nothing),
        "string-to-codepoints" => (B::Strings(Strings::ToCodepoints), 1, 1, Nothing),
        "codepoints-to-string" => (B::Strings(Strings::FromCodepoints), 1, 1, Nothing),
        "encode-for-uri" => (B::Strings(Strings::EncodeForUri), 1, 1, Nothing),
        "iri-to-uri" => (B::Strings(Strings::IriToUri), 1, 1, Nothing),
        "escape-html-uri" => (B::Strings(Strings::EscapeHtmlUri), 1, 1, Nothing),
        "matches" => (B::Matching(Matching::Matches), 2, 3, Nothing),
        "replace" => (B::Matching(Matching::Replace), 3, 4, Nothing),
        "tokenize" => (B::Matching(Matching::Tokenize), 1, 3, Nothing),
        "number" => (B::Numbers(Numbers::Number), 0, 1, Context),
        "abs" => (B::Numbers(Numbers::Abs), 1, 1, Nothing),
        "floor" => (B::Numbers(Numbers::Floor), 1, 1, Nothing),
        "ceiling" => (B::Numbers(Numbers::Ceiling), 1, 1, Nothing),
        "round" => (B::Numbers(Numbers::Round), 1, 2, Nothing),
        "round-half-to-even" => (B::Numbers(Numbers::RoundHalfToEven), 1, 2, Nothing),
        "sum" => (B::Numbers(Numbers::Sum), 1, 2, Nothing),
        "avg" => (B::Numbers(Numbers::Avg), 1, 1, Nothing),
        "min" => (B::Numbers(Numbers::Min), 1, 2, Collation),
        "max" => (B::Numbers(Numbers::Max), 1, 2, Collation),
        "true" => (B::Sequences(Sequences::True), 0, 0, Nothing),
        "false" => (B::Sequences(Sequences::False), 0, 0, Nothing),
        "boolean" => (B::Sequences(Sequences::Boolean), 1, 1, Nothing),
        "not" => (B::Sequences(Sequences::Not), 1, 1, Nothing),
        "count" => (B::Sequences(Sequences::Count), 1, 1, Nothing),
        "empty" => (B::Sequences(Sequences::Empty), 1, 1, Nothing),
        "exists" => (B::Sequences(Sequences::Exists), 1, 1, Nothing),
        "data" => (B::Sequences(Sequences::Data), 0, 1, Context),
        "distinct-values" => (B::Sequences(Sequences::DistinctValues), 1, 2, Collation),
        "index-of" => (B::Sequences(Sequences::IndexOf), 2, 3, Collation),
        "insert-before" => (B::Sequences(Sequences::InsertBefore), 3, 3, Nothing),
        "remove" => (B::Sequences(Sequences::Remove), 2, 2, Nothing),
        "reverse" => (B::Sequences(Sequences::Reverse), 1, 1, Nothing),
        "subsequence" => (B::Sequences(Sequences::Subsequence), 2, 3, Nothing),
        "head" => (B::Sequences(Sequences::Head), 1, 1, Nothing),
        "tail" => (B::Sequences(Sequences::Tail), 1, 1, Nothing),
        "unordered" => (B::Sequences(Sequences::Unordered), 1, 1, Nothing),
        "zero-or-one" => (B::Sequences(Sequences::ZeroOrOne), 1, 1, Nothing),
        "one-or-more" => (B::Sequences(Sequences::OneOrMore), 1, 1, Nothing),
        "exactly-one" => (B::Sequences(Sequences::ExactlyOne), 1, 1, Nothing),
        "deep-equal" => (B::Sequences(Sequences::DeepEqual), 2, 3, Collation),
        "name" => (B::Nodes(Nodes::Name), 0, 1, Context),
        "local-name" => (B::Nodes(Nodes::LocalName), 0, 1, Context),
        "namespace-uri" => (B::Nodes(Nodes::NamespaceUri), 0, 1, Context),
        "node-name" => (B::Nodes(Nodes::NodeName), 0, 1, Context),
        "root" => (B::Nodes(Nodes::Root), 0, 1, Context),
        "id" => (B::Nodes(Nodes::Id), 1, 2, Root),
        "lang" => (B::Nodes(Nodes::Lang), 1, 2, Context),
        "doc" => (B::Nodes(Nodes::Doc), 1, 1, Nothing),
        "doc-available" => (B::Nodes(Nodes::DocAvailable), 1, 1, Nothing),
        "collection" => (B::Nodes(Nodes::Collection), 0, 1, Nothing),
        "document-uri" => (B::Nodes(Nodes::DocumentUri), 0, 1, Context),
        "QName" => (B::Nodes(Nodes::QName), 2, 2, Nothing),
        "resolve-QName" => (B::Nodes(Nodes::ResolveQName), 2, 2, Nothing),
        "prefix-from-QName" => (B::Nodes(Nodes::PrefixFromQName), 1, 1, Nothing),
        "local-name-from-QName" => (B::Nodes(Nodes::LocalNameFromQName), 1, 1, Nothing),
        "namespace-uri-from-QName" => (B::Nodes(Nodes::NamespaceFromQName), 1, 1, Nothing),
        "namespace-uri-for-prefix" => (B::Nodes(Nodes::NamespaceForPrefix), 2, 2, Nothing),
        "in-scope-prefixes" => (B::Nodes(Nodes::InScopePrefixes), 1, 1, Nothing),
        "implicit-timezone" => (B::Dates(Dates::ImplicitTimezone), 0, 0, Nothing),
        "dateTime" => (B::Dates(Dates::DateTime), 2, 2, Nothing),
        _ => {
            let (function, least, most) = date_function(name)?;
            (B::Dates(function), least, most, Nothing)
        }
    };
    Some(Signature { builtin, least, most, implied })
}

/// The families `current-T`, `adjust-T-to-timezone` and `F-from-T`.
fn date_function(name: &str) -> Option<(Dates, usize, usize)> {
    use TemporalType::{Date, DateTime, Duration, Time};
    let moment = |name: &str| [DateTime, Date, Time].into_iter().find(|kind| kind.name()[3..] == *name);
    if let Some(kind) = name.strip_prefix("current-") {
        return Some((Dates::Current(moment(kind)?), 0, 0));
    }
    if let Some(rest) = name.strip_prefix("adjust-") {
        return Some((Dates::Adjust(moment(rest.strip_suffix("-to-timezone")?)?), 1, 2));
    }
    let (field, kind) = name.split_once("-from-")?;
    let kind = if kind == "duration" { Duration } else { moment(kind)? };
    let field = match (field, kind) {
        ("timezone", DateTime | Date | Time) => return Some((Dates::Timezone(kind), 1, 1)),
        ("year", DateTime | Date) | ("years", Duration) => Field::Year,
        ("month", DateTime | Date) | ("months", Duration) => Field::Month,
        ("day", DateTime | Date) | ("days", Duration) => Field::Day,
        ("hours", DateTime | Time | Duration) => Field::Hour,
        ("minutes", DateTime | Time | Duration) => Field::Minute,
        ("seconds", DateTime | Time | Duration) => Field::Second,
        _ => return None,
    };
    Some((Dates::Field(field, kind), 1, 1))
}

impl Builtin {
    /// Whether its result is known to be no number, so that as a predicate it picks no position.
    pub fn gives_no_number(self) -> bool {
        use Sequences::{Boolean, DeepEqual, Empty, Exists, False, Not, True};
        match self {
            Builtin::Strings(function) => {
                !matches!(function, Strings::Length | Strings::Compare | Strings::ToCodepoints)
            }
            Builtin::Sequences(function) => {
                matches!(function, True | False | Boolean | Not | Empty | Exists | DeepEqual)
            }
            Builtin::Matching(_) | Builtin::Nodes(_) => true,
            _ => false,
        }
    }
}
