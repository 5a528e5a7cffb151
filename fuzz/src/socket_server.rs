//! Any requests, frames, commands and time for a Socket.IO server, with or without recovery: a
//! socket is heard only between its acceptance and its one disconnect, every ack ends once, and no
//! socket, room or namespace outlives its deadline.

use std::collections::BTreeSet;

use engineio::{Random, Time};
use socketio::server::{AckId, Config, HubEvent, Recovery, Server, ServerEvent, SocketKey, Target};
use socketio::{Args, Event, Flags, Namespace, RequestId};

use crate::script::server::{Subject, configure, forward_to_server, play};
use crate::script::{Step, parse};

/// Runs the target once.
pub fn run(data: &[u8]) {
    let (options, steps) = parse(data);
    let mut config = Config::default()
        .engine(|engine| configure(engine, options))
        .max_pending_acks(options.limit(2, 100))
        .max_namespaces_per_connection(options.limit(2, 100))
        .max_dynamic_namespaces(options.limit(1, 100))
        .max_rooms_per_socket(options.limit(2, 100));
    if options.has(b'r') {
        config = config.recovery(Recovery::default().max_log_bytes(options.limit(1000, 100_000)));
    }
    let mut server = Server::new(config, Random::new([0; 32]));
    server.ask_about_namespaces(options.has(b'n'));
    server.hub_mut().watch_rooms(&Namespace::ROOT, true);
    let application = Application {
        server,
        accepts_at_once: !options.has(b'm'),
        sockets: Vec::new(),
        connected: BTreeSet::new(),
        to_ack: Vec::new(),
        asked: BTreeSet::new(),
    };
    play(application, steps);
}

struct Application {
    server: Server,
    accepts_at_once: bool,
    sockets: Vec<SocketKey>,
    connected: BTreeSet<SocketKey>,
    to_ack: Vec<(SocketKey, AckId, Args)>,
    /// A question to many has no socket.
    asked: BTreeSet<(Option<SocketKey>, RequestId)>,
}

impl Application {
    fn accept(&mut self, socket: SocketKey) {
        if self.server.hub_mut().accept(socket) {
            assert!(self.connected.insert(socket), "accepted twice");
        }
    }

    fn obey(&mut self, now: Time, step: Step<'_>) -> Option<()> {
        let socket = step.pick(&self.sockets)?;
        let event = Event::new("e", (step.text(), step.is_odd().then(|| step.bytes()))).ok()?;
        let (hub, flags, room) = (self.server.hub_mut(), Flags::default(), step.text());
        let namespace = hub.namespace(socket).cloned().unwrap_or(Namespace::ROOT);
        let target = Target::default().to(Vec::from_iter(room.split_terminator(',')));
        match step.verb {
            b'A' => self.accept(socket),
            b'N' => hub.reject(socket, room.into()),
            b'Y' => self.server.resolve(socket, !step.is_odd()),
            b'E' => hub.emit(now, socket, event, flags).ok()?,
            b'V' => hub.emit(now, socket, event, flags.volatile()).ok()?,
            b'Q' => {
                let request = hub.emit_with_ack(now, socket, event, flags).ok()?;
                assert!(self.asked.insert((Some(socket), request)));
            }
            b'a' => {
                let (socket, ack, args) = step.pick(&self.to_ack)?;
                hub.ack(socket, ack, args).ok()?;
            }
            b'B' => hub.broadcast(now, &namespace, &target, event, flags).ok()?,
            b'q' => {
                let request = hub
                    .broadcast_with_ack(now, &namespace, &target, event, flags)
                    .ok()?;
                assert!(self.asked.insert((None, request)));
            }
            b'j' => hub.join(socket, room),
            b'l' => hub.leave(socket, room),
            b'X' => hub.disconnect(socket),
            b'C' => hub.close(now, socket),
            b'-' => hub.remove_namespace(&namespace),
            b'+' => hub.add_namespace(Namespace::new(&room).ok()?),
            b'S' => self.server.shutdown(now, step.duration()),
            _ => {}
        }
        Some(())
    }
}

impl Subject for Application {
    forward_to_server!();

    fn event(&mut self, now: Time) -> Option<()> {
        match self.server.poll_event()? {
            ServerEvent::Admission { channel, .. } => {
                self.server.accept(now, channel, Default::default())
            }
            ServerEvent::DynamicNamespace { socket, .. } => self.sockets.push(socket),
            ServerEvent::Connect { socket, .. } => {
                self.sockets.push(socket);
                if self.accepts_at_once {
                    self.accept(socket);
                }
            }
            ServerEvent::Event {
                socket, event, ack, ..
            } => {
                assert!(self.connected.contains(&socket));
                self.to_ack
                    .extend(ack.map(|ack| (socket, ack, event.into_args())));
            }
            ServerEvent::Ack {
                socket, request, ..
            } => assert!(self.asked.remove(&(Some(socket), request))),
            ServerEvent::Hub(HubEvent::Acks(request, _)) => {
                assert!(self.asked.remove(&(None, request)))
            }
            ServerEvent::Disconnect { socket, .. } => assert!(self.connected.remove(&socket)),
            _ => {}
        }
        Some(())
    }

    fn command(&mut self, now: Time, step: Step<'_>) {
        self.obey(now, step);
    }

    fn check_empty(&mut self) {
        assert!(self.connected.is_empty() && self.asked.is_empty());
        assert!(self.server.is_idle() && self.server.hub().room_count() == 0);
    }
}
