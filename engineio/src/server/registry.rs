use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::config::Config;
use super::refusal::{Refusal, RefusalKind};
use crate::random::Random;

/// A session's id. Whoever knows it can act as the client, so show it to no other.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(Arc<str>);

impl SessionId {
    /// The id as it is on the wire.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Shows only the start, so that logs do not leak sessions.
impl fmt::Debug for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SessionId({:.4}…)", self.0)
    }
}

/// The terms on which a handshake is admitted.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Accept {
    id: Option<SessionId>,
    pub(super) headers: HeaderMap,
}

impl Accept {
    /// Uses this id in place of a random one. It must be unguessable, and not in use.
    pub fn session_id(mut self, id: &str) -> Self {
        self.id = Some(SessionId(id.into()));
        self
    }

    /// Adds a header to the handshake's response.
    pub fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.append(name, value);
        self
    }
}

impl From<()> for Accept {
    fn from((): ()) -> Self {
        Self::default()
    }
}

/// The open sessions by id, each as a handle `H` of the driver's choosing.
#[derive(Debug)]
pub struct Registry<H> {
    /// The hash needs no secret key, since no client chooses an id.
    sessions: HashMap<Arc<str>, H, BuildHasherDefault<DefaultHasher>>,
    random: Random,
    limit: usize,
    shutting_down: bool,
}

impl<H> Registry<H> {
    /// An empty registry that draws ids from `random`.
    pub fn new(config: &Config, random: Random) -> Self {
        let limit = config.max_connections;
        Self {
            sessions: HashMap::default(),
            random,
            limit,
            shutting_down: false,
        }
    }

    /// Whether there is a place for one more session, beside `waiting` undecided handshakes.
    pub fn check(&self, waiting: usize) -> Result<(), Refusal> {
        let (size, limit) = (self.sessions.len() + waiting + 1, self.limit);
        if self.shutting_down {
            Err(Refusal::unavailable("Server shutting down"))
        } else if size > limit {
            let message = format!("Too many connections: {size}, and the limit is {limit}");
            Err(Refusal::unavailable(message))
        } else {
            Ok(())
        }
    }

    /// The id for a session that is about to be [`insert`](Self::insert)ed.
    pub fn allocate(&mut self, accept: &Accept) -> Result<SessionId, Refusal> {
        self.check(0)?;
        let id = accept
            .id
            .clone()
            .unwrap_or_else(|| SessionId(self.random.id().into()));
        if id.0.is_empty() || self.sessions.contains_key(&id.0) {
            return Err(Refusal::bad_request(
                "the chosen session id is empty or in use",
            ));
        }
        Ok(id)
    }

    /// Adds a session.
    pub fn insert(&mut self, id: SessionId, handle: H) {
        self.sessions.insert(id.0, handle);
    }

    /// The session that a request names.
    pub fn get(&self, id: &str) -> Result<&H, Refusal> {
        self.sessions
            .get(id)
            .ok_or_else(|| RefusalKind::UnknownSession.into())
    }

    /// Forgets a session that has closed.
    pub fn remove(&mut self, id: &SessionId) -> Option<H> {
        self.sessions.remove(&id.0)
    }

    /// Refuses all handshakes from now on.
    pub fn shutdown(&mut self) {
        self.shutting_down = true;
    }

    /// Every session.
    pub fn handles(&self) -> impl ExactSizeIterator<Item = &H> {
        self.sessions.values()
    }
}
