//! The machines on a network, and their ends of the channels between them.

use std::collections::BTreeMap;
use std::fmt;

use engineio::{ChannelId, Time};

use crate::client::{Client, ClientEvent, SocketKey};
use crate::server::{Server, ServerEvent};

/// Names a server of one [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServerId(pub(super) usize);

/// Names a client of one [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum MachineId {
    Server(ServerId),
    Client(ClientId),
}

pub(super) type ServerApplication = Box<dyn FnMut(Time, &mut Server, &ServerEvent)>;

pub(super) struct ServerNode {
    pub(super) server: Server,
    pub(super) application: ServerApplication,
    pub(super) ends: BTreeMap<ChannelId, ChannelEnd>,
    pub(super) log: Vec<ServerEvent>,
}

impl fmt::Debug for ServerNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.server.fmt(f)
    }
}

#[derive(Debug)]
pub(super) struct ClientNode {
    pub(super) client: Client,
    /// The socket for the namespace of its URL.
    pub(super) socket: SocketKey,
    /// The server that its present connection goes to.
    pub(super) server: ServerId,
    /// The server that its next connection will go to.
    pub(super) route: ServerId,
    pub(super) ends: BTreeMap<ChannelId, ChannelEnd>,
    pub(super) log: Vec<ClientEvent>,
}

/// One HTTP request or one framed link, with the `ChannelId` that each side uses for it.
#[derive(Clone, Copy, Debug)]
pub(super) struct NetworkChannel {
    pub(super) client: ClientId,
    pub(super) at_client: ChannelId,
    pub(super) server: ServerId,
    pub(super) at_server: ChannelId,
    pub(super) framed: bool,
}

/// One side's state of a channel, kept until that side ends the channel.
#[derive(Debug)]
pub(super) struct ChannelEnd {
    pub(super) channel: NetworkChannel,
    /// When its latest write arrives. The next may not arrive sooner.
    pub(super) last_arrival: Time,
    /// Whether it carries frames yet. A WebSocket does only after its `101` response.
    pub(super) linked: bool,
    /// Whether what it writes is lost.
    pub(super) severed: bool,
}

impl ChannelEnd {
    pub(super) fn new(channel: NetworkChannel, linked: bool) -> Self {
        Self {
            channel,
            last_arrival: Time::ZERO,
            linked,
            severed: false,
        }
    }
}
