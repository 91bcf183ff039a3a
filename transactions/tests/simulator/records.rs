//! Documents of records with numbers, dates and flags, and requests on them in both dialects.
//!
//! ```text
//! <r><i id='1' n='7' d='2024-01-02Z' f='true' s='a'><v>3</v><v>1e3</v></i> … </r>
//! ```
//!
//! Most values are ordinary. The *odd* ones are read differently by the two dialects, or make a cast fail. In many
//! histories only the writes bring them, since one such value makes every comparison on its path fail in XQuery.

use query::Dialect;

use crate::expression::{COLLECTION, Expression, IMPORT};
use crate::grammar::{DOCUMENTS, Grammar};

/// One kind of value.
struct Field {
    /// The ways to it from a record. The first is the one that is written.
    keys: &'static [&'static str],
    ordinary: &'static [&'static str],
    odd: &'static [&'static str],
    /// What it is compared with.
    bounds: &'static [&'static str],
}

#[rustfmt::skip]
const NUMBER: Field = Field {
    keys: &["@n"],
    ordinary: &["0", "3", "5", "5.0", "7", "12", "1000", "1234567890123456789", "1234567890123456788"],
    odd: &["1e3", "1e3", "+5", "+5", "5e-1", "INF", "-INF", "NaN", "abc", "abc", "", " 7 ", "-0"],
    bounds: &["0", "3", "5", "5", "7", "6.5", "1000", "1e3", "'5'", "'1e3'", "1234567890123456789", "xs:double('INF')"],
};
const MEMBER: Field = Field { keys: &["v[1]", "v", "v", "v/text()", "*"], ..NUMBER };
#[rustfmt::skip]
const DATE: Field = Field {
    keys: &["@d"],
    ordinary: &["2023-12-31", "2024-01-01", "2024-01-01Z", "2024-01-01+14:00", "2024-01-02-10:00", "2024-01-02", "2024-03-01"],
    odd: &["2024-02-30", "2024-1-1", "2024-01-01T12:00:00", " 2024-01-02 ", "", "2024"],
    bounds: &[
        "xs:date('2024-01-01')", "xs:date('2024-01-02')", "xs:date('2024-01-02+14:00')", "xs:date('2024-02-01Z')",
        "xs:date('2024-01-01-10:00')", "'2024-01-01'", "'2024-01-02'", "'2024'", "xs:dateTime('2024-01-01T12:00:00Z')",
    ],
};
const FLAG: Field = Field {
    keys: &["@f"],
    ordinary: &["true", "true", "1"],
    odd: &["false", "false", "0", "", "no"],
    bounds: &["true()", "true()", "false()", "'true'", "1"],
};
const STRING: Field = Field {
    keys: &["@s"],
    ordinary: &["a", "a", "ab", "b", "B"],
    odd: &["", "5", "+5", "é"],
    bounds: &["'a'", "'a'", "'ab'", "'b'", "''", "'5'"],
};
const FIELDS: [&Field; 8] = [&NUMBER, &NUMBER, &NUMBER, &MEMBER, &DATE, &DATE, &FLAG, &STRING];

/// What stays the same throughout a history.
#[derive(Clone, Copy)]
pub struct Records {
    /// How many the first document has.
    count: u32,
    /// How many in a hundred values are odd: of those in documents, and of those that updates write.
    odd_stored: u32,
    odd_written: u32,
}

/// The making of one document or request.
struct Draft<'a> {
    grammar: &'a mut Grammar,
    records: Records,
    is_rearranged: bool,
}

impl Records {
    pub fn new(grammar: &mut Grammar) -> Records {
        Records {
            count: grammar.pick(&[2, 4, 4, 8, 20]),
            odd_stored: grammar.pick(&[0, 0, 4, 15]),
            odd_written: grammar.pick(&[15, 40, 70]),
        }
    }

    fn draft(self, grammar: &mut Grammar) -> Draft<'_> {
        Draft { grammar, records: self, is_rearranged: false }
    }

    pub fn document(self, grammar: &mut Grammar, name: &str) -> String {
        let (mut draft, count) = (self.draft(grammar), if name == DOCUMENTS[0] { self.count } else { 2 });
        format!("<r>{}</r>", String::from_iter((0..count).map(|id| draft.record(id, self.odd_stored))))
    }

    pub fn request(self, grammar: &mut Grammar) -> Expression {
        let is_updating = grammar.chance(55);
        self.draft(grammar).finish(is_updating, if is_updating { Draft::update } else { Draft::query })
    }

    /// A query that reads nothing but its conditions, so that no other lock hides one that is missing.
    pub fn probe(self, grammar: &mut Grammar) -> Expression {
        self.draft(grammar).finish(false, |draft| format!("count({})", draft.selection()))
    }
}

