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
    /// The ids of its pending acks, among some that have ended since.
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
        /// Tells this stay in the namespace from earlier ones.
        generation: u64,
    },
    /// It will not connect again unless it is told to.
    Ended,
}

#[derive(Debug)]
pub(super) enum JoinStep {
    /// The last try failed, and the deadline starts the next.
    AwaitingRetry,
    /// The server has yet to be done with an earlier socket of this namespace.
    Queued,
    Authenticating(RequestId),
    /// The CONNECT is out. Some servers send events ahead of their answer.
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
