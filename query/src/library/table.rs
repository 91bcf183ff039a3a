//! Every built-in function, in the notation that `notation.rs` reads.

use datatypes::{Field, TemporalType};

/// Makes an enum for each family of functions, and lists their rows.
macro_rules! families {
    ($($family:ident { $($function:ident $($row:literal)+,)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Builtin {
            $($family($family),)*
            /// One of the `…-from-…` functions on dates, times and durations.
            Field(Field),
            Current(TemporalType),
        }

        $(
            #[derive(Clone, Copy, Debug, PartialEq, Eq)]
            pub enum $family {
                $($function,)*
            }
        )*

        const ROWS: &[(Builtin, &str)] = &[$($($((Builtin::$family($family::$function), $row),)+)*)*];
    };
}

families! {
    Environment {
        Position "position() integer",
        Last "last() integer",
        Error "error(; QName?, string, item*) item*",
        Trace "trace(item*; string) item*",
        StaticBaseUri "static-base-uri() anyURI?",
        DefaultCollation "default-collation() string",
        DefaultLanguage "default-language() language",
        Variable "environment-variable(string) string?",
        Variables "available-environment-variables() string*",
        Random "random-number-generator(; atomic?) map",
    }
    Strings {
        String "string(; item?=.) string",
        Concat "concat(atomic?, atomic?...) string",
        Join "string-join(atomic*; string) string",
        Length "string-length(; string?=string) integer",
        Contains "contains(string?, string?; string) boolean",
        StartsWith "starts-with(string?, string?; string) boolean",
        EndsWith "ends-with(string?, string?; string) boolean",
        Before "substring-before(string?, string?; string) string",
        After "substring-after(string?, string?; string) string",
        ContainsToken "contains-token(string*, string; string) boolean",
        Substring "substring(string?, double; double) string",
        NormalizeSpace "normalize-space(; string?=string) string",
        NormalizeUnicode "normalize-unicode(string?; string) string",
        Translate "translate(string?, string, string) string",
        UpperCase "upper-case(string?) string",
        LowerCase "lower-case(string?) string",
        Compare "compare(string?, string?; string) integer?",
        CodepointEqual "codepoint-equal(string?, string?) boolean?",
        CollationKey "collation-key(string; string) base64Binary",
        ToCodepoints "string-to-codepoints(string?) integer*",
        FromCodepoints "codepoints-to-string(integer*) string",
        EncodeForUri "encode-for-uri(string?) string",
        IriToUri "iri-to-uri(string?) string",
        EscapeHtmlUri "escape-html-uri(string?) string",
        ResolveUri "resolve-uri(string?; string) anyURI?",
    }
    Matching {
        Matches "matches(string?, string; string) boolean",
        Replace "replace(string?, string, string; string) string",
        Tokenize "tokenize(string?; string, string) string*",
        Analyze "analyze-string(string?, string; string) element",
    }
    Numbers {
        Number "number(; atomic?=.) double",
        Abs "abs(numeric?) numeric?",
        Floor "floor(numeric?) numeric?",
        Ceiling "ceiling(numeric?) numeric?",
        Round "round(numeric?; integer) numeric?",
        RoundHalfToEven "round-half-to-even(numeric?; integer) numeric?",
        Sum "sum(atomic*; atomic?) atomic?",
        Avg "avg(atomic*) atomic?",
        Min "min(atomic*; string) atomic?",
        Max "max(atomic*; string) atomic?",
    }
    Math {
        Pi "math:pi() double",
        Exp "math:exp(double?) double?",
        Exp10 "math:exp10(double?) double?",
        Log "math:log(double?) double?",
        Log10 "math:log10(double?) double?",
        Pow "math:pow(double?, numeric) double?",
        Sqrt "math:sqrt(double?) double?",
        Sin "math:sin(double?) double?",
        Cos "math:cos(double?) double?",
        Tan "math:tan(double?) double?",
        Asin "math:asin(double?) double?",
        Acos "math:acos(double?) double?",
        Atan "math:atan(double?) double?",
        Atan2 "math:atan2(double, double) double",
    }
    Formats {
        Integer "format-integer(integer?, string; string?) string",
        Number "format-number(numeric?, string; string?) string",
        Temporal
            "format-dateTime(dateTime?, string; string?, string?, string?) string?"
            "format-date(date?, string; string?, string?, string?) string?"
            "format-time(time?, string; string?, string?, string?) string?",
    }
    Sequences {
        True "true() boolean",
        False "false() boolean",
        Boolean "boolean(item*) boolean",
        Not "not(item*) boolean",
        Count "count(item*) integer",
        Empty "empty(item*) boolean",
        Exists "exists(item*) boolean",
        Data "data(; item*=.) atomic*",
        DistinctValues "distinct-values(atomic*; string) atomic*",
        IndexOf "index-of(atomic*, atomic; string) integer*",
        InsertBefore "insert-before(item*, integer, item*) item*",
        Remove "remove(item*, integer) item*",
        Reverse "reverse(item*) item*",
        Subsequence "subsequence(item*, double; double) item*",
        Head "head(item*) item?",
        Tail "tail(item*) item*",
        Unordered "unordered(item*) item*",
        ZeroOrOne "zero-or-one(item*) item?",
        OneOrMore "one-or-more(item*) item+",
        ExactlyOne "exactly-one(item*) item",
        DeepEqual "deep-equal(item*, item*; string) boolean",
    }
    Nodes {
        Name "name(; node?=.) string",
        LocalName "local-name(; node?=.) string",
        NamespaceUri "namespace-uri(; node?=.) anyURI",
        NodeName "node-name(; node?=.) QName?",
        Nilled "nilled(; node?=.) boolean?",
        Root "root(; node?=.) node?",
        Path "path(; node?=.) string?",
        GenerateId "generate-id(; node?=.) string",
        HasChildren "has-children(; node?=.) boolean",
        Innermost "innermost(node*) node*",
        Outermost "outermost(node*) node*",
        Lang "lang(string?; node=.) boolean",
    }
    Documents {
        Doc "doc(string?) document?",
        DocAvailable "doc-available(string?) boolean",
        Collection "collection(; string?) item*",
        UriCollection "uri-collection(; string?) anyURI*",
        DocumentUri "document-uri(; node?=.) anyURI?",
        BaseUri "base-uri(; node?=.) anyURI?",
        Id "id(string*; node=root) element*" "element-with-id(string*; node=root) element*",
        IdRef "idref(string*; node=root) node*",
        External
            "unparsed-text(string?; string) string?"
            "unparsed-text-lines(string?; string) string*"
            "json-doc(string?; map) item?",
        ExternalAvailable "unparsed-text-available(string?; string) boolean",
    }
    Names {
        QName "QName(string?, string) QName",
        Resolve "resolve-QName(string?, element) QName?",
        Prefix "prefix-from-QName(QName?) NCName?",
        LocalName "local-name-from-QName(QName?) NCName?",
        Namespace "namespace-uri-from-QName(QName?) anyURI?",
        NamespaceForPrefix "namespace-uri-for-prefix(string?, element) anyURI?",
        InScopePrefixes "in-scope-prefixes(element) string*",
    }
    Dates {
        DateTime "dateTime(date?, time?) dateTime?",
        ImplicitTimezone "implicit-timezone() dayTimeDuration",
        Timezone
            "timezone-from-dateTime(dateTime?) dayTimeDuration?"
            "timezone-from-date(date?) dayTimeDuration?"
            "timezone-from-time(time?) dayTimeDuration?",
        Adjust
            "adjust-dateTime-to-timezone(dateTime?; dayTimeDuration?) dateTime?"
            "adjust-date-to-timezone(date?; dayTimeDuration?) date?"
            "adjust-time-to-timezone(time?; dayTimeDuration?) time?",
        ParseIetf "parse-ietf-date(string?) dateTime?",
    }
    Texts {
        ParseXml "parse-xml(string?) document?",
        ParseXmlFragment "parse-xml-fragment(string?) document?",
        Serialize "serialize(item*; item?) string",
        ParseJson "parse-json(string?; map) item?",
        JsonToXml "json-to-xml(string?; map) document?",
        XmlToJson "xml-to-json(node?; map) string?",
    }
    HigherOrder {
        Lookup "function-lookup(QName, integer) function?",
        Name "function-name(function) QName?",
        Arity "function-arity(function) integer",
        ForEach "for-each(item*, call<item: item*>) item*",
        Filter "filter(item*, call<item: boolean>) item*",
        FoldLeft "fold-left(item*, item*, call<item* item: item*>) item*",
        FoldRight "fold-right(item*, item*, call<item item*: item*>) item*",
        ForEachPair "for-each-pair(item*, item*, call<item item: item*>) item*",
        Sort "sort(item*; string?, call<item: atomic*>) item*",
        Apply "apply(function, array) item*",
    }
    Maps {
        Merge "map:merge(map*; map) map",
        Size "map:size(map) integer",
        Keys "map:keys(map) atomic*",
        Contains "map:contains(map, atomic) boolean",
        Get "map:get(map, atomic) item*",
        Find "map:find(item*, atomic) array",
        Put "map:put(map, atomic, item*) map",
        Entry "map:entry(atomic, item*) map",
        Remove "map:remove(map, atomic*) map",
        ForEach "map:for-each(map, call<atomic item*: item*>) item*",
    }
    Arrays {
        Size "array:size(array) integer",
        Get "array:get(array, integer) item*",
        Put "array:put(array, integer, item*) array",
        Append "array:append(array, item*) array",
        Subarray "array:subarray(array, integer; integer) array",
        Remove "array:remove(array, integer*) array",
        InsertBefore "array:insert-before(array, integer, item*) array",
        Head "array:head(array) item*",
        Tail "array:tail(array) array",
        Reverse "array:reverse(array) array",
        Join "array:join(array*) array",
        Flatten "array:flatten(item*) item*",
        ForEach "array:for-each(array, call<item*: item*>) array",
        Filter "array:filter(array, call<item*: boolean>) array",
        FoldLeft "array:fold-left(array, item*, call<item* item*: item*>) item*",
        FoldRight "array:fold-right(array, item*, call<item* item*: item*>) item*",
        ForEachPair "array:for-each-pair(array, array, call<item* item*: item*>) array",
        Sort "array:sort(array; string?, call<item*: atomic*>) array",
    }
}

const CURRENT: [(TemporalType, &str); 3] = [
    (TemporalType::DateTime, "current-dateTime() dateTimeStamp"),
    (TemporalType::Date, "current-date() date"),
    (TemporalType::Time, "current-time() time"),
];

/// Each field, what it is called in a date or time and in a duration, and the other type beside `dateTime` that has it.
const FIELDS: [(Field, &str, &str, &str); 6] = [
    (Field::Year, "year", "years", "date"),
    (Field::Month, "month", "months", "date"),
    (Field::Day, "day", "days", "date"),
    (Field::Hour, "hours", "hours", "time"),
    (Field::Minute, "minutes", "minutes", "time"),
    (Field::Second, "seconds", "seconds", "time"),
];

pub fn rows() -> impl Iterator<Item = (Builtin, String)> {
    let current = CURRENT.map(|(kind, row)| (Builtin::Current(kind), row));
    let fields = FIELDS.into_iter().flat_map(|(field, one, many, part)| {
        let result = if field == Field::Second { "decimal" } else { "integer" };
        [(one, "dateTime"), (one, part), (many, "duration")]
            .map(|(name, of)| (Builtin::Field(field), format!("{name}-from-{of}({of}?) {result}?")))
    });
    ROWS.iter().copied().chain(current).map(|(builtin, row)| (builtin, row.to_owned())).chain(fields)
}
