//! What one index holds: a key for each node on its path, with the fragment that has the node.
//!
//! `item[price >= 40 and price < 50]` is no search between two keys, for an item that costs both 1 and 100 passes it.
//! So an index that serves two bounds also lists the nodes that share their *owner*, here the item, with another.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use dataguide::GuideId;
use rustc_hash::FxHashMap;

use crate::fragment::cache::Address;
use crate::fragment::image::Image;
use crate::fragment::state::Identity;
use crate::model::label::Label;
use crate::model::values::{number, ordinal, value_key};

/// A candidate for every lookup: a node that shares its owner, or whose value goes on in the next fragment.
pub(super) const DOUBT: u64 = 0;

/// How an index files values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Filing {
    /// By their [`value_key`].
    Equality,
    /// Numbers only, by their [`ordinal`]. A node's owner is its ancestor this many levels up.
    Order { levels: usize },
}

/// The value's key, the document and the fragment.
type Key = (u64, u64, u64);

#[derive(Default)]
pub(super) struct Entries {
    addresses: BTreeMap<Key, Arc<Address>>,
    /// Of the owners that lie in several fragments, the first fragment in which each had a node. Any other is in doubt.
    homes: FxHashMap<Label, u64>,
}

/// Entries that are not filed yet.
#[derive(Default)]
pub(super) struct Harvest {
    keys: Vec<(Key, Arc<Address>)>,
    spread_owners: Vec<(Label, Arc<Address>)>,
}

fn entry(key: u64, address: &Arc<Address>) -> (Key, Arc<Address>) {
    ((key, address.document, address.id), address.clone())
}

impl Harvest {
    pub fn len(&self) -> usize {
        self.keys.len() + self.spread_owners.len()
    }

    pub fn gather(&mut self, path: GuideId, filing: Filing, identity: &Identity, at: &Arc<Address>, image: &Image) {
        let mut last_owner = None;
        for node in (image.first..image.guides.len()).filter(|&node| image.guides[node] == path) {
            let value = || image.value(node, &identity.doctype);
            let key = match filing {
                _ if image.continues(node) => Some(DOUBT),
                Filing::Equality => Some(value_key(&value())),
                Filing::Order { .. } => Some(number(&value())).filter(|number| !number.is_nan()).map(ordinal),
            };
            let Some(key) = key else { continue };
            self.keys.push(entry(key, at));
            if let Filing::Order { levels: levels @ 1.. } = filing {
                let owner = image.outline.lineage(node).nth(levels).unwrap_or(0);
                if last_owner.replace(owner) == Some(owner) {
                    self.keys.push(entry(DOUBT, at));
                } else if owner < image.first || image.continues(owner) {
                    self.spread_owners.push((image.outline.label(owner), at.clone()));
                }
            }
        }
    }
}

impl Entries {
    pub fn len(&self) -> usize {
        self.addresses.len() + self.homes.len()
    }

    pub fn file(&mut self, Harvest { mut keys, spread_owners }: Harvest) {
        for (owner, address) in spread_owners {
            if *self.homes.entry(owner).or_insert(address.id) != address.id {
                keys.push(entry(DOUBT, &address));
            }
        }
        if self.addresses.is_empty() {
            self.addresses = keys.into_iter().collect();
        } else {
            self.addresses.extend(keys);
        }
    }

    /// The fragments under some keys. A single key is searched within the document, if there is one.
    pub fn under(&self, keys: &RangeInclusive<u64>, document: Option<u64>) -> impl Iterator<Item = &Arc<Address>> {
        let (low, high) = document.filter(|_| keys.start() == keys.end()).map_or((0, u64::MAX), |id| (id, id));
        let range = (!keys.is_empty()).then(|| (*keys.start(), low, 0)..=(*keys.end(), high, u64::MAX));
        range.into_iter().flat_map(|range| self.addresses.range(range)).map(|(_, address)| address)
    }
}
