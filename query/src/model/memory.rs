//! Counts the memory that values hold against the request's budget, for as long as they live.
//!
//! A value that is dropped has no way to the budget. It notes its size in a cell of the thread instead, and the next
//! allocation hands that back. So a loop that makes and drops a million strings is charged for one.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::Arc;

use tree::Budget;

use crate::error::Res;

thread_local!(static FREED: Cell<usize> = const { Cell::new(0) });

/// Shorter strings are covered by what a sequence charges for each item.
const SHORT: usize = 32;

/// Forgets what earlier requests on this thread have freed.
pub fn start_request() {
    FREED.set(0);
}

fn allocate(budget: &Budget, bytes: usize) -> Res<()> {
    budget.release(FREED.take());
    Ok(budget.allocate(bytes)?)
}

fn free(bytes: usize) {
    FREED.set(FREED.get().saturating_add(bytes));
}

/// Memory that is counted until this is dropped.
#[derive(Debug, Default)]
pub struct Charge(usize);

impl Charge {
    pub fn grow(&mut self, budget: &Budget, bytes: usize) -> Res<()> {
        self.0 = self.0.saturating_add(bytes);
        allocate(budget, bytes)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        free(self.0);
    }
}

/// A shared string.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Text(Arc<str>);

impl Text {
    pub fn new(budget: &Budget, text: &str) -> Res<Text> {
        if text.len() >= SHORT {
            allocate(budget, text.len())?;
        }
        Ok(Text(text.into()))
    }

    /// A string that outlives the request, and so is not counted: a literal or a name.
    pub fn lasting(text: impl Into<Arc<str>>) -> Text {
        Text(text.into())
    }

    pub fn share(&self) -> Arc<str> {
        self.0.clone()
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Drop for Text {
    fn drop(&mut self) {
        if self.0.len() >= SHORT && Arc::strong_count(&self.0) == 1 {
            free(self.0.len());
        }
    }
}

/// A string that is counted as it grows.
#[derive(Debug, Default)]
pub struct Writer {
    text: String,
    charge: Charge,
}

impl Writer {
    pub fn push(&mut self, budget: &Budget, more: &str) -> Res<()> {
        self.charge.grow(budget, more.len())?;
        self.text.push_str(more);
        Ok(())
    }

    pub fn finish(self, budget: &Budget) -> Res<Text> {
        Text::new(budget, &self.text)
    }
}

impl Deref for Writer {
    type Target = str;

    fn deref(&self) -> &str {
        &self.text
    }
}

/// Bounds recursion by the stack that it really takes, which differs much between builds.
#[derive(Clone, Copy)]
pub struct Stack(usize);

impl Stack {
    const BYTES: usize = 40 << 20;

    #[inline]
    pub fn here() -> Stack {
        let marker = 0u8;
        Stack(std::ptr::from_ref(&marker).addr())
    }

    #[inline]
    pub fn is_exhausted(self) -> bool {
        self.0.abs_diff(Stack::here().0) > Stack::BYTES
    }
}
