//! Being one node of several: what the others ask of this one, and server-side events.

use engineio::Time;
use socketio_adapter_memory::{Offset, Room};
use socketio_parser::{Args, Event, Namespace};

use super::delivery::Copies;
use super::gather::{Gather, Goal};
use super::node::Node;
use super::{Connections, Hub, HubEvent, ServerSideAckId};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::id::RequestId;
use crate::server::cluster::{
    Body, Bus, ClusterEvent, Command, Emission, Input, Message, NodeId, Question, Reply,
};

impl<C: Connections> Hub<C> {
    /// Makes it a node of a [cluster](crate::server::cluster), and gives its id. Call it before
    /// any client connects. A second call changes nothing.
    pub fn join_cluster(&mut self, now: Time, bus: Bus) -> NodeId {
        if let Some(node) = &self.node {
            return node.id.clone();
        }
        // Not as long as a socket's id, which upstream tells from a room's name by its length.
        let id = NodeId::from(&*format!(
            "{:016x}",
            u64::from_le_bytes(self.random.bytes())
        ));
        let mut node = Node::new(now, id.clone(), bus, self.config.max_publish_queue);
        for namespace in self.namespaces() {
            node.listen(&namespace, None, true);
        }
        self.node = Some(Box::new(node));
        if let Some(recorder) = self.recorder.as_mut().filter(|_| bus.shared_log) {
            recorder.share();
        }
        id
    }

    /// Tells the other nodes not to wait for this one any more.
    pub fn leave_cluster(&mut self) {
        if let Some(node) = &mut self.node {
            node.say_goodbye();
        }
    }

    /// The next thing for the bus to do. What is not taken stays queued, up to
    /// [`Config::max_publish_queue`](crate::server::Config::max_publish_queue).
    pub fn poll_cluster(&mut self) -> Option<Command> {
        self.node.as_mut()?.poll_command()
    }

    /// Whether [`poll_cluster`](Self::poll_cluster) has something.
    pub fn has_cluster_commands(&self) -> bool {
        self.node.as_ref().is_some_and(|node| node.has_commands())
    }

    /// Whether the bus works, as far as it has said. Without a cluster, `true`.
    pub fn is_cluster_up(&self) -> bool {
        self.node.as_ref().is_none_or(|node| node.is_up)
    }

    /// Whether a broadcast to this one room could matter here. If not, a bus need not decode it.
    pub fn needs_room(&self, namespace: &Namespace, room: &str) -> bool {
        let space = self.namespaces.get(namespace);
        self.recorder.is_some() || space.is_some_and(|space| space.members.room_size(room) > 0)
    }

    /// Takes what came from the bus.
    pub fn handle_cluster(&mut self, now: Time, input: Input) {
        self.now = self.now.max(now);
        let Some(node) = &mut self.node else {
            return;
        };
        match input {
            Input::Message(message) => self.handle_message(None, message),
            Input::Logged(offset, message) => {
                self.handle_message(Some(offset), message);
                self.advance_log(offset);
            }
            Input::Echo(offset, serial) => self.handle_echo(offset, serial),
            Input::Position(offset) => self.advance_log(offset),
            Input::Peers(request, count) => self.count_peers(request, count),
            Input::Session(request, record) => self.handle_record(request, record),
            Input::Backlog(request, backlog) => self.handle_backlog(request, backlog),
            Input::Down if node.is_up => {
                node.is_up = false;
                node.events.push(ClusterEvent::Down);
                self.handle_outage();
            }
            Input::Up if !node.is_up => {
                node.is_up = true;
                node.events.push(ClusterEvent::Up);
                node.announce(Body::Hello);
            }
            Input::Down | Input::Up => {}
            Input::Missed => {
                node.events.push(ClusterEvent::Missed);
                self.handle_gap();
            }
        }
    }

    /// Sends an event to the other servers, where it is a [`HubEvent::ServerSideEvent`].
    pub fn server_side_emit(&mut self, namespace: &Namespace, event: Event) {
        self.publish(namespace, Body::ServerSideEvent(event));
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
        let (request, mut gather) = (self.next_request(), Gather::new(Goal::Acks(Vec::new())));
        self.ask_nodes(request, &mut gather, namespace, || {
            Question::ServerSideAck(event)
        });
        let timeout = flags.timeout.unwrap_or(self.config.cluster_timeout);
        self.await_answers(request, now + timeout, gather);
        request
    }

