//! One run of a [`Fuzzer`]: the steps that its bytes choose, and the clients that take them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use arbitrary::{Arbitrary, Unstructured};
use engineio_tokio::Message;
use engineio_tokio::client::{Client, Messages, Socket};
use engineio_tokio::server::Peer;
use futures_util::FutureExt;
use socketio::parser::{Body, Codec, Decode, Frame, Limits, Packet, Revision};
use socketio::{Args, Event, Payload};
use tokio::time::sleep;

use super::Fuzzer;
use crate::server::handle::Server;

const MAX_STEPS: usize = 256;
/// The clock is paused, so any sleep ends only when every task has done all that it can.
const SETTLE: Duration = Duration::from_millis(1);
/// How long middleware and the final shutdown may take. On the paused clock it costs no real time.
const LONG_WAIT: Duration = Duration::from_secs(3600);

pub(super) struct FuzzSession<'a> {
    fuzzer: &'a Fuzzer,
    server: Server,
    codec: Arc<dyn Codec>,
    clients: [Option<FuzzClient>; 2],
    /// What the clients did, for the report.
    steps: Vec<String>,
}

/// A client that has been let in. It speaks only Engine.IO, so that it can send anything.
struct FuzzClient {
    socket: Socket,
    messages: Messages,
    decoder: Box<dyn Decode>,
    /// The ids of the acks that the server waits for.
    asked: Vec<u64>,
}

impl<'a> FuzzSession<'a> {
    pub(super) fn new(fuzzer: &'a Fuzzer, server: Server) -> Self {
        Self {
            fuzzer,
            codec: server.codec(),
            server,
            clients: [None, None],
            steps: Vec::new(),
        }
    }

    /// Runs the steps that `bytes` choose. The error describes the first panic, and the steps
    /// before it.
    pub(super) async fn play(mut self, mut bytes: Unstructured<'_>) -> Result<(), String> {
        self.clients[0] = self.join(0, self.fuzzer.auths.first().cloned()).await;
        self.check()?;
        if self.clients[0].is_none() {
            return Err("the server let no client in: see `Fuzzer::auth` and `namespace`".into());
        }
        for _ in 0..MAX_STEPS {
            let Some(&[choice]) = bytes.bytes(1).ok() else {
                break;
            };
            // The lowest bit picks the client, and the next five what it does.
            self.step(usize::from(choice % 2), choice / 2 % 32, &mut bytes)
                .await;
            sleep(SETTLE).await;
            self.check()?;
        }
        self.steps.push("all leave".into());
        self.clients = [None, None];
        self.server.shutdown(LONG_WAIT).await;
        self.check()
    }

    fn check(&self) -> Result<(), String> {
        let panic = self.server.shared().first_panic();
        panic.map_or(Ok(()), |panic| {
            Err(format!("{panic}\nafter:\n{}", self.steps.join("\n")))
        })
    }

    /// Takes one step for client `who`, which first joins if it is not connected. By `choice`:
    ///
    /// - 0 to 19: a declared event; 20 to 22: one with a wrong argument; 23: one with a damaged
    ///   byte
    /// - 24: any event
    /// - 25 to 27: an ack that the server waits for
    /// - 28: DISCONNECT
    /// - 29: time passes
    /// - 30: it reconnects with any auth
    /// - 31: its connection drops
    ///
    /// A step for which the bytes make no packet is skipped.
    async fn step(&mut self, who: usize, choice: u8, bytes: &mut Unstructured<'_>) -> Option<()> {
        let client = self.clients[who].take().and_then(FuzzClient::caught_up);
        let mut client = match client {
            Some(client) => client,
            None => {
                self.join(who, self.fuzzer.auths.iter().cycle().nth(who).cloned())
                    .await?
            }
        };
        let id = bool::arbitrary(bytes)
            .ok()?
            .then_some(self.steps.len() as u64);
        let event = |event| Body::Event { id, event };
        let body = match choice {
            0..20 | 23 => self.declared_event(bytes).map(event),
            20..23 => self
                .declared_event(bytes)
                .and_then(|it| nearly(it, bytes))
                .map(event),
            24 => bytes.arbitrary().ok().map(event),
            25..28 => (client.asked.pop().zip(bytes.arbitrary().ok()))
                .map(|(id, args)| Body::Ack { id, args }),
            28 => Some(Body::Disconnect),
            29 => {
                // From 1 ms to over two minutes, which passes each of the default timeouts.
                let wait = Duration::from_millis(1 << bytes.int_in_range(0..=17).ok()?);
                self.steps.push(format!("{wait:?} pass"));
                sleep(wait).await;
                None
            }
            30 => {
                let auth =
                    Payload::new(&BTreeMap::<String, Payload>::arbitrary(bytes).ok()?).ok()?;
                self.steps.push(format!("client {who} drops"));
                drop(client);
                self.clients[who] = self.join(who, Some(auth)).await;
                return Some(());
            }
            _ => {
                self.steps.push(format!("client {who} drops"));
                client.socket.abort();
                return Some(());
            }
        };
        let has_left = body == Some(Body::Disconnect);
        if let Some(body) = body {
            self.send(who, &client.socket, body, (choice == 23).then_some(bytes));
        }
        self.clients[who] = Some(client).filter(|_| !has_left);
        Some(())
    }

