//! With recovery on: finding a returning client's session, and sending it what it missed.

use std::mem;
use std::time::Duration;

use engineio::Time;
use serde::Deserialize;
use socketio_adapter_memory::{Entry, Journal, Offset};
use socketio_parser::{Namespace, Payload, Revision};

use super::delivery::Copies;
use super::gather::{Gather, Goal};
use super::recorder::{Logged, Lookup, Phase, Step, Tracked, entry};
use super::{Connections, Hub, HubEvent};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::id::RequestId;
use crate::server::cluster::{Backlog, Command, Emission, Question};
use crate::server::recovery::{NO_OFFSET, SessionRecord};
use crate::server::socket::SocketKey;

/// How long other nodes get to hand a session over. Upstream's never answer.
const HANDOVER: Duration = Duration::from_secs(1);
/// No private id or offset is longer.
const MAX_CLAIM_LEN: usize = 64;
/// More than a frame's header, its offset and its place in the send queue take.
const FRAME_OVERHEAD: usize = 128;

/// What a client adds to its auth payload when it has had a session.
#[derive(Default, Deserialize)]
struct Claim {
    pid: Option<Payload>,
    offset: Option<Payload>,
}

fn text(value: Option<Payload>) -> Option<String> {
    let mut text: String = value?.lossy().decode().ok()?;
    text.truncate(text.floor_char_boundary(MAX_CLAIM_LEN));
    text.shrink_to_fit();
    Some(text)
}

impl<C: Connections> Hub<C> {
    /// Whether a prepared socket's session is being looked up. If so, it has no id yet: leave it
    /// alone until [`HubEvent::Prepared`].
    pub fn is_looking_up(&self, socket: SocketKey) -> bool {
        self.member(socket)
            .is_some_and(|member| member.is_looking_up)
    }

    /// Whether a socket has the id, rooms and data of an earlier one, and gets what that missed.
    pub fn is_recovered(&self, socket: SocketKey) -> bool {
        self.member(socket)
            .is_some_and(|member| member.is_recovered)
    }

    /// Whether a prepared socket should be accepted without middleware: see
    /// [`Recovery::skip_middleware`](crate::server::Recovery::skip_middleware).
    pub fn skips_middleware(&self, socket: SocketKey) -> bool {
        let skips = self.config.recovery.is_some_and(|it| it.skip_middleware);
        let tracked = self.member(socket).and_then(|it| it.tracked.as_ref());
        let is_same_namespace = |tracked: &Tracked| match &tracked.phase {
            Phase::Restored { record, .. } => record.names_namespace(),
            _ => true,
        };
        skips && self.is_recovered(socket) && tracked.is_some_and(|it| is_same_namespace(it))
    }

    /// Gives a prepared socket a session: its client's old one, if that can be had.
    pub(super) fn begin_session(&mut self, socket: SocketKey, namespace: &Namespace) {
        if self.recorder.is_none()
            || self.with_connection(socket, |it, _| it.revision()) != Some(Revision::V5)
        {
            return;
        }
        let auth = self.handshake(socket).map(|handshake| handshake.auth());
        let claim: Claim = auth.and_then(|auth| auth.decode().ok()).unwrap_or_default();
        let (old_pid, offset) = (text(claim.pid), text(claim.offset));
        let Some(recorder) = &self.recorder else {
            return;
        };
        let is_shared = recorder.is_shared;
        let tracked = Box::new(Tracked {
            pid: self.random.id(),
            journal: Journal::new(recorder.mark(self.node.as_deref()), None),
            replayed: Offset::default(),
            phase: Phase::New(offset),
        });
        if let Some(member) = self.member_mut(socket) {
            member.tracked = Some(tracked);
        }
        let Some(pid) = old_pid else {
            return;
        };
        self.surrender(namespace, &pid);
        if !self.is_cluster_up() {
            return;
        }
        if is_shared {
            self.look_up(socket, pid);
        } else if let Some(absent) = self
            .recorder
            .as_mut()
            .and_then(|it| it.away.take(namespace, &pid))
        {
            if absent.expires > self.now {
                self.restore(socket, absent.record.clone(), absent.expires, None);
            }
            self.listen_for(&absent, false);
        }
    }

