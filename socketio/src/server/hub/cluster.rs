//! Being one node of several: what the others ask of this one, and server-side events.

use engineio::Time;
use socketio_adapter_memory::Offset;
use socketio_parser::{Args, Event, Namespace};

use super::delivery::EncodedEvent;
use super::node::Node;
use super::open_request::{OpenRequest, RequestKind};
use super::{Connections, Hub, HubEvent, ServerSideAckId};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::id::RequestId;
use crate::server::cluster::{
    Body, Bus, ClusterEvent, Command, Emission, Input, Message, NodeId, Question, Reply,
};

impl<C: Connections> Hub<C> {
    /// Makes this hub a node of a [cluster](crate::server::cluster), and returns the node's id.
    /// Call it before any client connects. A second call changes nothing.
    pub fn join_cluster(&mut self, now: Time, bus: Bus) -> NodeId {
        if let Some(node) = &self.outbox.node {
            return node.id().clone();
        }
        // 16 hex digits, like the ids of Node.js servers. It must not have a socket id's 20
        // characters: upstream tells a socket's id from a room's name by that length.
        let id = NodeId::from(&*format!(
            "{:016x}",
            u64::from_le_bytes(self.random.bytes())
        ));
        let mut node = Node::new(now, id.clone(), bus, self.config.max_publish_queue);
        for namespace in self.namespaces() {
            node.listen(&namespace, None, true);
        }
        self.outbox.node = Some(Box::new(node));
        if let Some(recorder) = self.recorder.as_mut().filter(|_| bus.shared_log) {
            recorder.share(&self.config);
        }
        id
    }

    /// This node's id, if it has joined a cluster.
    pub fn node_id(&self) -> Option<&NodeId> {
        Some(self.outbox.node.as_ref()?.id())
    }

    /// Tells the other nodes not to wait for this one any more.
    pub fn leave_cluster(&mut self) {
        if let Some(node) = &mut self.outbox.node {
            node.say_goodbye();
        }
    }

    /// The next thing for the bus to do. What is not taken stays queued, up to
    /// [`Config::max_publish_queue`](crate::server::Config::max_publish_queue).
    pub fn poll_cluster(&mut self) -> Option<Command> {
        self.outbox.node.as_mut()?.poll_command()
    }

    /// How many commands wait for [`poll_cluster`](Self::poll_cluster), in the order in which they
    /// were made. `Subscribe` and `Unsubscribe` go ahead of these, and are not counted.
    pub fn queued_cluster_commands(&self) -> usize {
        (self.outbox.node.as_ref()).map_or(0, |node| node.queued_commands())
    }

    /// Whether [`poll_cluster`](Self::poll_cluster) has something.
    pub fn has_cluster_commands(&self) -> bool {
        self.outbox
            .node
            .as_ref()
            .is_some_and(|node| node.has_commands())
    }

    /// Whether the bus works, according to its last [`Input::Up`] or [`Input::Down`]. Without a
    /// cluster, `true`.
    pub fn is_cluster_up(&self) -> bool {
        self.outbox.is_cluster_up()
    }

    /// Whether a broadcast to this one room could matter here. If not, a bus need not decode it.
    pub fn needs_room(&self, namespace: &Namespace, room: &str) -> bool {
        let members = self.directory.members(namespace);
        // With recovery, a room that is empty now may still have an absent client.
        self.recorder.is_some() || members.is_some_and(|members| members.room_size(room) > 0)
    }

    /// Takes a message, an answer or a change of state from the bus.
    pub fn handle_cluster(&mut self, now: Time, input: Input) {
        self.now = self.now.max(now);
        let Some(node) = &mut self.outbox.node else {
            return;
        };
        let for_recovery = match input {
            Input::Message(message) => return self.handle_message(None, message),
            Input::Peers(id, count) => {
                return self.requests.count_peers(id, count, &mut self.outbox);
            }
            Input::Up => {
                node.set_up(true);
                return;
            }
            Input::Failed(cause) => return node.report(ClusterEvent::Failed { cause }),
            Input::Uncounted(id) => return self.requests.give_up_nodes(id, &mut self.outbox),
            Input::Dropped {
                message,
                size,
                limit,
                cause,
            } => {
                if let Some(id) = node.handle_dropped(message, size, limit, cause) {
                    self.requests.give_up_nodes(id, &mut self.outbox);
                }
                return;
            }
            // The guard also records the outage. Recovery hears of it only the first time.
            Input::Down if !node.set_up(false) => return,
            Input::Missed => {
                node.report(ClusterEvent::Missed);
                input
            }
            Input::Logged(offset, message) => {
                // The message first: sending an event reads the log's head as its previous offset.
                self.handle_message(Some(offset), message);
                Input::Position(offset)
            }
            Input::Down
            | Input::Echo(..)
            | Input::Position(_)
            | Input::Session(..)
            | Input::Backlog(..) => input,
        };
        self.with_recorder(|recorder, cx| recorder.handle_cluster(cx, for_recovery));
    }

    /// Sends an event to the other servers, where it is a [`HubEvent::ServerSideEvent`].
    pub fn server_side_emit(&mut self, namespace: &Namespace, event: Event) {
        self.outbox.publish(namespace, Body::ServerSideEvent(event));
    }

