use std::time::Duration;

use serde::de::DeserializeOwned;
use socketio::parser::ArgError;
use socketio::server::{Handshake, IntoRooms, Room, SocketId, SocketInfo};
use socketio::{AckError, Args, EmitError, IntoArgs};

use super::broadcast::{Broadcast, Incomplete};
use crate::ack::AckFuture;

/// A snapshot of a socket on any node, and a way to reach it.
#[derive(Clone, Debug)]
pub struct RemoteSocket {
    info: SocketInfo,
    /// Selects the room that is named by the socket's id, which reaches it on any node.
    own_room: Broadcast,
}

impl Broadcast {
    /// Lists the sockets, with their rooms and data.
    pub async fn fetch_sockets(&self) -> Result<Vec<RemoteSocket>, Incomplete<RemoteSocket>> {
        let Some(replies) = self.fetch().await else {
            return Ok(Vec::new());
        };
        let sockets = replies.values.into_iter().map(|info| RemoteSocket {
            own_room: self.everyone().to(&info.id),
            info,
        });
        Incomplete::check(sockets.collect(), replies.missing)
    }
}

impl RemoteSocket {
    /// Its public id.
    pub fn id(&self) -> &SocketId {
        &self.info.id
    }

    /// The rooms that it was in, its own among them.
    pub fn rooms(&self) -> &[Room] {
        &self.info.rooms
    }

    /// The data that it had.
    pub fn data<T: DeserializeOwned>(&self) -> Result<T, ArgError> {
        self.info.data.decode()
    }

    /// How it came to connect.
    pub fn handshake(&self) -> &Handshake {
        &self.info.handshake
    }

    /// A copy that waits this long for acks.
    #[must_use]
    pub fn timeout(&self, timeout: Duration) -> Self {
        Self {
            own_room: self.own_room.clone().timeout(timeout),
            info: self.info.clone(),
        }
    }

    /// Emits to it.
    pub fn emit(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.own_room.emit(event, args)
    }

    /// Emits an event that asks for an ack. The future gives the ack's first argument.
    pub fn emit_with_ack<T>(&self, event: &str, args: impl IntoArgs) -> AckFuture<T> {
        let acks = self.own_room.emit_with_ack::<Args>(event, args);
        AckFuture::new(async move {
            let acks = acks.args().await.map_err(|it| it.cause().clone())?;
            // No ack and no error means that no socket was in the room any more.
            acks.into_iter().next().ok_or(AckError::Disconnected)
        })
    }

    declared_emit_methods!(&Self, AckFuture);

    /// Puts it in rooms.
    pub fn join(&self, rooms: impl IntoRooms) {
        self.own_room.sockets_join(rooms);
    }

    /// Puts it in rooms, and waits until it is: see [`Broadcast::sockets_join_wait`].
    pub async fn join_wait(&self, rooms: impl IntoRooms) -> Result<(), AckError> {
        self.own_room.sockets_join_wait(rooms).await
    }

    /// Takes it out of rooms.
    pub fn leave(&self, rooms: impl IntoRooms) {
        self.own_room.sockets_leave(rooms);
    }

    /// Disconnects it and, with `close`, closes its connection.
    pub fn disconnect(&self, close: bool) {
        self.own_room.disconnect_sockets(close);
    }
}
