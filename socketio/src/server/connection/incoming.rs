//! What a connection does with the client's packets.

use std::collections::BTreeMap;

use engineio::server::Session;
use engineio::{Message, Time};
use socketio_parser::{Body, Namespace, Packet, Payload, Revision};

use super::held::HeldPackets;
use super::{Connection, ConnectionEvent, SocketEntry};
use crate::error::Refusal;
use crate::reason::DisconnectReason;
use crate::server::life::SocketLife;
use crate::server::socket::{AckId, Handshake, empty_object};
use crate::wire;

/// A namespace's name is kept in tables, so a client may not make it as long as `max_payload`.
const MAX_NAMESPACE_LEN: usize = 1024;

impl Connection {
    /// Takes one of the session's messages.
    pub fn handle_message(&mut self, now: Time, session: &mut Session, message: Message) {
        if self.is_closed {
            return;
        }
        match self.decoder.decode(wire::frame(message)) {
            Ok(Some(packet)) => {
                self.assembly_deadline = None;
                self.handle_packet(now, session, packet);
            }
            // The packet still lacks attachments. The deadline runs from its first frame, so a
            // trickle of attachments does not extend it.
            Ok(None) => {
                self.assembly_deadline
                    .get_or_insert(now + self.config.attachment_timeout);
            }
            Err(error) => self.fail(now, session, error),
        }
    }

    #[inline]
    fn handle_packet(&mut self, now: Time, session: &mut Session, packet: Packet) {
        let Packet { namespace, body } = packet;
        let entry = self.sockets.in_namespace(&namespace);
        match (body, entry) {
            (Body::Event { id, event }, Some(entry)) => {
                let (socket, ack) = (entry.key, id.map(AckId));
                if entry.life.may_start_event() {
                    self.events
                        .push(ConnectionEvent::Event { socket, event, ack });
                    return;
                }
                // The socket is still in middleware, so its events wait for the verdict.
                let max_payload = self.config.get_engine().get_max_payload();
                if !self.pending.keep_early(socket, event, ack, max_payload) {
                    self.close(now, session, DisconnectReason::ForcedServerClose);
                }
            }
            (Body::Ack { id, args }, Some(entry)) => {
                // All namespaces of a connection share one range of ack ids, and only the socket
                // that was asked may answer. Late and unknown acks are ignored.
                if self.acks.owner(id) == Some(entry.key) {
                    self.acks.remove(id);
                    self.settle(entry.key, id, Ok(args));
                }
            }
            (Body::Connect(auth), _) => self.handle_connect(now, session, namespace, auth),
            (Body::Disconnect, Some(entry)) => {
                self.remove(entry.key, DisconnectReason::ClientNamespaceDisconnect);
            }
            // The client sent it before it got our DISCONNECT or CONNECT_ERROR.
            (Body::Event { .. } | Body::Ack { .. }, None) if self.left.contains(&namespace) => {}
            (Body::Disconnect, None) => {}
            // A packet for a namespace that the client never joined, or a CONNECT_ERROR, which only
            // servers send. Upstream closes the connection too.
            _ => self.close(now, session, DisconnectReason::ForcedServerClose),
        }
    }

    pub(super) fn handle_connect(
        &mut self,
        now: Time,
        session: &mut Session,
        requested: Namespace,
        auth: Option<Payload>,
    ) {
        // The name and the auth payload are copied, so that they do not keep the transport's read
        // buffer alive for as long as the socket lives.
        let (name, auth) = match self.revision {
            // A 2.x client sends its credentials as a query after the name: `/admin?token=abc`.
            Revision::V4 => {
                let (name, query) = requested
                    .as_str()
                    .split_once('?')
                    .unwrap_or((requested.as_str(), ""));
                let query: BTreeMap<_, _> = form_urlencoded::parse(query.as_bytes()).collect();
                (name, Payload::new(&query).ok())
            }
            _ => (
                requested.as_str(),
                auth.and_then(|auth| Payload::new(&auth).ok()),
            ),
        };
        let Ok(namespace) = Namespace::new(name) else {
            return;
        };
        if name.len() > MAX_NAMESPACE_LEN {
            return self.write_refusal(session, namespace, Refusal::new("Invalid namespace"));
        }
        // A repeated CONNECT is ignored: a connection has one socket in each namespace.
        if self.sockets.in_namespace(&namespace).is_some() {
            return;
        }
        let limit = self.config.max_namespaces_per_connection;
        if self.sockets.len() >= limit {
            // Events that the client has sent behind this CONNECT must not close the connection.
            self.remember_left(namespace.clone());
            let message = format!(
                "Too many namespaces: the limit for a connection is {limit} (`max_namespaces_per_connection`)"
            );
            return self.write_refusal(session, namespace, message.into());
        }

        let (socket, auth) = (self.next_key, auth.unwrap_or_else(empty_object));
        self.next_key.serial += 1;
        let handshake = Handshake {
            request: session.request().clone(),
            auth: auth.clone().into(),
            issued: now,
        };
        let deadline = now + self.config.connect_timeout;
        self.pending.insert(socket, handshake, deadline);
        self.sockets.insert(SocketEntry {
            key: socket,
            namespace: namespace.clone(),
            life: SocketLife::new(),
            watch_outgoing: false,
            held: HeldPackets::default(),
        });
        self.events.push(ConnectionEvent::Connect {
            socket,
            namespace,
            auth,
        });
    }
}
