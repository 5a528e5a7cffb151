//! What a connection does with the client's packets.

use std::collections::BTreeMap;
use std::sync::Arc;

use engineio::server::Session;
use engineio::{Message, Time};
use socketio_parser::{Body, Namespace, Packet, Payload, Revision};

use super::{Connection, ConnectionEvent, Pending, Phase, Slot};
use crate::error::Refusal;
use crate::reason::DisconnectReason;
use crate::server::socket::{AckId, Handshake, empty_object};
use crate::wire;

/// How much a client may send to namespaces that have not accepted it yet.
const MAX_EARLY_BYTES: usize = 4 << 20;
/// What holding an event costs beside its bytes.
const EVENT_OVERHEAD: usize = 128;
/// Names are kept in tables, so they are held to less than a whole message.
const MAX_NAMESPACE_LEN: usize = 1024;

impl Connection {
    /// Takes one of the session's messages.
    pub fn handle_message(&mut self, now: Time, session: &mut Session, message: Message) {
        if matches!(self.phase, Phase::Closed) {
            return;
        }
        match self.decoder.decode(wire::frame(message)) {
            Ok(Some(packet)) => {
                self.assembly_deadline = None;
                self.handle_packet(now, session, packet);
            }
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
        let index = self
            .sockets
            .iter()
            .position(|slot| slot.namespace == namespace);
        match (body, index) {
            (Body::Event { id, event }, Some(index)) => {
                let (slot, ack) = (&mut self.sockets[index], id.map(AckId));
                let Some(pending) = &mut slot.pending else {
                    return self.events.push(ConnectionEvent::Event {
                        socket: slot.key,
                        event,
                        ack,
                    });
                };
                pending.early_bytes += event.size() + EVENT_OVERHEAD;
                pending.early.push((event.detached(), ack));
                let waiting = self.sockets.iter().filter_map(|slot| slot.pending.as_ref());
                if waiting.map(|pending| pending.early_bytes).sum::<usize>() > MAX_EARLY_BYTES {
                    self.close(now, session, DisconnectReason::ForcedServerClose);
                }
            }
            (Body::Ack { id, args }, Some(index)) => {
                let socket = self.sockets[index].key;
                if self.acks.get_mut(id).is_some_and(|owner| *owner == socket) {
                    self.acks.remove(id);
                    self.settle(socket, id, Ok(args));
                }
            }
            (Body::Connect(auth), _) => self.handle_connect(now, session, namespace, auth),
            (Body::Disconnect, Some(index)) => {
                self.remove(index, DisconnectReason::ClientNamespaceDisconnect);
            }
            // It crossed our DISCONNECT or refusal on the wire.
            (Body::Event { .. } | Body::Ack { .. }, None) if self.left.contains(&namespace) => {}
            (Body::Disconnect, None) => {}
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
        // Both are copied, so that they do not keep the transport's read buffer alive.
        let (name, auth) = match self.revision {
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
        if self.sockets.iter().any(|slot| slot.namespace == namespace) {
            return;
        }
        let limit = self.config.max_namespaces_per_connection;
        if self.sockets.len() >= limit {
            self.remember_left(namespace.clone());
            let message = format!("Too many namespaces: the limit for a connection is {limit}");
            return self.write_refusal(session, namespace, message.into());
        }

        let (socket, auth) = (self.next_key, auth.unwrap_or_else(empty_object));
        self.next_key.serial += 1;
        let request = session.request().clone();
        let pending = Pending {
            handshake: Arc::new(Handshake {
                request,
                auth: auth.clone(),
                issued: now,
            }),
            deadline: now + self.config.connect_timeout,
            early: Vec::new(),
            early_bytes: 0,
        };
        // Most connections never have a second socket.
        if self.sockets.is_empty() {
            self.sockets.reserve_exact(1);
        }
        self.sockets.push(Slot {
            key: socket,
            namespace: namespace.clone(),
            pending: Some(Box::new(pending)),
            watch_outgoing: false,
            held: None,
        });
        self.events.push(ConnectionEvent::Connect {
            socket,
            namespace,
            auth,
        });
    }
}
