//! What a lock knows of values that are too many to list.

use std::ops::RangeInclusive;

use crate::model::bounds::{Bounds, Prefix, common, ordinal};
use crate::model::casts::CastType;
use crate::model::values::{Comparison, ValueRange, number_key, value_key};

/// A set of values, kept in eight bytes each. It may seem to meet a range that none of them is in.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ValueDigest {
    /// Their [`value_key`]s, in order once it is finished.
    keys: Vec<u64>,
    extremes: Box<Extremes>,
}

/// The least and the greatest of some values on each scale.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Extremes {
    prefixes: Option<RangeInclusive<Prefix>>,
    /// For each [`CastType`].
    casts: [Casts; CastType::ALL.len()],
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Casts {
    ordinals: Option<RangeInclusive<u64>>,
    has_failures: bool,
}

fn widen<K: Ord + Copy>(extremes: &mut Option<RangeInclusive<K>>, key: K) {
    *extremes = Some(extremes.as_ref().map_or(key..=key, |old| key.min(*old.start())..=key.max(*old.end())));
}

fn overlap<K: Ord + Copy>(extremes: &Option<RangeInclusive<K>>, keys: &RangeInclusive<K>) -> bool {
    extremes.as_ref().is_some_and(|extremes| !common(extremes, keys).is_empty())
}

impl ValueDigest {
    pub(crate) fn add(&mut self, value: &str) {
        self.keys.push(value_key(value));
        widen(&mut self.extremes.prefixes, Prefix::of(value));
        for to in CastType::ALL {
            let casts = &mut self.extremes.casts[to as usize];
            match to.read(value) {
                Some(cast) if cast.is_nan() => {}
                Some(cast) => widen(&mut casts.ordinals, ordinal(cast)),
                None => casts.has_failures = true,
            }
        }
    }

    pub(crate) fn finish(&mut self) {
        self.keys.sort_unstable();
        self.keys.dedup();
        self.keys.shrink_to_fit();
    }

    pub fn count(&self) -> usize {
        self.keys.len()
    }

    /// The memory that it keeps.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.keys[..]) + size_of::<Extremes>()
    }

    pub fn may_meet(&self, range: &ValueRange) -> bool {
        let has = |key: &u64| self.keys.binary_search(key).is_ok();
        let casts = |to: CastType| &self.extremes.casts[to as usize];
        if let Some(keys) = range.keys() {
            return keys.iter().any(has);
        }
        if let ValueRange::Cast(to @ CastType::Double, Comparison::Equal, number) = *range {
            return casts(to).has_failures || has(&number_key(number));
        }
        match range.bounds() {
            Some(Bounds::Cast { to, ordinals, with_failures }) => {
                with_failures && casts(to).has_failures || overlap(&casts(to).ordinals, &ordinals)
            }
            Some(Bounds::Text(prefixes)) => overlap(&self.extremes.prefixes, &prefixes),
            None => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_meets_every_range_that_one_of_its_values_is_in() {
        use Comparison::*;
        let values = ["x", "", "-3", "0", " 7.50", "1.2e1", "NaN", "1970-01-02", "1970-01-01T00:00:12.5"];
        let mut ranges = values.map(ValueRange::equal).to_vec();
        for how in [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual] {
            ranges.extend(["-", "0", "1970-01-02", "y"].map(|bound| ValueRange::Text(how, bound.into())));
            for bound in [-4.0, -3.0, -0.0, 7.5, 12.0, 13.0, 86_400.0, 1e6, f64::NAN] {
                ranges.push(ValueRange::Number(how, bound));
                ranges.extend(CastType::ALL.map(|to| ValueRange::Cast(to, how, bound)));
            }
        }
        for chosen in 1..1 << values.len() {
            let own = || (0..values.len()).filter(|at| chosen >> at & 1 == 1).map(|at| values[at]);
            let mut digest = ValueDigest::default();
            own().for_each(|value| digest.add(value));
            digest.finish();
            for range in &ranges {
                let is_exact = !matches!(
                    range,
                    ValueRange::Number(NotEqual, _)
                        | ValueRange::Cast(_, NotEqual, _)
                        | ValueRange::Text(Equal | NotEqual, _)
                );
                let meets = own().any(|value| range.contains(value));
                assert!(digest.may_meet(range) == meets || !meets && !is_exact, "{range}: {:?}", Vec::from_iter(own()));
            }
        }
    }
}
