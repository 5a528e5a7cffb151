//! Which channel or key each message goes by, as the Node.js adapters name them.

use std::borrow::Cow;

use redis::{Cmd, cmd};
use socketio_tokio::parser::{EncodeError, Namespace};
use socketio_tokio::server::Room;
use socketio_tokio::server::cluster::{Body, Message, NodeId, Question, Topic};

use crate::options::{Mode, Options};
use crate::topology::Topology;
use crate::wire::{classic, entry, typed};

/// The length by which the Node.js adapter takes a room's name for a socket's id.
const SOCKET_ID_LEN: usize = 20;
const GLOB: [char; 5] = ['\\', '*', '?', '[', ']'];

/// A command that publishes a message.
pub(crate) struct Publication {
    pub(crate) master: usize,
    pub(crate) command: Cmd,
    /// Whether it is for one room's own channel, and so has no order with other rooms'.
    pub(crate) is_unordered: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subscription {
    Channel(String),
    Pattern(String),
    Shard(String),
}

impl Subscription {
    pub(crate) fn command(&self, topology: &Topology, subscribe: bool) -> (usize, Cmd) {
        let (master, verbs, name) = match self {
            Self::Channel(name) => (0, ["UNSUBSCRIBE", "SUBSCRIBE"], name),
            Self::Pattern(name) => (0, ["PUNSUBSCRIBE", "PSUBSCRIBE"], name),
            Self::Shard(name) => (
                topology.master_of(name),
                ["SUNSUBSCRIBE", "SSUBSCRIBE"],
                name,
            ),
        };
        (master, cmd(verbs[usize::from(subscribe)]).arg(name).take())
    }
}

impl Options {
    /// `kind` is empty but for the classic mode's requests and responses.
    fn channel(&self, kind: &str, namespace: &Namespace, tail: Option<&str>) -> String {
        let end = if tail.is_some() { "#" } else { "" };
        [
            &self.prefix,
            kind,
            "#",
            namespace.as_str(),
            "#",
            tail.unwrap_or_default(),
            end,
        ]
        .concat()
    }

    fn has_own_channel(&self, room: &Room) -> bool {
        self.private_channels || room.as_str().encode_utf16().count() != SOCKET_ID_LEN
    }

    pub(crate) fn subscriptions(&self, node: &NodeId, topic: &Topic) -> Vec<Subscription> {
        let channel = |kind, tail| self.channel(kind, &topic.namespace, tail);
        let both = || [channel("", None), channel("", Some(node.as_str()))];
        match (self.mode, &topic.room) {
            (Mode::Classic, None) => vec![
                Subscription::Pattern(escape(&channel("", None)) + "*"),
                Subscription::Channel(channel("-request", None)),
                Subscription::Channel(channel("-response", None)),
                Subscription::Channel(channel("-response", Some(node.as_str()))),
            ],
            (Mode::Sharded, None) => both().map(Subscription::Shard).into(),
            (Mode::Streams, None) => both().map(Subscription::Channel).into(),
            (Mode::Sharded, Some(room)) if self.has_own_channel(room) => {
                vec![Subscription::Shard(channel("", Some(room.as_str())))]
            }
            (_, Some(_)) => Vec::new(),
        }
    }

    /// The commands whose answers add up to the number of nodes in a namespace.
    pub(crate) fn count_commands(
        &self,
        topology: &Topology,
        masters: usize,
        namespace: &Namespace,
    ) -> Vec<(usize, Cmd)> {
        let kind = if self.mode == Mode::Classic {
            "-request"
        } else {
            ""
        };
        let channel = self.channel(kind, namespace, None);
        let count = |how| cmd("PUBSUB").arg(how).arg(&channel).take();
        match self.mode {
            Mode::Sharded => vec![(topology.master_of(&channel), count("SHARDNUMSUB"))],
            _ => (0..masters)
                .map(|master| (master, count("NUMSUB")))
                .collect(),
        }
    }

    /// Whether a message goes on the stream. The Node.js adapter keeps more off it, but takes
    /// anything from it, and there a request cannot overtake a command.
    pub(crate) fn is_streamed(&self, message: &Message) -> bool {
        let is_pubsub_only = matches!(
            message.body,
            Body::Reply(..) | Body::Ask(_, Question::Acks(_) | Question::Session(_))
        );
        self.mode == Mode::Streams && !is_pubsub_only
    }

