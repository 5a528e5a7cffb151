//! What a client has for its driver, and for the application.

use std::time::Duration;

use bytes::Bytes;
use engineio_parser::{Frame, Message};

use super::error::ConnectError;
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::receive_queue::PayloadSize;
use crate::transport::Transport;

/// Something for the driver to do.
#[derive(Debug)]
pub enum Transmit {
    /// Make this request. Give the response's head to `handle_response`, and its body, still
    /// compressed, to `handle_input`.
    #[non_exhaustive]
    Request {
        /// A new channel, which ends with the body or with a failure.
        channel: ChannelId,
        /// The polled transport that it belongs to.
        transport: Transport,
        /// The request, with an absolute URI.
        request: Box<http::Request<Bytes>>,
    },
    /// Drop this request: its response is no longer wanted.
    #[non_exhaustive]
    Cancel {
        /// The request.
        channel: ChannelId,
    },
    /// Open a link. Frames for it may follow at once, so if opening takes time, say
    /// [`Input::Blocked`](crate::Input::Blocked) first and `Unblocked` when it is open.
    ///
    /// If an HTTP response is involved, give it to the client as for a request: it may set a
    /// cookie, or explain a refusal.
    #[non_exhaustive]
    Open {
        /// A new channel, which always ends with a [`Close`](Self::Close).
        channel: ChannelId,
        /// The framed transport to open.
        transport: Transport,
        /// Where to, and with which headers. A WebSocket's own, such as its key, are left to the
        /// driver. A transport that has no use for a request ignores it.
        request: Box<http::Request<()>>,
    },
    /// Write a frame to this link.
    #[non_exhaustive]
    Frame {
        /// The link.
        channel: ChannelId,
        /// The frame.
        frame: Frame,
        /// Whether the link may compress it.
        compress: bool,
    },
    /// Finish writing what this link holds, then close it.
    #[non_exhaustive]
    Close {
        /// The link.
        channel: ChannelId,
        /// What to tell the peer, if the transport has a way to.
        reason: CloseReason,
        /// How long to try before dropping the link.
        linger: Duration,
    },
}

impl Transmit {
    /// The channel that it is for.
    pub fn channel(&self) -> ChannelId {
        let (Self::Request { channel, .. }
        | Self::Cancel { channel }
        | Self::Open { channel, .. }
        | Self::Frame { channel, .. }
        | Self::Close { channel, .. }) = self;
        *channel
    }
}

/// Something that happened to a client.
///
/// Each `connect` leads to one `ConnectFailed`, or to one `Opened` and later one `Closed`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClientEvent {
    /// The handshake arrived on this transport, and messages can be sent.
    Opened(Transport),
    /// No transport brought a handshake.
    ConnectFailed(ConnectError),
    /// The server sent a message.
    Message(Message),
    /// The server pinged or, in revision 3, answered a ping.
    Heartbeat,
    /// The connection moved to this transport.
    Upgraded(Transport),
    /// This transport could not take over, so polling goes on.
    UpgradeFailed(Transport, CloseReason),
    /// The connection ended. This comes after every message that was accepted.
    Closed(CloseReason),
}

impl PayloadSize for ClientEvent {
    fn bytes(&self) -> usize {
        match self {
            Self::Message(message) => message.len(),
            _ => 0,
        }
    }
}
