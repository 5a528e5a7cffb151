//! The messages that matter to a returning client, as entries of a log.

use std::sync::Arc;
use std::time::Duration;

use socketio_adapter_memory::{Entry, Interest, Log, Offset, Room, Target};
use socketio_parser::{Event, Namespace};

use super::message::{Body, Emission, Message};

/// The node that wrote an entry, and the serial of its message.
pub(in crate::server) type Author = Option<(Arc<str>, u64)>;

/// What a log keeps of a message, beside whom it was for.
#[derive(Clone, Debug)]
pub(in crate::server) enum Logged {
    Event {
        event: Event,
        compress: bool,
    },
    /// The sockets were taken out of these rooms.
    Leave(Vec<Room>),
    Disconnect,
}

impl Logged {
    pub(in crate::server) fn entry(
        self,
        offset: Offset,
        author: Author,
        target: Target,
    ) -> Entry<Self> {
        let mut entry = Entry::new(offset, target, self);
        entry.author = author;
        entry
    }

    pub(in crate::server) fn entry_of_emission(
        offset: Offset,
        author: Author,
        emission: Emission,
    ) -> Entry<Self> {
        let (event, compress) = (emission.event, emission.compress);
        let mut entry = Self::Event { event, compress }.entry(offset, author, emission.target);
        entry.direct = emission.direct;
        entry
    }

    fn entry_of_message(offset: Offset, message: Message) -> Option<Entry<Self>> {
        let author = message.serial.map(|serial| (message.node.0, serial));
        Some(match message.body {
            Body::Broadcast(emission) if !emission.volatile => {
                Self::entry_of_emission(offset, author, emission)
            }
            Body::Leave(target, rooms) => Self::Leave(rooms).entry(offset, author, target),
            Body::Disconnect { target, .. } => Self::Disconnect.entry(offset, author, target),
            _ => return None,
        })
    }

    pub(in crate::server) fn size(&self) -> usize {
        let room_size = |room: &Room| size_of::<Room>() + room.as_str().len();
        match self {
            Self::Event { event, .. } => event.size(),
            Self::Leave(rooms) => rooms.iter().map(room_size).sum(),
            Self::Disconnect => 0,
        }
    }
}

/// A stretch of the shared log.
#[derive(Clone, Debug)]
pub struct Backlog {
    pub(in crate::server) entries: Vec<(Namespace, Entry<Logged>)>,
    pub(in crate::server) end: Offset,
}

impl Backlog {
    /// The entries that were asked for, in order, and how far the log was read to find them.
    pub fn new(entries: Vec<(Offset, Message)>, end: Offset) -> Self {
        let entries = entries.into_iter().filter_map(|(offset, message)| {
            let namespace = message.namespace.clone();
            Some((namespace, Logged::entry_of_message(offset, message)?))
        });
        let entries = entries.collect();
        Self { entries, end }
    }
}

/// A copy of the shared log's latest stretch, from which a bus answers many
/// [`Command::ReadLog`](super::Command::ReadLog)s with one read. Each then costs only what its
/// client missed.
#[derive(Debug)]
pub struct LogCache(Log<Logged>);

impl LogCache {
    /// An empty one, for the entries after `start`. Beyond `max_bytes`, the oldest go.
    pub fn new(start: Offset, max_bytes: usize) -> Self {
        Self(Log::new(start, max_bytes))
    }

    /// The offset after which it has every entry.
    pub fn start(&self) -> Offset {
        self.0.start()
    }

    /// How far the shared log has been read.
    pub fn end(&self) -> Offset {
        self.0.head()
    }

    /// Takes the shared log's next entry, and keeps it if a returning client could need it.
    pub fn push(&mut self, offset: Offset, message: Option<Message>) {
        if let Some(message) = message
            && let namespace = message.namespace.clone()
            && let Some(entry) = Logged::entry_of_message(offset, message)
        {
            let size = entry.value.size();
            (self.0).push_in(namespace.as_str(), Duration::ZERO, entry, size);
        }
        self.0.advance(offset);
    }

    /// The answer to a `ReadLog`, if the log has been read to its end since that was asked. `None`
    /// if `after` lies before the [`start`](Self::start).
    pub fn backlog(
        &self,
        namespace: &Namespace,
        after: Offset,
        interest: &Interest,
    ) -> Option<Backlog> {
        let found = self.0.find(namespace.as_str(), after, interest)?;
        let entries = found.into_iter().map(|it| (namespace.clone(), it.clone()));
        Some(Backlog {
            entries: entries.collect(),
            end: self.end(),
        })
    }
}