    /// Sends an event that asks each other server for an ack. Exactly one [`HubEvent::Acks`]
    /// follows.
    pub fn server_side_emit_with_ack(
        &mut self,
        now: Time,
        namespace: &Namespace,
        event: Event,
        flags: Flags,
    ) -> RequestId {
        let id = self.requests.next_id();
        let mut request = OpenRequest::new(RequestKind::Acks(Vec::new()));
        if let Some(node) = &mut self.outbox.node {
            node.ask(id, &mut request, namespace, Question::ServerSideAck(event));
        }
        let deadline = now + flags.timeout.unwrap_or(self.config.cluster_timeout);
        (self.requests).insert(id, deadline, request, &mut self.outbox);
        id
    }

    /// Answers another server's event.
    pub fn server_side_ack(&mut self, asker: ServerSideAckId, args: Args) {
        self.reply(asker, Reply::ServerSideAck(args));
    }

    fn reply(&mut self, asker: ServerSideAckId, reply: Reply) {
        if let Some(node) = &mut self.outbox.node {
            node.reply(asker, reply);
        }
    }

    /// Acts on another node's message. `offset` is its place in the shared log, if it has one.
    fn handle_message(&mut self, offset: Option<Offset>, message: Message) {
        let Some(node) = self
            .outbox
            .node
            .as_mut()
            .filter(|node| *node.id() != message.node)
        else {
            return;
        };
        let Message {
            node: from,
            serial,
            namespace,
            body,
        } = message;
        let origin = offset.map(|offset| (offset, serial.map(|serial| (from.0.clone(), serial))));
        match body {
            Body::Hello => {
                node.note_peer(self.now, from);
                // Answer at once, or the new node would leave this one out of its requests until
                // the next heartbeat.
                node.announce(Body::Heartbeat);
            }
            Body::Heartbeat => node.note_peer(self.now, from),
            Body::Goodbye => {
                node.forget_peer(&from);
                self.requests.count_goodbye(&from, &mut self.outbox);
            }
            Body::Broadcast(emission) => match self.split() {
                (mut cx, Some(recorder)) if !emission.volatile => {
                    recorder.receive(&mut cx, &namespace, emission, origin);
                }
                (mut cx, _) => {
                    let (flags, event) = (emission.flags(), emission.event);
                    if let Ok(it) = EncodedEvent::new(cx.config, &namespace, event, flags, None) {
                        it.deliver(&mut cx, &emission.target, Time::ZERO, true);
                    }
                }
            },
            Body::Join(target, rooms) => {
                // `local`, or the command would be published again.
                self.sockets_join(&namespace, &target, rooms, Flags::default().local());
            }
            Body::Leave(target, rooms) => self.leave_here(&namespace, &target, &rooms, origin),
            Body::Disconnect { target, close } => {
                self.disconnect_here(&namespace, &target, close, origin);
            }
            Body::ServerSideEvent(event) => {
                let ack = None;
                self.outbox.events.push_back(HubEvent::ServerSideEvent {
                    namespace,
                    event,
                    ack,
                });
            }
            Body::Ask(request, question) => {
                self.answer(
                    ServerSideAckId {
                        node: from,
                        namespace,
                        request,
                    },
                    question,
                );
            }
            Body::Reply(_, name, reply) => {
                if let Some(id) = node.own_request(&name) {
                    (self.requests).count_reply(self.now, id, &from, reply, &mut self.outbox);
                }
            }
        }
    }

    /// Answers another node's request.
    fn answer(&mut self, asker: ServerSideAckId, question: Question) {
        let namespace = asker.namespace.clone();
        let reply = match question {
            Question::Acks(emission) => return self.relay_acks(asker, emission),
            Question::ServerSideAck(event) => {
                let ack = Some(asker);
                return self.outbox.events.push_back(HubEvent::ServerSideEvent {
                    namespace,
                    event,
                    ack,
                });
            }
            Question::Sockets(target) => Reply::Sockets(self.describe(&namespace, &target)),
            Question::Rooms => Reply::Rooms(
                self.rooms(&namespace)
                    .into_iter()
                    .map(|(room, _)| room)
                    .collect(),
            ),
            Question::Session(private_id) => {
                let had = self.with_recorder(|it, cx| it.hand_over(cx, &namespace, &private_id));
                Reply::Session(had == Some(true))
            }
        };
        self.reply(asker, reply);
    }

    /// Carries out another node's `broadcast_with_ack`. It first replies with the number of local
    /// receivers, so that the asker knows how many acks to expect, and then forwards each ack.
    fn relay_acks(&mut self, asker: ServerSideAckId, emission: Emission) {
        let (id, flags) = (self.requests.next_id(), emission.flags());
        let deadline = self.now + emission.timeout.unwrap_or(self.config.ack_timeout);
        let (namespace, event) = (&asker.namespace, emission.event);
        let mut request = OpenRequest::new(RequestKind::Acks(Vec::new()));
        match EncodedEvent::new(&self.config, namespace, event, flags, Some(id)) {
            Ok(it) => request = it.deliver(&mut self.split().0, &emission.target, deadline, true),
            Err(error) => request.miss(EmitError::from(error).into()),
        }
        // If some sockets could not take the event, count one extra receiver and report its ack as
        // missing. That is enough to tell the asker that its answers are incomplete.
        let is_short = request.missing.is_some();
        let receivers = request.sockets + usize::from(is_short);
        self.reply(asker.clone(), Reply::Receivers(receivers));
        if is_short {
            self.reply(asker.clone(), Reply::NoAck);
        }
        request.kind = RequestKind::Relay(asker);
        (self.requests).insert(id, deadline, request, &mut self.outbox);
    }
}
