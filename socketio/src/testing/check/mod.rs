//! The check that a framed transport must pass.
//!
//! It needs no clock of its own, because it knows how many frames are on their way: it waits for
//! just those, and virtual time stands still meanwhile.

mod ends;

use std::collections::VecDeque;
use std::future::{pending, poll_fn, ready};
use std::io;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use engineio::server::{RequestInfo, SessionEvent, SessionKey};
use engineio::{ChannelId, Frame, Input, Message, Random, Time, Transport, client, server};
use futures_core::TryStream;
use futures_sink::Sink;

use ends::{Async, Blocking, BoxError, End};

/// The server's name for the one link.
const CHANNEL: ChannelId = ChannelId(1);

/// One end of a connection of the transport under test.
///
/// One thread drives both ends, so [`send`](Self::send) and [`close`](Self::close) must not wait
/// for a call on the other end. Over a real socket, give each end a thread that reads.
pub trait Link {
    /// Writes a frame, of up to a megabyte.
    fn send(&mut self, frame: Frame) -> io::Result<()>;

    /// Waits for the next frame, or for `None` when the other end has closed. It is called only
    /// when something is due, so fail after a generous timeout, or at once in memory.
    fn receive(&mut self) -> io::Result<Option<Frame>>;

    /// Closes, after what has been written.
    fn close(&mut self) -> io::Result<()>;
}

/// One step of [`check_transport`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Check {
    /// A session opens.
    Handshake,
    /// A burst of text, both ways at once, arrives whole, once and in order.
    Order,
    /// Every byte value survives, and so does the difference between text and binary.
    Binary,
    /// Messages at the edges of common length prefixes, and near the default limit, survive.
    LargeMessages,
    /// Pings and pongs get through with no other traffic to push them.
    Heartbeat,
    /// The server sees the client's last messages, and then its close.
    ClientClose,
    /// The client sees the server's last messages, and then its close.
    ServerClose,
}

/// How a transport failed [`check_transport`].
#[derive(Debug, thiserror::Error)]
#[error("the transport failed the {check:?} check: {cause}")]
pub struct TransportFault {
    check: Check,
    cause: io::Error,
}

impl TransportFault {
    /// The step that failed.
    pub fn check(&self) -> Check {
        self.check
    }
}

/// Runs a real client and server over a framed transport, through every [`Check`].
///
/// `connect` makes a connection, and gives its client end and its server end.
///
/// ```
/// use socketio::engineio::{Frame, Transport};
/// use socketio::testing::{Link, check_transport};
/// use std::io;
/// use std::sync::mpsc::{Receiver, Sender, channel};
///
/// struct Memory(Sender<Option<Frame>>, Receiver<Option<Frame>>);
///
/// impl Link for Memory {
///     fn send(&mut self, frame: Frame) -> io::Result<()> {
///         self.0.send(Some(frame)).map_err(io::Error::other)
///     }
///     fn receive(&mut self) -> io::Result<Option<Frame>> {
///         self.1.try_recv().map_err(io::Error::other)
///     }
///     fn close(&mut self) -> io::Result<()> {
///         self.0.send(None).map_err(io::Error::other)
///     }
/// }
///
/// check_transport(Transport::framed("memory"), || {
///     let (up, down) = (channel(), channel());
///     Ok((Memory(up.0, down.1), Memory(down.0, up.1)))
/// })?;
/// # Ok::<(), socketio::testing::TransportFault>(())
/// ```
pub fn check_transport<C: Link, S: Link>(
    transport: Transport,
    mut connect: impl FnMut() -> io::Result<(C, S)>,
) -> Result<(), TransportFault> {
    let connect = || ready(connect().map(|(client, server)| (Blocking(client), Blocking(server))));
    let mut check = pin!(check(transport, connect, pending::<()>));
    // Blocking links are always ready, so it ends in its first poll.
    loop {
        if let Poll::Ready(outcome) = check.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return outcome;
        }
    }
}

