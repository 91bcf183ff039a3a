//! A seeded generator of auction sites with XMark's elements and about its proportions.

use std::{fmt::Display, fmt::Write, ops::Range};

use fastrand::Rng;
use memchr::memmem;

use super::{
    Document,
    words::{self, COUNTRIES, pick},
};

/// Each region, and the percentage of the items that is in it or in one before it.
const REGIONS: [(&str, usize); 6] =
    [("africa", 3), ("asia", 12), ("australia", 22), ("europe", 50), ("namerica", 95), ("samerica", 100)];
pub const SHIPPING: [&str; 4] =
    ["Collection only", "Sent by post within the country", "Sent anywhere, at the buyer's cost", "Courier, insured"];

/// How many there are of each thing that has an id. Ids count from 0: `person0`, `person1`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Census {
    pub items: usize,
    pub people: usize,
    pub auctions: usize,
}

impl Census {
    pub fn of(documents: &[Document]) -> Census {
        let count = |tag: &str| documents.iter().map(|it| memmem::find_iter(it.xml.as_bytes(), tag).count()).sum();
        Census { items: count("<item id="), people: count("<person id="), auctions: count("<open_auction id=") }
    }
}

pub struct Site {
    seed: u64,
    census: Census,
    sales: usize,
    categories: usize,
}

impl Site {
    pub fn new(seed: u64, megabytes: f64) -> Site {
        let count = |per_megabyte: f64| (per_megabyte * megabytes).ceil().max(4.0) as usize;
        let census = Census { items: count(185.0), people: count(218.0), auctions: count(103.0) };
        Site { seed, census, sales: count(82.0), categories: count(8.5) }
    }

    pub fn whole(&self) -> Document {
        self.part(0, 1)
    }

    /// One of `parts` documents that share the site's ids among them, in order.
    pub fn part(&self, number: usize, parts: usize) -> Document {
        let share = |count: usize| count * number / parts..count * (number + 1) / parts;
        let rng = Rng::with_seed(self.seed ^ (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let mut pen = Pen { site: self, rng, xml: String::new() };
        pen.element("site", |pen| {
            pen.element("regions", |pen| {
                let items = share(self.census.items);
                let mut first = items.start;
                for (region, percentage) in REGIONS {
                    let end = items.start + items.len() * percentage / 100;
                    pen.list(region, first..end, Pen::item);
                    first = end;
                }
            });
            pen.list("categories", share(self.categories), Pen::category);
            pen.list("catgraph", share(self.categories), Pen::edge);
            pen.list("people", share(self.census.people), Pen::person);
            pen.list("open_auctions", share(self.census.auctions), Pen::auction);
            pen.list("closed_auctions", share(self.sales), Pen::sale);
        });
        Document { number, xml: pen.xml }
    }
}

struct Pen<'a> {
    site: &'a Site,
    rng: Rng,
    xml: String,
}

impl Pen<'_> {
    fn put(&mut self, text: impl Display) {
        write!(self.xml, "{text}").expect("a string takes any text");
    }

    fn element_with(&mut self, name: &str, attributes: impl Display, content: impl FnOnce(&mut Self)) {
        self.put(format_args!("<{name}{attributes}>\n"));
        content(self);
        self.xml.extend(["</", name, ">\n"]);
    }

    fn element(&mut self, name: &str, content: impl FnOnce(&mut Self)) {
        self.element_with(name, "", content);
    }

    fn entity(&mut self, name: &str, number: usize, content: impl FnOnce(&mut Self)) {
        self.element_with(name, format_args!(" id=\"{name}{number}\""), content);
    }

    fn list(&mut self, name: &str, numbers: Range<usize>, member: fn(&mut Self, usize)) {
        self.element(name, |pen| numbers.for_each(|number| member(pen, number)));
    }

    fn leaf<T: Display>(&mut self, name: &str, value: impl FnOnce(&mut Rng) -> T) {
        let value = value(&mut self.rng);
        self.put(format_args!("<{name}>{value}</{name}>\n"));
    }

    /// An empty element whose attribute, named for a kind, holds the id of one of that kind.
    fn reference(&mut self, name: &str, kind: &str, count: usize) {
        let number = self.rng.usize(..count);
        self.put(format_args!("<{name} {kind}=\"{kind}{number}\"/>\n"));
    }

    fn someone(&mut self, role: &str) {
        self.reference(role, "person", self.site.census.people);
    }

