//! The methods by which a namespace and a socket start a [`Broadcast`].

use socketio::Namespace as Name;
use socketio::server::IntoRooms;

use super::broadcast::Broadcast;
use super::objects::{Namespace, Socket};

impl Namespace {
    /// Selects all sockets.
    pub fn broadcast(&self) -> Broadcast {
        Broadcast::new(self.shared.clone(), Some(self.scope.name.clone()))
    }

    broadcast_methods!();

    /// Selects all sockets of another namespace of this server, without creating it.
    pub fn in_namespace(&self, name: &str) -> Broadcast {
        Broadcast::new(self.shared.clone(), Name::with_slash(name).ok())
    }

    /// The socket with this id, if it is on this node and still in its own room.
    pub fn socket(&self, id: impl AsRef<str>) -> Option<Socket> {
        let id = id.as_ref();
        self.to(id)
            .sockets()
            .into_iter()
            .find(|socket| socket.id().as_str() == id)
    }

    /// The sockets on this node.
    pub fn sockets(&self) -> Vec<Socket> {
        self.broadcast().sockets()
    }
}

impl Socket {
    /// Selects the other sockets of the namespace.
    pub fn broadcast(&self) -> Broadcast {
        self.namespace().except(self.id())
    }

    /// Selects the other sockets in these rooms. To include this one, go through its
    /// [`namespace`](Self::namespace).
    pub fn to(&self, rooms: impl IntoRooms) -> Broadcast {
        self.broadcast().to(rooms)
    }

    /// Selects the other sockets, but not those in these rooms.
    pub fn except(&self, rooms: impl IntoRooms) -> Broadcast {
        self.broadcast().except(rooms)
    }

    /// Selects the other sockets on this node.
    pub fn local(&self) -> Broadcast {
        self.broadcast().local()
    }
}
