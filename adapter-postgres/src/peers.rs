//! Which nodes serve each namespace, and which of them have yet to answer a request.
//!
//! The Node.js adapter has heartbeats, and an id, for each namespace, while the server's own
//! heartbeats are for the whole node. So the server is told of just one other node, [`STAND_IN`],
//! and waits for it on every request. The real nodes' replies pass through, and the stand-in adds
//! an empty one when the last node of the request's namespace has answered.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::mem;
use std::time::{Duration, Instant};

use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Body, Input, Message, NodeId, Question, Reply};

/// Node's `heartbeatInterval` and `heartbeatTimeout`.
pub(crate) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(5);
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the other nodes get to answer a `Hello`. Until then no request in that namespace
/// ends, or the first one would find no node to wait for and take its result for complete.
const DISCOVERY_TIME: Duration = Duration::from_millis(200);
/// The server does not say when a request has timed out. So once this many are open, those older
/// than `REQUEST_LIFETIME` are forgotten.
const MANY_REQUESTS: usize = 1024;
const REQUEST_LIFETIME: Duration = Duration::from_secs(60);

const STAND_IN: &str = "postgres";
/// The id of every emitter, which is no node.
pub(crate) const EMITTER: &str = "emitter";

pub(crate) struct Peers {
    own_id: NodeId,
    /// For each namespace of this node, when each other node was last heard in it.
    namespaces: BTreeMap<Namespace, HashMap<NodeId, Instant>>,
    /// When the discovery of each namespace's nodes ends: `None` until its `Hello` is published.
    discoveries: BTreeMap<Namespace, Option<Instant>>,
    /// The namespaces in which another node's `Hello` is yet to be answered.
    greeted: BTreeSet<Namespace>,
    /// The namespaces that this node has left, or has published in without serving them. Other
    /// nodes take any message as a sign of life, so a `Goodbye` must follow.
    departed: BTreeSet<Namespace>,
    has_shut_down: bool,
    requests: HashMap<String, Request>,
    /// What the server is yet to be given.
    inputs: Vec<Input>,
}

struct Request {
    namespace: Namespace,
    asked: Instant,
    awaited: HashSet<NodeId>,
    /// The nodes whose heartbeat does not mean that a reply is coming: they have replied already,
    /// or said `Hello` after the request.
    excused: HashSet<NodeId>,
    /// A reply of the right kind that adds nothing to the result.
    empty_reply: Reply,
}

impl Peers {
    pub(crate) fn new(own_id: NodeId) -> Self {
        let stand_in = Message::new(STAND_IN.into(), Namespace::ROOT, Body::Heartbeat);
        Self {
            own_id,
            namespaces: BTreeMap::new(),
            discoveries: BTreeMap::new(),
            greeted: BTreeSet::new(),
            departed: BTreeSet::new(),
            has_shut_down: false,
            requests: HashMap::new(),
            inputs: vec![Input::Message(stand_in)],
        }
    }

    pub(crate) fn take_inputs(&mut self) -> Vec<Input> {
        mem::take(&mut self.inputs)
    }

    pub(crate) fn join(&mut self, namespace: Namespace) {
        self.departed.remove(&namespace);
        self.discoveries.insert(namespace.clone(), None);
        self.namespaces.entry(namespace).or_default();
    }

    pub(crate) fn leave(&mut self, namespace: Namespace) {
        self.namespaces.remove(&namespace);
        self.discoveries.remove(&namespace);
        self.greeted.remove(&namespace);
        self.departed.insert(namespace);
    }

    /// After an outage, the nodes may have changed and may have given this one up. Open requests
    /// may have lost their replies, and are left to time out.
    pub(crate) fn start_over(&mut self) {
        self.requests.clear();
        let namespaces = self.namespaces.keys().cloned();
        self.discoveries = namespaces.map(|it| (it, None)).collect();
    }

    /// Takes a message of the server's, and gives what to publish for it.
    pub(crate) fn handle_outgoing(&mut self, now: Instant, message: Message) -> Vec<Message> {
        match &message.body {
            // Each namespace gets its own from `hellos`.
            Body::Hello => return Vec::new(),
            Body::Heartbeat => {
                self.expire(now);
                return self.announce(self.namespaces.keys(), &Body::Heartbeat);
            }
            Body::Goodbye => {
                self.has_shut_down = true;
                self.departed.extend(self.namespaces.keys().cloned());
                return Vec::new();
            }
            Body::Ask(name, question) => self.open(now, &message.namespace, name, question),
            _ => {}
        }
        if self.has_shut_down || !self.namespaces.contains_key(&message.namespace) {
            self.departed.insert(message.namespace.clone());
        }
        vec![message]
    }

    /// What to publish once the node listens on its new channels, and before any request there.
    pub(crate) fn hellos(&self) -> Vec<Message> {
        let unsent = self.discoveries.iter().filter(|(_, end)| end.is_none());
        let unsent = unsent.filter(|_| !self.has_shut_down);
        self.announce(unsent.map(|(namespace, _)| namespace), &Body::Hello)
    }