    fn up_to(&mut self, most: usize, content: impl Fn(&mut Self)) {
        (0..self.rng.usize(..=most)).for_each(|_| content(self));
    }

    fn words(&mut self, most: usize) {
        for _ in 0..self.rng.usize(1..=most) {
            self.xml.push_str(words::word(&mut self.rng));
            self.xml.push(' ');
        }
    }

    fn marked_words(&mut self) {
        let mark = pick(&mut self.rng, &["keyword", "bold", "emph"]);
        self.xml.extend(["<", mark, ">"]);
        self.words(10);
        if self.rng.u8(..6) == 0 {
            self.marked_words();
        }
        self.xml.extend(["</", mark, "> "]);
    }

    fn text(&mut self) {
        self.element("text", |pen| {
            pen.words(61);
            pen.up_to(3, |pen| {
                pen.marked_words();
                pen.words(61);
            });
        });
    }

    fn passage(&mut self, depth: usize) {
        if depth == 2 || self.rng.u8(..10) >= 3 {
            return self.text();
        }
        self.element("parlist", |pen| {
            (0..pen.rng.usize(2..=4)).for_each(|_| pen.element("listitem", |pen| pen.passage(depth + 1)));
        });
    }

    fn description(&mut self) {
        self.element("description", |pen| pen.passage(0));
    }

    fn item(&mut self, number: usize) {
        self.entity("item", number, |pen| {
            pen.leaf("location", |rng| pick(rng, &COUNTRIES));
            pen.leaf("quantity", |rng| rng.u8(1..4));
            pen.leaf("name", title);
            pen.leaf("payment", |rng| pick(rng, &["Cash", "Card", "Bank transfer", "Card or bank transfer"]));
            pen.description();
            pen.leaf("shipping", |rng| pick(rng, &SHIPPING));
            (0..pen.rng.u8(1..7)).for_each(|_| pen.reference("incategory", "category", pen.site.categories));
            pen.element("mailbox", |pen| {
                pen.up_to(2, |pen| {
                    pen.element("mail", |pen| {
                        pen.leaf("from", mailbox);
                        pen.leaf("to", mailbox);
                        pen.leaf("date", date);
                        pen.text();
                    });
                });
            });
        });
    }

    fn category(&mut self, number: usize) {
        self.entity("category", number, |pen| {
            pen.leaf("name", title);
            pen.description();
        });
    }

    fn edge(&mut self, from: usize) {
        let to = self.rng.usize(..self.site.categories);
        self.put(format_args!("<edge from=\"category{from}\" to=\"category{to}\"/>\n"));
    }

    fn person(&mut self, number: usize) {
        self.entity("person", number, |pen| {
            pen.leaf("name", |rng| format!("{} {}", words::name(rng), words::name(rng)));
            pen.leaf("emailaddress", mailbox);
            pen.up_to(1, |pen| pen.leaf("phone", |rng| format!("+0 {} {}", rng.u16(100..999), rng.u32(..10_000_000))));
            pen.up_to(1, |pen| pen.element("address", Pen::address));
            pen.up_to(1, |pen| pen.leaf("homepage", |rng| format!("https://{}.example/", words::word(rng))));
            pen.up_to(1, |pen| pen.leaf("creditcard", |rng| format!("0000 {:012}", rng.u64(..1_000_000_000_000))));
            pen.up_to(1, |pen| {
                let income = money(pen.rng.u32(900_000..6_000_000) * pen.rng.u32(1..=2));
                pen.element_with("profile", format_args!(" income=\"{income}\""), Pen::profile);
            });
            pen.up_to(1, |pen| {
                let auctions = pen.site.census.auctions;
                pen.element("watches", |pen| pen.up_to(8, |pen| pen.reference("watch", "open_auction", auctions)));
            });
        });
    }

    fn address(&mut self) {
        self.leaf("street", |rng| format!("{} {} Lane", rng.u8(1..100), words::name(rng)));
        self.leaf("city", words::name);
        self.leaf("country", |rng| pick(rng, &COUNTRIES));
        self.up_to(1, |pen| pen.leaf("province", words::name));
        self.leaf("zipcode", |rng| rng.u16(1000..9999));
    }

