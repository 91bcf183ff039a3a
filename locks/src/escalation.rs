//! Trading many locks for few. All locks of one mode on one resource become one, from the first of their labels to
//! the last and on all of their values. It covers each of them, so this is sound under every protocol.

use rustc_hash::FxHashMap;

use crate::lock::Lock;

/// A request or a transaction with more locks than this escalates.
pub const MANY_LOCKS: usize = 4096;
/// Smaller groups stay as they are.
const GROUP: usize = 16;

/// One wide lock for each large group among `locks`, and the locks of the other groups.
pub fn escalate<'a>(locks: impl Iterator<Item = &'a Lock>) -> (Vec<Lock>, Vec<&'a Lock>) {
    let mut groups: FxHashMap<_, Vec<&Lock>> = FxHashMap::default();
    for lock in locks {
        groups.entry((&lock.resource, lock.mode.claims, lock.mode.excludes, lock.long)).or_default().push(lock);
    }
    let (mut wide, mut rest) = (Vec::new(), Vec::new());
    for group in groups.into_values() {
        if group.len() < GROUP {
            rest.extend(group);
            continue;
        }
        let mut all = Lock { stretches: None, ..group[0].clone() };
        for lock in group {
            all.span.widen(&lock.span);
            all.values.widen(&lock.values);
        }
        wide.push(all);
    }
    (wide, rest)
}
