//! A whole server for one thread: an Engine.IO server, its connections and a hub.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use engineio::server::{
    Accept, Peer, Refusal, RequestInfo, ServerEvent as EngineEvent, SessionEvent, SessionKey,
    Transmit,
};
use engineio::{ChannelId, Input, Random, Time, Transport};
use http::request::Parts;
use socketio_parser::{Args, Event, Namespace, Payload};

use super::config::Config;
use super::connection::ConnectionEvent;
use super::hub::{Connections, Hub, HubEvent};
use super::sessions::Sessions;
use super::socket::{AckId, SocketKey};
use crate::error::AckError;
use crate::id::RequestId;
use crate::reason::DisconnectReason;

/// Something that happened on a [`Server`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum ServerEvent {
    /// A handshake waits for [`Server::accept`] or [`Server::reject`].
    #[non_exhaustive]
    Admission {
        /// The channel that it came on.
        channel: ChannelId,
        /// Its request.
        request: Arc<RequestInfo>,
    },
    /// A request or a link was turned away.
    Refused(Refusal),
    /// A client asks for a namespace that is not static, and waits for [`Server::resolve`]. This
    /// comes only after [`Server::ask_about_namespaces`].
    #[non_exhaustive]
    DynamicNamespace {
        /// The socket that it would be.
        socket: SocketKey,
        /// The namespace.
        namespace: Namespace,
        /// The client's credentials.
        auth: Payload,
    },
    /// A socket waits for [`Hub::accept`] or [`Hub::reject`].
    #[non_exhaustive]
    Connect {
        /// The socket.
        socket: SocketKey,
    },
    /// A client sent an event.
    #[non_exhaustive]
    Event {
        /// The socket that it came from.
        socket: SocketKey,
        /// Its name and arguments.
        event: Event,
        /// Set if the client wants a [`Hub::ack`].
        ack: Option<AckId>,
    },
    /// The outcome of [`Hub::emit_with_ack`].
    #[non_exhaustive]
    Ack {
        /// The socket that was asked. Request ids are unique only within its connection.
        socket: SocketKey,
        /// What that call returned.
        request: RequestId,
        /// The client's answer.
        result: Result<Args, AckError>,
    },
    /// An event was queued for a socket that is [watched](Hub::watch_outgoing).
    #[non_exhaustive]
    Outgoing {
        /// The socket.
        socket: SocketKey,
        /// Its name and arguments.
        event: Event,
    },
    /// An accepted socket left. The hub knows its id, rooms and data until the next call to
    /// [`Server::poll_event`].
    #[non_exhaustive]
    Disconnect {
        /// The socket.
        socket: SocketKey,
        /// Why.
        reason: DisconnectReason,
    },
    /// An event of the hub, such as the outcome of a broadcast or a change in the cluster.
    Hub(HubEvent),
}

/// A whole server, for a driver with one thread or one lock.
///
/// 1. Give each new HTTP request to [`handle_request`](Self::handle_request), and each link that
///    you open by other means to [`handle_link`](Self::handle_link), under a new [`ChannelId`].
/// 2. Give what then happens on the channel to [`handle_input`](Self::handle_input).
/// 3. Act on [`poll_event`](Self::poll_event), with the commands of the [hub](Self::hub_mut).
/// 4. Write out [`poll_transmit`](Self::poll_transmit).
/// 5. Call [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says.
///
/// Any order of calls is safe, and the same calls give the same results.
#[derive(Debug)]
pub struct Server {
    hub: Hub<Sessions>,
    /// The latest time seen: messages are decoded as their events are asked for.
    now: Time,
    ask_about_namespaces: bool,
    /// The sockets that wait for `resolve`.
    unresolved: BTreeMap<SocketKey, SessionKey>,
    /// The sockets that `resolve` has allowed, and whose `Connect` is yet to be reported.
    resolved: VecDeque<SocketKey>,
    /// The socket whose `Disconnect` was the last event. The next `poll_event` removes it, so that
    /// the application can read its rooms until then.
    leaving: Option<SocketKey>,
    /// The session that has closed, and whose connection's last events are being reported.
    closed: Option<SessionKey>,
}