    fn look_up(&mut self, socket: SocketKey, pid: String) {
        let request = self.next_request();
        let (Some(node), Some(recorder)) = (&mut self.node, &mut self.recorder) else {
            return;
        };
        if node.command(Command::TakeSession {
            request,
            private_id: pid.clone(),
        }) {
            let (deadline, step) = (self.now + self.config.cluster_timeout, Step::FirstTry);
            recorder
                .lookups
                .insert(request.0, deadline, Lookup { socket, pid, step });
            recorder.restoring.insert(socket);
            if let Some(member) = self.member_mut(socket) {
                member.is_looking_up = true;
            }
        }
    }

    fn lookup(&mut self, request: RequestId) -> Option<&mut Lookup> {
        self.recorder.as_mut()?.lookups.get_mut(request.0)
    }

    /// Asks the store again, now that the other nodes have had their say.
    pub(super) fn look_up_again(&mut self, request: RequestId) {
        if let Some((pid, node)) = self
            .lookup(request)
            .map(|it| it.pid.clone())
            .zip(self.node.as_mut())
        {
            node.command(Command::TakeSession {
                request,
                private_id: pid,
            });
        }
    }

    pub(super) fn handle_record(&mut self, request: RequestId, record: Option<Box<SessionRecord>>) {
        let socket = self.lookup(request).map(|lookup| lookup.socket);
        let namespace = socket.and_then(|socket| self.namespace(socket)).cloned();
        match (record, socket.zip(namespace)) {
            (Some(record), Some((socket, namespace))) if record.belongs_to(&namespace) => {
                let Some((journal, after)) = self.resume_point(socket, &record) else {
                    return self.end_lookup(request);
                };
                let interest = journal.interest(record.sid.as_str(), &record.rooms);
                if let Some(lookup) = self.lookup(request) {
                    lookup.step = Step::ReadingLog(record);
                }
                if let Some(node) = &mut self.node {
                    node.command(Command::ReadLog {
                        request,
                        namespace,
                        after,
                        interest,
                    });
                }
            }
            // Its client has dropped again, and may be back.
            (Some(record), _) => {
                self.store_on_bus(record, self.expiry());
                self.end_lookup(request);
            }
            (None, Some((_, namespace))) => self.ask_for_handover(request, &namespace),
            (None, None) => self.end_lookup(request),
        }
    }

    /// The old connection may be half-open on another node, which has then stored nothing.
    fn ask_for_handover(&mut self, request: RequestId, namespace: &Namespace) {
        let Some(lookup) = self
            .lookup(request)
            .filter(|it| matches!(it.step, Step::FirstTry))
        else {
            return self.end_lookup(request);
        };
        lookup.step = Step::SecondTry;
        let (pid, mut gather) = (lookup.pid.clone(), Gather::new(Goal::Session));
        self.ask_nodes(request, &mut gather, namespace, || Question::Session(pid));
        self.await_answers(request, self.now + HANDOVER, gather);
    }

    pub(super) fn handle_backlog(&mut self, request: RequestId, backlog: Option<Backlog>) {
        let Some(lookup) = self.lookup(request) else {
            return;
        };
        let (socket, step) = (
            lookup.socket,
            mem::replace(&mut lookup.step, Step::SecondTry),
        );
        if let (Step::ReadingLog(record), Some(Backlog { entries, end })) = (step, backlog) {
            let entries = entries
                .into_iter()
                .filter_map(|(namespace, found)| match found.value {
                    crate::server::cluster::Logged::Event { event, compress } => {
                        let flags = Flags::default().compress(compress);
                        let mut emission = Emission::new(found.target, event, flags);
                        emission.direct = found.direct;
                        Some(entry(found.offset, found.author, &namespace, emission))
                    }
                    _ => None,
                });
            if self
                .recorder
                .as_ref()
                .is_some_and(|it| it.restoring.contains(&socket))
            {
                self.restore(
                    socket,
                    record,
                    self.expiry(),
                    Some((entries.collect(), end)),
                );
            } else {
                self.store_on_bus(record, self.expiry());
            }
        }
        self.end_lookup(request);
    }

