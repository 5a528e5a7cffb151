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

/// How long to wait for the other nodes to hand a session over. It is short because Node.js servers
/// never answer that request, so with one in the cluster every failed recovery waits this long.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Requests {
    count: u64,
    open: DeadlineTable<OpenRequest>,
    /// The latest handover that succeeded, and when. It shows that a busy node is still answering.
    last_handover: Option<(RequestId, Time)>,
}

impl Requests {
    /// The ids are odd, and a connection's own ack ids are even. So a broadcast can use its request
    /// id as the ack id on every connection, and is encoded only once.
    pub(super) fn next_id(&mut self) -> RequestId {
        self.count += 1;
        RequestId(2 * self.count + 1)
    }

    /// Keeps a request until it is complete or `deadline` passes. One that is complete already is
    /// finished at once.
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

    /// Asks the other nodes to save a session that one of them may still have on a half-open
    /// connection. When the request ends, `finish` sends [`Command::TakeSession`] under the same
    /// `id`.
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

    /// Takes a local socket's ack of a broadcast, or the reason that it has none. If another node
    /// sent the broadcast, forwards it there.
    pub(super) fn count_ack(
        &mut self,
        id: RequestId,
        answer: Result<Args, AckError>,
        outbox: &mut Outbox,
    ) {
        // A timeout is not forwarded. The asker would read `NoAck` as a disconnect, and its own
        // deadline is about to report the timeout.
        if let Some(RequestKind::Relay(asker)) = self.open.get(id.0).map(|it| &it.kind)
            && !matches!(answer, Err(AckError::Timeout))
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

    /// Stops waiting for other nodes, because the bus dropped the request or cannot count them. A
    /// handover goes on waiting: it needs only one reply, which may still come.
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

    /// Stops waiting for a node that has left the cluster. Its answer does not count as missing,
    /// since it has no sockets left.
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

    /// Changes an open request, and finishes it if that completes it. Late answers find none.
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

/// Reports a request that is complete or has timed out.
fn finish(id: RequestId, request: OpenRequest, outbox: &mut Outbox) {
    let late = (!request.is_complete()).then_some(AckError::Timeout);
    let missing = request.missing.or(late);
    if let Some(namespace) = request.asked_in {
        outbox.listen(&namespace, None, false);
    }
    let event = match request.kind {
        RequestKind::Acks(values) => HubEvent::Acks(id, Replies { values, missing }),
        RequestKind::Sockets(values) => HubEvent::Sockets(id, Replies { values, missing }),
        // The acks were forwarded as they came, and the asker has its own timeout.
        RequestKind::Relay(_) => return,
        // Ask the store again whatever the replies were: the old node may have saved the session on
        // its own meanwhile.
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
