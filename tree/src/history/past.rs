//! Making a past state of the present one.

use std::collections::BTreeSet;
use std::sync::Arc;

use dataguide::Guide;
use rustc_hash::{FxHashMap, FxHashSet};

use super::touched::{ChangedPaths, Earlier, TouchedDocument};
use super::{Commit, StepId, Touched};
use crate::context::Context;
use crate::fragment::cache::{Address, Fragment};
use crate::fragment::directory::Directory;
use crate::fragment::past::{Derivation, Way};
use crate::fragment::state::{Document, Identity, Past, State};
use crate::fragment::summary::Summary;
use crate::fragment::text::KeyRange;
use crate::model::fault::Fault;
use crate::model::label::Label;

/// What the database has kept for reading one past version, beside the undo steps.
#[derive(Default)]
pub struct Remains {
    /// What the commits after that version have touched, up to the present one.
    pub touched: Touched,
    /// Those that [`Touched::gone`] names.
    pub documents: Vec<PastDocument>,
    /// The names of the documents whose past has been forgotten up to a later version.
    pub forgotten: FxHashSet<String>,
    /// The DataGuide of that version, if it has been made anew since.
    pub guide: Option<Guide>,
}

/// A document as it was when it was deleted or replaced.
pub struct PastDocument {
    pub identity: Identity,
    /// Each fragment's id, the bytes of the label at which it starts, and its summary.
    pub fragments: Vec<(u64, Vec<u8>, Summary)>,
}

/// The keys between two neighbouring boundaries that commits have met, and what was done to them.
#[derive(Clone, Default)]
struct Part {
    paths: ChangedPaths,
    steps: Vec<StepId>,
    /// The earliest of the steps that is an image.
    image: Option<StepId>,
}

struct Builder<'a> {
    context: &'a Context,
    version: u64,
    guide: Arc<Guide>,
    /// Whether summaries and indexes go by another guide, and so say nothing.
    has_own_guide: bool,
    changed: Vec<(Arc<Address>, Summary)>,
}

impl State {
    /// The state of an earlier version. This one must be committed and stored.
    pub fn at(&self, version: u64, remains: Remains, context: &Context) -> Result<State, Fault> {
        let Remains { mut touched, documents, forgotten, guide } = remains;
        touched.prune();
        let own_guide = guide.map(Arc::new);
        let guide = own_guide.as_ref().unwrap_or(&context.guide).clone();
        let mut builder = Builder { context, version, guide, has_own_guide: own_guide.is_some(), changed: Vec::new() };
        let mut gone: FxHashMap<u64, PastDocument> = documents.into_iter().map(|it| (it.identity.id, it)).collect();
        let (mut state, mut unindexed) = (self.clone(), BTreeSet::new());

        for (&id, touches) in &touched.documents {
            let Earlier::Was { revision, bytes } = touches.earlier else {
                if let Some(new) = state.documents.remove(&id) {
                    state.set_listed(&new.identity, false);
                }
                continue;
            };
            let (identity, fragments) = if touches.is_gone {
                unindexed.insert(id);
                builder.gone(gone.remove(&id).ok_or_else(|| Fault::expired(version))?)
            } else {
                let missing = || Fault::Damaged(format!("the history names the missing document {id}"));
                let document = self.documents.get(&id).ok_or_else(missing)?;
                (document.identity.clone(), Some(document.directory.clone()))
            };
            let directory = match fragments {
                _ if forgotten.contains(&*identity.name) => builder.forgotten(&identity),
                None => return Err(Fault::expired(version)),
                Some(directory) => {
                    let later = Document { identity: identity.clone(), revision, bytes, listed: true, directory };
                    builder.earlier(&later, Some(touches))
                }
            };
            state.names.insert(identity.name.clone(), id);
            state.documents.insert(id, Arc::new(Document { identity, revision, bytes, listed: true, directory }));
        }
        if builder.has_own_guide {
            for id in state.names.values().copied().filter(|&id| touched.earlier(id).is_none()).collect::<Vec<_>>() {
                state.change(id, |document| document.directory = builder.earlier(document, None));
            }
        }
        for id in forgotten.iter().filter_map(|name| state.names.get(name.as_str()).copied()).collect::<Vec<_>>() {
            state.change(id, |document| document.directory = builder.forgotten(&document.identity));
            unindexed.insert(id);
        }
        let (present, changed, unindexed) = (self.clone(), builder.changed, unindexed.into_iter().collect());
        state.past = Some(Arc::new(Past { present, changed, unindexed, own_guide }));
        Ok(state)
    }
}