/// [`check_transport`] for links that are a `Stream` and a `Sink` of frames, on any runtime.
///
/// `patience` makes a timer for each step, such as
/// `|| tokio::time::sleep(Duration::from_secs(30))`. A step fails when its timer fires, since a
/// lost frame shows only as a read that never ends.
pub async fn check_async_transport<C, S, F>(
    transport: Transport,
    mut connect: impl FnMut() -> F,
    patience: impl AsyncFn(),
) -> Result<(), TransportFault>
where
    F: Future<Output = io::Result<(C, S)>>,
    C: TryStream<Ok = Frame, Error: Into<BoxError>> + Sink<Frame, Error: Into<BoxError>>,
    S: TryStream<Ok = Frame, Error: Into<BoxError>> + Sink<Frame, Error: Into<BoxError>>,
{
    let connect = || {
        let connecting = connect();
        async {
            (connecting.await).map(|(client, server)| (Async::new(client), Async::new(server)))
        }
    };
    check(transport, connect, patience).await
}

async fn check<C: End, S: End, F: Future<Output = io::Result<(C, S)>>>(
    transport: Transport,
    mut connect: impl FnMut() -> F,
    patience: impl AsyncFn(),
) -> Result<(), TransportFault> {
    let mut open = async || {
        let (client, server) = connect().await?;
        TransportCheck::open(transport, client, server).await
    };
    let mut trial = step(Check::Handshake, open(), patience()).await?;
    for (check, messages) in [
        (Check::Order, texts()),
        (Check::Binary, binaries()),
        (Check::LargeMessages, large()),
    ] {
        step(check, trial.exchange(&messages), patience()).await?;
    }
    step(Check::Heartbeat, trial.heartbeats(), patience()).await?;
    step(Check::ClientClose, trial.client_close(), patience()).await?;
    let trial = step(Check::Handshake, open(), patience()).await?;
    step(Check::ServerClose, trial.server_close(), patience()).await
}

async fn step<T>(
    check: Check,
    work: impl Future<Output = io::Result<T>>,
    timer: impl Future,
) -> Result<T, TransportFault> {
    let (mut work, mut timer) = (pin!(work), pin!(timer));
    let late = |_| {
        Err(io::Error::new(
            io::ErrorKind::TimedOut,
            "what was due did not come",
        ))
    };
    let outcome = poll_fn(|cx| match work.as_mut().poll(cx) {
        Poll::Pending => timer.as_mut().poll(cx).map(late),
        done => done,
    });
    (outcome.await).map_err(|cause| TransportFault { check, cause })
}

fn texts() -> Vec<Message> {
    let awkward = ["", " ", "a\nb\r\n", "\0", "\u{1e}", "é€😀"].map(Message::from);
    let numbered = (0..500).map(|number| number.to_string().into());
    awkward.into_iter().chain(numbered).collect()
}

fn binaries() -> Vec<Message> {
    // Binary messages that a transport could mistake for Engine.IO packets or for line ends.
    let like_text: [&[u8]; 5] = [b"", b"2", b"4hello", b"\x04", b"\r\n"];
    let all_values = (0..=u8::MAX).collect();
    let binaries = like_text.map(Vec::from).into_iter().chain([all_values]);
    let between = |bytes: Vec<u8>| [bytes.into(), "text".into()];
    binaries.flat_map(between).collect()
}

fn large() -> Vec<Message> {
    // The largest still fits the default limit as base64.
    let sizes = (124..=128)
        .chain(254..=256)
        .chain(65_534..=65_536)
        .chain([740_000]);
    let of_size = |size: usize| {
        let bytes: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
        [bytes.into(), "€".repeat(size / 3).into()]
    };
    sizes
        .flat_map(of_size)
        .chain(["x".repeat(999_000).into()])
        .collect()
}

fn ensure(holds: bool, otherwise: &str) -> io::Result<()> {
    holds
        .then_some(())
        .ok_or_else(|| io::Error::other(otherwise))
}

/// One end, with what its state machine has reported.
struct CheckedEnd<L> {
    name: &'static str,
    link: L,
    /// What the other end has written and this one has not read. `None` is its close.
    due: VecDeque<Option<Frame>>,
    link_closed: bool,
    messages: Vec<Message>,
    session_closed: bool,
}

