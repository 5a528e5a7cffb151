use engineio::Time;
use socketio_parser::{Event, Namespace};

use super::config::SocketConfig;
use super::handshake::RecoveryPoint;
use super::send_buffer::SendBuffer;
use crate::id::RequestId;

/// One namespace's socket, as [`Client::socket`](super::Client::socket) shows it.
#[derive(Debug)]
pub struct Socket {
    pub(super) namespace: Namespace,
    pub(super) config: SocketConfig,
    pub(super) state: ClientSocketState,
    pub(super) send_buffer: SendBuffer,
    pub(super) recovery: Option<RecoveryPoint>,
    /// The ids of its pending acks, so that a disconnect need not scan those of all sockets. It may
    /// also hold ids that have been settled: `await_ack` prunes them.
    pub(super) ack_ids: Vec<u64>,
}

#[derive(Debug)]
pub(super) enum ClientSocketState {
    /// It has yet to be told to connect.
    New,
    /// It waits for a connection.
    Offline,
    Joining {
        step: JoinStep,
        deadline: Time,
    },
    Connected {
        id: String,
        recovered: bool,
        /// New for each connect, so that an `AckId` from before a reconnection is refused.
        generation: u64,
    },
    /// It will not connect again unless it is told to.
    Ended,
}

#[derive(Debug)]
pub(super) enum JoinStep {
    /// The last try failed, and the deadline starts the next.
    AwaitingRetry,
    /// The namespace is in `OpenConnection::unclaimed`, and the CONNECT must wait until it is free.
    Queued,
    /// It waits for the application to call `Client::authenticate`.
    Authenticating(RequestId),
    /// The CONNECT has been sent. Some servers send events before their answer: those wait in
    /// `early`, with their ack ids, and `size` counts their bytes.
    Asked {
        early: Vec<(Option<u64>, Event)>,
        size: usize,
    },
}

impl Socket {
    pub(super) fn new(namespace: Namespace, config: SocketConfig) -> Self {
        Self {
            namespace,
            state: ClientSocketState::New,
            send_buffer: SendBuffer::default(),
            recovery: None,
            ack_ids: Vec::new(),
            config,
        }
    }

    /// Its namespace.
    pub fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// The id that the server gave it, while it is connected.
    pub fn id(&self) -> Option<&str> {
        match &self.state {
            ClientSocketState::Connected { id, .. } => Some(id),
            _ => None,
        }
    }

    /// Whether it is in its namespace.
    pub fn is_connected(&self) -> bool {
        matches!(self.state, ClientSocketState::Connected { .. })
    }

    /// Whether it is connected, or the client is working to connect it.
    pub fn is_active(&self) -> bool {
        !matches!(
            self.state,
            ClientSocketState::New | ClientSocketState::Ended
        )
    }

    /// Whether it is connected, and got its state back when it did.
    pub fn is_recovered(&self) -> bool {
        matches!(self.state, ClientSocketState::Connected { recovered, .. } if recovered)
    }

    /// How many events wait for it to connect or, with retries, for their turn or their ack.
    pub fn buffered(&self) -> usize {
        self.send_buffer.len()
    }

    pub(super) fn step(&mut self) -> Option<&mut JoinStep> {
        match &mut self.state {
            ClientSocketState::Joining { step, .. } => Some(step),
            _ => None,
        }
    }

    pub(super) fn retries(&self) -> bool {
        self.config.retries > 0
    }
}
