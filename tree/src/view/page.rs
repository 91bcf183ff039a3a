//! The fragments that a view has met. It holds the images of only the last few, so a scan needs bounded memory.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use dataguide::{GuideId, Kind};
use rustc_hash::FxHashMap;

use super::{Node, View};
use crate::context::{READ_AHEAD, Wanted};
use crate::fragment::cache::Fragment;
use crate::fragment::image::Image;
use crate::fragment::state::Document;
use crate::fragment::text::Outline;
use crate::intake::Doctype;
use crate::model::fault::Fault;
use crate::model::label::Label;

/// The bytes of images that one view keeps from being freed.
const HELD_BYTES: usize = 16 << 20;
/// The same while memory is short.
const FEW_HELD_BYTES: usize = 256 << 10;
/// What opening a page costs, in units of the budget.
const OPEN_WORK: usize = 32;

/// A fragment with its image.
pub(crate) struct Page {
    number: u32,
    pub document: Arc<Document>,
    pub fragment: Arc<Fragment>,
    pub image: Arc<Image>,
}

struct Entry {
    document: Arc<Document>,
    fragment: Arc<Fragment>,
    page: Option<Rc<Page>>,
}

#[derive(Default)]
pub(super) struct Pages {
    entries: Vec<Entry>,
    numbers: FxHashMap<u64, u32>,
    held: VecDeque<u32>,
    held_bytes: usize,
}

impl Pages {
    fn number(&mut self, document: &Arc<Document>, fragment: &Arc<Fragment>) -> u32 {
        *self.numbers.entry(fragment.address.id).or_insert_with(|| {
            self.entries.push(Entry { document: document.clone(), fragment: fragment.clone(), page: None });
            self.entries.len() as u32 - 1
        })
    }

    fn hold(&mut self, page: &Rc<Page>, most: usize) {
        while self.held_bytes > most
            && let Some(oldest) = self.held.pop_front()
        {
            self.held_bytes -= self.entries[oldest as usize].page.take().map_or(0, |page| page.image.memory());
        }
        self.held.push_back(page.number);
        self.held_bytes += page.image.memory();
        self.entries[page.number as usize].page = Some(page.clone());
    }

    pub fn document(&self, node: Node) -> &Arc<Document> {
        &self.entries[node.page as usize].document
    }

    pub fn order(&self, a: Node, b: Node) -> Ordering {
        let (a, b) = (&self.entries[a.page as usize], &self.entries[b.page as usize]);
        if Arc::ptr_eq(&a.document, &b.document) {
            a.fragment.start().cmp(b.fragment.start())
        } else {
            a.document.identity.name.cmp(&b.document.identity.name)
        }
    }
}

/// A node in an open page.
#[derive(Clone)]
pub(crate) struct At {
    pub page: Rc<Page>,
    pub index: usize,
}

impl At {
    pub fn node(&self) -> Node {
        Node { page: self.page.number, index: self.index as u32, guide: self.guide() }
    }

    /// Another node of the same page.
    pub fn to(&self, index: usize) -> At {
        At { page: self.page.clone(), index }
    }

    pub fn image(&self) -> &Image {
        &self.page.image
    }

    pub fn outline(&self) -> &Outline {
        &self.page.image.outline
    }

    pub fn doctype(&self) -> &Doctype {
        &self.page.document.identity.doctype
    }

    pub fn kind(&self) -> Kind {
        self.outline().kinds[self.index]
    }

    pub fn guide(&self) -> GuideId {
        self.page.image.guides[self.index]
    }

    pub fn label(&self) -> Label {
        self.outline().label(self.index)
    }

    /// The labels that a text node has taken over from the pieces that it was written in place of.
    pub fn aliases(&self) -> impl Iterator<Item = Label> {
        self.outline().aliases(self.index).map(|step| self.up().label().join(step))
    }

    /// The highest label that names the node. A next sibling must come after it.
    pub fn last_label(&self) -> Label {
        self.outline().aliases(self.index).last().map_or_else(|| self.label(), |step| self.up().label().join(step))
    }

    pub fn continues(&self) -> bool {
        self.page.image.continues(self.index)
    }

    /// The parent as this page has it, which may be a ghost.
    pub fn up(&self) -> At {
        self.to(self.outline().parent(self.index))
    }

    /// Likewise, the ancestor some levels up.
    pub fn above(mut self, levels: usize) -> At {
        (0..levels).for_each(|_| self.index = self.outline().parent(self.index));
        self
    }

    /// Whether a node of this page or a later one is this very node, or a ghost of it.
    pub fn is_met_again_as(&self, later: &At) -> bool {
        if self.page.number == later.page.number {
            return self.index == later.index;
        }
        later.index < later.image().first && self.continues() && self.label() == later.label()
    }
}

impl View {
    pub(super) fn document_node(&self, document: &Arc<Document>) -> Node {
        let page = self.pages.borrow_mut().number(document, document.directory.at(&Label::collection()));
        Node { page, index: 0, guide: GuideId::ROOT }
    }

    pub(super) fn document_of(&self, node: Node) -> Arc<Document> {
        self.pages.borrow().document(node).clone()
    }

    #[inline]
    pub(crate) fn at(&self, node: Node) -> Result<At, Fault> {
        let held = self.pages.borrow().entries[node.page as usize].page.clone();
        Ok(At { page: held.map_or_else(|| self.reopen(node.page), Ok)?, index: node.index as usize })
    }

    /// Nodes are mostly read in the order in which they were found, so the pages met next are loaded along.
    fn reopen(&self, number: u32) -> Result<Rc<Page>, Fault> {
        let listed = |count: usize| -> Vec<(Arc<Document>, Arc<Fragment>)> {
            let pages = self.pages.borrow();
            let entries = pages.entries[number as usize..].iter().take(count);
            entries.map(|entry| (entry.document.clone(), entry.fragment.clone())).collect()
        };
        let resident = self.pages.borrow().entries[number as usize].fragment.image().is_ok();
        let next = listed(if resident { 1 } else { READ_AHEAD });
        self.open(&next[0].0, &next[0].1, next[1..].iter().map(|(document, fragment)| (&*document.identity, fragment)))
    }

    pub(crate) fn open<'a>(
        &self,
        document: &'a Arc<Document>,
        fragment: &'a Arc<Fragment>,
        ahead: impl IntoIterator<Item = Wanted<'a>>,
    ) -> Result<Rc<Page>, Fault> {
        let mut pages = self.pages.borrow_mut();
        let number = pages.number(document, fragment);
        if let Some(page) = &pages.entries[number as usize].page {
            return Ok(page.clone());
        }
        self.budget().work(OPEN_WORK)?;
        let image = self.context.image((&document.identity, fragment), ahead, self.budget())?;
        self.account.fragments.set(self.account.fragments.get() + 1);
        let page = Rc::new(Page { number, document: document.clone(), fragment: fragment.clone(), image });
        pages.hold(&page, if self.context.cache.is_crowded() { FEW_HELD_BYTES } else { HELD_BYTES });
        Ok(page)
    }
}
