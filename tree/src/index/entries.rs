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
use crate::model::bounds::{Bounds, Prefix, Scale, ordinal};
use crate::model::label::Label;
use crate::model::values::value_key;

/// A candidate for every lookup: a node that shares its owner, or whose value goes on in the next fragment.
const ALWAYS: u64 = 0;
/// In an index of casts, the values that cannot be cast.
const FAILURE: u64 = 1;
/// An entry under a prefix takes as much memory as this many others.
const PREFIX_WEIGHT: usize = 2;

/// How an index files values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Filing {
    /// By their [`value_key`].
    Equality,
    /// In the order of a scale. A node's owner is its ancestor this many levels up.
    Order { scale: Scale, levels: usize },
}

/// What a lookup asks of the indexes on some paths.
pub(crate) struct Probe {
    pub filing: Filing,
    /// Whether it asks for single keys. That is worth an index at once, and however many nodes have them.
    pub is_point: bool,
    pub keys: Vec<RangeInclusive<u64>>,
    pub prefixes: Option<RangeInclusive<Prefix>>,
}

impl Probe {
    pub fn equal(keys: Vec<u64>) -> Probe {
        let keys = keys.into_iter().map(|key| key..=key).collect();
        Probe { filing: Filing::Equality, is_point: true, keys, prefixes: None }
    }

    pub fn within(bounds: Bounds, levels: usize) -> Probe {
        let filing = Filing::Order { scale: bounds.scale(), levels };
        let (keys, prefixes) = match bounds {
            Bounds::Cast { ordinals, with_failures: true, .. } => (vec![ordinals, FAILURE..=FAILURE], None),
            Bounds::Cast { ordinals, .. } => (vec![ordinals], None),
            Bounds::Text(prefixes) => (Vec::new(), Some(prefixes)),
        };
        Probe { filing, is_point: false, keys, prefixes }
    }
}

/// The value's key, the document and the fragment.
type Place<K> = (K, u64, u64);
type Filed<K> = BTreeMap<Place<K>, Arc<Address>>;
type Entry<K> = (Place<K>, Arc<Address>);

#[derive(Default)]
pub(super) struct Entries {
    keys: Filed<u64>,
    prefixes: Filed<Prefix>,
    /// Of the owners that lie in several fragments, the first fragment in which each had a node. Any other is a
    /// candidate for every lookup.
    homes: FxHashMap<Label, u64>,
}

/// Entries that are not filed yet.
#[derive(Default)]
pub(super) struct Harvest {
    keys: Vec<Entry<u64>>,
    prefixes: Vec<Entry<Prefix>>,
    spread_owners: Vec<(Label, Arc<Address>)>,
}

fn entry<K>(key: K, address: &Arc<Address>) -> Entry<K> {
    ((key, address.document, address.id), address.clone())
}

fn file<K: Ord>(filed: &mut Filed<K>, entries: Vec<Entry<K>>) {
    if filed.is_empty() {
        *filed = entries.into_iter().collect();
    } else {
        filed.extend(entries);
    }
}

/// The fragments under some keys. A single key is searched within the document, if there is one.
fn under<'a, K: Ord + Copy>(
    filed: &'a Filed<K>,
    keys: &RangeInclusive<K>,
    document: Option<u64>,
) -> impl Iterator<Item = &'a Arc<Address>> + use<'a, K> {
    let (low, high) = document.filter(|_| keys.start() == keys.end()).map_or((0, u64::MAX), |id| (id, id));
    let range = (!keys.is_empty()).then(|| (*keys.start(), low, 0)..=(*keys.end(), high, u64::MAX));
    range.into_iter().flat_map(|range| filed.range(range)).map(|(_, address)| address)
}

impl Harvest {
    /// Its memory, counted in plain entries.
    pub fn weight(&self) -> usize {
        self.keys.len() + PREFIX_WEIGHT * self.prefixes.len() + self.spread_owners.len()
    }

    pub fn gather(&mut self, path: GuideId, filing: Filing, identity: &Identity, at: &Arc<Address>, image: &Image) {
        let (mut last_owner, mut has_failures) = (None, false);
        for node in (image.first..image.guides.len()).filter(|&node| image.guides[node] == path) {
            let value = || image.value(node, &identity.doctype);
            match filing {
                _ if image.continues(node) => self.keys.push(entry(ALWAYS, at)),
                Filing::Equality => self.keys.push(entry(value_key(&value()), at)),
                Filing::Order { scale: Scale::Text, .. } => self.prefixes.push(entry(Prefix::of(&value()), at)),
                Filing::Order { scale: Scale::Cast(to), .. } => match to.read(&value()) {
                    Some(cast) if !cast.is_nan() => self.keys.push(entry(ordinal(cast), at)),
                    // Its owner is of no concern: a lookup that such a value can satisfy asks for all of them.
                    cast => {
                        has_failures |= cast.is_none();
                        continue;
                    }
                },
            }
            if let Filing::Order { levels: levels @ 1.., .. } = filing {
                let owner = image.outline.lineage(node).nth(levels).unwrap_or(0);
                if last_owner.replace(owner) == Some(owner) {
                    self.keys.push(entry(ALWAYS, at));
                } else if owner < image.first || image.continues(owner) {
                    self.spread_owners.push((image.outline.label(owner), at.clone()));
                }
            }
        }
        self.keys.extend(has_failures.then(|| entry(FAILURE, at)));
    }
}

impl Entries {
    pub fn len(&self) -> usize {
        self.keys.len() + self.prefixes.len() + self.homes.len()
    }

    /// Their memory, counted in plain entries.
    pub fn weight(&self) -> usize {
        self.keys.len() + PREFIX_WEIGHT * self.prefixes.len() + self.homes.len()
    }

    pub fn file(&mut self, Harvest { mut keys, prefixes, spread_owners }: Harvest) {
        for (owner, address) in spread_owners {
            if *self.homes.entry(owner).or_insert(address.id) != address.id {
                keys.push(entry(ALWAYS, &address));
            }
        }
        file(&mut self.keys, keys);
        file(&mut self.prefixes, prefixes);
    }

    /// The fragments that a probe must look into. Those of other documents than the given one may be left out.
    pub fn matching<'a>(&'a self, probe: &'a Probe, document: Option<u64>) -> impl Iterator<Item = &'a Arc<Address>> {
        let by_key =
            probe.keys.iter().chain([&(ALWAYS..=ALWAYS)]).flat_map(move |keys| under(&self.keys, keys, document));
        by_key.chain(probe.prefixes.iter().flat_map(move |prefixes| under(&self.prefixes, prefixes, document)))
    }
}
