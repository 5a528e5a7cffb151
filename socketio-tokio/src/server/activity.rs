//! Watching a whole server, as a dashboard or an audit log does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use socketio::server::RoomEvent;
use socketio::{Args, DisconnectReason};

use super::socket::Socket;
use super::table::Table;

/// Something that happened on this node: see [`Server::observe`](super::Server::observe).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Activity<'a> {
    /// A socket has passed middleware and is connected. Its connect handlers run next.
    Connected(&'a Socket),
    /// A socket has disconnected. Its disconnect handlers run next.
    Disconnected(&'a Socket, &'a DisconnectReason),
    /// [`Socket::set_data`] has been called on a connected socket.
    DataChanged(&'a Socket),
    /// A room has changed.
    #[non_exhaustive]
    Room {
        /// The name of the room's namespace.
        namespace: &'a str,
        /// What has happened to the room.
        change: &'a RoomEvent,
    },
    /// An event from a socket is about to be handled.
    #[non_exhaustive]
    Received {
        /// The socket.
        socket: &'a Socket,
        /// The event's name.
        event: &'a str,
        /// The event's arguments.
        args: &'a Args,
    },
    /// An event has been queued for a socket.
    #[non_exhaustive]
    Sent {
        /// The socket.
        socket: &'a Socket,
        /// The event's name.
        event: &'a str,
        /// The event's arguments.
        args: &'a Args,
    },
}

pub(super) type ActivityObserver = Arc<dyn Fn(Activity<'_>) + Send + Sync>;

#[derive(Default)]
pub(super) struct ActivityObservers {
    /// Checked for each event, so that a server with no observer never takes the table's lock.
    has_any: AtomicBool,
    table: Table<Vec<ActivityObserver>>,
}

impl ActivityObservers {
    pub(super) fn add(&self, observer: ActivityObserver) {
        self.table.edit(|observers| observers.push(observer));
        self.has_any.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn has_any(&self) -> bool {
        self.has_any.load(Ordering::Relaxed)
    }

    pub(super) fn get(&self) -> Arc<Vec<ActivityObserver>> {
        self.table.get().unwrap_or_default()
    }
}