    fn end_lookup(&mut self, request: RequestId) {
        if let Some(lookup) = self
            .recorder
            .as_mut()
            .and_then(|it| it.lookups.remove(request.0))
        {
            self.report_prepared(lookup.socket);
        }
    }

    fn report_prepared(&mut self, socket: SocketKey) {
        let Some(member) = self.member_mut(socket) else {
            return;
        };
        member.is_looking_up = false;
        if let (false, Some(recorder)) = (member.is_recovered, &mut self.recorder) {
            recorder.restoring.remove(&socket);
        }
        self.events.push_back(HubEvent::Prepared(socket));
    }

    pub(super) fn handle_recovery_timeout(&mut self, now: Time) {
        self.give_up_held(|held| held.deadline <= now);
        while let Some((_, lookup)) = self
            .recorder
            .as_mut()
            .and_then(|it| it.lookups.pop_expired(now))
        {
            self.report_prepared(lookup.socket);
        }
        while let Some(absent) = self
            .recorder
            .as_mut()
            .and_then(|it| it.away.pop_expired(now))
        {
            self.listen_for(&absent, false);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.expire_log(now);
        }
    }

    fn resume_point(&self, socket: SocketKey, record: &SessionRecord) -> Option<(Journal, Offset)> {
        let Phase::New(claim) = &self.member(socket)?.tracked.as_ref()?.phase else {
            return None;
        };
        // A closing connection sends its held events without offsets, and no journal knows.
        (claim.as_deref() != Some(NO_OFFSET)).then_some(())?;
        let journal = record.journal(claim.as_deref())?;
        let after = journal.resume_point(claim.as_deref())?;
        Some((journal, after))
    }

    /// Makes a prepared socket the one in `record`, if all that it missed can be sent. `backlog`
    /// is what the bus read of its log.
    fn restore(
        &mut self,
        socket: SocketKey,
        record: Box<SessionRecord>,
        expires: Time,
        backlog: Option<(Vec<Entry<Logged>>, Offset)>,
    ) -> Option<()> {
        let (journal, after) = self.resume_point(socket, &record)?;
        let (recorder, namespace) = (self.recorder.as_ref()?, self.namespace(socket)?);
        let (entries, replayed): (Vec<_>, _) = match &backlog {
            Some((entries, end)) => (entries.iter().collect(), *end),
            None => (recorder.log.after(after)?.collect(), recorder.log.head()),
        };
        let entries = entries
            .into_iter()
            .filter(|it| it.value.namespace == *namespace);
        let missed = journal.select(record.sid.as_str(), &record.rooms, entries)?;
        let missed: Vec<_> = missed.into_iter().cloned().collect();
        let is_taken = recorder.by_pid.contains_key(&record.pid);
        let has_room = record.rooms.len() <= self.config.max_rooms_per_socket.saturating_add(1);
        (!is_taken && has_room && self.fits_send_queue(&missed)).then_some(())?;

        // Untracked meanwhile: these joins are no changes to the journal.
        let member = self.member_mut(socket)?;
        (member.id, member.data) = (record.sid.clone(), record.data.clone());
        (member.is_recovered, member.tracked) = (true, None);
        self.join(socket, &record.rooms[..]);
        let (recorder, pid) = (self.recorder.as_mut()?, record.pid.clone());
        recorder.restoring.insert(socket);
        recorder.by_pid.insert(pid.clone(), socket);
        let phase = Phase::Restored {
            record,
            expires,
            missed,
        };
        self.member_mut(socket)?.tracked = Some(Box::new(Tracked {
            pid,
            journal,
            replayed,
            phase,
        }));
        Some(())
    }

    fn fits_send_queue(&self, missed: &[Entry<Logged>]) -> bool {
        let cost = |Entry { value, .. }: &Entry<Logged>| {
            let frames = 1 + value.event.args().attachments().len();
            value.event.size() + value.namespace.as_str().len() + frames * FRAME_OVERHEAD
        };
        missed.iter().map(cost).sum::<usize>() <= self.config.get_engine().get_max_send_queue()
    }

