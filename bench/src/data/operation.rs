//! What a client asks of an auction site, apart from how any one system is asked.

use fastrand::Rng;

use super::{
    site::{self, Census, SHIPPING, money},
    words::{NEEDLE, pick},
};

#[derive(Clone, Copy, Debug)]
pub enum Entity {
    Item(usize),
    Person(usize),
    Auction(usize),
}

impl Entity {
    pub fn id(self) -> String {
        match self {
            Entity::Item(number) => format!("item{number}"),
            Entity::Person(number) => format!("person{number}"),
            Entity::Auction(number) => format!("open_auction{number}"),
        }
    }

    pub fn path(self) -> String {
        let list = match self {
            Entity::Item(_) => "regions/*/item",
            Entity::Person(_) => "people/person",
            Entity::Auction(_) => "open_auctions/open_auction",
        };
        format!("/site/{list}[@id = '{}']", self.id())
    }
}

#[derive(Clone, Debug)]
pub enum Operation {
    /// The text at a path below an entity.
    Get(Entity, &'static str),
    /// How many nodes a path finds.
    Count(String),
    /// Who bought at a price from these cents up to, but without, those.
    Buyers(u32, u32),
    /// Gives a child of an entity new text.
    Set(Entity, &'static str, String),
    /// Appends a bidder to an auction.
    Insert(Entity, String),
    /// Appends a bidder, and sets the current price to these cents.
    Bid(Entity, String, u32),
    /// Turns an open auction into a closed one, with this buyer.
    Close(Entity, Entity),
}

impl Operation {
    pub fn is_update(&self) -> bool {
        !matches!(self, Operation::Get(..) | Operation::Count(_) | Operation::Buyers(..))
    }

    /// In XQuery and its Update Facility. The queries but `Buyers` are XPath 1.0 too.
    pub fn expression(&self) -> String {
        match self {
            Operation::Get(entity, path) => format!("{}/{path}/text()", entity.path()),
            Operation::Count(path) => format!("count({path})"),
            Operation::Buyers(low, high) => format!("data({})", buyers_path(*low, *high)),
            Operation::Set(entity, child, text) => {
                format!("replace value of node {}/{child} with \"{text}\"", entity.path())
            }
            Operation::Insert(auction, bidder) => format!("insert node {bidder} into {}", auction.path()),
            Operation::Bid(auction, bidder, cents) => format!(
                "let $auction := {} return (insert node {bidder} into $auction, \
                 replace value of node $auction/current with '{}')",
                auction.path(),
                money(*cents)
            ),
            Operation::Close(auction, buyer) => format!(
                "let $auction := {} return (delete node $auction, insert node <closed_auction>{{$auction/seller}}\
                 <buyer person=\"{}\"/>{{$auction/itemref}}<price>{{$auction/current/text()}}</price>\
                 {{$auction/annotation}}</closed_auction> into $auction/../../closed_auctions)",
                auction.path(),
                buyer.id()
            ),
        }
    }
}

fn sales_path(low: u32, high: u32) -> String {
    format!("/site/closed_auctions/closed_auction[price >= {} and price < {}]", money(low), money(high))
}

pub fn buyers_path(low: u32, high: u32) -> String {
    sales_path(low, high) + "/buyer/@person"
}

/// Random operations, spread evenly over a site.
impl Census {
    pub fn person(&self, rng: &mut Rng) -> Entity {
        Entity::Person(rng.usize(..self.people))
    }

    pub fn auction(&self, rng: &mut Rng) -> Entity {
        Entity::Auction(rng.usize(..self.auctions))
    }

    pub fn point_query(&self, rng: &mut Rng) -> Operation {
        Operation::Get(self.person(rng), "name")
    }

    pub fn value_update(&self, rng: &mut Rng) -> Operation {
        Operation::Set(self.person(rng), "emailaddress", site::mailbox(rng))
    }

    pub fn insert(&self, rng: &mut Rng) -> Operation {
        Operation::Insert(self.auction(rng), self.bidder(rng))
    }

    pub fn bid(&self, rng: &mut Rng) -> Operation {
        Operation::Bid(self.auction(rng), self.bidder(rng), site::price(rng))
    }

    pub fn shipping_change(&self, rng: &mut Rng) -> Operation {
        let terms = format!("{}, within {} days", pick(rng, &SHIPPING), rng.u8(1..100));
        Operation::Set(Entity::Item(rng.usize(..self.items)), "shipping", terms)
    }

    /// Reads and then changes a person, and then an auction. Always in this order, so that none deadlocks.
    pub fn four_requests(&self, rng: &mut Rng) -> [Operation; 4] {
        let (person, auction) = (self.person(rng), self.auction(rng));
        [
            Operation::Get(person, "emailaddress"),
            Operation::Set(person, "emailaddress", site::mailbox(rng)),
            Operation::Get(auction, "current"),
            Operation::Set(auction, "current", money(site::price(rng))),
        ]
    }

    fn bidder(&self, rng: &mut Rng) -> String {
        format!(
            "<bidder><date>01/02/2025</date><time>12:{:02}:{:02}</time><personref person=\"{}\"/>\
             <increase>{}</increase></bidder>",
            rng.u8(..60),
            rng.u8(..60),
            self.person(rng).id(),
            money(rng.u32(1..5000))
        )
    }
}

/// Counts about a fifth of the sales.
pub fn range_scan(rng: &mut Rng) -> Operation {
    let low = rng.u32(3000..5000);
    Operation::Count(sales_path(low, low + 4000))
}

pub fn text_scan() -> Operation {
    Operation::Count(format!("/site//description[contains(., '{NEEDLE}')]"))
}

/// The updates, each followed by the queries that show its effect.
pub fn with_read_back(updates: impl IntoIterator<Item = Operation>) -> Vec<Operation> {
    let steps = |update: Operation| {
        let reads = match update {
            Operation::Set(entity, child, _) => vec![Operation::Get(entity, child)],
            Operation::Insert(auction, _) | Operation::Bid(auction, ..) => {
                vec![Operation::Get(auction, "bidder/increase"), Operation::Get(auction, "current")]
            }
            Operation::Close(auction, _) => vec![Operation::Count(auction.path())],
            _ => Vec::new(),
        };
        [update].into_iter().chain(reads)
    };
    updates.into_iter().flat_map(steps).collect()
}
