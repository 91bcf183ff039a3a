//! What the simulation must agree with: its transactions, replayed one at a time in the order of their commits.

mod past;
mod saving;

use std::collections::BTreeMap;
use std::ops::Bound;
use std::rc::Rc;

use dataguide::Kind;
use tree::{Label, Node, Sandbox, State, View, WriteSet};
use xmltm_transactions::Version;

use crate::grammar::{DOCUMENTS, Request};
use crate::model::{Choices, Model};
use crate::naive::{self, NodeId};
use crate::saving::Prepared;
use crate::work::{Action, Answer, Failure, HINT, Job, NodeOperation, Pick, members};

/// After each commit, so many of the ids that were ever given out are looked up.
const IDS_PER_COMMIT: usize = 16;

pub type Checked = Result<(), String>;

/// A request that has had its locks and its result.
pub struct Applied {
    pub job: Rc<Job>,
    pub prepared: Rc<Prepared>,
    pub result: Result<Answer, Failure>,
    pub for_update: bool,
    /// The version of the last commit when it was evaluated.
    pub evaluated_at: Version,
}

/// One version of the collection.
#[derive(Default)]
struct Committed {
    model: Model,
    /// The documents as the product has written them, by name.
    texts: BTreeMap<String, String>,
    revisions: BTreeMap<String, u64>,
    /// Whether the history was being kept when it was made.
    is_kept: bool,
}

pub struct Oracle {
    /// Without serializable transactions no replay explains the answers, and only the stored rows are checked.
    is_serializable: bool,
    /// By version.
    history: Vec<Committed>,
    /// The highest version of which a client has been told.
    acknowledged: Version,
    /// Every label that a committed node has had, with the version in which it was first seen.
    labels: BTreeMap<Label, (NodeId, Version)>,
    next_label_to_check: usize,
    /// The text that each revision has stood for.
    revisions: BTreeMap<u64, String>,
}

fn ensure(holds: bool, otherwise: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(otherwise()) }
}

fn texts(view: &View, state: &State) -> BTreeMap<String, String> {
    let names = state.documents(Bound::Unbounded).map(|document| document.identity.name.to_string());
    names.map(|name| (name.clone(), Sandbox::text_in(view, &name))).collect()
}

/// The label of a later piece of a text is seen only once that piece comes first.
fn is_text(view: &View, node: Node) -> bool {
    view.kind(node) == Kind::Text
}

fn revisions(state: &State) -> BTreeMap<String, u64> {
    state.documents(Bound::Unbounded).map(|document| (document.identity.name.to_string(), document.revision)).collect()
}

impl Applied {
    pub fn edits(&self) -> Option<&WriteSet> {
        self.result.as_ref().ok()?.edits.as_ref()
    }
}

impl Oracle {
    pub fn new(is_serializable: bool) -> Oracle {
        Oracle {
            is_serializable,
            history: vec![Committed::default()],
            acknowledged: Version(0),
            labels: BTreeMap::new(),
            next_label_to_check: 0,
            revisions: BTreeMap::new(),
        }
    }

    /// The version of the last commit, stored or not.
    pub fn latest(&self) -> Version {
        Version(self.history.len() as u64 - 1)
    }

    pub fn texts_at(&self, version: Version) -> &BTreeMap<String, String> {
        &self.history[version.0 as usize].texts
    }

    /// The version of so many commits ago, or the first that had any document.
    pub fn version(&self, age: usize) -> Version {
        let latest = self.latest().0;
        Version(latest.saturating_sub(age as u64).max(latest.min(1)))
    }

    pub fn model(&self, age: usize) -> &Model {
        self.model_at(self.version(age))
    }

    pub fn model_at(&self, version: Version) -> &Model {
        &self.history[version.0 as usize].model
    }

    /// An action with the ids that it names, unless a path to one of them finds nothing.
    pub fn job(&self, action: &Action) -> Option<Job> {
        let pick = |Pick { path, age }: &Pick| self.model(*age).pick(path);
        let steps = if let Action::Nodes(steps) = action { &steps[..] } else { &[] };
        let handles = steps.iter().map(|step| {
            let target = if let NodeOperation::Move(_, target) = &step.operation { target } else { &step.node };
            Some([pick(&step.node)?, pick(target)?])
        });
        Some(Job { handles: handles.collect::<Option<_>>()?, action: action.clone(), indent: false, saving: None })
    }

