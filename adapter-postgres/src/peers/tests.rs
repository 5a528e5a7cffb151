use socketio_tokio::Args;
use socketio_tokio::server::cluster::Target;

use super::*;

/// A node that serves `/` and `/shop`, and has just published its hellos.
struct World {
    peers: Peers,
    now: Instant,
}

impl World {
    fn new() -> Self {
        let (mut peers, now) = (Peers::new("me".into()), Instant::now());
        peers.join(name("/"));
        peers.join(name("/shop"));
        peers.handle_published(now);
        peers.take_inputs();
        Self { peers, now }
    }

    fn wait(&mut self, time: Duration) {
        self.now += time;
        self.peers.handle_published(self.now);
    }

    fn hear(&mut self, node: &str, namespace: &str, body: Body) {
        let message = Message::new(node.into(), name(namespace), body);
        (self.peers).handle_incoming(self.now, Input::Message(message));
    }

    fn reply(&mut self, node: &str, reply: Reply) {
        self.hear(node, "/", Body::Reply("me".into(), "r".into(), reply));
    }

    /// Gives what is published, as each message's kind and namespace.
    fn publish(&mut self, namespace: &str, body: Body) -> Vec<String> {
        let message = Message::new("me".into(), name(namespace), body);
        let mut messages = self.peers.handle_outgoing(self.now, message);
        messages.extend(self.peers.take_announcements());
        let describe = |it: Message| format!("{} {}", kind(&it.body), it.namespace);
        messages.into_iter().map(describe).collect()
    }

    fn ask(&mut self, request: &str) {
        let question = Question::Sockets(Target::default());
        self.publish("/", Body::Ask(request.into(), question));
    }

    /// The replies that the server has got, as each one's sender and kind.
    fn replies(&mut self) -> Vec<String> {
        let describe = |input| match input {
            Input::Message(Message {
                node,
                body: Body::Reply(.., reply),
                ..
            }) => Some(format!("{node} {}", kind(&reply))),
            _ => None,
        };
        let inputs = self.peers.take_inputs();
        inputs.into_iter().filter_map(describe).collect()
    }
}

fn name(namespace: &str) -> Namespace {
    Namespace::new(namespace).unwrap()
}

fn kind(variant: &impl std::fmt::Debug) -> String {
    let text = format!("{variant:?}");
    text.split('(').next().unwrap().into()
}

fn join() -> Body {
    Body::Join(Target::default(), Vec::new())
}

#[test]
fn the_first_request_waits_for_the_nodes_that_answer_the_hello() {
    let mut world = World::new();
    world.ask("r");
    world.hear("old", "/", Body::Heartbeat);
    world.hear("newcomer", "/", Body::Hello);
    world.hear("elsewhere", "/shop", Body::Heartbeat);
    world.wait(DISCOVERY_TIME);
    assert!(world.replies().is_empty());
    world.reply("old", Reply::Sockets(Vec::new()));
    assert_eq!(world.replies(), ["old Sockets", "postgres Sockets"]);
}

#[test]
fn a_node_is_awaited_whatever_it_sent_before_its_heartbeat_unless_that_was_its_reply() {
    let mut world = World::new();
    world.ask("r");
    world.hear("busy", "/", join());
    world.reply("quick", Reply::Sockets(Vec::new()));
    world.hear("newcomer", "/", Body::Hello);
    for node in ["busy", "quick", "newcomer"] {
        world.hear(node, "/", Body::Heartbeat);
    }
    world.wait(DISCOVERY_TIME);
    assert_eq!(world.replies(), ["quick Sockets"]);
    world.reply("busy", Reply::Sockets(Vec::new()));
    assert_eq!(world.replies(), ["busy Sockets", "postgres Sockets"]);
}

#[test]
fn any_message_shows_a_node_to_be_alive_until_it_is_silent_or_says_goodbye() {
    let mut world = World::new();
    world.hear("silent", "/", Body::Heartbeat);
    world.wait(HEARTBEAT_TIMEOUT);
    world.hear("busy", "/", join());
    world.hear(EMITTER, "/", join());
    world.ask("r");
    world.hear("busy", "/shop", Body::Goodbye);
    assert!(world.replies().is_empty());
    world.hear("busy", "/", Body::Goodbye);
    assert_eq!(world.replies(), ["postgres Sockets"]);
}

#[test]
fn an_ack_that_overtakes_its_count_does_not_answer_for_the_node() {
    let mut world = World::new();
    world.hear("node", "/", Body::Heartbeat);
    world.wait(DISCOVERY_TIME);
    world.ask("r");
    world.reply("node", Reply::Ack(Args::default()));
    world.reply("node", Reply::Receivers(1));
    assert_eq!(world.replies()[..2], ["node Ack", "node Receivers"]);
}

#[test]
fn the_last_word_in_a_namespace_that_the_node_does_not_serve_is_a_goodbye() {
    let mut world = World::new();
    let everywhere = ["Heartbeat /", "Heartbeat /shop"];
    assert_eq!(world.publish("/", Body::Heartbeat), everywhere);
    world.peers.leave(name("/shop"));
    for _ in 0..2 {
        let published = world.publish("/shop", join());
        assert_eq!(published, ["Join /shop", "Goodbye /shop"]);
    }
    assert_eq!(world.publish("/", Body::Goodbye), ["Goodbye /"]);
    world.hear("newcomer", "/", Body::Hello);
    assert_eq!(world.publish("/", join()), ["Join /", "Goodbye /"]);
}

#[test]
fn requests_that_nobody_answers_do_not_pile_up() {
    let mut world = World::new();
    world.hear("mute", "/", Body::Heartbeat);
    (0..MANY_REQUESTS).for_each(|number| world.ask(&number.to_string()));
    world.publish("/", Body::Heartbeat);
    assert_eq!(world.peers.requests.len(), MANY_REQUESTS);
    world.wait(REQUEST_LIFETIME);
    world.publish("/", Body::Heartbeat);
    assert!(world.peers.requests.is_empty() && world.replies().is_empty());
}
