//! When a write begins. A few busy clients fall into two groups that take turns, so that each waits for two flushes:
//!
//! ```text
//! at once     │ A B │ C D │ A B │ C D │          gathered     │ A B C D │·│ A B C D │·│ A B C D │
//! ```
//!
//! So after a write the writer waits for as many requests as it has just answered, if they are few and have lately
//! come back in half the time of a write. Each time that they do not, it tries again more rarely.

use std::time::{Duration, Instant};

/// More requests than this share a flush well enough, and are better evaluated while another group is written.
const FEW: usize = 8;
const LONGEST_WAIT: Duration = Duration::from_millis(1);
/// In writes.
const LONGEST_PAUSE: u32 = 1024;

/// Requests are known by their running count.
#[derive(Default)]
pub(super) struct Gathering {
    taken: usize,
    expected: Option<Expected>,
    /// How many writes are still to begin at once, and how many will after the next wait in vain.
    pause: u32,
    next_pause: u32,
}

#[derive(Clone, Copy)]
struct Expected {
    count: usize,
    since: Instant,
    write: Duration,
}

impl Gathering {
    /// The count to wait for, and until when, now that `count` requests have come.
    pub fn awaited(&mut self, count: usize, now: Instant) -> Option<(usize, Instant)> {
        let expected = self.expected.filter(|_| count > self.taken)?;
        self.expected
            .take_if(|_| count >= expected.count || now - expected.since >= (expected.write / 2).min(LONGEST_WAIT));
        self.expected.map(|expected| (expected.count, expected.since + LONGEST_WAIT))
    }

    /// Ends a wait.
    pub fn waited(&mut self, count: usize, now: Instant) {
        let Some(expected) = self.expected.take() else { return };
        if count >= expected.count && now - expected.since < expected.write / 2 {
            self.next_pause -= self.next_pause.div_ceil(16);
        } else {
            (self.pause, self.next_pause) = (self.next_pause, (2 * self.next_pause + 1).min(LONGEST_PAUSE));
        }
    }

    /// Notes a write, with the count and the time at its beginning and at its end.
    pub fn written(&mut self, (taken, began): (usize, Instant), (count, ended): (usize, Instant)) {
        let answered = taken - std::mem::replace(&mut self.taken, taken);
        if answered > 0 {
            let tries = self.pause == 0 && answered + (count - taken) <= FEW;
            self.pause = self.pause.saturating_sub(1);
            self.expected = tries.then_some(Expected { count: count + answered, since: ended, write: ended - began });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITE: Duration = Duration::from_micros(500);

    /// Writes `answered` requests while `waiting` more come, and gives the count that is then waited for.
    fn round(gathering: &mut Gathering, answered: usize, waiting: usize, now: Instant) -> Option<usize> {
        let taken = gathering.taken + answered;
        gathering.written((taken, now - WRITE), (taken + waiting, now));
        gathering.awaited(taken + waiting.max(1), now).map(|(count, _)| count - taken)
    }

    #[test]
    fn a_few_clients_are_waited_for_but_neither_one_nor_many() {
        let now = Instant::now() + WRITE;
        let waits = [(2, 2), (4, 0), (1, 0), (16, 16)].map(|(a, w)| round(&mut Gathering::default(), a, w, now));
        assert_eq!(waits, [Some(4), Some(4), None, None]);
    }

    #[test]
    fn a_request_after_a_lull_is_written_at_once() {
        let (mut gathering, now) = (Gathering::default(), Instant::now());
        gathering.written((4, now), (4, now + WRITE));
        assert_eq!(gathering.awaited(5, now + 2 * WRITE), None);
    }

    #[test]
    fn clients_that_do_not_come_back_are_seldom_waited_for() {
        let (mut gathering, now, mut waits) = (Gathering::default(), Instant::now() + WRITE, 0);
        for _ in 0..10_000 {
            if round(&mut gathering, 2, 2, now).is_some() {
                gathering.waited(gathering.taken + 2, now + LONGEST_WAIT);
                waits += 1;
            }
        }
        assert!((10..25).contains(&waits), "{waits}");
    }
}
