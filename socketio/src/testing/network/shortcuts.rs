//! What most tests do, in one call each.

use std::time::Duration;

use engineio::Time;
use socketio_parser::{Args, Event, IntoArgs};

use super::{Network, NetworkEvent};
use crate::client::{self, ClientEvent, SocketEvent, SocketKey};
use crate::error::{AckError, EmitError};
use crate::flags::Flags;
use crate::server::{Server, ServerEvent};
use crate::testing::node::{ClientId, ServerId};

/// How long [`Network::ask`] waits.
const ACK_TIMEOUT: Duration = Duration::from_secs(60);

/// A server application that admits every handshake and accepts every socket. Your own application
/// can pass it the events that it does not handle.
pub fn accept_all(now: Time, server: &mut Server, event: &ServerEvent) {
    match *event {
        ServerEvent::Admission { channel, .. } => server.accept(now, channel, Default::default()),
        ServerEvent::DynamicNamespace { socket, .. } => server.resolve(socket, true),
        ServerEvent::Connect { socket } => drop(server.hub_mut().accept(socket)),
        _ => {}
    }
}

impl Network {
    /// Adds a client and [settles](Self::settle), so it is connected if the server lets it in.
    pub fn connect(&mut self, server: ServerId, config: client::Config) -> ClientId {
        let client = self.add_client(server, config, Default::default());
        self.settle();
        client
    }

    /// A client's first socket, which is for the namespace of its URL.
    pub fn socket(&self, client: ClientId) -> SocketKey {
        self.clients[client.0].socket
    }

    /// Emits from a client's first socket. It leaves when the network next runs.
    pub fn emit(
        &mut self,
        client: ClientId,
        name: &str,
        args: impl IntoArgs,
    ) -> Result<(), EmitError> {
        let (now, socket, event) = (self.now, self.socket(client), Event::new(name, args)?);
        (self.client(client)).emit(now, socket, event, Flags::default())
    }

    /// Emits from a client's first socket, and runs until the ack has come, for at most a minute.
    pub fn ask(
        &mut self,
        client: ClientId,
        name: &str,
        args: impl IntoArgs,
    ) -> Result<Args, AckError> {
        let event = Event::new(name, args).map_err(EmitError::from)?;
        let (now, socket) = (self.now, self.socket(client));
        let flags = Flags::default().timeout(ACK_TIMEOUT);
        let asked = (self.client(client)).emit_with_ack(now, socket, event, flags)?;
        while let Some(event) = self.next_event(now + ACK_TIMEOUT) {
            match event {
                NetworkEvent::Client(
                    from,
                    ClientEvent::Socket(_, SocketEvent::Ack { request, result }),
                ) if (from, request) == (client, asked) => return result,
                other => self.log(other),
            }
        }
        // A socket with retries is still trying.
        self.client(client).cancel(socket, asked);
        Err(AckError::Timeout)
    }

    /// Takes the events that servers emitted out of a client's log, and leaves the rest.
    pub fn received(&mut self, client: ClientId) -> Vec<Event> {
        let mut events = Vec::new();
        self.clients[client.0].log.retain(|entry| {
            let ClientEvent::Socket(_, SocketEvent::Event { event, .. }) = entry else {
                return true;
            };
            events.push(event.clone());
            false
        });
        events
    }
}