    /// Whether an action names nodes that exist or did, or else would find or change something in the latest version.
    pub fn has_effect(&self, action: &Action) -> bool {
        self.job(action).is_some_and(|job| match action {
            Action::Request(Request::Get(_)) | Action::Nodes(_) => true,
            _ => {
                let answer = self.model(0).clone().run(&job, &Choices { inserted: &[], version: 0 });
                answer.is_ok_and(|text| !text.is_empty() && !text.starts_with(HINT) && !text.starts_with("0 changes"))
            }
        })
    }

    /// Replays requests on a version, and returns what they leave. Each must give the answer that it gave.
    ///
    /// Merges and reverts need labels, so for them `alone` shows the version, and follows the requests' edits. Without
    /// that view, the replay ends before the first of them.
    fn replay(&self, version: Version, requests: &[Applied], mut alone: Option<View>) -> Result<Model, String> {
        let mut model = self.model_at(version).clone();
        for (position, applied) in requests.iter().enumerate().filter(|_| self.is_serializable) {
            let Applied { job, result, evaluated_at, .. } = applied;
            let inserted = result.as_ref().map_or(&[][..], |answer| &answer.inserted);
            let serial = match (&job.saving, &alone) {
                (None, _) => model.run(job, &Choices { inserted, version: evaluated_at.0 }),
                (Some(_), Some(view)) => self
                    .replay_saving(&mut model, applied, view, &requests[..position])
                    .map_err(|problem| format!("{}\n{problem}", job.action))?,
                (Some(_), None) => break,
            };
            let serial = serial.as_deref().map_err(|failure| &failure.0);
            let given = result.as_ref().map(|answer| &*answer.text).map_err(|failure| &failure.0);
            ensure(given == serial, || {
                format!("{}\nanswered {given:?}\nbut alone on version {version} {serial:?}", job.action)
            })?;
            if let (Some(view), Some(edits)) = (&mut alone, applied.edits())
                && requests[position + 1..].iter().any(|later| later.job.saving.is_some())
            {
                *view = Sandbox::redone(view, edits).map_err(|fault| fault.to_string())?;
            }
        }
        Ok(model)
    }

    /// A transaction that leaves no change, even one that is rolled back, must have seen exactly this version.
    pub fn check_reads(&self, version: Version, requests: &[Applied]) -> Checked {
        self.replay(version, requests, None).map(drop)
    }

    /// Requests that hold their locks must fit the latest version, which `committed` shows.
    pub fn check_standing(&self, requests: &[Applied], committed: View) -> Checked {
        self.replay(self.latest(), requests, Some(committed)).map(drop)
    }

    /// What a transaction that is about to commit must leave. `committed` shows the latest version.
    pub fn outcome_of(&self, requests: &[Applied], committed: View) -> Result<Model, String> {
        self.replay(self.latest(), requests, Some(committed))
    }

    /// A transaction has committed in memory, and has left `state`, which `view` shows. It must be like `model`.
    pub fn commit(
        &mut self,
        version: Version,
        mut model: Model,
        (view, state): (View, &State),
        is_kept: bool,
    ) -> Checked {
        ensure(version.0 == self.latest().0 + 1, || format!("version {version} follows {}", self.latest()))?;
        let view = &view;
        let texts = texts(view, state);
        if !self.is_serializable {
            model = Model::default();
            self.labels.clear();
            for (name, xml) in DOCUMENTS.into_iter().filter_map(|name| Some((name, texts.get(name)?))) {
                model.put(name, naive::Node::parse(xml)?);
            }
        }
        ensure(texts.keys().eq(model.documents.keys()), || format!("version {version} has {:?}", texts.keys()))?;
        for (name, document) in &mut model.documents {
            let text = &texts[*name];
            let has_one_line_end = !text.contains('\r') || !text.replace("\r\n", "").contains(['\r', '\n']);
            ensure(has_one_line_end, || format!("version {version} mixes line ends in {name}: {text:?}"))?;
            let (found, serial) = (naive::Node::parse(text)?.canonical(), document.canonical());
            ensure(found == serial, || format!("version {version} has in {name}\n{found}\nand not\n{serial}"))?;
            let node = view.document(name).unwrap().unwrap();
            self.learn_labels(version, view, node, Rc::make_mut(document))?;
        }
        self.history.push(Committed { model, texts, revisions: revisions(state), is_kept });
        self.check_ids(view, IDS_PER_COMMIT)
    }