impl Server {
    /// A server with only the main namespace, which draws its ids from `random`.
    pub fn new(config: Config, mut random: Random) -> Self {
        let engine = engineio::server::Server::new(config.get_engine().clone(), random.fork());
        Self {
            hub: Hub::new(config, random, Sessions::new(engine)),
            now: Time::ZERO,
            ask_about_namespaces: false,
            unresolved: BTreeMap::new(),
            resolved: VecDeque::new(),
            leaving: None,
            closed: None,
        }
    }

    /// What is known of namespaces, sockets and rooms.
    pub fn hub(&self) -> &Hub<Sessions> {
        &self.hub
    }

    /// The commands: emits, acks, rooms, broadcasts and namespaces.
    ///
    /// Leave `connect`, `prepare` and `remove` to the server, and the `handle_*` and `poll_*`
    /// methods too, except those of a [cluster](super::cluster).
    pub fn hub_mut(&mut self) -> &mut Hub<Sessions> {
        &mut self.hub
    }

    /// The Engine.IO server underneath: its options, its sessions, and whether a link should be read.
    pub fn engine(&self) -> &engineio::server::Server {
        &self.hub.connections().engine
    }

    fn engine_at(&mut self, now: Time) -> &mut engineio::server::Server {
        self.now = self.now.max(now);
        &mut self.hub.connections_mut().engine
    }

    /// See [`engineio::server::Server::handle_request`].
    pub fn handle_request(&mut self, now: Time, channel: ChannelId, head: &Parts, peer: Peer) {
        self.engine_at(now).handle_request(now, channel, head, peer);
    }

    /// See [`engineio::server::Server::handle_link`].
    pub fn handle_link(
        &mut self,
        now: Time,
        channel: ChannelId,
        transport: Transport,
        info: RequestInfo,
    ) {
        self.engine_at(now)
            .handle_link(now, channel, transport, info);
    }

