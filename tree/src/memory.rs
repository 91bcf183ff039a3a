//! The memory that all requests draw on together.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::fault::Fault;

pub struct Memory {
    limit: usize,
    drawn: AtomicUsize,
}

impl Memory {
    pub fn new(limit: usize) -> Arc<Memory> {
        Arc::new(Memory { limit, drawn: AtomicUsize::new(0) })
    }

    pub fn drawn(&self) -> usize {
        self.drawn.load(Relaxed)
    }
}

/// One holder's part, which it gives back when it is dropped.
pub struct Share {
    memory: Arc<Memory>,
    drawn: usize,
}

impl Share {
    /// Shares are drawn in multiples of this, rounded down: so a small request is never refused for the large ones.
    pub const FREE_BYTES: usize = 64 << 10;

    pub fn new(memory: Arc<Memory>) -> Share {
        Share { memory, drawn: 0 }
    }

    /// For bytes that exist already. They may exceed the bound, and others are then refused until they are gone.
    pub fn overdrawing(memory: Arc<Memory>, bytes: usize) -> Share {
        memory.drawn.fetch_add(bytes, Relaxed);
        Share { memory, drawn: bytes }
    }

    /// Grows or shrinks to so many bytes. It never waits: two holders might wait for each other.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Fault> {
        let (wanted, Memory { limit, drawn }) = (bytes - bytes % Share::FREE_BYTES, &*self.memory);
        if wanted > *limit {
            let limit = limit >> 20;
            return Err(Fault::Limit(format!(
                "the request needs more than {limit} MB of memory (total_request_memory_mb)"
            )));
        }
        if wanted > self.drawn {
            let grown = |all: usize| Some(all + wanted - self.drawn).filter(|all| all <= limit);
            drawn.fetch_update(Relaxed, Relaxed, grown).map_err(|_| {
                Fault::Unavailable(
                    "other requests hold the memory that this one needs (total_request_memory_mb)".into(),
                )
            })?;
        } else if wanted < self.drawn {
            drawn.fetch_sub(self.drawn - wanted, Relaxed);
        }
        self.drawn = wanted;
        Ok(())
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.memory.drawn.fetch_sub(self.drawn, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_are_bounded_together_and_given_back() {
        let memory = Memory::new(4 << 20);
        let [mut first, mut second] = [(); 2].map(|()| Share::new(memory.clone()));
        first.resize(3 << 20).unwrap();
        assert!(matches!(second.resize(2 << 20), Err(Fault::Unavailable(_))));
        assert!(matches!(second.resize(5 << 20), Err(Fault::Limit(_))));
        let answer = Share::overdrawing(memory.clone(), 2 << 20);
        second.resize(Share::FREE_BYTES - 1).unwrap();
        first.resize(0).unwrap();
        second.resize(2 << 20).unwrap();
        drop((answer, second));
        assert_eq!(memory.drawn(), 0);
    }
}