    /// All that a socket has missed, also while its middleware ran. `None` if it was to recover
    /// and no longer can.
    pub(super) fn take_missed(&mut self, socket: SocketKey) -> Option<Vec<Entry<Logged>>> {
        let phase = self.tracked_mut(socket).map(|tracked| &mut tracked.phase);
        let Some(Phase::Restored { missed, .. }) = phase else {
            return Some(Vec::new());
        };
        let mut missed = mem::take(missed);
        self.recorder
            .as_mut()?
            .restoring
            .remove(&socket)
            .then_some(())?;
        let (member, namespace) = (self.member(socket)?, self.namespace(socket)?);
        let (tracked, rooms) = (member.tracked.as_ref()?, self.rooms_of(socket));
        let since = self.recorder.as_ref()?.log.after(tracked.replayed)?;
        let since = since.filter(|entry| entry.value.namespace == *namespace);
        missed.extend(
            tracked
                .journal
                .select(member.id.as_str(), &rooms, since)?
                .into_iter()
                .cloned(),
        );
        self.fits_send_queue(&missed).then_some(missed)
    }

    /// Starts or goes on with the journal of a socket that has just been accepted.
    pub(super) fn resume(&mut self, socket: SocketKey, missed: &[Entry<Logged>]) -> Option<()> {
        let mark = self.recorder.as_ref()?.mark(self.node.as_deref());
        let (now, id) = (self.now.since_epoch(), self.id(socket)?.to_string());
        let tracked = self.tracked_mut(socket)?;
        let was = mem::replace(&mut tracked.phase, Phase::Accepted);
        if let Phase::New(claim) = &was {
            tracked.journal = Journal::new(mark, claim.as_deref());
        }
        tracked
            .journal
            .note_replayed(now, missed.iter().map(|entry| entry.offset));
        let (pid, recorder) = (tracked.pid.clone(), self.recorder.as_mut()?);
        recorder.by_pid.insert(pid, socket);
        recorder.by_id.insert(id, socket);
        if matches!(was, Phase::New(_)) {
            return Some(());
        }
        let config = self.config.clone();
        self.with_connection(socket, |connection, session| {
            missed.iter().try_for_each(|Entry { offset, value, .. }| {
                let flags = Flags::default().compress(value.compress);
                let mut copies =
                    Copies::with_offset(&config, &value.namespace, &value.event, flags, offset)?;
                let parcel = copies.parcel(&config, Revision::V5)?;
                connection.deliver(session, socket, parcel, &value.event, true)
            })
        })?
        .inspect_err(|error| {
            // Another node's event that our codec refuses would end each return in the same way.
            if matches!(error, EmitError::Encode(_)) {
                self.end_session(socket);
            }
            self.cut_off(socket);
        })
        .ok()?;
        self.join_held(socket)
    }

    /// Held events are in no replay yet, and chose their receivers while this one was away.
    fn join_held(&mut self, socket: SocketKey) -> Option<()> {
        let rooms = self.rooms_of(socket);
        let (node, recorder) = (self.node.as_ref()?, self.recorder.as_mut()?);
        let (namespace, id) = self.sockets.get(&socket)?;
        let member = self.namespaces.get(namespace)?.members.get(*id)?;
        let journal = &member.tracked.as_ref()?.journal;
        for held in recorder
            .held
            .iter_mut()
            .filter(|held| held.namespace == *namespace)
        {
            let author = Some((node.id.0.clone(), held.serial));
            let entry = entry(
                Offset::new(u64::MAX, 0),
                author,
                namespace,
                held.emission.clone(),
            );
            let selected = journal.select(member.id.as_str(), &rooms, [&entry].into_iter());
            if selected.is_none_or(|selected| !selected.is_empty()) && held.is_published {
                held.receivers.push((*id, socket));
                self.connections.with(&member.connection, |connection, _| {
                    connection.hold(socket, &held.emission.event);
                });
            }
        }
        Some(())
    }
}