    /// Walks both trees. A label that is known must be that of the same node as before.
    fn learn_labels(&mut self, version: Version, view: &View, node: Node, naive: &mut naive::Node) -> Checked {
        let label = view.label(node).unwrap();
        let (id, _) = *self.labels.entry(label.clone()).or_insert((naive.ids[0], version));
        ensure(naive.ids.contains(&id), || format!("the label {label} has gone to another node: {}", naive.xml()))?;
        let since = naive.committed.as_ref().map_or(version.0, |(_, since)| *since);
        naive.committed = Some((label.as_bytes().into(), since));
        let found = members(view, node).unwrap();
        ensure(found.len() == naive.members().count(), || format!("{} has {} members", naive.xml(), found.len()))?;
        let naive_members = naive.attributes.iter_mut().chain(&mut naive.children);
        found.into_iter().zip(naive_members).try_for_each(|(node, naive)| self.learn_labels(version, view, node, naive))
    }

    /// Looks up some labels in the latest version. Each must lead to its node, or to none if that is gone.
    pub fn check_ids(&mut self, view: &View, count: usize) -> Checked {
        let count = count.min(self.labels.len());
        self.next_label_to_check = (self.next_label_to_check + count) % self.labels.len().max(1);
        self.check_ids_at(self.latest(), view, count)
    }

    fn check_ids_at(&self, version: Version, view: &View, count: usize) -> Checked {
        let model = self.model_at(version);
        self.labels.iter().cycle().skip(self.next_label_to_check).take(count).try_for_each(|(label, &(id, since))| {
            let found = view.find(label).unwrap();
            let expected =
                if since > version { found.filter(|&node| is_text(view, node)) } else { model.find(view, id) };
            let shown = |node: Option<Node>| node.map(|node| view.label(node).unwrap().to_string());
            ensure(found == expected, || {
                format!("the id {label} leads to {:?}, not to {:?}", shown(found), shown(expected))
            })
        })
    }

    /// A revision is an ETag, so it must never stand for two texts.
    pub fn check_revision(&mut self, revision: u64, text: &str) -> Checked {
        let known = self.revisions.entry(revision).or_insert_with(|| text.into());
        ensure(known == text || !self.is_serializable, || format!("one revision stands for\n{known}\nand for\n{text}"))
    }

    /// Two open transactions must never both have read one document for update.
    pub fn check_turns(&self, new: &Applied, other: &[Applied]) -> Checked {
        let claimed = |applied: &Applied| match applied.job.action {
            Action::Request(Request::Get(name)) if applied.for_update && self.is_serializable => Some(name),
            _ => None,
        };
        let shared = claimed(new).filter(|&name| other.iter().any(|applied| claimed(applied) == Some(name)));
        shared.map_or(Ok(()), |name| Err(format!("two transactions have read {name} for update")))
    }

    /// A client has been told of a version. Nothing older may be shown from now on.
    pub fn acknowledge(&mut self, version: Version) {
        self.acknowledged = self.acknowledged.max(version);
    }

    pub fn check_fresh(&self, version: Version) -> Checked {
        ensure(version >= self.acknowledged, || format!("version {version} is shown after {}", self.acknowledged))
    }

    /// The collection has been opened anew. The commits after `version` are lost.
    pub fn recover(&mut self, version: Version, view: &View, state: &State) -> Checked {
        self.check_fresh(version)?;
        self.history.truncate(version.0 as usize + 1);
        let found = texts(view, state);
        ensure(found == *self.texts_at(version), || {
            format!("recovery gives {found:?}, not {:?}", self.texts_at(version))
        })?;
        ensure(revisions(state) == self.history[version.0 as usize].revisions, || {
            "recovery changes a revision".into()
        })?;
        self.labels.retain(|label, (_, since)| {
            self.is_serializable
                && (*since <= version || !view.find(label).unwrap().is_some_and(|it| is_text(view, it)))
        });
        self.check_ids(view, IDS_PER_COMMIT)
    }
}