    /// Answers another server's event.
    pub fn server_side_ack(&mut self, asker: ServerSideAckId, args: Args) {
        self.reply(asker, Reply::ServerSideAck(args));
    }

    /// Returns whether it was queued.
    pub(super) fn publish(&mut self, namespace: &Namespace, body: Body) -> bool {
        let node = self.node.as_mut();
        node.is_some_and(|node| node.publish(namespace, body))
    }

    pub(super) fn reply(&mut self, asker: ServerSideAckId, reply: Reply) {
        self.publish(
            &asker.namespace,
            Body::Reply(asker.node, asker.request, reply),
        );
    }

    pub(super) fn listen(&mut self, namespace: &Namespace, room: Option<&Room>, more: bool) {
        if let Some(node) = &mut self.node {
            node.listen(namespace, room, more);
        }
    }

    fn handle_message(&mut self, offset: Option<Offset>, message: Message) {
        let Some(node) = self.node.as_mut().filter(|node| node.id != message.node) else {
            return;
        };
        let Message {
            node: from,
            serial,
            namespace,
            body,
        } = message;
        let local = Flags::default().local();
        match body {
            Body::Hello => {
                node.note_peer(self.now, from);
                node.announce(Body::Heartbeat);
            }
            Body::Heartbeat => node.note_peer(self.now, from),
            Body::Goodbye => {
                node.forget_peer(&from);
                self.count_goodbye(&from);
            }
            Body::Broadcast(emission) if self.recorder.is_some() && !emission.volatile => {
                let author = serial.map(|serial| (from.0, serial));
                self.receive_logged(offset, author, &namespace, emission);
            }
            Body::Broadcast(emission) => {
                let flags = emission.flags();
                let copies = Copies::new(&self.config, &namespace, emission.event, flags, None);
                if let Ok(copies) = copies {
                    self.deliver(&emission.target, copies, None, true);
                }
            }
            Body::Join(target, rooms) => self.sockets_join(&namespace, &target, rooms, local),
            Body::Leave(target, rooms) => self.sockets_leave(&namespace, &target, rooms, local),
            Body::Disconnect { target, close } => {
                self.disconnect_sockets(self.now, &namespace, &target, close, local);
            }
            Body::ServerSideEvent(event) => {
                let ack = None;
                self.events.push_back(HubEvent::ServerSideEvent {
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
            Body::Reply(_, request, reply) => self.count_reply(&from, &request, reply),
        }
    }

    fn answer(&mut self, asker: ServerSideAckId, question: Question) {
        let namespace = asker.namespace.clone();
        let reply = match question {
            Question::Acks(emission) => return self.relay_acks(asker, emission),
            Question::ServerSideAck(event) => {
                let ack = Some(asker);
                return self.events.push_back(HubEvent::ServerSideEvent {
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
            Question::Session(pid) => Reply::Session(self.surrender(&namespace, &pid)),
        };
        self.reply(asker, reply);
    }

    fn relay_acks(&mut self, asker: ServerSideAckId, emission: Emission) {
        let (request, flags) = (self.next_request(), emission.flags());
        let deadline = self.now + emission.timeout.unwrap_or(self.config.ack_timeout);
        let (namespace, event) = (&asker.namespace, emission.event);
        let mut gather = Gather::new(Goal::Acks(Vec::new()));
        match Copies::new(&self.config, namespace, event, flags, Some(request)) {
            Ok(copies) => {
                gather = self.deliver(&emission.target, copies, Some((request, deadline)), true);
            }
            Err(error) => gather.miss(EmitError::from(error).into()),
        }
        // One lost receiver is enough to tell the asker that its answers are incomplete.
        let is_short = gather.missing.is_some();
        self.reply(
            asker.clone(),
            Reply::Receivers(gather.waiting + usize::from(is_short)),
        );
        if is_short {
            self.reply(asker.clone(), Reply::NoAck);
        }
        gather.goal = Goal::Relay(asker);
        self.await_answers(request, deadline, gather);
    }
}
