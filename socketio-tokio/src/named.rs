use std::borrow::Cow;

use socketio::Event;

/// An event whose name can be lent as a `&str`, which is what a `match` needs.
#[derive(Debug)]
pub(crate) struct Named {
    pub(crate) event: Event,
    /// The decoded name, if it has JSON escapes and so cannot be borrowed from `event`.
    unescaped: Option<String>,
}

impl Named {
    pub(crate) fn new(event: Event) -> Self {
        let unescaped = match event.name() {
            Cow::Owned(name) => Some(name),
            Cow::Borrowed(_) => None,
        };
        Self { event, unescaped }
    }

    pub(crate) fn name(&self) -> &str {
        match self.event.name() {
            Cow::Borrowed(name) => name,
            Cow::Owned(_) => self.unescaped.as_deref().unwrap_or_default(),
        }
    }
}
