//! Making the images of past fragments.

use std::sync::Arc;

use super::{Context, READ_AHEAD, Wanted};
use crate::budget::Budget;
use crate::fragment::cache::Fragment;
use crate::fragment::image::Image;
use crate::fragment::past::{Derivation, StepId, Way};
use crate::fragment::text::{KeyRange, Outline, Undo};
use crate::model::fault::Fault;
use crate::model::label::Label;

/// How many undo steps are asked for at once.
const STEPS_PER_READ: usize = 512;

/// A past fragment that is made by undoing steps.
struct Missing<'a> {
    wanted: Wanted<'a>,
    derivation: &'a Derivation<Fragment>,
    range: &'a KeyRange,
    later: Option<&'a Arc<Fragment>>,
    steps: &'a [StepId],
}

impl<'a> Missing<'a> {
    fn of(wanted: Wanted<'a>) -> Option<Missing<'a>> {
        let derivation = wanted.1.derivation.as_deref()?;
        let Way::Undone { range, later, steps } = &derivation.way else { return None };
        Some(Missing { wanted, derivation, range, later: later.as_ref(), steps })
    }
}

impl Context {
    /// The image of a fragment that has no row of its own. Some of those `ahead` are made with it.
    pub(super) fn derive<'a>(
        &self,
        wanted: Wanted<'a>,
        ahead: impl Iterator<Item = Wanted<'a>>,
        budget: &Budget,
    ) -> Result<Arc<Image>, Fault> {
        let Some(first) = Missing::of(wanted) else {
            let name = &wanted.0.name;
            return Err(Fault::Expired(format!("the past of the document {name:?} has been forgotten on request")));
        };
        let mut steps_so_far = first.steps.len();
        let ahead = ahead.take(READ_AHEAD).filter(|next| next.1.image().is_err()).filter_map(Missing::of);
        let ahead = ahead.take_while(|next| {
            steps_so_far += next.steps.len();
            steps_so_far <= STEPS_PER_READ
        });
        let missing: Vec<Missing> = std::iter::once(first).chain(ahead).collect();
        let ids: Vec<StepId> = missing.iter().flat_map(|each| each.steps.iter().rev().copied()).collect();
        let (mut unread, mut read) = (&ids[..], Vec::new().into_iter());
        let mut next_step = || {
            if read.len() == 0 {
                budget.may_wait()?;
                read = self.loader.load_steps(&unread[..unread.len().min(STEPS_PER_READ)])?.into_iter();
                unread = &unread[read.len()..];
            }
            Ok(read.next().flatten())
        };
        let image = self.undo(&missing, &mut next_step, budget)?;
        for position in 1..missing.len() {
            match self.undo(&missing[position..], &mut next_step, budget) {
                // Nobody may ever ask for it. Whoever does gets the fault then.
                Err(Fault::Expired(_) | Fault::Damaged(_)) => break,
                made => drop(made?),
            }
        }
        Ok(image)
    }

    /// Makes the first of the missing images.
    fn undo(
        &self,
        missing: &[Missing],
        next_step: &mut dyn FnMut() -> Result<Option<Vec<u8>>, Fault>,
        budget: &Budget,
    ) -> Result<Arc<Image>, Fault> {
        let Missing { wanted: (identity, fragment), derivation, range, later, steps } = missing[0];
        let document = Label::document(identity.id);
        let mut outline = None;
        if let Some(later) = later {
            let ahead: Vec<Wanted> =
                missing[1..].iter().filter_map(|next| Some((next.wanted.0, next.later?))).collect();
            let image = self.load_row((identity, later), ahead.into_iter(), budget)?;
            outline = Some(Outline::scan(image.outline.clip(range), document.clone())?);
        }
        for _ in steps {
            let step = next_step()?.ok_or_else(|| Fault::expired(derivation.version))?;
            let earlier = Undo::decode(&step, &document)?.apply(outline, range, &document)?;
            budget.work(earlier.len())?;
            outline = Some(earlier);
        }
        let outline = outline.expect("a past fragment has a later one or a step");
        outline.verify_labels(range)?;
        let own = outline.own(range);
        let image = Image::new(outline, own, &derivation.guide, &identity.doctype)?;
        Ok(fragment.loaded(0, image).expect("a past fragment is never pinned"))
    }
}
