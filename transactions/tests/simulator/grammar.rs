//! Random documents and requests. Names and values are few, so that requests meet; most paths start from one element,
//! so that they lock little and get to run side by side. The histories that run through HTTP use them too.

use fastrand::Rng;

pub const DOCUMENTS: [&str; 3] = ["d", "e", "f"];
const NAMES: [&str; 4] = ["a", "a", "b", "c"];
const VALUES: [&str; 7] = ["1", "1", "2", "3", "12", "2.0", "x"];
/// The entity `one` is text and `two` is markup. The attribute `k` of `a` has its spaces collapsed when it is read.
const DOCTYPE: &str = "<!DOCTYPE r [<!ENTITY one '1'><!ENTITY two '<b>2</b>'><!ATTLIST a k NMTOKENS #IMPLIED>]>";

#[derive(Clone, Debug)]
pub enum Request {
    Query(String),
    Update(String),
    /// Each operation with an update that does the same. Namespace declarations have none.
    Patch(&'static str, Vec<(String, Option<String>)>),
    Put(&'static str, String),
    Get(&'static str),
    Delete(&'static str),
}

pub fn patch_text(operations: &[(String, Option<String>)]) -> String {
    format!("<diff>{}</diff>", operations.iter().map(|operation| &*operation.0).collect::<String>())
}

pub struct Grammar {
    pub random: Rng,
    seed: u64,
    /// Whether documents may have DTDs and unusual spellings, patches may change namespace declarations, and comparisons
    /// may be ambiguous.
    is_rich: bool,
    /// Whether documents have their elements on indented lines, and many inserts are plain `into` inserts of elements.
    pub is_formatted: bool,
    /// How many in a hundred names have a namespace.
    namespaced: u32,
    /// How many in a hundred of the alternatives of each choice occur in this history.
    pub breadth: u32,
    /// The number of children of a document's root, and the most levels below each.
    shape: (u32, u32),
    /// The number of different `id` attributes, and the one that most requests stay near.
    ids: u32,
    focus: u32,
    last_id: u32,
}

impl Grammar {
    pub fn new(seed: u64, is_rich: bool) -> Grammar {
        let mut random = Rng::with_seed(seed);
        let namespaced = [0, 0, 10, 40][random.usize(..4)];
        let breadth = [5, 10, 10, 30, 100][random.usize(..5)];
        let (shape, ids) = [((1, 1), 3), ((2, 1), 5), ((3, 2), 14)][random.usize(..3)];
        let focus = random.u32(..ids);
        Grammar { random, seed, is_rich, is_formatted: false, namespaced, breadth, shape, ids, focus, last_id: 0 }
    }

    /// One of so many alternatives, among those that this history has for the choice of this name.
    pub fn choose(&mut self, name: &str, alternatives: u8) -> u8 {
        let key = name.bytes().fold(self.seed, |key, byte| key.wrapping_mul(131).wrapping_add(byte.into()));
        let mut fixed = Rng::with_seed(key);
        let always = fixed.u8(..alternatives);
        let present = Vec::from_iter((0..alternatives).filter(|&it| fixed.u32(..100) < self.breadth || it == always));
        self.pick(&present)
    }

    pub fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    pub fn document(&mut self) -> String {
        let root = if self.is_formatted {
            let line_end = self.pick(&["\n", "\r\n"]);
            self.formatted("r", 0, self.shape.1, line_end)
        } else {
            let children: String = (0..self.shape.0).map(|_| self.element(self.shape.1) + &self.leaf(40)).collect();
            format!("<r id='0'>{children}</r>")
        };
        match self.random.u8(..if self.is_rich { 6 } else { 1 }) {
            1 => {
                DOCTYPE.to_owned()
                    + &root.replace(">1<", ">&one;<").replacen(">2<", ">&two;<", 1).replace("k='1'", "k=' 1 '")
            }
            2 => root.replace(">1<", "><![CDATA[1]]><").replace(">12<", ">&#49;2<").replace("'2'", "\"&#50;\""),
            3 => format!("<?xml version='1.0'?>\n<!--1-->{root}\n")
                .replace('\r', "")
                .replace('\n', self.pick(&["\n", "\r\n"])),
            _ => root,
        }
    }

    /// An element whose children have lines of their own. `line` is the line end and the indentation before it.
    fn formatted(&mut self, name: &str, id: u32, depth: u32, line: &str) -> String {
        let (mut xml, inner) = (format!("<{name} id='{id}'>"), format!("{line} "));
        for _ in 0..self.random.u32(1..=self.shape.0) {
            self.last_id += 1;
            let (name, id) = (self.pick(&NAMES), self.last_id % self.ids);
            let is_parent = depth > 0 && self.chance(50);
            let child = if is_parent { self.formatted(name, id, depth - 1, &inner) } else { self.element(0) };
            xml.extend([&*inner, &child]);
        }
        format!("{xml}{line}</{name}>")
    }

    fn leaf(&mut self, percent: u32) -> String {
        let value = self.pick(&VALUES);
        match self.random.u8(..8) {
            _ if !self.chance(percent) => String::new(),
            0 => format!("<!--{value}-->"),
            1 => format!("<?a {value}?>"),
            2 if self.is_rich => format!("<![CDATA[{value}]]>"),
            _ => value.into(),
        }
    }

    pub fn element(&mut self, depth: u32) -> String {
        let (mut name, mut tag) = (self.pick(&NAMES).to_owned(), String::new());
        if self.chance(self.namespaced) {
            let (prefix, rest) = self.pick(&[
                ("p:", " xmlns:p='u'"),
                ("", " xmlns='u'"),
                ("", " xmlns:p='v' p:k='1'"),
                ("", " xmlns:q='u' q:k='2'"),
            ]);
            (name, tag) = (format!("{prefix}{name}"), rest.into());
        }
        self.last_id += 1;
        tag += &format!(" id='{}'", self.last_id % self.ids);
        if self.chance(50) {
            tag += &format!(" {}='{}'", self.pick(&["k", "k", "m"]), self.pick(&VALUES));
        }
        let mut content = self.leaf(60);
        for _ in 0..self.random.u32(..=depth) {
            content += &(self.element(depth - 1) + &self.leaf(50));
        }
        if content.is_empty() { format!("<{name}{tag}/>") } else { format!("<{name}{tag}>{content}</{name}>") }
    }

    fn document_name(&mut self) -> &'static str {
        if self.chance(85) { DOCUMENTS[0] } else { self.pick(&DOCUMENTS) }
    }

    fn id(&mut self) -> u32 {
        if self.chance(70) { (self.focus + self.random.u32(..4)) % self.ids } else { self.random.u32(..self.ids) }
    }

    fn test(&mut self) -> &'static str {
        match self.choose("test", 12) {
            0..4 => self.pick(&NAMES),
            4..6 => "*",
            6..8 => "node()",
            8..10 => "text()",
            _ => self.pick(&["comment()", "processing-instruction()", "*:a", "n", "*:b"]),
        }
    }

    fn predicate(&mut self) -> String {
        let key = self.pick(&[".", ".", "@k", "@k", "a", "b", "*", "text()", "@*", "a/@k", "comment()", ".//a"]);
        let (how, value) = (self.pick(&["=", "=", "=", "!=", "<", ">="]), self.pick(&VALUES));
        let value = if !self.is_rich && matches!((how, value), ("<" | ">=", "x")) { "2" } else { value };
        match self.choose("predicate", 12) {
            0..3 => format!("[{}]", self.pick(&["1", "1", "2", "last()", "position() < 3", "last() - 1"])),
            3..6 => format!("[{key} {how} '{value}']"),
            6..8 => format!("[{key} {how} {}]", self.random.u8(1..4)),
            8 => format!("[{key} = ('{value}', '3') or @m = 2]"),
            9 => format!("[not({key})]"),
            10 => format!("[{key}]"),
            _ => format!("[{key} = '{value}'][1]"),
        }
    }

    fn step(&mut self) -> String {
        let axis = match self.choose("step", 16) {
            0..6 => "",
            6..8 => return format!("/@{}", self.pick(&["k", "k", "m", "*", "*:k"])),
            8 => "/",
            9 | 10 => "following-sibling::",
            11 | 12 => "preceding-sibling::",
            13 => return "/..".into(),
            14 => self.pick(&["descendant::", "descendant-or-self::", "following::", "preceding::"]),
            _ => self.pick(&["ancestor::", "ancestor-or-self::", "self::", "parent::"]),
        };
        let test = self.test();
        let predicate = match self.random.u8(..10) {
            0..4 => "[1]".into(),
            4..7 => self.predicate(),
            _ => String::new(),
        };
        format!("/{axis}{test}{predicate}")
    }

    /// Elements, from a document node.
    fn elements(&mut self) -> String {
        match self.choose("elements", 12) {
            0..8 => format!("//*[@id='{}']", self.id()),
            8 => format!("/r/*[{}]", self.random.u8(1..4)),
            9 => format!("/r/{}{}", self.pick(&NAMES), self.predicate()),
            10 => format!("/r/{}/{}", self.pick(&NAMES), self.pick(&["a", "b", "n"])),
            _ => format!("//{}{}", self.pick(&["a", "b", "c", "n", "*:a"]), self.predicate()),
        }
    }

    fn path(&mut self, steps: &[u8]) -> String {
        let root = if self.chance(12) { "collection()".into() } else { format!("doc('{}')", self.document_name()) };
        let start = if self.chance(4) { String::new() } else { self.elements() };
        (0..self.pick(steps)).fold(root + &start, |path, _| path + &self.step())
    }

    fn query(&mut self) -> String {
        let (path, other) = (self.path(&[0, 1, 1, 1, 2]), self.path(&[0, 1]));
        let (step, value) = (self.step(), self.pick(&VALUES));
        match self.choose("query", 28) {
            0..4 => path,
            4..7 => format!("count({path})"),
            7 | 8 => format!("exists({path})"),
            9..12 => format!("for $x in {path} return string($x)"),
            12 | 13 => format!("for $x in {path} return concat(name($x), ' ', namespace-uri($x))"),
            14 => format!("string(({path})[{}])", self.pick(&["1", "2", "last()"])),
            15 => format!("for $x at $i in {path} order by string($x) descending, $i return ($i, name($x))"),
            16 => format!("{} $x in {path} satisfies $x{step} = '{value}'", self.pick(&["some", "every"])),
            17 => format!("for $x in {path} return count({other}[@k = $x/@k])"),
            18 => format!("for $x in {path}, $y in {other} where $x/@k = $y/@k return string($y/@id)"),
            19 => format!(
                "for $x in {path} return typeswitch ($x) case text() return string($x) case element(a) return 1 \
                 default return count($x{step})"
            ),
            20 => format!("count(({path}) {} ({other}))", self.pick(&["|", "except", "intersect"])),
            21 => format!("({path})[1] {} ({other})[1]", self.pick(&["<<", "is", "=", "eq"])),
            22 => format!("{}({path})", self.pick(&["distinct-values", "sum", "exactly-one", "reverse"])),
            23 => format!("deep-equal({path}, {other})"),
            24 => format!("copy $c := <w>{{({path})[self::*]}}</w> modify delete nodes $c/*/a return $c"),
            25 => format!("declare function local:f($x) {{ count($x{step}) }}; for $x in {path} return local:f($x)"),
            26 => format!("for $x in ({path})[self::*] return namespace-uri-for-prefix('p', $x)"),
            _ => "count(collection())".into(),
        }
    }

    fn content(&mut self) -> String {
        let length = [1, 1, 2, 3][usize::from(self.choose("length of content", 4))];
        Vec::from_iter((0..length).map(|_| self.new_node())).join(", ")
    }

    fn new_node(&mut self) -> String {
        match self.choose("content", if self.is_rich { 13 } else { 10 }) {
            0..3 => self.element(1),
            3 | 4 => format!("<{}/>", self.pick(&["a", "b", "n"])),
            5 | 6 => format!("text {{ '{}' }}", self.pick(&VALUES)),
            7 => "<!--2-->".into(),
            8 => format!("'1', {}, '2'", self.element(0)),
            10 => format!("<n>{{ ({})[1] }}</n>", self.path(&[0, 1])),
            11 => "text { '&#10; ' }".into(),
            12 => "<n>&#10;<![CDATA[<\n]]></n>".into(),
            _ => format!("({})[1][not(self::document-node())]", self.path(&[0, 1])),
        }
    }

    fn name(&mut self, plain: &[&str]) -> String {
        let local = self.pick(plain);
        match self.pick(&[("u", "p:"), ("v", "s:"), ("u", "q:")]) {
            _ if !self.chance(self.namespaced) => format!("'{local}'"),
            _ if local == "a" => "QName('u', 'a')".into(),
            (uri, prefix) => format!("QName('{uri}', '{prefix}{local}')"),
        }
    }

    pub fn change(&mut self, target: &str) -> String {
        if self.is_formatted && self.chance(30) {
            return format!("insert nodes ({}) into {target}", self.pick(&["<a/>", "<n/>, <b/>"]));
        }
        let place =
            ["into", "into", "as first into", "as last into", "before", "after"][usize::from(self.choose("place", 6))];
        match self.choose("change", 20) {
            0..6 => format!("insert nodes ({}) {place} {target}", self.content()),
            6..10 => format!("delete nodes {target}"),
            10..13 => format!("replace value of node {target} with '{}'", self.pick(&["1", "2", "3", "x", ""])),
            13 => format!("replace value of node {target} with count({})", self.path(&[1])),
            14 => format!("replace node {target} with ({})", self.content()),
            15 | 16 => format!("rename node {target} as {}", self.name(&["a", "b", "n", "k", "m"])),
            17 | 18 => {
                let (name, value) = (self.name(&["k", "m"]), self.pick(&VALUES));
                format!("insert node attribute {{ {name} }} {{ '{value}' }} as last into {target}")
            }
            _ => format!("move node (({})[1]) {place} {target}", self.path(&[0, 0, 1])),
        }
    }

    fn update(&mut self) -> String {
        let path = self.path(&[0, 0, 0, 1, 1]);
        match self.choose("update", 12) {
            0..6 => self.change(&format!("({path})[1]")),
            6 | 7 => self.change(&path),
            8 | 9 => format!("for $t in {path} return {}", self.change("$t")),
            10 => format!("if ({}) then {} else ()", self.path(&[1]), self.change(&path)),
            _ => {
                let other = if self.chance(50) { path.clone() } else { self.path(&[0, 0, 1]) };
                format!("({}), ({})", self.change(&format!("({path})[1]")), self.change(&format!("({other})[1]")))
            }
        }
    }

    fn operation(&mut self, document: &str) -> (String, Option<String>) {
        let (element, value) = (format!("//*[@id='{}']", self.id()), self.pick(&VALUES));
        let one = |sel: &str| format!("exactly-one(doc('{document}'){sel})");
        let (kinds, content) = (if self.is_rich && self.namespaced > 0 { 10 } else { 5 }, self.element(0));
        let (prefix, uri) = (self.pick(&["p", "q"]), self.pick(&["u", "v"]));
        let (operation, update) = match self.random.u8(..kinds) {
            0 => {
                let (pos, place) = self.pick(&[("prepend", "as first into"), ("before", "before"), ("after", "after")]);
                let update = format!("insert node {content} {place} {}", one(&element));
                (format!("<add sel=\"{element}\" pos='{pos}'>{content}</add>"), update)
            }
            1 => (
                format!("<add sel=\"{element}\" type='@m'>{value}</add>"),
                format!("insert node attribute m {{ '{value}' }} into {}", one(&element)),
            ),
            2 => (
                format!("<replace sel=\"{element}\">{content}</replace>"),
                format!("replace node {} with {content}", one(&element)),
            ),
            3 => {
                let sel = element + self.pick(&["/@k", "/text()[1]"]);
                let update = format!("replace value of node {} with '{value}'", one(&sel));
                (format!("<replace sel=\"{sel}\">{value}</replace>"), update)
            }
            4 => {
                let sel = element + self.pick(&["", "/@k", "/node()[1]"]);
                (format!("<remove sel=\"{sel}\"/>"), format!("delete node {}", one(&sel)))
            }
            5 | 6 => return (format!("<add sel=\"{element}\" type='namespace::{prefix}'>{uri}</add>"), None),
            7 | 8 => return (format!("<replace sel=\"{element}/namespace::{prefix}\">{uri}</replace>"), None),
            _ => return (format!("<remove sel=\"{element}/namespace::{prefix}\"/>"), None),
        };
        (operation, Some(update))
    }

    pub fn request(&mut self) -> Request {
        match self.choose("request", 25) {
            0..8 => Request::Query(self.query()),
            8..19 => Request::Update(self.update()),
            19..22 => {
                let document = self.document_name();
                Request::Patch(document, (0..self.pick(&[1, 1, 2])).map(|_| self.operation(document)).collect())
            }
            22 => Request::Put(self.pick(&DOCUMENTS), self.document()),
            23 => Request::Get(self.pick(&DOCUMENTS)),
            _ => Request::Delete(self.pick(&DOCUMENTS[1..])),
        }
    }
}