impl Draft<'_> {
    fn finish(mut self, is_updating: bool, body: fn(&mut Self) -> String) -> Expression {
        let body = body(&mut self);
        Expression {
            dialect: self.grammar.pick(&[Dialect::XPath1, Dialect::XQuery]),
            xml: self.new_record(),
            text: if body.contains("m:") { format!("{IMPORT}{body}") } else { body },
            is_updating,
            is_rearranged: self.is_rearranged,
        }
    }

    fn field(&mut self) -> &'static Field {
        if self.grammar.chance(20) {
            self.grammar.pick(&FIELDS)
        } else {
            FIELDS[usize::from(self.grammar.choose("field", FIELDS.len() as u8))]
        }
    }

    fn value(&mut self, field: &Field, odd: u32) -> &'static str {
        let values = if self.grammar.chance(odd) { field.odd } else { field.ordinary };
        self.grammar.pick(values)
    }

    fn record(&mut self, id: u32, odd: u32) -> String {
        let mut xml = format!("<i id='{id}'");
        for field in [&NUMBER, &DATE, &FLAG, &STRING] {
            if self.grammar.chance(90) {
                xml += &format!(" {}='{}'", &field.keys[0][1..], self.value(field, odd));
            }
        }
        let members = (0..self.grammar.random.u8(..4)).map(|_| format!("<v>{}</v>", self.value(&MEMBER, odd)));
        format!("{xml}>{}</i>", String::from_iter(members))
    }

    fn id(&mut self) -> u32 {
        self.grammar.random.u32(..self.records.count)
    }

    fn new_record(&mut self) -> String {
        let id = self.id();
        self.record(id, self.records.odd_written / 3)
    }

    fn operator(&mut self) -> &'static str {
        self.grammar.pick(&["=", "=", "=", "!=", "<", "<=", ">", ">="])
    }

    /// A condition on a record. `from` is the way to the record, and is empty in a predicate.
    fn condition(&mut self, from: &str) -> String {
        let field = self.field();
        let key = format!("{from}{}", self.grammar.pick(field.keys));
        let (how, [bound, other]) = (self.operator(), [(); 2].map(|()| self.grammar.pick(field.bounds)));
        match self.grammar.random.u8(..24) {
            0 | 1 => format!("«{key} {how} ({bound}, {other})»"),
            2 => format!("«({key} = {bound} or {key} = {other})»"),
            3 => format!("«{key} eq '{}'»", self.value(field, 20)),
            4 => format!("«{key} {how} doc('d')/r/i[@id = '{}']/{}»", self.id(), field.keys[0]),
            5 => format!("«not({key} {how} {bound})»"),
            6 => format!("«{key} castable as xs:{}»", self.grammar.pick(&["double", "date"])),
            7 => format!("«{from}@id = {}»", self.id()),
            8 => format!("«{from}@id = '{}'»", self.id()),
            9 => {
                self.is_rearranged = true;
                format!("«{bound} {how} {key}»")
            }
            10 => format!("«{key} {how} doc('d')/r/i[@id = '{}']/@n + 0»", self.id()),
            _ => format!("«{key} {how} {bound}»"),
        }
    }

    fn conditions(&mut self, from: &str) -> Vec<String> {
        let mut all = Vec::from_iter((0..self.grammar.pick(&[1, 1, 1, 2, 2, 3])).map(|_| self.condition(from)));
        if self.grammar.chance(20) {
            let field = self.field();
            let key = self.grammar.pick(field.keys);
            all.pop();
            for operators in [[">", ">="], ["<", "<="]] {
                let (how, bound) = (self.grammar.pick(&operators), self.grammar.pick(field.bounds));
                all.push(format!("«{from}{key} {how} {bound}»"));
            }
            self.grammar.random.shuffle(&mut all);
        }
        self.is_rearranged |= all.len() > 1;
        all
    }

    fn all_records(&mut self) -> String {
        match self.grammar.choose("records", 8) {
            0..4 => "doc('d')/r/i".into(),
            4 => "doc('d')//i".into(),
            5 => "/r/i".into(),
            6 => format!("collection('{COLLECTION}')//i"),
            _ => format!("collection('{COLLECTION}/{}')/r/i", self.grammar.pick(&["d", "d", "e", "f", ""])),
        }
    }

    /// The records that meet some conditions.
    fn selection(&mut self) -> String {
        let (records, between) = (self.all_records(), self.grammar.pick(&["][", "][", " and "]));
        format!("{records}[{}]", self.conditions("").join(between))
    }

    /// A loop whose inner path compares with a value of the outer record.
    fn join(&mut self) -> String {
        let (outer, inner, field, how) = (self.all_records(), self.all_records(), self.field(), self.operator());
        let [key, own] = [(); 2].map(|()| self.grammar.pick(field.keys));
        let bound = match self.grammar.random.u8(..6) {
            0 => format!("$x/{own}/number()"),
            1 => format!("$x/{own}[. castable as xs:double]/xs:double(.)"),
            2 => format!("$x/{own}/string()"),
            3 => format!("$x/{own}[. castable as xs:date]/xs:date(.)"),
            _ => format!("$x/{own}"),
        };
        let mut predicates = vec![format!("«{key} {how} {bound}»")];
        match self.grammar.random.u8(..5) {
            0 => return format!("for $x in {outer}, $y in {inner} where «$y/{key} {how} {bound}» return $y/@id"),
            1 => predicates.insert(0, self.condition("")),
            2 => predicates.push(self.condition("")),
            _ => {}
        }
        self.is_rearranged |= predicates.len() > 1;
        let function = self.grammar.pick(&["count", "count", "exists"]);
        format!("for $x in {outer} return {function}({inner}[{}])", predicates.join("]["))
    }

    fn query(&mut self) -> String {
        let (found, records, field) = (self.selection(), self.all_records(), self.field());
        let (key, bound, how) = (field.keys[0], self.grammar.pick(field.bounds), self.operator());
        match self.grammar.choose("query of records", 24) {
            0 | 1 => format!("{found}/@id"),
            2 => format!("{}({found})", self.grammar.pick(&["exists", "empty", "count"])),
            3 => format!("{found}[{}]/@id", self.grammar.pick(&["1", "2", "last()"])),
            4 => format!("({found})[1]"),
            5 => format!("count({records}/{key}[«. {how} {bound}»])"),
            6 => format!("for $x in {records} where {} return $x/@id", self.conditions("$x/").join(" and ")),
            7..11 => self.join(),
            11 => format!("for $x in {found} group by $k := string($x/{key}) order by $k return ($k, sum($x/@n))"),
            12 => {
                let order = self.grammar.pick(&["xs:double($x/@n)", "xs:date($x/@d) descending", "$x/@s", "$x/@n + 0"]);
                format!("for $x in {found} stable order by {order} count $c where $c < 3 return $x/@id")
            }
            13 => format!(
                "for {} window $w in {records} start $x when {} end at $e when $e mod 2 = 0 return count($w)",
                self.grammar.pick(&["tumbling", "sliding"]),
                self.condition("$x/")
            ),
            14 => format!(
                "let $f := function($b) {{ count({records}[«{key} {how} $b»]) }} return ({bound}, 5, 'a', 7) ! $f(.)"
            ),
            15 => format!("filter({records}, function($x) {{ boolean({}) }})/@id", self.condition("$x/")),
            16 => format!("fold-left({found}, 0, function($sum, $x) {{ $sum + $x/@n }})"),
            17 => format!("sort({found}, (), function($x) {{ string($x/{key}) }}) ! map {{ 'id': string(@id) }}"),
            18 => format!("try {{ count({found}) }} catch * {{ string($err:code), $err:description }}"),
            19 => format!("try {{ {found}/@id }} catch err:FORG0001 {{ count({}) }}", self.selection()),
            20 => format!("for $x in {records} return try {{ $x/{key} {how} {bound} }} catch * {{ $x/@id }}"),
            21 => format!("count(m:above({})), $m:large/@id", self.grammar.pick(NUMBER.bounds)),
            22 => format!("count(m:since('{}')(doc('d')))", self.grammar.pick(DATE.ordinary)),
            _ => format!("count({records}[«{key} {how} parse-xml($xml)/i/{key}»])"),
        }
    }

    /// A change of the record `$x`.
    fn change(&mut self) -> String {
        let field = self.field();
        let (key, value) = (field.keys[0], self.value(field, self.records.odd_written));
        match self.grammar.choose("change of a record", 14) {
            0..6 => format!("for $k in $x/{key} return replace value of node $k with '{value}'"),
            6 => format!("m:set($x/{key}, '{value}')"),
            7 => format!("replace value of node $x/@n with $x/@n + {}", self.grammar.pick(&["1", "$x/v[1]"])),
            8 => {
                let (value, place) =
                    (self.value(&MEMBER, self.records.odd_written), self.grammar.pick(&["first", "last"]));
                format!("insert node <v>{value}</v> as {place} into $x")
            }
            9 => format!("delete nodes $x/{key}"),
            10 => format!("insert node parse-xml($xml)/i {} $x", self.grammar.pick(&["before", "after"])),
            11 => "replace node $x with parse-xml-fragment($xml)/*".into(),
            12 => "insert node parse-xml($xml)/i into $x/..".into(),
            _ => "(update:output(string($x/@n)), delete node $x)".into(),
        }
    }

    fn update(&mut self) -> String {
        let one = format!("for $x in doc('d')/r/i[@id = '{}'][1] return {}", self.id(), self.change());
        if self.grammar.chance(45) {
            return one;
        }
        let found = self.selection();
        match self.grammar.choose("update of records", 7) {
            0 => format!("for $x in {found} return {}", self.change()),
            1 | 2 => format!("for $x in ({found})[1] return {}", self.change()),
            3 => format!("if ({found}) then {one} else update:output('none')"),
            4 => format!("update:output({found}/@id), {one}"),
            5 => format!("try {{ for $x in ({found})[1] return {} }} catch * {{ {one} }}", self.change()),
            _ => {
                format!("try {{ {one}, update:output(count({found})) }} catch * {{ update:output(string($err:code)) }}")
            }
        }
    }
}