impl Builder<'_> {
    fn fragment(&self, address: Arc<Address>, summary: Summary, way: Way<Fragment>) -> Arc<Fragment> {
        let derivation = Derivation { version: self.version, guide: self.guide.clone(), way };
        let summary = if self.has_own_guide { Summary::everything() } else { summary };
        Fragment::past(&self.context.cache, address, summary, derivation)
    }

    fn undone(
        &self,
        identity: &Identity,
        range: KeyRange,
        summary: Summary,
        later: Option<Arc<Fragment>>,
        steps: &[StepId],
    ) -> Arc<Fragment> {
        let address = self.context.new_address(identity, &range.start);
        self.fragment(address, summary, Way::Undone { range, later, steps: steps.into() })
    }

    /// A document that is gone has no directory if its rows have been deleted.
    fn gone(&self, PastDocument { identity, mut fragments }: PastDocument) -> (Arc<Identity>, Option<Directory>) {
        fragments.sort_unstable_by(|a, b| a.1.cmp(&b.1));
        let fragments = fragments.into_iter().map(|(id, start, summary)| {
            let address = Address { document: identity.id, id, start: Label::from_bytes(&start) };
            self.fragment(Arc::new(address), summary, Way::Stored)
        });
        let directory = Directory::new(fragments.collect());
        (Arc::new(identity), directory)
    }

    /// One fragment that may hold anything, so that whatever could read the document fails.
    fn forgotten(&self, identity: &Identity) -> Directory {
        let address = self.context.new_address(identity, &Label::document(identity.id));
        Directory::Leaf(self.fragment(address, Summary::everything(), Way::Forgotten))
    }

    /// The directory of a document before the commits that have touched it so.
    fn earlier(&mut self, later: &Document, touches: Option<&TouchedDocument>) -> Directory {
        let ranges = || touches.into_iter().flat_map(|touches| &touches.ranges);
        if ranges().next().is_none() && !self.has_own_guide {
            return later.directory.clone();
        }
        let whole = KeyRange::of_document(&later.label());
        let mut bounds: Vec<&Label> = ranges().flat_map(|(keys, _)| [&keys.start, &keys.end]).collect();
        bounds.extend([&whole.start, &whole.end]);
        bounds.sort_unstable();
        bounds.dedup();
        let mut parts = vec![Part::default(); bounds.len() - 1];
        for (keys, range) in ranges() {
            let first = bounds.partition_point(|bound| **bound < keys.start);
            for (part, _) in
                parts[first..].iter_mut().zip(&bounds[first..]).take_while(|(_, start)| ***start < keys.end)
            {
                part.paths.extend(&range.paths);
                part.steps.extend_from_slice(&range.steps);
                part.image = part.image.into_iter().chain(range.image()).min();
            }
        }

        let present: Vec<&Arc<Fragment>> = later.directory.following(&Label::collection(), None).collect();
        let (mut fragments, mut next) = (Vec::with_capacity(present.len()), 0);
        for (part, bounds) in parts.into_iter().zip(bounds.windows(2)) {
            let (range, first) = (KeyRange { start: bounds[0].clone(), end: bounds[1].clone() }, next);
            next += present[next..].iter().take_while(|fragment| *fragment.start() < range.end).count();
            if part.steps.is_empty() {
                fragments.extend(present[first..next].iter().map(|fragment| self.untouched(later, fragment)));
                continue;
            }
            // The fragment that started here may have gone, and left its keys to the one before.
            let has_start = present[first..next].first().is_some_and(|fragment| *fragment.start() == range.start);
            let holders = &present[if has_start { first } else { first.saturating_sub(1) }..next];
            self.touched(&later.identity, range, part, holders, &mut fragments);
        }
        Directory::new(fragments).expect("a document keeps its first fragment")
    }

    fn untouched(&self, later: &Document, fragment: &Arc<Fragment>) -> Arc<Fragment> {
        if self.has_own_guide && fragment.derivation.is_none() {
            self.undone(&later.identity, later.range(fragment), fragment.summary, Some(fragment.clone()), &[])
        } else {
            fragment.clone()
        }
    }

    /// Adds the past fragments for a part, whose keys the `holders` have now.
    fn touched(
        &mut self,
        identity: &Identity,
        range: KeyRange,
        Part { paths, mut steps, image }: Part,
        holders: &[&Arc<Fragment>],
        fragments: &mut Vec<Arc<Fragment>>,
    ) {
        let (lost, first) = (paths.lost(), fragments.len());
        steps.sort_unstable();
        if let Some(image) = image {
            steps.retain(|&step| step <= image);
            let summary = holders.iter().fold(lost, |all, holder| all.union(&holder.summary));
            fragments.push(self.undone(identity, range, summary, None, &steps));
        } else {
            let cuts: Vec<Label> = holders.iter().skip(1).map(|holder| holder.start().clone()).collect();
            for (range, &holder) in range.cut(&cuts).into_iter().zip(holders) {
                fragments.push(self.undone(identity, range, lost.union(&holder.summary), Some(holder.clone()), &steps));
            }
        }
        self.changed.extend(fragments[first..].iter().map(|fragment| (fragment.address.clone(), paths.all())));
    }
}

impl Commit {
    /// A stored commit, from the states on both sides of it and from what it has touched.
    pub fn between(before: State, after: State, touched: &Touched) -> Commit {
        let listed =
            |id| [&before, &after].into_iter().find_map(|state| state.documents.get(id).filter(|it| it.listed));
        let names =
            touched.documents.keys().filter_map(listed).map(|document| document.identity.name.clone()).collect();
        let mut ranges: Vec<KeyRange> = touched.documents.values().flat_map(|it| it.ranges.keys().cloned()).collect();
        ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        Commit::new(before, after, names, ranges)
    }
}
