//! Lock modes. A mode is a set of primitive claims, so one test serves the matrix of every protocol.

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Mode {
    /// The primitives that it consists of. Their meaning is the protocol's.
    pub claims: u32,
    /// The primitives that it cannot be granted beside.
    pub excludes: u32,
    /// Whether its holder may have changed something under it.
    pub writes: bool,
    pub name: &'static str,
}

impl Mode {
    /// Whether a request for this mode has to wait for a holder of `held`. Update modes can make that one-sided.
    pub fn waits_for(&self, held: &Mode) -> bool {
        self.excludes & held.claims != 0
    }

    pub fn covers(&self, other: &Mode) -> bool {
        other.claims & !self.claims == 0 && other.excludes & !self.excludes == 0 && self.writes >= other.writes
    }
}

/// The one among `modes` that is just the two together. Where there is none, an owner holds both side by side.
pub fn conversion(modes: &[&'static Mode], a: &Mode, b: &Mode) -> Option<&'static Mode> {
    let both = (a.claims | b.claims, a.excludes | b.excludes);
    modes.iter().copied().find(|mode| (mode.claims, mode.excludes) == both)
}

const EXISTS: u32 = 1;
const READS: u32 = 2;
const WRITES_PART: u32 = 4;
const WRITES_ALL: u32 = 8;
const WILL_WRITE: u32 = 16;

const fn mode(name: &'static str, claims: u32, excludes: u32) -> Mode {
    Mode { name, claims, excludes: excludes | WRITES_ALL, writes: claims & WRITES_PART != 0 }
}

pub static IS: Mode = mode("IS", EXISTS, 0);
pub static IX: Mode = mode("IX", EXISTS | WRITES_PART, READS);
pub static S: Mode = mode("S", EXISTS | READS, WRITES_PART);
pub static SIX: Mode = mode("SIX", EXISTS | READS | WRITES_PART, READS | WRITES_PART);
pub static X: Mode = mode("X", !0, !0);
/// IS and S for update: they admit plain readers, but not each other.
pub static IU: Mode = mode("IU", EXISTS | WILL_WRITE, WILL_WRITE);
pub static U: Mode = mode("U", EXISTS | READS | WILL_WRITE, WRITES_PART | WILL_WRITE);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_matrix_is_the_usual_one() {
        let modes = [&IS, &IX, &S, &SIX, &X, &IU, &U];
        let row = |wanted: &Mode| modes.map(|held| if wanted.waits_for(held) { "-" } else { "+" }).concat();
        assert_eq!(modes.map(row), ["++++-++", "++---+-", "+-+--++", "+----+-", "-------", "++++---", "+-+----"]);
    }
}
