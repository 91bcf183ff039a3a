//! Which instance serves a collection: the one whose id is in its lease, for as long as that instance has a row.
//! A free lease goes to the first instance that is asked for the collection.

use std::sync::Arc;

use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use uuid::Uuid;

use super::lease::{Heartbeat, InstanceLease};
use super::liveness::{self, LivenessLock};
use crate::error::{Code, Result};
use crate::store::{Instance, Store};

/// How often to look again after another instance was quicker.
const RACES: usize = 8;
const REMEMBERED_OWNERS: usize = 100_000;

/// Another instance.
pub struct Peer {
    pub id: Uuid,
    pub url: String,
}

pub enum Place {
    /// This instance owns the collection with this id.
    Here(i64, Arc<InstanceLease>),
    With(Arc<Peer>),
    /// There is no such collection.
    Nowhere,
}

pub struct Placement {
    store: Store,
    liveness: LivenessLock,
    pub heartbeat: Heartbeat,
    /// The last known owner of each collection. An outdated entry is harmless, since an instance refuses what it does
    /// not own.
    owners: RwLock<FxHashMap<Box<str>, Arc<Peer>>>,
}

impl Placement {
    pub async fn start(store: Store, url: String, runs_private_postgres: bool) -> Result<Placement> {
        let (liveness, earlier) = (LivenessLock::new(runs_private_postgres), store.instances(None).await?);
        let heartbeat = Heartbeat::start(&store, url, liveness.statement.clone()).await?;
        let placement = Placement { store, liveness, heartbeat, owners: RwLock::default() };
        for instance in &earlier {
            placement.evict_if_dead(instance).await?;
        }
        Ok(placement)
    }

    async fn evict_if_dead(&self, instance: &Instance) -> Result<bool> {
        let Some(proof) = instance.witness.as_deref().filter(|it| self.liveness.proves_dead(it)) else {
            return Ok(false);
        };
        self.store.evict(instance.id, true).await?;
        liveness::dismiss(proof);
        Ok(true)
    }

    /// Asks the database, and takes the lease if it is free.
    pub async fn claim(&self, name: &str) -> Result<Place> {
        for _ in 0..RACES {
            let lease = self.heartbeat.lease().await?;
            let Some(collection) = self.store.find_collection(name).await? else { return Ok(Place::Nowhere) };
            let owner = self.store.owner(collection).await?;
            if owner == Some(lease.id) {
                return Ok(Place::Here(collection, lease));
            }
            if owner.is_some()
                && let Some(instance) = self.store.instances(owner).await?.pop()
                && !self.evict_if_dead(&instance).await?
            {
                if instance.in_term {
                    return Ok(Place::With(self.remember(name, instance)));
                }
                if !self.store.evict(instance.id, false).await? {
                    continue;
                }
                tracing::warn!(instance = ?instance.url, "ended the leases of an instance that has gone silent");
            }
            if self.store.take_lease(collection, owner, lease.id).await? {
                return Ok(Place::Here(collection, lease));
            }
        }
        Err(Code::Unavailable.because(format!("the collection {name:?} keeps changing its owner")))
    }

    fn remember(&self, name: &str, Instance { id, url, .. }: Instance) -> Arc<Peer> {
        let (peer, mut owners) = (Arc::new(Peer { id, url }), self.owners.write());
        if owners.len() >= REMEMBERED_OWNERS {
            owners.clear();
        }
        owners.insert(name.into(), peer.clone());
        peer
    }

    /// The other instance that had the collection when last asked, if it is still there.
    pub fn likely_owner(&self, name: &str) -> Option<Arc<Peer>> {
        self.owners.read().get(name).filter(|peer| self.heartbeat.has_seen(peer.id)).cloned()
    }

    pub fn forget_owner(&self, name: &str) {
        self.owners.write().remove(name);
    }

    /// Waits until another instance has lost its leases, as far as this one can tell.
    pub async fn absence(&self, peer: &Peer) {
        self.heartbeat.absence(peer.id).await
    }

    /// The id under which this instance takes leases now.
    pub async fn own_id(&self) -> Result<Uuid> {
        Ok(self.heartbeat.lease().await?.id)
    }

    pub async fn resign(&self) {
        self.heartbeat.resign().await;
        self.liveness.statement.as_deref().map(liveness::dismiss);
    }
}
