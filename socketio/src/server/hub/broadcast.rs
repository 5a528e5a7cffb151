//! Operations on all the sockets that a target selects, on every node.

use std::time::Duration;

use engineio::Time;
use socketio_adapter_memory::{IntoRooms, Room, Target};
use socketio_parser::{Event, Namespace};

use super::delivery::Copies;
use super::gather::{Gather, Goal};
use super::{Connections, Hub};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::id::RequestId;
use crate::server::cluster::{Body, Emission, Question};
use crate::server::life::SocketLife;
use crate::server::socket::SocketInfo;

/// How much longer than a broadcast's timeout the acks from other nodes are awaited.
const TRANSIT: Duration = Duration::from_millis(250);

impl<C: Connections> Hub<C> {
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
        if self.recorder.is_some() && !flags.volatile {
            let emission = Emission::new(target.clone(), event, flags);
            return self.emit_logged(now, namespace, emission, flags.local);
        }
        let remote = self.reaches_others(namespace, target, flags);
        let remote = remote.then(|| Emission::new(target.clone(), event.clone(), flags));
        let copies = Copies::new(&self.config, namespace, event, flags, None)?;
        self.deliver(target, copies, None, false);
        if let Some(emission) = remote {
            self.publish(namespace, Body::Broadcast(emission));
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
        let request = self.next_request();
        let timeout = flags.timeout.unwrap_or(self.config.ack_timeout);
        let mut deadline = now + timeout;
        let copies = Copies::new(&self.config, namespace, event.clone(), flags, Some(request))?;
        let mut gather = self.deliver(target, copies, Some((request, deadline)), false);
        if self.reaches_others(namespace, target, flags) {
            self.ask_nodes(request, &mut gather, namespace, || {
                Question::Acks(Emission::new(target.clone(), event, flags.timeout(timeout)))
            });
        }
        if gather.awaits_nodes() {
            deadline += TRANSIT;
        }
        self.await_answers(request, deadline, gather);
        Ok(request)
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
        let request = self.next_request();
        let mut gather = Gather::new(Goal::Sockets(self.describe(namespace, target)));
        if self.reaches_others(namespace, target, flags) {
            self.ask_nodes(request, &mut gather, namespace, || {
                Question::Sockets(target.clone())
            });
        }
        let timeout = flags.timeout.unwrap_or(self.config.cluster_timeout);
        self.await_answers(request, now + timeout, gather);
        request
    }

    /// Asks the other nodes to answer once they have carried out this node's earlier commands.
    /// Exactly one [`HubEvent::Sockets`](super::HubEvent::Sockets) follows, which lists nobody.
    pub fn barrier(&mut self, now: Time, namespace: &Namespace, flags: Flags) -> RequestId {
        // Upstream's nodes know no such request, and answer this one in its turn.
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
        if self.reaches_others(namespace, target, flags) {
            self.publish(namespace, Body::Join(target.clone(), rooms.clone()));
        }
        for socket in self.select(namespace, target) {
            self.join(socket, &rooms[..]);
        }
    }

    /// Takes the sockets that `target` selects out of rooms.
    pub fn sockets_leave(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        rooms: impl IntoRooms,
        flags: Flags,
    ) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        if self.reaches_others(namespace, target, flags) {
            self.publish(namespace, Body::Leave(target.clone(), rooms.clone()));
        }
        // A socket whose client has left may still have events that go by its rooms.
        for socket in self.select_where(namespace, target, SocketLife::was_accepted) {
            self.leave(socket, &rooms[..]);
        }
    }

    /// Disconnects the sockets that `target` selects and, with `close`, closes their connections.
    pub fn disconnect_sockets(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        close: bool,
        flags: Flags,
    ) {
        if self.reaches_others(namespace, target, flags) {
            self.publish(
                namespace,
                Body::Disconnect {
                    target: target.clone(),
                    close,
                },
            );
        }
        // A socket whose client has left may still have events that wait.
        for socket in self.select_where(namespace, target, SocketLife::may_start_event) {
            match close {
                true => self.close(now, socket),
                false => self.disconnect(socket),
            }
        }
    }

    pub(super) fn describe(&mut self, namespace: &Namespace, target: &Target) -> Vec<SocketInfo> {
        let sockets = self.select(namespace, target).into_iter();
        sockets.filter_map(|socket| self.info(socket)).collect()
    }

    /// Whether other nodes must hear of an operation. They need not if it names only the ids of
    /// sockets that are connected here.
    pub(super) fn reaches_others(
        &self,
        namespace: &Namespace,
        target: &Target,
        flags: Flags,
    ) -> bool {
        let is_local_id = |room: &Room| {
            let space = self.namespaces.get(namespace);
            let owner = space.and_then(|space| space.members.first_in(room.as_str()));
            owner.is_some_and(|it| it.id.as_str() == room.as_str() && it.life.is_connected())
        };
        self.node.is_some()
            && !flags.local
            && (target.rooms().is_empty() || !target.rooms().iter().all(is_local_id))
    }
}
