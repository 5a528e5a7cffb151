//! Operations on many sockets.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use serde::de::DeserializeOwned;
use socketio::engineio::Time;
use socketio::server::{Hub, IntoRooms, Replies, Room, SocketInfo, Target};
use socketio::{AckError, Args, EmitError, Event, Flags, IntoArgs, Namespace as Name, RequestId};
use tokio::sync::oneshot;

use super::connection::Locking;
use super::hub_state::HubState;
use super::shared::Shared;
use super::socket::Socket;

/// A selection of a namespace's sockets, and how to send to them.
///
/// ```
/// # let io = socketio_tokio::Server::builder().build();
/// io.to(["red", "blue"]).except("muted").volatile().emit("score", (3, 2))?;
/// # Ok::<(), socketio_tokio::EmitError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Broadcast {
    shared: Arc<Shared>,
    /// `None` for a name that no namespace can have, which selects nobody.
    namespace: Option<Name>,
    target: Target,
    flags: Flags,
}

impl Broadcast {
    pub(super) fn new(shared: Arc<Shared>, namespace: Option<Name>) -> Self {
        Self {
            shared,
            namespace,
            target: Target::default(),
            flags: Flags::default(),
        }
    }

    /// Adds the sockets in these rooms. As in Socket.IO for Node.js, a selection with no room at
    /// all means every socket, so check a list that may be empty before you pass it.
    pub fn to(self, rooms: impl IntoRooms) -> Self {
        Self {
            target: self.target.to(rooms),
            ..self
        }
    }

    /// Leaves out the sockets in these rooms.
    pub fn except(self, rooms: impl IntoRooms) -> Self {
        Self {
            target: self.target.except(rooms),
            ..self
        }
    }

    /// Selects only the sockets on this node, and not those on the other nodes of a cluster.
    pub fn local(self) -> Self {
        Self {
            flags: self.flags.local(),
            ..self
        }
    }

    /// Drops the event for each client that cannot take it at once.
    pub fn volatile(self) -> Self {
        Self {
            flags: self.flags.volatile(),
            ..self
        }
    }

    /// Whether the event may be compressed, where the transport compresses. Default: `true`.
    pub fn compress(self, compress: bool) -> Self {
        Self {
            flags: self.flags.compress(compress),
            ..self
        }
    }

    /// How long to wait for answers, in place of the server's ack timeout.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            flags: self.flags.timeout(timeout),
            ..self
        }
    }

    /// Queues an event for each socket. It is serialised once, and never waits: a client that has
    /// fallen too far behind is closed, and reported to the error hook.
    pub fn emit(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        let event = self.shared.event(event, args)?;
        match &self.namespace {
            Some(name) => self.shared.broadcast(name, &self.target, event, self.flags),
            None => Ok(()),
        }
    }

    /// Emits an event named `message`.
    pub fn send(&self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emit("message", args)
    }

    /// Queues an event that asks each socket for an ack. The future gives each ack's first
    /// argument. If some acks are missing, it gives an [`Incomplete`] error, which holds those that
    /// came.
    pub fn emit_with_ack<T>(&self, event: &str, args: impl IntoArgs) -> BroadcastAck<T> {
        self.ask(event, args, |hub, now, name, event| {
            hub.broadcast_with_ack(now, name, &self.target, event, self.flags)
        })
    }

    declared_emit_methods!(&Self, BroadcastAck);

    /// Sends an event to the namespace's [handler](super::Namespace::on_server_side) on each other
    /// server of the cluster. The selection's rooms and `local` have no effect on it.
    pub fn server_side_emit(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        let event = Event::new(event, args)?;
        self.with(|state, name| state.hub.server_side_emit(name, event));
        Ok(())
    }

    /// Like [`server_side_emit`](Self::server_side_emit), and gives each server's ack.
    pub fn server_side_emit_with_ack<T>(
        &self,
        event: &str,
        args: impl IntoArgs,
    ) -> BroadcastAck<T> {
        self.ask(event, args, |hub, now, name, event| {
            Ok(hub.server_side_emit_with_ack(now, name, event, self.flags))
        })
    }

    /// Makes a request of the hub with `send`, and gives the future of its acks.
    fn ask<T>(
        &self,
        event: &str,
        args: impl IntoArgs,
        send: impl FnOnce(&mut Hub<Locking>, Time, &Name, Event) -> Result<RequestId, EmitError>,
    ) -> BroadcastAck<T> {
        let now = self.shared.now();
        let sent = self
            .shared
            .event(event, args)
            .map_err(EmitError::from)
            .and_then(|event| {
                let sent = self.with(|state, name| {
                    let request = send(&mut state.hub, now, name, event)?;
                    // In the same hold of the lock, since the hub may have the result at once, as
                    // when nobody is selected.
                    Ok(state.await_acks(request))
                });
                sent.unwrap_or(Err(EmitError::Disconnected))
            });
        BroadcastAck {
            replies: sent,
            output: PhantomData,
        }
    }

    /// Asks every node for its selected sockets. `None` if the namespace's name is invalid.
    pub(super) async fn fetch(&self) -> Option<Replies<SocketInfo>> {
        self.ask_for_sockets(|hub, now, name| {
            hub.fetch_sockets(now, name, &self.target, self.flags)
        })
        .await
    }

    async fn ask_for_sockets(
        &self,
        ask: impl FnOnce(&mut Hub<Locking>, Time, &Name) -> RequestId,
    ) -> Option<Replies<SocketInfo>> {
        let now = self.shared.now();
        let replies = self.with(|state, name| {
            let request = ask(&mut state.hub, now, name);
            state.await_sockets(request)
        });
        replies?.await.ok()
    }

    /// All sockets of the same namespace.
    pub(super) fn everyone(&self) -> Self {
        Self::new(self.shared.clone(), self.namespace.clone())
    }

    /// The sockets that are on this node.
    pub fn sockets(&self) -> Vec<Socket> {
        let sockets = self.with(|state, name| {
            let keys = state.hub.select(name, &self.target);
            keys.iter()
                .filter_map(|&key| state.socket(key).cloned())
                .collect()
        });
        sockets.unwrap_or_default()
    }

    /// Puts the sockets in these rooms: at once on this node, and soon on the others.
    pub fn sockets_join(&self, rooms: impl IntoRooms) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        self.with(|state, name| {
            state
                .hub
                .sockets_join(name, &self.target, rooms, self.flags)
        });
    }

    /// Puts the sockets in these rooms, and waits until that holds on every node: an event that
    /// any node then emits to the rooms reaches them.
    pub async fn sockets_join_wait(&self, rooms: impl IntoRooms) -> Result<(), AckError> {
        self.sockets_join(rooms);
        // The other nodes answer the barrier only after they have carried out the join. `flush`
        // waits for this node's own adapter to subscribe to the rooms.
        let barrier = self.ask_for_sockets(|hub, now, name| hub.barrier(now, name, self.flags));
        let (here, there) = futures_util::future::join(self.shared.flush(), barrier).await;
        there.and_then(|replies| replies.missing).map_or(here, Err)
    }

    /// Takes the sockets out of these rooms.
    pub fn sockets_leave(&self, rooms: impl IntoRooms) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        self.with(|state, name| {
            state
                .hub
                .sockets_leave(name, &self.target, rooms, self.flags)
        });
    }

    /// Disconnects the sockets and, with `close`, closes their connections.
    pub fn disconnect_sockets(&self, close: bool) {
        let now = self.shared.now();
        self.with(|state, name| {
            state
                .hub
                .disconnect_sockets(now, name, &self.target, close, self.flags)
        });
    }

    /// Runs `command` under the hub's lock. `None` if the namespace's name is invalid.
    fn with<R>(&self, command: impl FnOnce(&mut HubState, &Name) -> R) -> Option<R> {
        let name = self.namespace.as_ref()?;
        Some(self.shared.with(|state| command(state, name)))
    }
}

