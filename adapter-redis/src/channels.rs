//! Which channel or key each message goes by, as the Node.js adapters name them.

use std::borrow::Cow;
use std::sync::Arc;

use redis::{Cmd, cmd};
use socketio_tokio::Bytes;
use socketio_tokio::parser::{EncodeError, Namespace};
use socketio_tokio::server::Room;
use socketio_tokio::server::cluster::{Body, Message, NodeId, Question, Topic, encoding};

use crate::options::{Mode, Options};
use crate::topology::{Route, Topology};
use crate::wire::{classic, entry};

/// The length by which the Node.js adapter takes a room's name for a socket's id.
const SOCKET_ID_LEN: usize = 20;
const GLOB: [char; 5] = ['\\', '*', '?', '[', ']'];

/// An encoded message, and where it goes: on the named channel, or in the stream.
pub(crate) enum Publication {
    Channel(String, Bytes),
    Entry(Vec<entry::Field>),
}

impl Publication {
    pub(crate) fn route(&self, options: &Options, topology: &Topology) -> Route {
        match self {
            Self::Channel(name, _) if options.mode == Mode::Sharded => topology.route(name),
            Self::Channel(..) => Route::Any,
            Self::Entry(_) => topology.route(options.stream()),
        }
    }

    pub(crate) fn command(&self, options: &Options) -> Cmd {
        match self {
            Self::Channel(name, payload) => {
                cmd(options.publish_verb()).arg(name).arg(&**payload).take()
            }
            Self::Entry(fields) => options.append().arg(fields).take(),
        }
    }

    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Channel(name, payload) => name.len() + payload.len(),
            Self::Entry(fields) => fields.iter().map(|(_, value)| value.len()).sum(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subscription {
    Channel(Arc<str>),
    Pattern(Arc<str>),
    Shard(Arc<str>),
}

impl Subscription {
    pub(crate) fn route(&self, topology: &Topology) -> Route {
        match self {
            Self::Shard(name) => topology.route(name),
            _ => Route::Any,
        }
    }

    pub(crate) fn command(&self, subscribe: bool) -> Cmd {
        let (verbs, name) = match self {
            Self::Channel(name) => (["UNSUBSCRIBE", "SUBSCRIBE"], name),
            Self::Pattern(name) => (["PUNSUBSCRIBE", "PSUBSCRIBE"], name),
            Self::Shard(name) => (["SUNSUBSCRIBE", "SSUBSCRIBE"], name),
        };
        cmd(verbs[usize::from(subscribe)]).arg(&**name).take()
    }
}

impl Options {
    /// A channel's name: `PREFIX[KIND]#NAMESPACE#[TAIL#]`. `kind` is `-request` or `-response` in
    /// the classic mode, and otherwise empty. `tail` is a room or a node's id.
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

    /// In the sharded mode, a room has a channel of its own unless it looks like a socket's id. The
    /// test must be Node's, in UTF-16 units, or the two would use different channels.
    fn has_own_channel(&self, room: &Room) -> bool {
        self.private_channels || room.as_str().encode_utf16().count() != SOCKET_ID_LEN
    }

    /// The channel that all nodes of a namespace hear requests on, and are counted by.
    pub(crate) fn request_channel(&self, namespace: &Namespace) -> String {
        let is_classic = self.mode == Mode::Classic;
        self.channel(if is_classic { "-request" } else { "" }, namespace, None)
    }

    /// The channel for replies to `node`, to which no other node subscribes.
    pub(crate) fn reply_channel(&self, namespace: &Namespace, node: &NodeId) -> String {
        let kind = if self.mode == Mode::Classic {
            "-response"
        } else {
            ""
        };
        self.channel(kind, namespace, Some(node.as_str()))
    }

    pub(crate) fn publish_verb(&self) -> &'static str {
        match self.mode {
            Mode::Sharded => "SPUBLISH",
            _ => "PUBLISH",
        }
    }

    pub(crate) fn subscription(&self, channel: String) -> Subscription {
        match self.mode {
            Mode::Sharded => Subscription::Shard(channel.into()),
            _ => Subscription::Channel(channel.into()),
        }
    }

    pub(crate) fn subscriptions(&self, node: &NodeId, topic: &Topic) -> Vec<Subscription> {
        let namespace = &topic.namespace;
        if let Some(room) = &topic.room {
            let is_needed = self.mode == Mode::Sharded && self.has_own_channel(room);
            let channel = || self.subscription(self.channel("", namespace, Some(room.as_str())));
            return Vec::from_iter(is_needed.then(channel));
        }
        let mut subscriptions = Vec::new();
        if self.mode == Mode::Classic {
            let pattern = escape(&self.channel("", namespace, None)) + "*";
            subscriptions.push(Subscription::Pattern(pattern.into()));
            subscriptions.push(self.subscription(self.channel("-response", namespace, None)));
        }
        let channels = [
            self.request_channel(namespace),
            self.reply_channel(namespace, node),
        ];
        subscriptions.extend(channels.map(|channel| self.subscription(channel)));
        subscriptions
    }

    /// Whether a message goes in the stream, and not on a channel. The Node.js adapter sends more
    /// kinds of request on channels, but acts on any kind that it finds in the stream. We use the
    /// stream for those, so that a `fetch_sockets` cannot overtake an earlier `sockets_join`.
    pub(crate) fn is_streamed(&self, message: &Message) -> bool {
        let is_pubsub_only = matches!(
            message.body,
            Body::Reply(..) | Body::Ask(_, Question::Acks(_) | Question::Session(_))
        );
        self.mode == Mode::Streams && !is_pubsub_only
    }

    /// Encodes a message and picks its channel. `None` if the classic format has no form for it.
    pub(crate) fn publication(
        &self,
        message: &Message,
    ) -> Result<Option<Publication>, EncodeError> {
        let channel = |kind, tail| self.channel(kind, &message.namespace, tail);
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
                Publication::Channel(channel, payload)
            }),
            Mode::Sharded => {
                let room = room.filter(|room| self.has_own_channel(room));
                let channel = channel("", room.map(Room::as_str).or(asker));
                Some(Publication::Channel(channel, encoding::encode(message)?))
            }
            Mode::Streams if self.is_streamed(message) => {
                Some(Publication::Entry(entry::encode(message)?))
            }
            Mode::Streams => Some(Publication::Channel(
                channel("", asker),
                encoding::encode_msgpack(message)?,
            )),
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

    /// Reads a classic broadcast's namespace from the pattern that matched, and its room from the
    /// channel. A broadcast to several rooms, or to everyone, has no room there.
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
        assert_eq!(&**pattern, r"socket.io#/a\*\[b\]\?\\##*");
        let channel = options.channel("", &namespace, Some("x#y"));
        assert_eq!(
            options.parse_broadcast(pattern, &channel),
            Some((namespace, Some("x#y")))
        );
    }
}