impl<L: End> CheckedEnd<L> {
    fn new(name: &'static str, link: L) -> Self {
        Self {
            name,
            link,
            due: VecDeque::new(),
            link_closed: false,
            messages: Vec::new(),
            session_closed: false,
        }
    }

    fn write(&mut self, peer: &mut CheckedEnd<impl End>, item: Option<Frame>) -> io::Result<()> {
        self.link_closed |= item.is_none();
        let written = self.link.write(item.clone());
        // The peer has closed, so nothing is due there, and a write error is no fault.
        if peer.link_closed {
            // Nobody reads it, and a transport may well say so.
            return Ok(());
        }
        peer.due.push_back(item);
        written.map_err(|error| self.cannot_write(error))
    }

    fn cannot_write(&self, error: io::Error) -> io::Error {
        io::Error::other(format!("the {} cannot write: {error}", self.name))
    }

    fn go_on_writing(
        &mut self,
        cx: &mut Context<'_>,
        is_read: bool,
        peer_closed: bool,
    ) -> io::Result<()> {
        match self.link.poll_write(cx, !is_read && self.due.is_empty()) {
            Poll::Ready(Err(error)) if !peer_closed => Err(self.cannot_write(error)),
            _ => Ok(()),
        }
    }

    /// Reads the next frame that is due, and fails if it is not what the peer wrote. Both ends go
    /// on writing meanwhile, since a link may take a frame only once earlier ones have been read.
    async fn read(&mut self, peer: &mut CheckedEnd<impl End>) -> io::Result<Option<Input>> {
        let Some(due) = self.due.pop_front() else {
            return Ok(None);
        };
        let received = poll_fn(|cx| {
            peer.go_on_writing(cx, false, self.link_closed)?;
            self.go_on_writing(cx, true, peer.link_closed)?;
            self.link.poll_read(cx).map(io::Result::Ok)
        });
        let seen = match received.await? {
            Ok(item) if item == due => return Ok(Some(item.map_or(Input::Closed, Input::Frame))),
            Ok(item) => describe(item.as_ref()),
            Err(error) => format!("an error: {error}"),
        };
        let (name, due) = (self.name, describe(due.as_ref()));
        Err(io::Error::other(format!(
            "the {name} was due {due}, and got {seen}"
        )))
    }

    fn expect(&mut self, messages: &[Message]) -> io::Result<()> {
        let is_same = std::mem::take(&mut self.messages) == messages;
        ensure(
            is_same,
            "a session did not report the messages that were sent",
        )
    }
}

fn describe(item: Option<&Frame>) -> String {
    let Some(frame) = item else {
        return "the close".to_owned();
    };
    let kind = if frame.is_binary() { "binary" } else { "text" };
    let (size, start) = (frame.len(), &frame.as_bytes()[..frame.len().min(24)]);
    format!(
        "{size} bytes of {kind} that start `{}`",
        start.escape_ascii()
    )
}

/// A client and a server on one connection.
struct TransportCheck<C, S> {
    now: Time,
    client: client::Client,
    client_side: CheckedEnd<C>,
    client_channel: Option<ChannelId>,
    server: server::Server,
    server_side: CheckedEnd<S>,
    session: Option<SessionKey>,
    heartbeats: usize,
}

impl<C: End, S: End> TransportCheck<C, S> {
    async fn open(transport: Transport, client: C, server: S) -> io::Result<Self> {
        ensure(transport.is_framed(), "the transport is not framed")?;
        let (now, mut random) = (Time::ZERO, Random::new([0; 32]));
        let config = client::Config::default().transports([transport]);
        let mut trial = Self {
            now,
            client: client::Client::new(config, random.fork()),
            client_side: CheckedEnd::new("client", client),
            client_channel: None,
            server: server::Server::new(server::Config::default(), random),
            server_side: CheckedEnd::new("server", server),
            session: None,
            heartbeats: 0,
        };
        trial.client.connect(now);
        (trial.server).handle_link(now, CHANNEL, transport, RequestInfo::default());
        trial.settle().await?;
        ensure(trial.client.is_open(), "the client did not connect")?;
        Ok(trial)
    }

