//! A collection's library modules, which `import module` finds by their namespace.
//!
//! All of them are in memory while the collection is open. They belong to no transaction: a change is stored under the
//! collection's epoch, and then replaces the [`Library`] that later requests are compiled with.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use query::{Limits, Module};
use schemars::JsonSchema;
use serde::Serialize;

use crate::error::{Code, Error, Result};
use crate::precondition::Presence;
use crate::scheduler::to_the_end;
use crate::shared::Shared;
use crate::writer::Writer;

const MAX_MODULES: usize = 256;
/// The bound on the texts of all of a collection's modules together.
const MAX_LIBRARY_BYTES: usize = 4 << 20;

#[derive(Clone)]
enum Kept {
    Sound(Arc<Module>),
    /// It was sound when it was stored, under other limits. It must not keep its collection from opening.
    Unusable {
        text: Arc<str>,
        problem: String,
    },
}

/// The modules at one moment.
pub struct Library {
    kept: BTreeMap<String, Kept>,
    /// Those that can be imported.
    pub modules: Vec<Arc<Module>>,
    /// The length of all texts.
    pub bytes: usize,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Module")]
pub struct ListedModule {
    name: String,
    /// What `import module` finds it by. It is null if the module has a problem.
    namespace: Option<String>,
    bytes: usize,
    /// Why it cannot be imported.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

pub struct Modules {
    shared: Arc<Shared>,
    writer: Arc<Writer>,
    library: RwLock<Arc<Library>>,
}

fn not_found(name: &str) -> Error {
    Code::NotFound.because(format!("there is no module {name:?}"))
}

impl Kept {
    fn module(&self) -> Option<&Arc<Module>> {
        match self {
            Kept::Sound(module) => Some(module),
            Kept::Unusable { .. } => None,
        }
    }

    fn text(&self) -> &str {
        match self {
            Kept::Sound(module) => module.text(),
            Kept::Unusable { text, .. } => text,
        }
    }

    fn listed(&self, name: &str) -> ListedModule {
        let (namespace, problem) = match self {
            Kept::Sound(module) => (Some(module.namespace().to_string()), None),
            Kept::Unusable { problem, .. } => (None, Some(problem.clone())),
        };
        ListedModule { name: name.into(), namespace, bytes: self.text().len(), problem }
    }
}

impl Library {
    fn new(kept: BTreeMap<String, Kept>) -> Library {
        let modules = kept.values().filter_map(Kept::module).cloned().collect();
        let bytes = kept.values().map(|kept| kept.text().len()).sum();
        Library { kept, modules, bytes }
    }

    fn of_stored(stored: Vec<(String, String)>, limits: &Limits) -> Library {
        let kept = stored.into_iter().map(|(name, text)| match Module::parse(&name, &text, limits) {
            Ok(module) => (name, Kept::Sound(Arc::new(module))),
            Err(error) => {
                tracing::warn!("the module {name:?} cannot be imported: {error}");
                (name, Kept::Unusable { text: text.into(), problem: error.to_string() })
            }
        });
        Library::new(kept.collect())
    }

    pub fn list(&self) -> Vec<ListedModule> {
        self.kept.iter().map(|(name, kept)| kept.listed(name)).collect()
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        self.kept.get(name).map(Kept::text).ok_or_else(|| not_found(name))
    }

    fn with(&self, module: &Arc<Module>) -> Result<Library> {
        let mut kept = self.kept.clone();
        kept.insert(module.name().to_string(), Kept::Sound(module.clone()));
        let library = Library::new(kept);
        if library.kept.len() > MAX_MODULES || library.bytes > MAX_LIBRARY_BYTES {
            let mebibytes = MAX_LIBRARY_BYTES >> 20;
            return Err(Code::LimitExceeded
                .because(format!("a collection has at most {MAX_MODULES} modules, of {mebibytes} MiB in all")));
        }
        Ok(library)
    }

    fn without(&self, name: &str) -> Result<Library> {
        let mut kept = self.kept.clone();
        kept.remove(name).ok_or_else(|| not_found(name))?;
        Ok(Library::new(kept))
    }
}

impl Modules {
    /// `stored` has each module's name and text.
    pub(super) fn new(shared: Arc<Shared>, writer: Arc<Writer>, stored: Vec<(String, String)>) -> Arc<Modules> {
        let library = Library::of_stored(stored, &shared.settings.syntax_limits());
        Arc::new(Modules { shared, writer, library: RwLock::new(Arc::new(library)) })
    }

    pub fn library(&self) -> Arc<Library> {
        self.library.read().clone()
    }

    /// Checks and stores a module. Says whether the name is new.
    pub async fn put(self: &Arc<Self>, name: String, text: String, presence: Presence) -> Result<(ListedModule, bool)> {
        let limits = self.shared.settings.syntax_limits();
        let parse = move |_| Ok(Arc::new(Module::parse(&name, &text, &limits)?));
        let module = self.shared.scheduler.elsewhere(parse).await?;
        if let Some(forbidden) = module.text().chars().find(|&character| !tree::intake::is_char(character)) {
            return Err(Code::BadRequest.because(format!("the module has {forbidden:?}, which XML forbids")));
        }
        let modules = self.clone();
        to_the_end(async move {
            let Modules { shared, writer, library } = &*modules;
            // Holding the writer's state also makes the changes of modules take turns.
            let _state = writer.lock_flushed().await?;
            let old = modules.library();
            let is_new = !old.kept.contains_key(module.name());
            if is_new { presence.if_absent } else { presence.if_present }?;
            let new = old.with(&module)?;
            let mut storage = shared.store.begin_storage(writer.lease).await?;
            storage.put_module(module.name(), module.text()).await?;
            writer.commit_or_close(storage).await?;
            *library.write() = Arc::new(new);
            Ok((Kept::Sound(module.clone()).listed(module.name()), is_new))
        })
        .await
    }

    /// One that is not there is `not-found`, with or without a condition.
    pub async fn delete(self: &Arc<Self>, name: String, presence: Presence) -> Result<()> {
        let modules = self.clone();
        to_the_end(async move {
            let Modules { shared, writer, library } = &*modules;
            let _state = writer.lock_flushed().await?;
            let new = modules.library().without(&name)?;
            presence.if_present?;
            let mut storage = shared.store.begin_storage(writer.lease).await?;
            storage.delete_module(&name).await?;
            writer.commit_or_close(storage).await?;
            *library.write() = Arc::new(new);
            Ok(())
        })
        .await
    }
}