impl fmt::Debug for Broadcast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broadcast")
            .field("namespace", &self.namespace)
            .field("target", &self.target)
            .field("flags", &self.flags)
            .finish()
    }
}

/// The acks of a broadcast: the first argument of each, as a `T`, in the order they arrived.
#[derive(Debug)]
#[must_use = "dropping it ignores the acks"]
pub struct BroadcastAck<T> {
    replies: Result<oneshot::Receiver<Replies<Args>>, EmitError>,
    output: PhantomData<fn() -> T>,
}

impl BroadcastAck<Args> {
    /// Gives all of each ack's arguments, in place of the first.
    pub async fn args(mut self) -> Result<Vec<Args>, Incomplete<Args>> {
        let (values, cause) = std::future::poll_fn(|cx| self.poll_replies(cx)).await;
        Incomplete::check(values, cause)
    }
}

impl<T> BroadcastAck<T> {
    fn poll_replies(&mut self, cx: &mut Context<'_>) -> Poll<(Vec<Args>, Option<AckError>)> {
        Poll::Ready(match &mut self.replies {
            Ok(replies) => match ready!(Pin::new(replies).poll(cx)) {
                Ok(replies) => (replies.values, replies.missing),
                Err(_) => (Vec::new(), Some(AckError::Disconnected)),
            },
            Err(error) => (Vec::new(), Some(error.clone().into())),
        })
    }
}

impl<T: DeserializeOwned> Future for BroadcastAck<T> {
    type Output = Result<Vec<T>, Incomplete<T>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (acks, mut cause) = ready!(self.poll_replies(cx));
        // An ack of the wrong type counts as missing, and the others are still returned.
        let values = acks.iter().filter_map(|args| {
            args.first()
                .map_err(|error| _ = cause.get_or_insert(error.into()))
                .ok()
        });
        Poll::Ready(Incomplete::check(values.collect(), cause))
    }
}

/// Not everyone who was asked gave a usable answer. It holds the answers that did come.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("only {} answered: {cause}", values.len())]
pub struct Incomplete<T> {
    values: Vec<T>,
    cause: AckError,
}

impl<T> Incomplete<T> {
    pub(super) fn check(values: Vec<T>, cause: Option<AckError>) -> Result<Vec<T>, Self> {
        match cause {
            Some(cause) => Err(Self { values, cause }),
            None => Ok(values),
        }
    }

    /// The answers that came.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The answers that came.
    pub fn into_values(self) -> Vec<T> {
        self.values
    }

    /// Why the first missing answer is missing.
    pub fn cause(&self) -> &AckError {
        &self.cause
    }
}
