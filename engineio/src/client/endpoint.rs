use std::mem;

use engineio_parser::Handshake;
use http::{HeaderMap, StatusCode};

use super::config::{Attempt, Config};
use super::context::ClientContext;
use super::error::{ConnectError, ConnectErrorKind};
use super::opening::{ConnectPlan, TransportAttempt};
use super::output::{ClientEvent, Transmit};
use super::response::IncomingResponse;
use super::session::ClientSession;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::parcel::{Parcel, SendError};
use crate::random::Random;
use crate::time::Time;
use crate::transport::Transport;

/// An Engine.IO client. It can connect again and again, and keeps its cookies in between.
///
/// 1. Call [`connect`](Self::connect).
/// 2. Do what [`poll_transmit`](Self::poll_transmit) says: it opens and closes the channels.
/// 3. Give what happens on them to [`handle_response`](Self::handle_response) and
///    [`handle_input`](Self::handle_input).
/// 4. Act on [`poll_event`](Self::poll_event).
/// 5. Call [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says.
///
/// Any order of calls is safe, and the same calls give the same results.
///
/// ```
/// use engineio::client::{Client, Config, ClientEvent, Transmit};
/// use engineio::{Frame, Input, Random, Time, Transport};
///
/// let serial = Transport::framed("serial");
/// let mut client = Client::new(Config::default().transports([serial]), Random::new([7; 32]));
/// client.connect(Time::ZERO);
/// let Some(Transmit::Open { channel, .. }) = client.poll_transmit() else { panic!() };
///
/// let handshake = r#"0{"sid":"a","pingInterval":25000,"pingTimeout":20000}"#;
/// client.handle_input(Time::ZERO, channel, Input::Frame(handshake.into()));
/// assert_eq!(client.poll_event(), Some(ClientEvent::Opened(serial)));
///
/// client.send(Time::ZERO, "hello")?;
/// let Some(Transmit::Frame { frame, .. }) = client.poll_transmit() else { panic!() };
/// assert_eq!(frame, Frame::from("4hello"));
/// # Ok::<(), engineio::SendError>(())
/// ```
#[derive(Debug)]
pub struct Client {
    cx: ClientContext,
    state: CurrentConnection,
    /// Sessions that were still closing when a new connection began. They go on writing their
    /// queues, for `close_timeout` at most, and report no events.
    retired: Vec<ClientSession>,
}

#[derive(Debug)]
enum CurrentConnection {
    Idle,
    Opening(Box<TransportAttempt>),
    /// The latest session, which may have ended.
    Session(Box<ClientSession>),
}

impl Client {
    /// A client that is not yet connected. It draws its cache-busting parameters from `random`.
    pub fn new(config: Config, random: Random) -> Self {
        Self {
            cx: ClientContext::new(config, random),
            state: CurrentConnection::Idle,
            retired: Vec::new(),
        }
    }

    /// Starts to connect, unless it is connecting or connected. A connection that is closing is
    /// reported as closed now, and still writes what it has queued.
    pub fn connect(&mut self, now: Time) {
        self.connect_with(now, Attempt::default());
    }

    /// Like [`connect`](Self::connect), with a query and headers for this connection alone.
    pub fn connect_with(&mut self, now: Time, attempt: Attempt) {
        self.advance(now);
        if self.is_open() || matches!(self.state, CurrentConnection::Opening(_)) {
            return;
        }
        if let CurrentConnection::Session(mut session) =
            mem::replace(&mut self.state, CurrentConnection::Idle)
            && !session.is_closed()
        {
            session.retire(&mut self.cx);
            self.retired.push(*session);
        }
        let plan = ConnectPlan::new(&mut self.cx, attempt);
        self.proceed(plan);
    }

    /// Takes the head of the response to a request, or to the opening of a link.
    pub fn handle_response(
        &mut self,
        now: Time,
        channel: ChannelId,
        status: StatusCode,
        headers: &HeaderMap,
    ) {
        self.advance(now);
        let reply = IncomingResponse::new(status, headers, self.cx.config.get_max_payload());
        if let Some(opening) = self.opening(channel) {
            opening.handle_response(reply);
        } else if let Some((session, cx)) = self.owner(channel) {
            session.handle_response(cx, channel, reply);
        } else {
            return;
        }
        // Reached only for a channel in use, so a cancelled request cannot change the cookies.
        if self.cx.config.cookies {
            self.cx.cookies.store(self.cx.now, headers);
        }
    }