    /// Takes what happened on a channel.
    pub fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input) {
        self.engine_at(now).handle_input(now, channel, input);
    }

    /// Acts on the deadlines that have passed.
    pub fn handle_timeout(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.hub.connections_mut().handle_timeout(now);
        self.hub.handle_timeout(now);
    }

    /// Admits a handshake.
    pub fn accept(&mut self, now: Time, channel: ChannelId, terms: Accept) {
        if let Some(key) = self.engine_at(now).accept(now, channel, terms) {
            let connect = self.hub.connector();
            self.hub
                .connections_mut()
                .insert(key, |session| connect(now, session));
        }
    }

    /// Turns a handshake away.
    pub fn reject(&mut self, channel: ChannelId, refusal: Refusal) {
        self.engine_at(self.now).reject(channel, refusal);
    }

    /// Whether a namespace that is not static causes [`ServerEvent::DynamicNamespace`]. By default
    /// it is refused.
    pub fn ask_about_namespaces(&mut self, ask: bool) {
        self.ask_about_namespaces = ask;
    }

    /// Answers [`ServerEvent::DynamicNamespace`]. If `allowed`, [`ServerEvent::Connect`] follows.
    pub fn resolve(&mut self, socket: SocketKey, allowed: bool) {
        let key = self.unresolved.remove(&socket);
        if key.is_some_and(|key| self.prepare(key, socket, allowed)) {
            self.resolved.push_back(socket);
        }
    }

    /// Refuses new handshakes, and gives every connection `grace` to write what it has queued.
    /// No socket is told to disconnect, so clients will try to reconnect.
    pub fn shutdown(&mut self, now: Time, grace: Duration) {
        self.engine_at(now).shutdown(now, grace);
        self.hub.leave_cluster();
    }

    /// The next thing to write.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.engine_at(self.now).poll_transmit()
    }

    /// The next thing that happened. Writing can cause events, and events can cause writing, so
    /// ask both until neither has anything.
    pub fn poll_event(&mut self) -> Option<ServerEvent> {
        if let Some(socket) = self.leaving.take() {
            self.hub.remove(socket);
        }
        loop {
            // The Engine.IO server is asked last. So the next message is decoded only when the
            // application has seen, and could act on, all events of the previous one.
            let event = if let Some(socket) = self.resolved.pop_front() {
                Some(ServerEvent::Connect { socket })
            } else if let Some(event) = self.hub.poll_event() {
                Some(match event {
                    HubEvent::Prepared(socket) => ServerEvent::Connect { socket },
                    event => ServerEvent::Hub(event),
                })
            } else if let Some((key, event)) = self.hub.connections_mut().poll_event() {
                self.take_connection_event(key, event)
            } else {
                let sessions = self.hub.connections_mut();
                if let Some(key) = self.closed.take() {
                    sessions.remove(key);
                }
                let event = sessions.engine.poll_event()?;
                self.take_engine_event(event)
            };
            if event.is_some() {
                return event;
            }
        }
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&mut self) -> Option<Time> {
        Time::earliest([
            self.hub.connections_mut().poll_timeout(),
            self.hub.poll_timeout(),
        ])
    }

    /// Whether every table is empty, as after a shutdown has run its course.
    pub fn is_idle(&self) -> bool {
        self.hub.is_idle() && self.hub.connections().is_idle() && self.unresolved.is_empty()
    }

    /// Returns whether the socket is ready for middleware now.
    fn prepare(&mut self, key: SessionKey, socket: SocketKey, dynamic: bool) -> bool {
        self.hub.prepare(self.now, key, socket, dynamic) && !self.hub.is_looking_up(socket)
    }

    fn take_engine_event(&mut self, event: EngineEvent) -> Option<ServerEvent> {
        let (now, sessions) = (self.now, self.hub.connections_mut());
        match event {
            EngineEvent::Admission {
                channel, request, ..
            } => {
                return Some(ServerEvent::Admission { channel, request });
            }
            EngineEvent::Refused(refusal) => return Some(ServerEvent::Refused(refusal)),
            EngineEvent::Session(key, SessionEvent::Message(message)) => {
                sessions.with(&key, |connection, session| {
                    connection.handle_message(now, session, message)
                });
            }
            EngineEvent::Session(key, SessionEvent::Closed(reason)) => {
                sessions.with(&key, |connection, _| connection.handle_closed(reason));
                self.closed = Some(key);
            }
            _ => {}
        }
        None
    }

    fn take_connection_event(
        &mut self,
        key: SessionKey,
        event: ConnectionEvent,
    ) -> Option<ServerEvent> {
        self.hub.handle_event(self.now, &event);
        Some(match event {
            ConnectionEvent::Connect {
                socket,
                namespace,
                auth,
            } => {
                if !self.ask_about_namespaces || self.hub.is_static(&namespace) {
                    return self
                        .prepare(key, socket, false)
                        .then_some(ServerEvent::Connect { socket });
                }
                self.unresolved.insert(socket, key);
                ServerEvent::DynamicNamespace {
                    socket,
                    namespace,
                    auth,
                }
            }
            ConnectionEvent::Abandoned { socket } => {
                self.unresolved.remove(&socket);
                return None;
            }
            ConnectionEvent::Event { socket, event, ack } => {
                ServerEvent::Event { socket, event, ack }
            }
            ConnectionEvent::Ack {
                socket,
                request,
                result,
            } => ServerEvent::Ack {
                socket,
                request,
                result,
            },
            ConnectionEvent::BroadcastAck { .. } => return None,
            ConnectionEvent::Outgoing { socket, event } => ServerEvent::Outgoing { socket, event },
            ConnectionEvent::Disconnect { socket, reason } => {
                self.leaving = Some(socket);
                ServerEvent::Disconnect { socket, reason }
            }
        })
    }
}
