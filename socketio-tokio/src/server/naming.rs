//! What `Server::namespace` does with a name that no namespace has.
//!
//! The application may mean to add the namespace, or only to emit to it. To open it, that is to add
//! it as a static namespace, for a mere emit would let clients past the dynamic rule that guards
//! the name. So it depends on whether the server has such a rule, and on `Shared::is_serving`:
//!
//! | | During set-up | While serving |
//! |---|---|---|
//! | No dynamic rule | It opens | It opens provisionally |
//! | Some dynamic rule | It opens provisionally | It stays closed |
//!
//! Adding a handler always opens it for good. A provisional namespace can be joined, but is removed
//! with its last handle if the handles were used to select sockets and no client is in it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use socketio::Namespace as Name;

use super::namespace::NamespaceHandlers;
use super::shared::Shared;

/// One call of `Server::namespace` whose namespace is closed or provisional.
pub(super) struct Naming {
    shared: Arc<Shared>,
    entry: Arc<NamespaceHandlers>,
    /// The namespace that handlers are added to, once `open` has been called. It is not `entry` if
    /// another caller or a client has created the namespace meanwhile.
    opened: OnceLock<Arc<NamespaceHandlers>>,
    is_provisional: bool,
    /// Whether the handle has been used to select sockets, as an emit does.
    has_selected: AtomicBool,
}

impl Naming {
    /// Finds or makes the namespace's handlers, by the module's table. There is a `Naming` only if
    /// the namespace is closed or provisional.
    pub(super) fn start(
        shared: &Arc<Shared>,
        name: Name,
    ) -> (Arc<NamespaceHandlers>, Option<Self>) {
        let (has_rules, is_serving) = (!shared.dynamic_rules().is_empty(), shared.is_serving());
        let naming = |entry: &Arc<NamespaceHandlers>, is_provisional| Self {
            shared: shared.clone(),
            entry: entry.clone(),
            opened: OnceLock::new(),
            is_provisional,
            has_selected: AtomicBool::new(false),
        };
        shared.with(|state| {
            let existing = state.namespace(&name).cloned();
            let is_new = existing.is_none();
            let entry = existing.unwrap_or_else(|| NamespaceHandlers::new(name));
            let naming = if is_new && has_rules && is_serving {
                Some(naming(&entry, false))
            } else if is_new && (has_rules || is_serving) || state.is_provisional(&entry) {
                state.add_provisional_handle(&entry);
                Some(naming(&entry, true))
            } else {
                if is_new {
                    state.add_static_namespace(entry.clone());
                }
                None
            };
            (entry, naming)
        })
    }

    pub(super) fn note_selection(&self) {
        self.has_selected.store(true, Ordering::Relaxed);
    }

    /// Opens the namespace for good, unless it exists as a dynamic one.
    pub(super) fn open(&self) -> &Arc<NamespaceHandlers> {
        self.opened().unwrap_or_else(|| {
            // Not inside `get_or_init`: `with` runs hooks, which may come back here.
            let entry = self.shared.with(|state| {
                let existing = state.namespace(self.entry.name()).cloned();
                let entry = existing.clone().unwrap_or_else(|| self.entry.clone());
                if existing.is_none() || state.is_provisional(&entry) {
                    state.add_static_namespace(entry.clone());
                }
                entry
            });
            self.opened.get_or_init(|| entry)
        })
    }

    pub(super) fn opened(&self) -> Option<&Arc<NamespaceHandlers>> {
        self.opened.get()
    }
}

impl Drop for Naming {
    fn drop(&mut self) {
        if self.is_provisional && self.opened().is_none() {
            let has_selected = *self.has_selected.get_mut();
            (self.shared).with(|state| state.drop_provisional_handle(&self.entry, has_selected));
        }
    }
}
