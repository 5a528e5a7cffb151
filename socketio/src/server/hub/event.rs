use socketio_adapter_memory::Room;
use socketio_parser::{Args, Event, Namespace};

use crate::error::{AckError, EmitError};
use crate::id::RequestId;
use crate::server::cluster::{ClusterEvent, NodeId};
use crate::server::socket::{SocketId, SocketInfo, SocketKey};

/// Something that happened in a [`Hub`](super::Hub).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum HubEvent {
    /// The outcome of [`Hub::broadcast_with_ack`](super::Hub::broadcast_with_ack) or
    /// [`Hub::server_side_emit_with_ack`](super::Hub::server_side_emit_with_ack).
    Acks(RequestId, Replies<Args>),
    /// The outcome of [`Hub::fetch_sockets`](super::Hub::fetch_sockets).
    Sockets(RequestId, Replies<SocketInfo>),
    /// A broadcast could not be queued for one of its receivers.
    #[non_exhaustive]
    Undelivered {
        /// The receiver.
        socket: SocketKey,
        /// The event's name.
        name: String,
        /// Why not.
        error: EmitError,
    },
    /// A room changed, in a namespace whose rooms are [watched](super::Hub::watch_rooms).
    Room(Namespace, RoomEvent),
    /// A dynamic or removed namespace lost its last socket, and is gone.
    NamespaceRemoved(Namespace),
    /// The [look-up](super::Hub::is_looking_up) of a socket's old session has ended, whether or not
    /// it was found. The socket is now ready for middleware.
    Prepared(SocketKey),
    /// Another server sent an event.
    #[non_exhaustive]
    ServerSideEvent {
        /// The namespace that it was sent in.
        namespace: Namespace,
        /// Its name and arguments.
        event: Event,
        /// Set if that server wants a [`Hub::server_side_ack`](super::Hub::server_side_ack).
        ack: Option<ServerSideAckId>,
    },
    /// The link to the cluster changed.
    Cluster(ClusterEvent),
}

/// Where the answer to another node's request goes.
#[derive(Clone, Debug)]
pub struct ServerSideAckId {
    pub(super) node: NodeId,
    pub(super) namespace: Namespace,
    pub(super) request: String,
}

/// The answers to a request that went to many sockets or nodes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Replies<T> {
    /// The answers, in the order they came.
    pub values: Vec<T>,
    /// `None` if everyone answered. Otherwise, why the first missing answer is missing.
    pub missing: Option<AckError>,
}

/// A step in the life of a room on this node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RoomEvent {
    /// The room is about to get its first socket.
    Create(Room),
    /// A socket joined.
    Join(Room, SocketId),
    /// A socket left.
    Leave(Room, SocketId),
    /// The room has lost its last socket.
    Delete(Room),
}
