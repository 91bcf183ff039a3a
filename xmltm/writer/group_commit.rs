//! When a write begins. A few busy clients fall into two groups that take turns, so that each waits for two flushes:
//!
//! ```text
//! at once     │ A B │ C D │ A B │ C D │          gathered     │ A B C D │·│ A B C D │·│ A B C D │
//! ```
//!
//! So after a write the writer waits for as many requests as it has just answered, if they are few and have lately
//! come back in half the time of a write. Many clients do better in two equal groups, of which one is evaluated while
//! the other is written, so of those it waits for half. After each wait in vain it tries again more rarely.

use std::time::{Duration, Instant};

const FEW: usize = 8;
const LONGEST_WAIT: Duration = Duration::from_millis(4);
/// In writes.
const LONGEST_PAUSE: u32 = 1024;

/// Requests are known by their running count.
#[derive(Default)]
pub(super) struct GroupCommit {
    taken: usize,
    expected: Option<Expected>,
    /// How many writes are still to begin at once, and how many will after the next wait in vain.
    pause: u32,
    next_pause: u32,
}

#[derive(Clone, Copy)]
struct Expected {
    count: usize,
    /// When waiting stops being a gain.
    until: Instant,
}

impl GroupCommit {
    /// The count to wait for, and until when, now that `count` requests have come.
    pub fn awaited(&mut self, count: usize, now: Instant) -> Option<(usize, Instant)> {
        let expected = self.expected.filter(|_| count > self.taken)?;
        self.expected.take_if(|_| count >= expected.count || now >= expected.until);
        self.expected.map(|expected| (expected.count, expected.until))
    }

    /// Ends a wait.
    pub fn waited(&mut self, count: usize, now: Instant) {
        let Some(expected) = self.expected.take() else { return };
        if count >= expected.count && now < expected.until {
            self.next_pause -= self.next_pause.div_ceil(16);
        } else {
            (self.pause, self.next_pause) = (self.next_pause, (2 * self.next_pause + 1).min(LONGEST_PAUSE));
        }
    }

    /// Notes a write, with the count and the time at its beginning and at its end.
    pub fn written(&mut self, (taken, began): (usize, Instant), (count, ended): (usize, Instant)) {
        let answered = taken - std::mem::replace(&mut self.taken, taken);
        if answered > 0 {
            let (count, patience) = match answered + (count - taken) {
                clients @ ..=FEW => (taken + clients, (ended - began) / 2),
                // One more at least: the answers then go out before the database gets busy, which may be on their core.
                clients => ((taken + clients / 2).max(count + 1), (ended - began) * 2),
            };
            self.expected = (self.pause == 0).then(|| Expected { count, until: ended + patience.min(LONGEST_WAIT) });
            self.pause = self.pause.saturating_sub(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITE: Duration = Duration::from_micros(500);

    /// Writes `answered` requests while `waiting` more come, and gives the count that is then waited for.
    fn round(group: &mut GroupCommit, answered: usize, waiting: usize, now: Instant) -> Option<usize> {
        let taken = group.taken + answered;
        group.written((taken, now - WRITE), (taken + waiting, now));
        group.awaited(taken + waiting.max(1), now).map(|(count, _)| count - taken)
    }

    #[test]
    fn all_of_a_few_clients_are_waited_for_and_half_of_many() {
        let now = Instant::now() + WRITE;
        let waits =
            [(2, 2), (4, 0), (1, 0), (16, 16), (31, 1)].map(|(a, w)| round(&mut GroupCommit::default(), a, w, now));
        assert_eq!(waits, [Some(4), Some(4), None, Some(17), Some(16)]);
    }

    #[test]
    fn a_request_after_a_lull_is_written_at_once() {
        let (mut group, now) = (GroupCommit::default(), Instant::now());
        group.written((4, now), (4, now + WRITE));
        assert_eq!(group.awaited(5, now + 2 * WRITE), None);
    }

    #[test]
    fn clients_that_do_not_come_back_are_seldom_waited_for() {
        let (mut group, now, mut waits) = (GroupCommit::default(), Instant::now() + WRITE, 0);
        for _ in 0..10_000 {
            if round(&mut group, 2, 2, now).is_some() {
                group.waited(group.taken + 2, now + LONGEST_WAIT);
                waits += 1;
            }
        }
        assert!((10..25).contains(&waits), "{waits}");
    }
}
