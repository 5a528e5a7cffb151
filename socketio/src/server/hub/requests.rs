//! The requests whose answers a hub still awaits, from sockets and from other nodes.

use std::time::Duration;

use engineio::Time;
use socketio_parser::{Args, Namespace};

use super::event::{HubEvent, Replies};
use super::open_request::{AwaitedNodes, OpenRequest, RequestKind};
use super::outbox::Outbox;
use crate::deadline_table::DeadlineTable;
use crate::error::AckError;
use crate::id::RequestId;
use crate::server::cluster::{Command, NodeId, Question, Reply};

/// How long the other nodes may be silent when asked to hand a session over. It is short, since
/// Node.js servers never answer that.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Requests {
    count: u64,
    open: DeadlineTable<OpenRequest>,
    /// The handover that was answered last, and when.
    last_handover: Option<(RequestId, Time)>,
}

impl Requests {
    /// An odd number: it can serve as an ack id on any connection, whose own ids are even.
    pub(super) fn next_id(&mut self) -> RequestId {
        self.count += 1;
        RequestId(2 * self.count + 1)
    }

    /// Waits for the answers that are missing, if any are.
    pub(super) fn insert(
        &mut self,
        id: RequestId,
        deadline: Time,
        mut request: OpenRequest,
        outbox: &mut Outbox,
    ) {
        request.deadline = deadline;
        match request.is_complete() {
            true => finish(id, request, outbox),
            false => self.open.insert(id.0, deadline, request),
        }
    }

    /// Asks the other nodes to store a session that one of them still has, and then takes it from
    /// the store, as [`Command::TakeSession`] under the same `id`.
    pub(super) fn ask_for_handover(
        &mut self,
        now: Time,
        id: RequestId,
        namespace: &Namespace,
        private_id: String,
        outbox: &mut Outbox,
    ) {
        let mut request = OpenRequest::new(RequestKind::Handover(private_id.clone()));
        if let Some(node) = &mut outbox.node {
            node.ask(id, &mut request, namespace, Question::Session(private_id));
        }
        self.insert(id, now + HANDOVER_TIMEOUT, request, outbox);
    }

    /// Takes a local socket's part in a broadcast with acks.
    pub(super) fn count_ack(
        &mut self,
        id: RequestId,
        answer: Result<Args, AckError>,
        outbox: &mut Outbox,
    ) {
        if let Some(RequestKind::Relay(asker)) = self.open.get(id.0).map(|it| &it.kind)
            && let Some(node) = &mut outbox.node
        {
            let reply = answer.clone().map_or(Reply::NoAck, Reply::Ack);
            node.reply(asker.clone(), reply);
        }
        self.update(id, outbox, |request| request.count_socket(answer));
    }

    pub(super) fn count_peers(&mut self, id: RequestId, count: usize, outbox: &mut Outbox) {
        self.update(id, outbox, |request| {
            if let AwaitedNodes::Counted { of, .. } = &mut request.nodes {
                *of = Some(count);
            }
        });
    }

    /// The other nodes' replies will not come, or not be known to be all. A handover needs only
    /// one, which may come all the same.
    pub(super) fn give_up_nodes(&mut self, id: RequestId, outbox: &mut Outbox) {
        self.update(id, outbox, |request| {
            if !matches!(request.kind, RequestKind::Handover(_)) {
                request.nodes = AwaitedNodes::none();
                request.miss(AckError::Unreachable);
            }
        });
    }

    pub(super) fn count_reply(
        &mut self,
        now: Time,
        id: RequestId,
        from: &NodeId,
        reply: Reply,
        outbox: &mut Outbox,
    ) {
        if matches!(reply, Reply::Session(true)) {
            self.last_handover = Some((id, now));
        }
        self.update(id, outbox, |request| request.count_reply(from, reply));
    }

    /// A node that has said goodbye has no sockets left to ask.
    pub(super) fn count_goodbye(&mut self, peer: &NodeId, outbox: &mut Outbox) {
        let awaits = |request: &OpenRequest| match &request.nodes {
            AwaitedNodes::Named(nodes) => nodes.contains(peer),
            AwaitedNodes::Counted { .. } => false,
        };
        for (id, mut request) in self.open.remove_where(awaits) {
            request.count_node(peer);
            self.insert(RequestId(id), request.deadline, request, outbox);
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Time, outbox: &mut Outbox) {
        while let Some((id, request)) = self.open.pop_expired(now) {
            match (&request.kind, self.last_handover) {
                // When thousands of clients move at once, a node may take longer than the timeout
                // to work through the handovers. While it still answers, this one's turn may come.
                (RequestKind::Handover(_), Some((answered, at)))
                    if answered.0 < id && now < at + HANDOVER_TIMEOUT =>
                {
                    self.insert(RequestId(id), at + HANDOVER_TIMEOUT, request, outbox);
                }
                _ => finish(RequestId(id), request, outbox),
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.open.deadline()
    }

    fn update(
        &mut self,
        id: RequestId,
        outbox: &mut Outbox,
        change: impl FnOnce(&mut OpenRequest),
    ) {
        let Some(request) = self.open.get_mut(id.0) else {
            return;
        };
        change(request);
        if request.is_complete()
            && let Some(request) = self.open.remove(id.0)
        {
            finish(id, request, outbox);
        }
    }
}

fn finish(id: RequestId, request: OpenRequest, outbox: &mut Outbox) {
    let late = (!request.is_complete()).then_some(AckError::Timeout);
    let missing = request.missing.or(late);
    if let Some(namespace) = request.asked_in {
        outbox.listen(&namespace, None, false);
    }
    let event = match request.kind {
        RequestKind::Acks(values) => HubEvent::Acks(id, Replies { values, missing }),
        RequestKind::Sockets(values) => HubEvent::Sockets(id, Replies { values, missing }),
        RequestKind::Relay(_) => return,
        RequestKind::Handover(private_id) => {
            let request = id;
            outbox.command(Command::TakeSession {
                request,
                private_id,
            });
            return;
        }
    };
    outbox.events.push_back(event);
}
