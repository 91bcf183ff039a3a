//! The bank of the protocol contest: about 8 MB at full scale. It has no white space between elements, so a step to a
//! child or sibling finds an element.

use fastrand::Rng;

use super::{Document, words::name};

pub const OPENING_BALANCE: usize = 1000;

pub struct Bank {
    pub customers: usize,
    pub accounts: usize,
}

impl Bank {
    pub fn new(scale: f64) -> Bank {
        let count = |full: f64| (full * scale).ceil() as usize;
        Bank { customers: count(10_000.0), accounts: count(25_000.0) }
    }

    pub fn document(&self, seed: u64) -> Document {
        let rng = &mut Rng::with_seed(seed);
        let customers: String = (0..self.customers).map(|number| customer(number, rng)).collect();
        let accounts: String = (0..self.accounts).map(|number| self.account(number, rng)).collect();
        let xml = format!("<bank><customers>{customers}</customers><accounts>{accounts}</accounts></bank>");
        Document { number: 0, xml }
    }

    fn account(&self, number: usize, rng: &mut Rng) -> String {
        let count = rng.u8(1..=3);
        let order = |_| format!("<order to=\"a{}\">{}</order>", rng.usize(..self.accounts), rng.u8(1..100));
        let orders: String = (0..count).map(order).collect();
        format!(
            "<account id=\"a{number}\" owner=\"c{}\"><balance>{OPENING_BALANCE}</balance>\
             <standing_orders>{orders}</standing_orders><protocols><entry>opened</entry></protocols>\
             <postings><posting>{OPENING_BALANCE}</posting></postings></account>",
            rng.usize(..self.customers)
        )
    }
}

fn customer(number: usize, rng: &mut Rng) -> String {
    let [first, last, street, city] = [(); 4].map(|()| name(rng));
    format!(
        "<customer id=\"c{number}\"><name><first>{first}</first><last>{last}</last></name>\
         <address><street>{street} Lane</street><city>{city}</city></address></customer>"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hundredth_of_the_bank_has_a_hundredth_of_everything() {
        let xml = Bank::new(0.01).document(1).xml;
        let tree = roxmltree::Document::parse(&xml).unwrap();
        let count = |name| tree.descendants().filter(|node| node.has_tag_name(name)).count();
        assert_eq!((count("customer"), count("account")), (100, 250));
        assert!((70_000..90_000).contains(&xml.len()), "{}", xml.len());
    }
}
