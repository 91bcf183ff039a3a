//! Which label paths occur in a fragment, so that a scan can pass it by without loading it.

use dataguide::GuideId;

const WORDS: usize = 16;

/// A set of guide nodes that may hold too many, never too few: ids that are 1,024 apart share a bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary([u64; WORDS]);

impl Summary {
    /// Marks a fragment after which a seam may be escaped. It takes the bit of the root, which is no fragment's own.
    pub(crate) fn seam() -> Summary {
        Summary::of(&[GuideId::ROOT])
    }

    pub(crate) fn may_end_in_seam(&self) -> bool {
        self.may_hold(GuideId::ROOT)
    }

    pub fn everything() -> Summary {
        Summary([u64::MAX; WORDS])
    }

    pub(crate) fn of(guides: &[GuideId]) -> Summary {
        Summary::of_bits(guides.iter().map(|&id| Summary::bit(id)))
    }

    /// The number of the bit that stands for a path.
    pub(crate) fn bit(id: GuideId) -> u16 {
        (id.0 as usize % (64 * WORDS)) as u16
    }

    pub(crate) fn of_bits(bits: impl Iterator<Item = u16>) -> Summary {
        let mut summary = Summary::default();
        bits.for_each(|bit| summary.0[usize::from(bit) / 64 % WORDS] |= 1 << (bit % 64));
        summary
    }

    pub fn may_hold(&self, id: GuideId) -> bool {
        self.0[id.0 as usize / 64 % WORDS] & (1 << (id.0 % 64)) != 0
    }

    pub(crate) fn meets(&self, other: &Summary) -> bool {
        self.0.iter().zip(&other.0).any(|(a, b)| a & b != 0)
    }

    pub fn union(&self, other: &Summary) -> Summary {
        Summary(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub(crate) fn covers(&self, other: &Summary) -> bool {
        self.union(other) == *self
    }

    /// The stored form: the bits in little-endian order, without trailing zero bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = self.0.iter().flat_map(|word| word.to_le_bytes()).collect();
        bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Summary {
        let mut summary = Summary::default();
        for (at, &byte) in bytes.iter().enumerate().take(WORDS * 8) {
            summary.0[at / 8] |= u64::from(byte) << (at % 8 * 8);
        }
        summary
    }
}

/// The summary of a set of paths that shrinks.
pub(crate) struct Countdown {
    summary: Summary,
    /// How many of the paths have each bit.
    counts: Vec<u32>,
}

impl Countdown {
    pub fn of(paths: impl Iterator<Item = GuideId>) -> Countdown {
        let mut all = Countdown { summary: Summary::default(), counts: vec![0; 64 * WORDS] };
        for id in paths {
            all.counts[id.0 as usize % (64 * WORDS)] += 1;
            all.summary.0[id.0 as usize / 64 % WORDS] |= 1 << (id.0 % 64);
        }
        all
    }

    pub fn summary(&self) -> Summary {
        self.summary
    }

    /// Takes out a path that is in the set.
    pub fn remove(&mut self, id: GuideId) {
        let bit = id.0 as usize % (64 * WORDS);
        self.counts[bit] -= 1;
        if self.counts[bit] == 0 {
            self.summary.0[bit / 64] &= !(1 << (bit % 64));
        }
    }
}
