//! Any responses, frames, commands and time for a Socket.IO client: events come only between a
//! socket's `Connected` and its one `Disconnected`, every ack ends once, and a close leaves nothing.

use std::collections::BTreeSet;
use std::time::Duration;

use engineio::{Cause, Random, Time};
use socketio::client::{AckId, Client, ClientEvent, Config, SocketConfig, SocketEvent, SocketKey};
use socketio::{Args, Event, Flags, Namespace, Payload, RequestId};

use crate::script::client::{Subject, configure, forward_to_client, play};
use crate::script::{Step, parse};

/// Runs the target once.
pub fn run(data: &[u8]) {
    let (options, steps) = parse(data);
    let config = Config::default()
        .engine(|engine| configure(engine, options))
        .prepare_attempts(options.has(b'p'))
        .reconnection_attempts(options.limit(1, 100) as u32)
        .max_pending_acks(options.limit(2, 100));
    let mut socket_config = SocketConfig::default()
        .ask_for_auth(options.has(b'm'))
        .max_buffer(options.limit(300, 100_000));
    if options.has(b'r') {
        socket_config = socket_config.retries(2).ack_timeout(Duration::from_secs(1));
    }
    let (client, first) = Client::open(
        Time::ZERO,
        config,
        socket_config.clone(),
        Random::new([0; 32]),
    );
    let application = Application {
        client,
        socket_config,
        sockets: vec![first],
        connected: BTreeSet::new(),
        to_answer: Vec::new(),
        to_ack: Vec::new(),
        asked: BTreeSet::new(),
    };
    play(application, steps);
}

struct Application {
    client: Client,
    socket_config: SocketConfig,
    sockets: Vec<SocketKey>,
    connected: BTreeSet<SocketKey>,
    /// The client's requests for auth, and for a query and headers.
    to_answer: Vec<RequestId>,
    to_ack: Vec<(AckId, Args)>,
    asked: BTreeSet<RequestId>,
}

impl Application {
    fn obey(&mut self, now: Time, step: Step<'_>) -> Option<()> {
        let (client, socket, flags) = (
            &mut self.client,
            step.pick(&self.sockets)?,
            Flags::default(),
        );
        let event = Event::new("e", (step.text(), step.is_odd().then(|| step.bytes()))).ok()?;
        match step.verb {
            b'+' => {
                let namespace = Namespace::new(&step.text()).ok()?;
                self.sockets
                    .push(client.add_socket(namespace, self.socket_config.clone())?);
            }
            b'-' => client.remove_socket(now, socket),
            b'N' => client.connect(now, socket),
            b'C' => client.disconnect(now, socket),
            b'X' => client.drop_connection(now),
            b'A' => {
                let auth = Payload::from_json(step.bytes(), Vec::new()).map_err(Cause::new);
                client.authenticate(now, step.pick(&self.to_answer)?, auth);
            }
            b'P' => client.prepare(now, step.pick(&self.to_answer)?, Ok(Default::default())),
            b'E' => client.emit(now, socket, event, flags).ok()?,
            b'V' => client.emit(now, socket, event, flags.volatile()).ok()?,
            b'Q' | b'q' => {
                let flags = if step.verb == b'q' {
                    flags.timeout(step.duration())
                } else {
                    flags
                };
                assert!(
                    self.asked
                        .insert(client.emit_with_ack(now, socket, event, flags).ok()?)
                );
            }
            b'a' => {
                let (responder, args) = step.pick(&self.to_ack)?;
                client.ack(now, responder, args).ok()?;
            }
            b'p' => client.set_paused(step.is_odd()),
            _ => {}
        }
        Some(())
    }
}

impl Subject for Application {
    forward_to_client!();

    fn event(&mut self, _: Time) -> Option<()> {
        match self.client.poll_event()? {
            ClientEvent::Prepare(request)
            | ClientEvent::Socket(_, SocketEvent::Authenticate(request)) => {
                self.to_answer.push(request);
            }
            ClientEvent::Socket(socket, event) => match event {
                SocketEvent::Connected { .. } => assert!(self.connected.insert(socket)),
                SocketEvent::Disconnected { .. } => assert!(self.connected.remove(&socket)),
                SocketEvent::ConnectFailed { .. } => assert!(!self.connected.contains(&socket)),
                SocketEvent::Ack { request, .. } => assert!(self.asked.remove(&request)),
                SocketEvent::Event { event, ack, .. } => {
                    assert!(self.connected.contains(&socket));
                    self.to_ack.extend(ack.map(|ack| (ack, event.into_args())));
                }
                _ => {}
            },
            _ => {}
        }
        Some(())
    }

    fn command(&mut self, now: Time, step: Step<'_>) {
        self.obey(now, step);
    }

    fn check_empty(&self) {
        assert!(self.connected.is_empty() && self.asked.is_empty());
        assert!(self.client.is_idle() && self.client.poll_timeout().is_none());
    }
}