    /// The heartbeats and goodbyes that are owed, to publish after the server's messages.
    pub(crate) fn take_announcements(&mut self) -> Vec<Message> {
        let (greeted, departed) = (mem::take(&mut self.greeted), mem::take(&mut self.departed));
        let mut messages = self.announce(&greeted, &Body::Heartbeat);
        messages.extend(self.announce(&departed, &Body::Goodbye));
        messages
    }

    pub(crate) fn owes_heartbeats(&self) -> bool {
        !self.greeted.is_empty()
    }

    /// Call it when all so far has been published. Starts the discoveries whose `Hello` was among
    /// that, ends those whose time is up, and gives the time to call it again.
    pub(crate) fn handle_published(&mut self, now: Instant) -> Option<Instant> {
        let before = self.discoveries.len();
        (self.discoveries).retain(|_, end| now < *end.get_or_insert(now + DISCOVERY_TIME));
        if self.discoveries.len() < before {
            self.finish_all_answered();
        }
        self.discoveries.values().flatten().min().copied()
    }

    pub(crate) fn handle_incoming(&mut self, now: Instant, input: Input) {
        let Input::Message(message) = input else {
            return self.inputs.push(input);
        };
        let (from, namespace) = (&message.node, &message.namespace);
        let Some(nodes) = self.namespaces.get_mut(namespace) else {
            return;
        };
        let is_node = from.as_str() != EMITTER && *from != self.own_id;
        if is_node {
            nodes.insert(from.clone(), now);
        }
        let asked = (self.requests.values_mut()).filter(|it| it.namespace == *namespace);
        match &message.body {
            Body::Hello => {
                asked.for_each(|request| _ = request.excused.insert(from.clone()));
                if !self.has_shut_down {
                    self.greeted.insert(namespace.clone());
                }
            }
            // This heartbeat answers our `Hello`. So its node has also heard the requests that
            // were published after that, and will reply to them.
            Body::Heartbeat if is_node && self.discoveries.contains_key(namespace) => {
                for request in asked.filter(|it| !it.excused.contains(from)) {
                    request.awaited.insert(from.clone());
                }
            }
            Body::Heartbeat => {}
            Body::Goodbye => {
                nodes.remove(from);
                for request in asked {
                    request.awaited.remove(from);
                }
                self.finish_all_answered();
            }
            Body::Reply(_, name, _) => self.handle_reply(&name.clone(), message),
            _ => self.inputs.push(Input::Message(message)),
        }
    }

    fn open(&mut self, now: Instant, namespace: &Namespace, name: &str, question: &Question) {
        let nodes = self.namespaces.get(namespace).into_iter().flatten();
        let alive = nodes.filter(|(_, heard)| now < **heard + HEARTBEAT_TIMEOUT);
        let request = Request {
            namespace: namespace.clone(),
            asked: now,
            awaited: alive.map(|(node, _)| node.clone()).collect(),
            excused: HashSet::new(),
            empty_reply: match question {
                Question::Sockets(_) => Reply::Sockets(Vec::new()),
                _ => Reply::Receivers(0),
            },
        };
        self.requests.insert(name.into(), request);
        self.finish_if_answered(name);
    }

    fn handle_reply(&mut self, name: &str, message: Message) {
        let Some(request) = self.requests.get_mut(name) else {
            return self.inputs.push(Input::Message(message));
        };
        // Acks are the sockets' answers. The node's own is the `Receivers` that counts them.
        if !matches!(message.body, Body::Reply(.., Reply::Ack(_) | Reply::NoAck)) {
            request.awaited.remove(&message.node);
            request.excused.insert(message.node.clone());
        }
        self.inputs.push(Input::Message(message));
        self.finish_if_answered(name);
    }

    fn finish_all_answered(&mut self) {
        let answered = self.requests.iter().filter(|it| it.1.awaited.is_empty());
        for name in Vec::from_iter(answered.map(|(name, _)| name.clone())) {
            self.finish_if_answered(&name);
        }
    }

    fn finish_if_answered(&mut self, name: &str) {
        let is_answered =
            |it: &Request| it.awaited.is_empty() && !self.discoveries.contains_key(&it.namespace);
        if self.requests.get(name).is_some_and(is_answered)
            && let Some((name, request)) = self.requests.remove_entry(name)
        {
            let reply = Body::Reply(self.own_id.clone(), name, request.empty_reply);
            let message = Message::new(STAND_IN.into(), request.namespace, reply);
            self.inputs.push(Input::Message(message));
        }
    }

    fn expire(&mut self, now: Instant) {
        for nodes in self.namespaces.values_mut() {
            nodes.retain(|_, heard| now < *heard + HEARTBEAT_TIMEOUT);
        }
        if self.requests.len() >= MANY_REQUESTS {
            (self.requests).retain(|_, request| now < request.asked + REQUEST_LIFETIME);
        }
    }

    fn announce<'a>(
        &self,
        namespaces: impl IntoIterator<Item = &'a Namespace>,
        body: &Body,
    ) -> Vec<Message> {
        let message = |it: &Namespace| Message::new(self.own_id.clone(), it.clone(), body.clone());
        namespaces.into_iter().map(message).collect()
    }
}

#[cfg(test)]
mod tests;