    fn profile(&mut self) {
        self.up_to(6, |pen| pen.reference("interest", "category", pen.site.categories));
        self.up_to(1, |pen| pen.leaf("education", |rng| pick(rng, &["School", "Apprenticeship", "University"])));
        self.up_to(1, |pen| pen.leaf("gender", |rng| pick(rng, &["female", "male"])));
        self.leaf("business", yes_or_no);
        self.up_to(1, |pen| pen.leaf("age", |rng| rng.u8(18..80)));
    }

    fn auction(&mut self, number: usize) {
        self.entity("open_auction", number, |pen| {
            let mut cents = price(&mut pen.rng);
            pen.leaf("initial", |_| money(cents));
            pen.up_to(1, |pen| pen.leaf("reserve", |rng| money(cents + price(rng))));
            for _ in 0..pen.rng.u8(..=10) {
                let increase = 150 * pen.rng.u32(1..20);
                cents += increase;
                pen.element("bidder", |pen| {
                    pen.leaf("date", date);
                    pen.leaf("time", |rng| format!("{:02}:{:02}:{:02}", rng.u8(..24), rng.u8(..60), rng.u8(..60)));
                    pen.someone("personref");
                    pen.leaf("increase", |_| money(increase));
                });
            }
            pen.leaf("current", |_| money(cents));
            pen.up_to(1, |pen| pen.leaf("privacy", yes_or_no));
            pen.put(format_args!("<itemref item=\"item{number}\"/>\n"));
            pen.someone("seller");
            pen.annotation();
            pen.terms();
            pen.element("interval", |pen| ["start", "end"].into_iter().for_each(|name| pen.leaf(name, date)));
        });
    }

    fn sale(&mut self, _number: usize) {
        self.element("closed_auction", |pen| {
            pen.someone("seller");
            pen.someone("buyer");
            pen.reference("itemref", "item", pen.site.census.items);
            pen.leaf("price", |rng| money(price(rng)));
            pen.leaf("date", date);
            pen.terms();
            pen.annotation();
        });
    }

    fn terms(&mut self) {
        self.leaf("quantity", |rng| rng.u8(1..4));
        self.leaf("type", |rng| pick(rng, &["Regular", "Featured"]));
    }

    fn annotation(&mut self) {
        self.element("annotation", |pen| {
            pen.someone("author");
            pen.description();
            pen.leaf("happiness", |rng| rng.u8(1..=10));
        });
    }
}

/// In cents: exponential, with a mean of 100.00.
pub fn price(rng: &mut Rng) -> u32 {
    1 + (-10_000.0 * (1.0 - rng.f64()).ln()) as u32
}

pub fn money(cents: u32) -> String {
    format!("{}.{:02}", cents / 100, cents % 100)
}

pub fn mailbox(rng: &mut Rng) -> String {
    format!("mailto:{}@{}.example", words::name(rng), words::word(rng))
}

fn title(rng: &mut Rng) -> String {
    [(); 3].map(|()| words::word(rng)).join(" ")
}

fn date(rng: &mut Rng) -> String {
    format!("{:02}/{:02}/{}", rng.u8(1..=12), rng.u8(1..=28), rng.u16(2020..2025))
}

fn yes_or_no(rng: &mut Rng) -> &'static str {
    pick(rng, &["Yes", "No"])
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::data::megabytes;

    #[test]
    fn a_seed_fixes_the_text() {
        assert_eq!(Site::new(1, 0.05).whole().xml, Site::new(1, 0.05).whole().xml);
        assert_ne!(Site::new(1, 0.05).whole().xml, Site::new(2, 0.05).whole().xml);
    }

    #[test]
    fn the_size_is_the_one_asked_for() {
        let size = megabytes(&[Site::new(1, 4.0).whole()]);
        assert!((3.9..4.1).contains(&size), "{size}");
    }

    #[test]
    fn parts_share_the_ids_and_every_reference_has_a_target() {
        let site = Site::new(1, 0.3);
        let parts: Vec<_> = (0..7).map(|number| site.part(number, 7)).collect();
        assert_eq!(Census::of(&parts), site.census);
        let (mut ids, mut references) = (HashSet::new(), HashSet::new());
        for part in &parts {
            let tree = roxmltree::Document::parse(&part.xml).unwrap();
            for attribute in tree.descendants().flat_map(|node| node.attributes()) {
                match attribute.name() {
                    "id" => assert!(ids.insert(attribute.value().to_owned())),
                    "income" => {}
                    _ => drop(references.insert(attribute.value().to_owned())),
                }
            }
        }
        assert!(references.len() > 100 && references.is_subset(&ids));
    }
}
