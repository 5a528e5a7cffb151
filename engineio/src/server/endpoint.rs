//! `Server`: a `Registry` and all its sessions behind one set of `handle_*` and `poll_*` methods.
//!
//! No call but `shutdown` visits every session. `session_mut` lists a session in `dirty`, and the
//! `poll_*` methods ask only the listed ones. So every change to a session must go through
//! `session_mut`, or its output and its new deadline would be missed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;

use super::config::Config;
use super::dirty::{DirtyFlags, DirtySessions, OutputKind};
use super::info::{Peer, RequestInfo};
use super::refusal::Refusal;
use super::registry::{Accept, Registry};
use super::request::{Request, Route};
use super::session::{Session, SessionEvent};
use super::transmit::Transmit;
use crate::channel::{ChannelId, Input};
use crate::close::CloseReason;
use crate::parcel::{Parcel, SendError};
use crate::random::Random;
use crate::time::Time;
use crate::transport::Transport;

/// While this many events are waiting, no further [`ServerEvent::Refused`] is queued. Anyone can
/// cause a refusal, so they must not pile up without a bound.
const REFUSAL_BACKLOG: usize = 1024;

/// Names a session of one [`Server`]. It is never reused, and is no secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionKey(u64);

/// Something that happened on a [`Server`].
#[derive(Debug)]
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
    /// Something happened to a session. After `Closed`, the key is good until the next call to
    /// [`Server::poll_event`].
    Session(SessionKey, SessionEvent),
}

/// A whole server, for a driver with one thread or one lock.
///
/// 1. Give each new HTTP request to [`handle_request`](Self::handle_request), and each link that
///    you open by other means to [`handle_link`](Self::handle_link), under a new [`ChannelId`].
/// 2. Give what then happens on the channel to [`handle_input`](Self::handle_input).
/// 3. Act on [`poll_event`](Self::poll_event), and write out
///    [`poll_transmit`](Self::poll_transmit).
/// 4. Call [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says.
///
/// Any order of calls is safe, and the same calls give the same results.
#[derive(Debug)]
pub struct Server {
    config: Arc<Config>,
    registry: Registry<SessionKey>,
    next_key: u64,
    sessions: BTreeMap<SessionKey, ScheduledSession>,
    /// The session that each open channel belongs to.
    channels: BTreeMap<ChannelId, SessionKey>,
    /// The channels that have no session yet, each with its deadline.
    waiting: BTreeMap<ChannelId, (Time, PendingHandshake)>,
    /// Every deadline, the earliest first.
    timers: BTreeSet<(Time, TimerOwner)>,
    dirty: DirtySessions<SessionKey>,
    /// The session whose `Closed` was the last event. The next `poll_event` removes it, so that the
    /// application can still look at it while it handles that event.
    ended: Option<SessionKey>,
    /// Output that no session holds: refusals, preflights, and what a removed session left.
    transmits: VecDeque<Transmit>,
    events: VecDeque<ServerEvent>,
}

#[derive(Debug)]
struct ScheduledSession {
    session: Session,
    /// The deadline under which it is in `Server::timers`, to find that entry again.
    scheduled: Option<Time>,
    flags: DirtyFlags,
}