    /// Takes what happened on a channel.
    pub fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input) {
        self.advance(now);
        if let Some((session, cx)) = self.owner(channel) {
            return session.handle_input(cx, channel, input);
        }
        let outcome = match &mut self.state {
            CurrentConnection::Opening(opening) if opening.channel == channel => {
                opening.handle_input(&self.cx, input)
            }
            _ => None,
        };
        match outcome {
            Some(Ok(received)) => {
                if let Some(opening) = self.take_opening() {
                    let session = ClientSession::new(&mut self.cx, opening, received);
                    self.state = CurrentConnection::Session(Box::new(session));
                }
            }
            Some(Err(error)) => self.try_next(error),
            None => {}
        }
    }

    /// Acts on the deadlines that have passed. Calling it early does nothing.
    pub fn handle_timeout(&mut self, now: Time) {
        self.advance(now);
        match &mut self.state {
            CurrentConnection::Opening(opening) if opening.deadline <= self.cx.now => {
                let error = opening.expired(&self.cx);
                self.try_next(error);
            }
            CurrentConnection::Session(session) if !session.is_closed() => {
                session.handle_timeout(&mut self.cx)
            }
            _ => {}
        }
        for session in &mut self.retired {
            session.handle_timeout(&mut self.cx);
        }
    }

    /// Queues a message. An error leaves the connection as it was.
    ///
    /// The heartbeat is checked first, so that a client that was suspended does not write to a
    /// connection that is long dead. A volatile parcel that cannot be written at once is dropped,
    /// and that is no error.
    pub fn send(&mut self, now: Time, parcel: impl Into<Parcel>) -> Result<(), SendError> {
        let parcel = parcel.into();
        let session = self.admit(now, &parcel)?;
        if parcel.contents().volatile
            && !(session.is_writable() && session.queue.has_room(parcel.size()))
        {
            return Ok(());
        }
        session.queue.push(parcel)
    }

    /// Like [`send`](Self::send), but it ignores the send queue's limit. It is for messages that a
    /// layer above has already accepted into a bounded buffer of its own, and must not lose.
    pub fn send_past_limit(&mut self, now: Time, parcel: Parcel) -> Result<(), SendError> {
        self.admit(now, &parcel)?.queue.push_past_limit(parcel);
        Ok(())
    }

    /// Whether the open connection could carry `parcel`, if its queue had room.
    pub fn check(&self, parcel: &Parcel) -> Result<(), SendError> {
        let session = self.open_session().ok_or(SendError::Closed)?;
        session.check(&self.cx, parcel)
    }

    /// Writes what is queued and then closes, within the close timeout.
    pub fn close(&mut self, now: Time) {
        self.advance(now);
        match &mut self.state {
            CurrentConnection::Session(session) => session.close(&self.cx),
            _ => self.abort(CloseReason::ForcedClose),
        }
    }

    /// Closes at once, dropping what is queued.
    pub fn abort(&mut self, reason: CloseReason) {
        if let CurrentConnection::Session(session) = &mut self.state {
            session.abort(&mut self.cx, reason);
        } else if let Some(opening) = self.take_opening() {
            let error = ConnectError::new(ConnectErrorKind::Cancelled, reason);
            opening.abandon(&mut self.cx, error.clone());
            self.cx
                .receive_queue
                .push(ClientEvent::ConnectFailed(error));
        }
    }

    /// Pauses or resumes reading, as a full receive queue does. It is for a layer above that moves
    /// every event into a queue of its own at once: pause while that queue is full.
    pub fn set_paused(&mut self, paused: bool) {
        self.cx.paused = paused;
        if let CurrentConnection::Session(session) = &mut self.state {
            session.note_reading(&self.cx);
        }
    }

    /// The next thing to do. Messages are batched here, so call it after a burst of sends.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        let cx = &mut self.cx;
        // Queued transmits go first, so that a link's `Open` precedes its frames.
        if let Some(transmit) = cx.transmits.pop_front() {
            return Some(transmit);
        }
        let frame = self.retired.iter_mut().find_map(|old| old.poll_frame(cx));
        self.retired.retain(|old| !old.is_closed());
        let frame = frame.or_else(|| match &mut self.state {
            CurrentConnection::Idle => None,
            CurrentConnection::Opening(opening) => opening.link.as_mut()?.poll_frame(|| None),
            CurrentConnection::Session(session) => session.poll_frame(cx),
        });
        // `poll_frame` may have queued a request or a close in place of returning a frame.
        frame.or_else(|| cx.transmits.pop_front())
    }

    /// The next thing that happened.
    pub fn poll_event(&mut self) -> Option<ClientEvent> {
        self.cx.receive_queue.pop()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. `None` only when there is no
    /// connection, whether opening, open or closing.
    pub fn poll_timeout(&self) -> Option<Time> {
        let current = match &self.state {
            CurrentConnection::Idle => None,
            CurrentConnection::Opening(opening) => Some(opening.deadline),
            CurrentConnection::Session(session) => session.poll_timeout(),
        };
        let retired = self.retired.iter().map(ClientSession::poll_timeout);
        Time::earliest(retired.chain([current]))
    }

    /// Whether the driver should read frames from this link. False while the application is
    /// behind; neither side times out meanwhile.
    pub fn wants_input(&self, channel: ChannelId) -> bool {
        // A handshake and a probe are always read: they have deadlines, and bring no messages.
        let carries =
            |session: &ClientSession| session.transport.is_framed() && session.owns(channel);
        self.cx.is_reading() || !self.session().is_some_and(carries)
    }

    /// Whether a sender that can wait should send `size` bytes now. True too while the connection
    /// is not open, when waiting for room is pointless.
    pub fn has_room(&self, size: usize) -> bool {
        self.open_session()
            .is_none_or(|session| session.queue.has_room(size))
    }

    /// The bytes waiting to be written.
    pub fn queued_bytes(&self) -> usize {
        self.session().map_or(0, |session| session.queue.bytes())
    }

    /// The size of the send queue: [`Config::max_send_queue`], whose default follows the latest
    /// handshake.
    pub fn max_send_queue(&self) -> usize {
        self.cx.max_send_queue
    }

    /// Whether all that was sent has been written and, on polling, received by the server.
    pub fn is_flushed(&self) -> bool {
        self.open_session()
            .is_none_or(|session| session.queue.is_empty() && session.is_writable())
    }

    /// Whether [`send`](Self::send) takes messages.
    pub fn is_open(&self) -> bool {
        self.open_session().is_some()
    }

    /// Whether a link is being probed, to take over from polling.
    pub fn is_upgrading(&self) -> bool {
        self.session().is_some_and(ClientSession::is_upgrading)
    }

    /// Whether there is no connection, and nothing left for the driver to do.
    pub fn is_idle(&self) -> bool {
        self.poll_timeout().is_none() && self.cx.transmits.is_empty()
    }

    /// The handshake of the latest connection, with its secret session id.
    pub fn handshake(&self) -> Option<&Handshake> {
        self.session().map(|session| &session.handshake)
    }

    /// The transport that the latest connection is using, or last used.
    pub fn transport(&self) -> Option<Transport> {
        self.session().map(|session| session.transport)
    }

    /// The options.
    pub fn config(&self) -> &Config {
        &self.cx.config
    }

    /// Moves `cx.now` forward. A driver that passes an earlier time cannot turn it back.
    fn advance(&mut self, now: Time) {
        self.cx.now = self.cx.now.max(now);
    }

    /// The session, if it is open and could carry `parcel`. The room in its queue is not checked.
    fn admit(&mut self, now: Time, parcel: &Parcel) -> Result<&mut ClientSession, SendError> {
        self.advance(now);
        let CurrentConnection::Session(session) = &mut self.state else {
            return Err(SendError::Closed);
        };
        session.expire_heartbeat(&mut self.cx);
        if !session.is_open() {
            return Err(SendError::Closed);
        }
        session.check(&self.cx, parcel)?;
        Ok(session)
    }

    /// Starts on the plan's next transport, or reports `ConnectFailed` if none is left.
    fn proceed(&mut self, plan: ConnectPlan) {
        match plan.proceed(&mut self.cx) {
            Ok(opening) => self.state = CurrentConnection::Opening(Box::new(opening)),
            Err(error) => self
                .cx
                .receive_queue
                .push(ClientEvent::ConnectFailed(error)),
        }
    }

    /// Gives up the transport that is being tried, because of `error`, and goes on with the plan.
    fn try_next(&mut self, error: ConnectError) {
        if let Some(opening) = self.take_opening() {
            let plan = opening.abandon(&mut self.cx, error);
            self.proceed(plan);
        }
    }

    fn take_opening(&mut self) -> Option<TransportAttempt> {
        match mem::replace(&mut self.state, CurrentConnection::Idle) {
            CurrentConnection::Opening(opening) => return Some(*opening),
            other => self.state = other,
        }
        None
    }

    fn opening(&mut self, channel: ChannelId) -> Option<&mut TransportAttempt> {
        match &mut self.state {
            CurrentConnection::Opening(opening) if opening.channel == channel => Some(opening),
            _ => None,
        }
    }

    fn session(&self) -> Option<&ClientSession> {
        match &self.state {
            CurrentConnection::Session(session) => Some(session),
            _ => None,
        }
    }

    fn open_session(&self) -> Option<&ClientSession> {
        self.session().filter(|session| session.is_open())
    }

    /// The session that `channel` belongs to, current or retired, with the context to call it with.
    fn owner(&mut self, channel: ChannelId) -> Option<(&mut ClientSession, &mut ClientContext)> {
        let current = match &mut self.state {
            CurrentConnection::Session(session) => Some(&mut **session),
            _ => None,
        };
        let mut sessions = current.into_iter().chain(&mut self.retired);
        Some((sessions.find(|each| each.owns(channel))?, &mut self.cx))
    }
}
