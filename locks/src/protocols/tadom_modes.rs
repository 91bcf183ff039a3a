//! taDOM's modes. Ten primitives say what they cannot be granted beside, and all twenty modes are unions of them.

use crate::mode::Mode;

/// The primitives. The first letter is the place (an intention, the node, its level or children, its subtree), the
/// second the use (read, update or exclusive).
mod bit {
    pub const IR: u32 = 1 << 0;
    pub const NR: u32 = 1 << 1;
    pub const LR: u32 = 1 << 2;
    pub const SR: u32 = 1 << 3;
    pub const IX: u32 = 1 << 4;
    pub const CX: u32 = 1 << 5;
    pub const NU: u32 = 1 << 6;
    pub const NX: u32 = 1 << 7;
    pub const SU: u32 = 1 << 8;
    pub const SX: u32 = 1 << 9;
}

const NOTHING: Mode = Mode { name: "", claims: 0, excludes: 0, writes: false };

pub const fn union(name: &'static str, a: &Mode, b: &Mode) -> Mode {
    Mode { name, claims: a.claims | b.claims, excludes: a.excludes | b.excludes, writes: a.writes || b.writes }
}

/// The same mode as another protocol calls it.
pub const fn alias(name: &'static str, mode: &Mode) -> Mode {
    union(name, mode, mode)
}

/// A primitive, on top of the mode that it implies.
const fn primitive(name: &'static str, claims: u32, implies: &Mode, excludes: u32) -> Mode {
    let writes = claims & (bit::IX | bit::CX | bit::NX | bit::SX) != 0;
    union(name, implies, &Mode { name, claims, excludes, writes })
}

pub static IR: Mode = primitive("IR", bit::IR, &NOTHING, bit::SU | bit::SX);
pub static NR: Mode = primitive("NR", bit::NR, &IR, bit::NU | bit::NX);
pub static LR: Mode = primitive("LR", bit::LR, &NR, bit::CX);
pub static SR: Mode = primitive("SR", bit::SR, &LR, bit::IX);
pub static IX: Mode = primitive("IX", bit::IX, &IR, bit::SR);
pub static CX: Mode = primitive("CX", bit::CX, &IX, bit::LR);
pub static NU: Mode = primitive("NU", bit::NU, &NR, 0);
pub static NX: Mode = primitive("NX", bit::NX, &union("", &NU, &CX), bit::NR);
pub static SU: Mode = primitive("SU", bit::SU, &SRNU, 0);
pub static SX: Mode = primitive("SX", bit::SX, &union("", &SU, &NX), bit::IR);

pub static NRIX: Mode = union("NRIX", &NR, &IX);
pub static LRIX: Mode = union("LRIX", &LR, &IX);
pub static SRIX: Mode = union("SRIX", &SR, &IX);
pub static NRCX: Mode = union("NRCX", &NR, &CX);
pub static LRCX: Mode = union("LRCX", &LR, &CX);
pub static SRCX: Mode = union("SRCX", &SR, &CX);
pub static LRNU: Mode = union("LRNU", &LR, &NU);
pub static SRNU: Mode = union("SRNU", &SR, &NU);
pub static LRNX: Mode = union("LRNX", &LR, &NX);
pub static SRNX: Mode = union("SRNX", &SR, &NX);

/// In the order of the published matrix.
pub static ALL: [&Mode; 20] = [
    &IR, &NR, &LR, &SR, &IX, &NRIX, &LRIX, &SRIX, &CX, &NRCX, &LRCX, &SRCX, &NU, &LRNU, &SRNU, &NX, &LRNX, &SRNX, &SU,
    &SX,
];

pub static ER: Mode = alias("ER", &SR);
pub static EU: Mode = alias("EU", &SU);
pub static EX: Mode = alias("EX", &SX);

#[cfg(test)]
mod tests {
    use super::*;

    /// For each requested mode, the held modes that Haustein and Härder grant it beside.
    const GRANTED_BESIDE: [(&str, &str); 20] = [
        ("IR", "IR NR LR SR IX NRIX LRIX SRIX CX NRCX LRCX SRCX NU LRNU SRNU NX LRNX SRNX"),
        ("NR", "IR NR LR SR IX NRIX LRIX SRIX CX NRCX LRCX SRCX"),
        ("LR", "IR NR LR SR IX NRIX LRIX SRIX"),
        ("SR", "IR NR LR SR"),
        ("IX", "IR NR LR IX NRIX LRIX CX NRCX LRCX NU LRNU NX LRNX"),
        ("NRIX", "IR NR LR IX NRIX LRIX CX NRCX LRCX"),
        ("LRIX", "IR NR LR IX NRIX LRIX"),
        ("SRIX", "IR NR LR"),
        ("CX", "IR NR IX NRIX CX NRCX NU NX"),
        ("NRCX", "IR NR IX NRIX CX NRCX"),
        ("LRCX", "IR NR IX NRIX"),
        ("SRCX", "IR NR"),
        ("NU", "IR NR LR SR IX NRIX LRIX SRIX CX NRCX LRCX SRCX"),
        ("LRNU", "IR NR LR SR IX NRIX LRIX SRIX"),
        ("SRNU", "IR NR LR SR"),
        ("NX", "IR IX CX"),
        ("LRNX", "IR IX"),
        ("SRNX", "IR"),
        ("SU", "IR NR LR SR"),
        ("SX", ""),
    ];

    #[test]
    fn all_400_cells_are_the_published_ones() {
        for (wanted, (name, beside)) in ALL.iter().zip(GRANTED_BESIDE) {
            let derived: Vec<_> = ALL.iter().filter(|held| !wanted.waits_for(held)).map(|held| held.name).collect();
            assert_eq!((wanted.name, &*derived.join(" ")), (name, beside));
        }
    }

    #[test]
    fn an_edge_for_update_admits_old_readers_but_no_new_ones() {
        let modes = [&ER, &EU, &EX];
        let row = |wanted: &Mode| modes.map(|held| if wanted.waits_for(held) { "-" } else { "+" }).concat();
        assert_eq!(modes.map(row), ["+--", "+--", "---"]);
    }
}
