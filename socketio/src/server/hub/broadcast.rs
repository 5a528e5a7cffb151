//! Operations on all the sockets that a target selects, on every node.

use std::time::Duration;

use engineio::Time;
use socketio_adapter_memory::{IntoRooms, Room, Target};
use socketio_parser::{Event, Namespace};

use super::delivery::EncodedEvent;
use super::directory::Member;
use super::node::Node;
use super::open_request::{OpenRequest, RequestKind};
use super::recovery::{LogOrigin, Reach, RecoveryStatus};
use super::{Connections, Hub};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::id::RequestId;
use crate::reason::DisconnectReason;
use crate::server::cluster::{Body, Emission, Logged, Question};
use crate::server::socket::{SocketInfo, SocketKey};

/// How much longer than a broadcast's timeout the acks from other nodes are awaited. Each node
/// gives its own sockets the whole timeout, and the request and the acks must also cross the bus.
const TRANSIT: Duration = Duration::from_millis(250);

impl<C: Connections> Hub<C> {
    /// The connected sockets on this node that `target` selects.
    pub fn select(&mut self, namespace: &Namespace, target: &Target) -> Vec<SocketKey> {
        (self.directory).select(namespace, target, |member| member.life.is_connected())
    }

    /// Queues an event for every connected socket that `target` selects. It is encoded once, and
    /// never waits: a receiver whose queue is full is closed, as
    /// [`HubEvent::Undelivered`](super::HubEvent::Undelivered) tells.
    ///
    /// `now` matters only with recovery.
    pub fn broadcast(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        self.now = self.now.max(now);
        let reach = self.reach(namespace, target, flags);
        let (mut cx, recorder) = self.split();
        // Volatile events are never replayed, so they need no offset and bypass the log.
        if let Some(recorder) = recorder.filter(|_| !flags.volatile) {
            let emission = Emission::new(target.clone(), event, flags);
            return Ok(recorder.emit(&mut cx, namespace, emission, reach)?);
        }
        let remote = (reach == Reach::AllNodes).then(|| event.clone());
        // Encode before publishing, so that an event which the codec refuses reaches no node.
        let encoded = EncodedEvent::new(cx.config, namespace, event, flags, None)?;
        encoded.deliver(&mut cx, target, now, false);
        if let Some(event) = remote {
            let emission = Emission::new(target.clone(), event, flags);
            self.outbox.publish(namespace, Body::Broadcast(emission));
        }
        Ok(())
    }

    /// Broadcasts an event that asks for acks. Exactly one
    /// [`HubEvent::Acks`](super::HubEvent::Acks) follows, when each receiver has answered or
    /// gone, or at the timeout.
    pub fn broadcast_with_ack(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        event: Event,
        flags: Flags,
    ) -> Result<RequestId, EmitError> {
        let id = self.requests.next_id();
        let timeout = flags.timeout.unwrap_or(self.config.ack_timeout);
        let mut deadline = now + timeout;
        let encoded = EncodedEvent::new(&self.config, namespace, event.clone(), flags, Some(id))?;
        let mut request = encoded.deliver(&mut self.split().0, target, deadline, false);
        if let Some(node) = self.node_to_tell(namespace, target, flags) {
            let emission = Emission::new(target.clone(), event, flags.timeout(timeout));
            node.ask(id, &mut request, namespace, Question::Acks(emission));
        }
        // Only the request's deadline moves. Local sockets keep the one that `deliver` gave them.
        if request.awaits_nodes() {
            deadline += TRANSIT;
        }
        (self.requests).insert(id, deadline, request, &mut self.outbox);
        Ok(id)
    }

    /// Asks for snapshots of the sockets that `target` selects. Exactly one
    /// [`HubEvent::Sockets`](super::HubEvent::Sockets) follows. A node answers only after it has
    /// carried out this node's earlier commands.
    pub fn fetch_sockets(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        flags: Flags,
    ) -> RequestId {
        let id = self.requests.next_id();
        let mut request = OpenRequest::new(RequestKind::Sockets(self.describe(namespace, target)));
        if let Some(node) = self.node_to_tell(namespace, target, flags) {
            node.ask(
                id,
                &mut request,
                namespace,
                Question::Sockets(target.clone()),
            );
        }
        let deadline = now + flags.timeout.unwrap_or(self.config.cluster_timeout);
        (self.requests).insert(id, deadline, request, &mut self.outbox);
        id
    }

    /// Asks the other nodes to answer once they have carried out this node's earlier commands.
    /// Exactly one [`HubEvent::Sockets`](super::HubEvent::Sockets) follows, with an empty list.
    pub fn barrier(&mut self, now: Time, namespace: &Namespace, flags: Flags) -> RequestId {
        // Node.js servers have no barrier request, but they answer `fetchSockets` in order with the
        // other messages. Selecting and excluding the same room keeps the replies empty.
        let nobody = Target::default().to("").except("");
        self.fetch_sockets(now, namespace, &nobody, flags)
    }

