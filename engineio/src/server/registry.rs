use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::config::Config;
use super::refusal::{Refusal, RefusalKind};
use crate::channel::ChannelId;
use crate::random::Random;
use crate::time::Time;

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

/// Options for a handshake that is admitted: its session id, and headers for its response.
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

/// The open sessions by id, each as a handle `H` of the driver's choosing, and the handshakes that
/// may become sessions. Both count toward the connection limit.
#[derive(Debug)]
pub struct Registry<H> {
    /// The hasher has a fixed key, because this crate draws no randomness of its own. That is safe:
    /// clients do not choose session ids, so they cannot make them collide.
    sessions: HashMap<Arc<str>, H, BuildHasherDefault<DefaultHasher>>,
    /// The channels of handshakes that are not yet admitted or refused. Each counts toward `limit`.
    reserved: BTreeSet<ChannelId>,
    random: Random,
    limit: usize,
    handshake_timeout: Duration,
    shutting_down: bool,
}

impl<H> Registry<H> {
    /// An empty registry that draws ids from `random`.
    pub fn new(config: &Config, random: Random) -> Self {
        let limit = config.max_connections;
        Self {
            sessions: HashMap::default(),
            reserved: BTreeSet::new(),
            random,
            limit,
            handshake_timeout: config.handshake_timeout,
            shutting_down: false,
        }
    }

    /// Whether there is a place for one more session, beside `waiting` undecided handshakes.
    pub fn check(&self, waiting: usize) -> Result<(), Refusal> {
        let (size, limit) = (self.sessions.len() + waiting + 1, self.limit);
        if self.shutting_down {
            Err(Refusal::unavailable("Server shutting down"))
        } else if size > limit {
            let message = format!(
                "Too many connections: {size}, and the limit is {limit} (`max_connections`)"
            );
            Err(Refusal::unavailable(message))
        } else {
            Ok(())
        }
    }

    /// Holds a place for a handshake while its admission is decided, and gives the
    /// [deadline](Self::handshake_deadline) for that. However it ends,
    /// [`release`](Self::release) the place.
    pub fn reserve(&mut self, now: Time, channel: ChannelId) -> Result<Time, Refusal> {
        self.check(self.reserved.len())?;
        Ok(self.reserve_unchecked(now, channel))
    }

    /// Like `reserve`, without checking the limit. It is for a link whose greeting has not arrived:
    /// that may be an upgrade of an existing session, which a full server must still accept.
    pub(super) fn reserve_unchecked(&mut self, now: Time, channel: ChannelId) -> Time {
        self.reserved.insert(channel);
        self.handshake_deadline(now)
    }

    /// Frees the place that `channel` holds, if it holds one.
    pub fn release(&mut self, channel: ChannelId) {
        self.reserved.remove(&channel);
    }

    /// The deadline for a greeting or an admission check that starts `now`. Each of the two gets
    /// the whole `handshake_timeout`. Refuse a late one with [`Refusal::timed_out`].
    pub fn handshake_deadline(&self, now: Time) -> Time {
        now + self.handshake_timeout
    }

    /// The id for a session that is about to be [`insert`](Self::insert)ed.
    pub fn allocate(&mut self, accept: &Accept) -> Result<SessionId, Refusal> {
        // Other waiting handshakes do not count here: this one already had its place.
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