/// A channel that has no session yet.
#[derive(Debug)]
enum PendingHandshake {
    /// A link whose first frame will say whether it opens a session or upgrades one.
    Greeting(Transport, Arc<RequestInfo>),
    /// A handshake that waits for `Server::accept` or `Server::reject`.
    Admission(Box<Request>, Arc<RequestInfo>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum TimerOwner {
    /// A channel has waited too long for its greeting or its admission.
    Handshake(ChannelId),
    /// A session's own next deadline.
    Session(SessionKey),
}

impl Server {
    /// A server with no sessions, which draws their ids from `random`.
    pub fn new(config: Config, random: Random) -> Self {
        Self {
            registry: Registry::new(&config, random),
            config: Arc::new(config),
            next_key: 0,
            sessions: BTreeMap::new(),
            channels: BTreeMap::new(),
            waiting: BTreeMap::new(),
            timers: BTreeSet::new(),
            dirty: DirtySessions::new(),
            ended: None,
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Takes the head of a request. One that is not under the server's path gets 404, so a driver
    /// that serves other things too asks [`Config::strip_path`] first.
    pub fn handle_request(&mut self, now: Time, channel: ChannelId, head: &Parts, peer: Peer) {
        let route = Route::of_request(&self.config, channel, head);
        let config = self.config.clone();
        self.follow(now, route, || {
            Arc::new(RequestInfo::of_client(&config, head, peer))
        });
    }

    /// Takes a framed link that is already open.
    ///
    /// Without a [greeting](Transport::has_greeting), the link is a handshake as it stands. With
    /// one, its first frame decides. A client sends nothing more until it hears from the session.
    pub fn handle_link(
        &mut self,
        now: Time,
        channel: ChannelId,
        transport: Transport,
        info: RequestInfo,
    ) {
        let info = Arc::new(info);
        if transport.has_greeting() {
            let deadline = self.registry.reserve_unchecked(now, channel);
            self.wait(
                deadline,
                channel,
                PendingHandshake::Greeting(transport, info),
            );
        } else {
            let route = Route::of_link(&self.config, channel, transport, &info, None);
            self.follow(now, route, || info);
        }
    }

    /// Takes what happened on a channel.
    pub fn handle_input(&mut self, now: Time, channel: ChannelId, input: Input) {
        if let Some(&key) = self.channels.get(&channel) {
            if let Some(session) = self.session_mut(key) {
                session.handle_input(now, channel, input);
            }
            return;
        }
        match (input, self.waiting.get(&channel)) {
            (Input::Frame(frame), Some((_, PendingHandshake::Greeting(transport, info)))) => {
                let route = Route::of_link(&self.config, channel, *transport, info, Some(&frame));
                let info = info.clone();
                self.stop_waiting(channel);
                self.follow(now, route, || info);
            }
            (Input::Frame(_), Some(_)) => {
                self.reject(
                    channel,
                    Refusal::bad_request("a frame came before the handshake"),
                );
            }
            (Input::Closed | Input::Failed(_), Some(_)) => {
                self.reject(channel, Refusal::bad_request("the handshake was abandoned"));
            }
            _ => {}
        }
    }

    /// Acts on the deadlines that have passed.
    pub fn handle_timeout(&mut self, now: Time) {
        self.schedule();
        let due = self
            .timers
            .iter()
            .take_while(|(deadline, _)| *deadline <= now);
        // Collected first, because handling a timer changes `timers`.
        for timer in due.map(|&(_, timer)| timer).collect::<Vec<_>>() {
            match timer {
                TimerOwner::Handshake(channel) => self.reject(channel, Refusal::timed_out()),
                TimerOwner::Session(key) => {
                    if let Some(session) = self.session_mut(key) {
                        session.handle_timeout(now);
                    }
                }
            }
        }
    }

    /// Admits a handshake. `None` if it is no longer waiting, or has to be refused after all.
    pub fn accept(&mut self, now: Time, channel: ChannelId, terms: Accept) -> Option<SessionKey> {
        // Checked before `stop_waiting`, which would also remove a link that has yet to greet.
        if !matches!(
            self.waiting.get(&channel),
            Some((_, PendingHandshake::Admission(..)))
        ) {
            return None;
        }
        let PendingHandshake::Admission(request, info) = self.stop_waiting(channel)? else {
            return None;
        };
        let id = match self.registry.allocate(&terms) {
            Ok(id) => id,
            Err(refusal) => {
                self.answer(request.reject(refusal));
                return None;
            }
        };
        let key = SessionKey(self.next_key);
        self.next_key += 1;
        self.registry.insert(id.clone(), key);
        let session = Session::new(now, id, *request, info, terms);
        self.sessions.insert(
            key,
            ScheduledSession {
                session,
                scheduled: None,
                flags: DirtyFlags::default(),
            },
        );
        self.channels.insert(channel, key);
        // Lists the session in `dirty`, so that its handshake is written and its timer is set.
        self.session_mut(key);
        Some(key)
    }

    /// Turns a waiting handshake away.
    pub fn reject(&mut self, channel: ChannelId, refusal: Refusal) {
        match self.stop_waiting(channel) {
            Some(PendingHandshake::Admission(request, _)) => self.answer(request.reject(refusal)),
            Some(PendingHandshake::Greeting(..)) => {
                self.answer(Transmit::abort(
                    channel,
                    CloseReason::transport_error(refusal),
                ));
            }
            None => {}
        }
    }

    /// Queues a message: see [`Session::send`].
    pub fn send(&mut self, key: SessionKey, parcel: impl Into<Parcel>) -> Result<(), SendError> {
        self.session_mut(key).ok_or(SendError::Closed)?.send(parcel)
    }

    /// Closes a session, once what is queued for it has been written.
    pub fn close(&mut self, now: Time, key: SessionKey) {
        if let Some(session) = self.session_mut(key) {
            session.close(now, CloseReason::ForcedClose);
        }
    }

    /// Refuses new handshakes, and gives every session `grace` to write what it has queued.
    pub fn shutdown(&mut self, now: Time, grace: Duration) {
        self.registry.shutdown();
        while let Some((&channel, _)) = self.waiting.first_key_value() {
            self.reject(channel, Refusal::unavailable("Server shutting down"));
        }
        for key in self.registry.handles().copied().collect::<Vec<_>>() {
            if let Some(session) = self.session_mut(key) {
                session.close_within(now, CloseReason::ServerShuttingDown, grace);
            }
        }
    }

    /// The next thing to write.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        let transmit = self.transmits.pop_front().or_else(|| {
            let (_, transmit) = self.poll_sessions(OutputKind::Transmit, Session::poll_transmit)?;
            self.report_refusal(&transmit);
            Some(transmit)
        })?;
        if transmit.ends_channel() {
            self.channels.remove(&transmit.channel());
        }
        Some(transmit)
    }

    /// The next thing that happened. Writing can cause events, and events can cause writing, so
    /// ask both until neither has anything.
    pub fn poll_event(&mut self) -> Option<ServerEvent> {
        if let Some(key) = self.ended.take() {
            self.remove(key);
        }
        if let Some(event) = self.events.pop_front() {
            return Some(event);
        }
        let (key, event) = self.poll_sessions(OutputKind::Event, Session::poll_event)?;
        if matches!(event, SessionEvent::Closed(_)) {
            self.ended = Some(key);
        }
        Some(ServerEvent::Session(key, event))
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&mut self) -> Option<Time> {
        self.schedule();
        self.timers.first().map(|&(deadline, _)| deadline)
    }

    /// Whether the driver should read frames from this link: see [`Session::wants_input`].
    pub fn wants_input(&self, channel: ChannelId) -> bool {
        let session = self
            .channels
            .get(&channel)
            .and_then(|&key| self.session(key));
        session.is_none_or(Session::wants_input)
    }

    /// A session, to look at.
    pub fn session(&self, key: SessionKey) -> Option<&Session> {
        Some(&self.sessions.get(&key)?.session)
    }

    /// A session, to command. Its output still comes from the server's `poll_*`.
    pub fn session_mut(&mut self, key: SessionKey) -> Option<&mut Session> {
        let entry = self.sessions.get_mut(&key)?;
        self.dirty.add_all(key, &mut entry.flags);
        Some(&mut entry.session)
    }

    /// How many sessions there are.
    pub fn client_count(&self) -> usize {
        self.sessions.len()
    }

    /// Whether it holds no session, channel or timer, as after a shutdown has run its course.
    pub fn is_idle(&self) -> bool {
        self.sessions.is_empty() && self.channels.is_empty() && self.timers.is_empty()
    }

    /// The options.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The first output that `poll` finds among the sessions that may have some.
    fn poll_sessions<T>(
        &mut self,
        kind: OutputKind,
        poll: impl Fn(&mut Session) -> Option<T>,
    ) -> Option<(SessionKey, T)> {
        loop {
            let key = self.dirty.first(kind)?;
            let mut entry = self.sessions.get_mut(&key);
            if let Some(entry) = &mut entry
                && let Some(output) = poll(&mut entry.session)
            {
                // Taking one kind of output can cause another: the last write ends a closing
                // session, and taking a message makes room to answer a held POST.
                self.dirty.add_all(key, &mut entry.flags);
                return Some((key, output));
            }
            self.dirty.finish(kind, entry.map(|entry| &mut entry.flags));
        }
    }

    /// Sends a new channel where `route` says. `info` is a closure because only a handshake needs
    /// the copy of the request's headers.
    fn follow(&mut self, now: Time, route: Route, info: impl FnOnce() -> Arc<RequestInfo>) {
        match route {
            Route::Answer(transmit) => self.answer(transmit),
            Route::Open(request) => match self.registry.reserve(now, request.channel()) {
                Ok(deadline) => {
                    let (channel, info) = (request.channel(), info());
                    self.events.push_back(ServerEvent::Admission {
                        channel,
                        request: info.clone(),
                    });
                    self.wait(
                        deadline,
                        channel,
                        PendingHandshake::Admission(Box::new(request), info),
                    );
                }
                Err(refusal) => self.answer(request.reject(refusal)),
            },
            Route::Join(sid, request) => match self.registry.get(&sid).copied() {
                Ok(key) => {
                    self.channels.insert(request.channel(), key);
                    if let Some(session) = self.session_mut(key) {
                        session.handle_request(now, request);
                    }
                }
                Err(refusal) => self.answer(request.reject(refusal)),
            },
        }
    }

    /// Queues output that belongs to no session, and reports it if it is a refusal.
    fn answer(&mut self, transmit: Transmit) {
        self.report_refusal(&transmit);
        self.transmits.push_back(transmit);
    }

    fn report_refusal(&mut self, transmit: &Transmit) {
        if let Some(refusal) = transmit
            .refusal()
            .filter(|_| self.events.len() < REFUSAL_BACKLOG)
        {
            self.events.push_back(ServerEvent::Refused(refusal.clone()));
        }
    }

    /// Keeps a channel in `waiting`, with a timer that refuses it at `deadline`.
    fn wait(&mut self, deadline: Time, channel: ChannelId, waiting: PendingHandshake) {
        // If a driver reuses a channel's id, the first timer must not be left behind.
        if let Some((replaced, _)) = self.waiting.insert(channel, (deadline, waiting)) {
            self.timers
                .remove(&(replaced, TimerOwner::Handshake(channel)));
        }
        self.timers
            .insert((deadline, TimerOwner::Handshake(channel)));
    }

    /// Undoes `wait`, and frees the channel's place under `max_connections`.
    fn stop_waiting(&mut self, channel: ChannelId) -> Option<PendingHandshake> {
        let (deadline, waiting) = self.waiting.remove(&channel)?;
        self.registry.release(channel);
        self.timers
            .remove(&(deadline, TimerOwner::Handshake(channel)));
        Some(waiting)
    }

    /// Brings `timers` up to date for the sessions that have changed. Doing it on demand costs one
    /// update for a whole batch of input.
    fn schedule(&mut self) {
        while let Some(key) = self.dirty.first(OutputKind::Deadline) {
            let mut entry = self.sessions.get_mut(&key);
            let flags = entry.as_mut().map(|entry| &mut entry.flags);
            self.dirty.finish(OutputKind::Deadline, flags);
            let Some(entry) = entry else { continue };
            let deadline = entry.session.poll_timeout();
            if deadline != entry.scheduled {
                if let Some(old) = std::mem::replace(&mut entry.scheduled, deadline) {
                    self.timers.remove(&(old, TimerOwner::Session(key)));
                }
                self.timers
                    .extend(deadline.map(|deadline| (deadline, TimerOwner::Session(key))));
            }
        }
    }

    fn remove(&mut self, key: SessionKey) {
        let Some(ScheduledSession {
            mut session,
            scheduled,
            ..
        }) = self.sessions.remove(&key)
        else {
            return;
        };
        self.registry.remove(session.id());
        if let Some(deadline) = scheduled {
            self.timers.remove(&(deadline, TimerOwner::Session(key)));
        }
        // The driver may not have collected the session's last responses and closes yet.
        while let Some(transmit) = session.poll_transmit() {
            self.answer(transmit);
        }
    }
}