    /// Puts the sockets that `target` selects in rooms.
    pub fn sockets_join(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        rooms: impl IntoRooms,
        flags: Flags,
    ) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        if let Some(node) = self.node_to_tell(namespace, target, flags) {
            node.publish(namespace, Body::Join(target.clone(), rooms.clone()));
        }
        for socket in self.select(namespace, target) {
            self.join(socket, &rooms[..]);
        }
    }

    /// Takes the sockets that `target` selects out of rooms. A client that is away, and that would
    /// have lost a room by this, does not recover its session.
    pub fn sockets_leave(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        rooms: impl IntoRooms,
        flags: Flags,
    ) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        if let Some(node) = self.node_to_tell(namespace, target, flags) {
            node.publish(namespace, Body::Leave(target.clone(), rooms.clone()));
        }
        self.leave_here(namespace, target, &rooms, None);
    }

    /// This node's part of `sockets_leave`. `origin` is set if the command came from another node
    /// through a shared log.
    pub(super) fn leave_here(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        rooms: &[Room],
        origin: Option<LogOrigin>,
    ) {
        self.with_recorder(|recorder, cx| {
            recorder.revoke(
                cx,
                (namespace, target),
                Logged::Leave(rooms.to_vec()),
                origin,
            );
        });
        for socket in self.directory.select(namespace, target, has_been_let_in) {
            self.leave(socket, rooms);
        }
    }

    /// Disconnects the sockets that `target` selects and, with `close`, closes their connections.
    /// The absent clients that it selects do not recover.
    pub fn disconnect_sockets(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        close: bool,
        flags: Flags,
    ) {
        self.now = self.now.max(now);
        if let Some(node) = self.node_to_tell(namespace, target, flags) {
            let target = target.clone();
            node.publish(namespace, Body::Disconnect { target, close });
        }
        self.disconnect_here(namespace, target, close, None);
    }

    /// This node's part of `disconnect_sockets`. `origin` is as for `leave_here`.
    pub(super) fn disconnect_here(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        close: bool,
        origin: Option<LogOrigin>,
    ) {
        self.with_recorder(|recorder, cx| {
            recorder.revoke(cx, (namespace, target), Logged::Disconnect, origin);
        });
        // Skip the sockets that are already expelled. Those whose clients have left are included,
        // so that their queued events are dropped.
        let is_in = |member: &Member<_>| match member.life.was_accepted() {
            true => member.life.may_start_event(),
            false => has_been_let_in(member),
        };
        for socket in self.directory.select(namespace, target, is_in) {
            match close {
                true => self.expel_with_siblings(self.now, socket),
                false => self.expel(socket, DisconnectReason::ServerNamespaceDisconnect),
            }
        }
    }

    /// Snapshots of the connected sockets on this node that `target` selects.
    pub(super) fn describe(&mut self, namespace: &Namespace, target: &Target) -> Vec<SocketInfo> {
        let sockets = self.select(namespace, target).into_iter();
        sockets.filter_map(|socket| self.info(socket)).collect()
    }

    /// This node's end of the cluster, if the other nodes must hear of an operation.
    fn node_to_tell(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        flags: Flags,
    ) -> Option<&mut Node> {
        let must_tell = self.reach(namespace, target, flags) == Reach::AllNodes;
        self.outbox.node.as_deref_mut().filter(|_| must_tell)
    }

    /// Decides which nodes an operation concerns. A target made only of the ids of sockets that are
    /// connected here need not be published, which saves a trip over the bus for `to(id)`.
    pub(super) fn reach(&self, namespace: &Namespace, target: &Target, flags: Flags) -> Reach {
        let is_local_id = |room: &Room| {
            let members = self.directory.members(namespace);
            let owner = members.and_then(|members| members.first_in(room.as_str()));
            owner.is_some_and(|it| it.id.as_str() == room.as_str() && it.life.is_connected())
        };
        if flags.local || self.outbox.node.is_none() {
            Reach::ThisNode
        } else if !target.rooms().is_empty() && target.rooms().iter().all(is_local_id) {
            Reach::SocketsHere
        } else {
            Reach::AllNodes
        }
    }
}

/// Whether `sockets_leave` and `disconnect_sockets` apply to a socket. Beside connected sockets,
/// they apply to those whose clients have left, since their events may still be queued, and to
/// recovered ones that are in middleware, since those already have their old rooms.
fn has_been_let_in<K>(member: &Member<K>) -> bool {
    member.life.was_accepted() || matches!(member.recovery, RecoveryStatus::Recovered { .. })
}