    fn declared_event(&self, bytes: &mut Unstructured<'_>) -> Option<Event> {
        let (name, make_args) = bytes.choose(&self.fuzzer.events).ok()?;
        Event::new(name, make_args(bytes)?).ok()
    }

    /// Opens a connection, and gives it if the namespace accepts `auth`.
    async fn join(&mut self, who: usize, auth: Option<Payload>) -> Option<FuzzClient> {
        let (server, head) = (self.server.clone(), self.fuzzer.head.clone());
        let open = async move || Ok(server.open_pipe(&head, Peer::default()));
        let (socket, messages) = Client::over(open).connect().await.ok()?;
        self.send(who, &socket, Body::Connect(auth), None)?;
        let mut client = FuzzClient {
            socket,
            messages,
            decoder: self.codec.decoder(Revision::V5, Limits::default()),
            asked: Vec::new(),
        };
        let verdict = tokio::time::timeout(LONG_WAIT, client.next_packet())
            .await
            .ok()??;
        matches!(verdict, Body::Connect(_)).then_some(client)
    }

    /// Encodes and sends a packet. With `damage`, the fuzzer's bytes change one byte of its first
    /// frame.
    fn send(
        &mut self,
        who: usize,
        socket: &Socket,
        body: Body,
        damage: Option<&mut Unstructured<'_>>,
    ) -> Option<()> {
        let packet = Packet::new(self.fuzzer.namespace.clone(), body);
        let mut step = format!("client {who} sends {packet}");
        let mut encoded = self.codec.encode(packet, Revision::V5, b"").ok()?;
        if let Some(bytes) = damage {
            let (Frame::Text(head) | Frame::Binary(head)) = &mut encoded.head;
            let (mut damaged, at) = (head.to_vec(), bytes.choose_index(head.len()).ok()?);
            damaged[at] = bytes.arbitrary().ok()?;
            *head = damaged.into();
            step += &format!(", damaged to {head:?}");
        }
        self.steps.push(step);
        encoded.into_frames().try_for_each(|frame| {
            let message = match frame {
                Frame::Text(text) => Message::from(String::from_utf8_lossy(&text).into_owned()),
                Frame::Binary(bytes) => Message::Binary(bytes),
            };
            socket.send(message).ok()
        })
    }
}

/// The event with one of its arguments left out, replaced, or put behind another.
fn nearly(event: Event, bytes: &mut Unstructured<'_>) -> Option<Event> {
    let mut args: Vec<_> = event.args().iter().collect();
    let at = bytes.int_in_range(0..=args.len()).ok()?;
    let end = args
        .len()
        .min(at + usize::from(bool::arbitrary(bytes).ok()?));
    args.splice(at..end, Option::<Payload>::arbitrary(bytes).ok()?);
    Event::new(&event.name(), Args::from_iter(args)).ok()
}

impl FuzzClient {
    /// `None` if the connection has ended, or the server's packet cannot be read.
    async fn next_packet(&mut self) -> Option<Body> {
        loop {
            let frame = match self.messages.next().await? {
                Message::Text(text) => Frame::Text(text.into_bytes()),
                Message::Binary(bytes) => Frame::Binary(bytes),
            };
            if let Some(packet) = self.decoder.decode(frame).ok()? {
                return Some(packet.body);
            }
        }
    }

    /// Reads what the server has sent so far, and notes the acks that it asks for. `None` if the
    /// client is no longer in the namespace.
    fn caught_up(mut self) -> Option<Self> {
        while let Some(body) = self.next_packet().now_or_never() {
            match body? {
                Body::Event { id, .. } => self.asked.extend(id),
                Body::Disconnect => return None,
                _ => {}
            }
        }
        Some(self)
    }
}
