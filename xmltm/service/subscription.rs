//! Following a collection's feed, for a request that waits for commits.
//!
//! Between two pages a subscription is only a name and a version. It asks for the collection anew each time, so it
//! keeps none in memory, and goes on where it was after the collection has been recovered or opened anew.

use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::collection::Collection;
use super::registry::Service;
use crate::error::{Code, Result};
use crate::history::{Feed, Order, Page, Selection};
use crate::metrics::METRICS;

pub struct Subscription {
    service: Arc<Service>,
    name: Arc<str>,
    /// A collection that is made later under the same name has other versions.
    collection: u64,
    selection: Selection,
}

impl Subscription {
    pub fn new(service: Arc<Service>, collection: &Collection, selection: Selection) -> Subscription {
        METRICS.subscribers.inc();
        Subscription { service, name: collection.name.clone(), collection: collection.id(), selection }
    }

    /// The next page that has a commit, or an empty one at the deadline. Oldest first, each follows on the one before.
    pub async fn next(&mut self, deadline: Instant) -> Result<Page> {
        let mut _listening;
        loop {
            let feed = self.feed().await?;
            _listening = feed.listen();
            let page = feed.page(&self.selection).await;
            // If the collection was closed or lost during the read, another may have trimmed its history meanwhile.
            if !Arc::ptr_eq(&feed, &self.feed().await?) {
                continue;
            }
            let page = page?;
            let is_at_end = page.unread.is_empty();
            match self.selection.order {
                Order::Oldest => self.selection.since = Some(page.unread.after),
                Order::Newest if is_at_end => self.selection.since = Some(page.present),
                Order::Newest => return Ok(page),
            }
            if !page.commits.is_empty() || Instant::now() >= deadline {
                return Ok(page);
            }
            if is_at_end {
                match timeout_at(deadline, feed.commit_after(page.present)).await {
                    Err(_) => return Ok(page),
                    Ok(Err(closed)) if Arc::ptr_eq(&feed, &self.feed().await?) => return Err(closed),
                    Ok(_) => {}
                }
            }
        }
    }

    async fn feed(&self) -> Result<Arc<Feed>> {
        let collection = self.service.collection(&self.name).await?;
        if collection.id() != self.collection {
            return Err(Code::NotFound.because(format!("the collection {:?} was deleted", self.name)));
        }
        Ok(collection.feed.clone())
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        METRICS.subscribers.dec();
    }
}