    /// `None` for a message that this mode has no form for.
    pub(crate) fn publication(
        &self,
        topology: &Topology,
        message: &Message,
    ) -> Result<Option<Publication>, EncodeError> {
        let channel = |kind, tail| self.channel(kind, &message.namespace, tail);
        let publish = |verb, master, channel: &str, payload: &[u8], is_unordered| Publication {
            master,
            command: cmd(verb).arg(channel).arg(payload).take(),
            is_unordered,
        };
        let (room, asker) = match &message.body {
            Body::Broadcast(emission) => match emission.target.rooms() {
                [room] => (Some(room), None),
                _ => (None, None),
            },
            Body::Reply(asker, ..) => (None, Some(asker.as_str())),
            _ => (None, None),
        };
        Ok(match self.mode {
            Mode::Classic => classic::encode(message)?.map(|payload| {
                let channel = match message.body {
                    Body::Broadcast(_) => channel("", room.map(Room::as_str)),
                    Body::Reply(..) => channel("-response", None),
                    _ => channel("-request", None),
                };
                publish("PUBLISH", 0, &channel, &payload, false)
            }),
            Mode::Sharded => typed::encode(message, false)?.map(|payload| {
                let room = room.filter(|room| self.has_own_channel(room));
                let channel = channel("", room.map(Room::as_str).or(asker));
                publish(
                    "SPUBLISH",
                    topology.master_of(&channel),
                    &channel,
                    &payload,
                    room.is_some(),
                )
            }),
            Mode::Streams if self.is_streamed(message) => {
                entry::encode(message)?.map(|fields| Publication {
                    master: topology.master_of(self.stream()),
                    command: self.append().arg(&fields).take(),
                    is_unordered: false,
                })
            }
            Mode::Streams => typed::encode(message, true)?
                .map(|payload| publish("PUBLISH", 0, &channel("", asker), &payload, false)),
        })
    }

    /// An `XADD` that lacks only its fields.
    pub(crate) fn append(&self) -> Cmd {
        let mut command = cmd("XADD");
        command
            .arg(self.stream())
            .arg(("MAXLEN", "~", self.max_len, "*"));
        command
    }

    /// The namespace and the room, if it is for just one, of a classic broadcast.
    pub(crate) fn parse_broadcast<'a>(
        &self,
        pattern: &str,
        channel: &'a str,
    ) -> Option<(Namespace, Option<&'a str>)> {
        let stem = unescape(pattern.strip_suffix('*')?);
        let name = stem
            .strip_prefix(&self.prefix)?
            .strip_prefix('#')?
            .strip_suffix('#')?;
        let room = channel.strip_prefix(&*stem)?.strip_suffix('#');
        Some((Namespace::new(name).ok()?, room))
    }

    /// The namespace of a classic request, or `None` for a response.
    pub(crate) fn parse_request(&self, channel: &str) -> Option<Namespace> {
        let name = channel
            .strip_prefix(&self.prefix)?
            .strip_prefix("-request#")?;
        Namespace::new(name.strip_suffix('#')?).ok()
    }
}

/// Clients can name namespaces, and must not make a pattern match other channels.
fn escape(name: &str) -> String {
    let escaped = |char| {
        GLOB.contains(&char)
            .then_some('\\')
            .into_iter()
            .chain([char])
    };
    name.chars().flat_map(escaped).collect()
}

fn unescape(pattern: &str) -> Cow<'_, str> {
    if !pattern.contains('\\') {
        return pattern.into();
    }
    let mut chars = pattern.chars();
    let next = || match chars.next()? {
        '\\' => chars.next(),
        char => Some(char),
    };
    std::iter::from_fn(next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_namespace_stays_text_in_a_pattern() {
        let options = Options::new(String::new(), Mode::Classic);
        let namespace = Namespace::new(r"/a*[b]?\#").unwrap();
        let topic = Topic::new(namespace.clone(), None);
        let Subscription::Pattern(pattern) = &options.subscriptions(&"n".into(), &topic)[0] else {
            panic!("the first subscription is the pattern");
        };
        assert_eq!(pattern, r"socket.io#/a\*\[b\]\?\\##*");
        let channel = options.channel("", &namespace, Some("x#y"));
        assert_eq!(
            options.parse_broadcast(pattern, &channel),
            Some((namespace, Some("x#y")))
        );
    }
}