    async fn exchange(&mut self, messages: &[Message]) -> io::Result<()> {
        self.send_from_client(messages)?;
        self.send_from_server(messages)?;
        self.settle().await?;
        self.server_side.expect(messages)?;
        self.client_side.expect(messages)
    }

    async fn heartbeats(&mut self) -> io::Result<()> {
        while self.heartbeats < 3 {
            let next = Time::earliest([self.server.poll_timeout(), self.client.poll_timeout()]);
            self.now = next.unwrap_or(self.now);
            self.server.handle_timeout(self.now);
            self.client.handle_timeout(self.now);
            self.settle().await?;
            ensure(self.client.is_open(), "the session timed out")?;
        }
        Ok(())
    }

    async fn client_close(mut self) -> io::Result<()> {
        self.send_from_client(&texts())?;
        self.client.close(self.now);
        self.finish().await?;
        self.server_side.expect(&texts())
    }

    async fn server_close(mut self) -> io::Result<()> {
        let session = self.send_from_server(&texts())?;
        self.server.close(self.now, session);
        self.finish().await?;
        self.client_side.expect(&texts())
    }

    async fn finish(&mut self) -> io::Result<()> {
        self.settle().await?;
        let is_over = self.client_side.session_closed && self.server_side.session_closed;
        ensure(is_over, "a session is still open")
    }

    fn send_from_client(&mut self, messages: &[Message]) -> io::Result<()> {
        let send = |message: &Message| self.client.send(self.now, message.clone());
        messages.iter().try_for_each(send).map_err(io::Error::other)
    }

    fn send_from_server(&mut self, messages: &[Message]) -> io::Result<SessionKey> {
        let session = self.session.ok_or(io::ErrorKind::NotConnected)?;
        let send = |message: &Message| self.server.send(session, message.clone());
        (messages.iter().try_for_each(send)).map_err(io::Error::other)?;
        Ok(session)
    }

    /// Runs until nothing is on its way.
    async fn settle(&mut self) -> io::Result<()> {
        loop {
            self.take_events();
            self.write_out()?;
            self.take_events();
            if self.server_side.due.is_empty() && self.client_side.due.is_empty() {
                return Ok(());
            }
            while let Some(input) = self.server_side.read(&mut self.client_side).await? {
                self.server.handle_input(self.now, CHANNEL, input);
            }
            while let Some(channel) = self.client_channel
                && let Some(input) = self.client_side.read(&mut self.server_side).await?
            {
                self.client.handle_input(self.now, channel, input);
            }
        }
    }

    fn write_out(&mut self) -> io::Result<()> {
        let (client, server) = (&mut self.client_side, &mut self.server_side);
        while let Some(transmit) = self.client.poll_transmit() {
            self.client_channel = Some(transmit.channel());
            match transmit {
                client::Transmit::Frame { frame, .. } => client.write(server, Some(frame))?,
                client::Transmit::Close { .. } => client.write(server, None)?,
                _ => {}
            }
        }
        while let Some(transmit) = self.server.poll_transmit() {
            match transmit {
                server::Transmit::Frame { frame, .. } => server.write(client, Some(frame))?,
                _ => server.write(client, None)?,
            }
        }
        Ok(())
    }

    fn take_events(&mut self) {
        while let Some(event) = self.server.poll_event() {
            let side = &mut self.server_side;
            match event {
                server::ServerEvent::Admission { channel, .. } => {
                    self.session = self.server.accept(self.now, channel, Default::default());
                }
                server::ServerEvent::Session(_, SessionEvent::Message(message)) => {
                    side.messages.push(message);
                }
                server::ServerEvent::Session(_, SessionEvent::Closed(_)) => {
                    side.session_closed = true
                }
                _ => {}
            }
        }
        while let Some(event) = self.client.poll_event() {
            match event {
                client::ClientEvent::Message(message) => self.client_side.messages.push(message),
                client::ClientEvent::Heartbeat => self.heartbeats += 1,
                client::ClientEvent::Closed(_) => self.client_side.session_closed = true,
                _ => {}
            }
        }
    }
}
