//! The sessions of this node's sockets, from a client's claim until the socket is removed.

use std::collections::BTreeMap;

use engineio::Time;
use socketio_adapter_memory::{Journal, Mark, Offset, Room};
use socketio_parser::Namespace;

use super::claim::Claim;
use super::history::History;
use super::local_store::StoredSession;
use super::outcome::{RecoveryFailure, RecoveryStatus};
use super::replay::{Addressee, Replay};
use super::sending::{AddressedEvent, LogPosition};
use crate::server::cluster::{Backlog, Emission, Logged};
use crate::server::hub::{Connections, Context};
use crate::server::socket::SocketKey;

/// The session of a socket that has been accepted, or is restored and waits to be.
#[derive(Debug)]
pub(in crate::server::hub) struct LiveSession {
    pub(super) private_id: String,
    pub(super) journal: Journal,
    /// How far the log was read for the socket's replay. A shared log's backlog can be ahead of
    /// this node's own reading, so live events up to here are skipped as duplicates.
    pub(super) replayed: Offset,
    /// Set when the client drops: the end of its `max_disconnection` period.
    pub(super) expires: Option<Time>,
}

impl LiveSession {
    /// Notes an event in the journal. Returns `false` if the replay has brought it already.
    pub(super) fn note_event(&mut self, now: Time, position: &LogPosition) -> bool {
        match *position {
            LogPosition::At { offset, .. } if offset <= self.replayed => return false,
            LogPosition::At { offset, previous } => {
                self.journal.note_sent(now.since_epoch(), previous, offset);
            }
            LogPosition::Unlogged(ref mark) => self.journal.note_loss(mark.clone()),
        }
        true
    }

    /// Records a join or a leave, since a replay goes by the rooms that the socket was in at the
    /// time of each event.
    pub(super) fn note_room(&mut self, mut at: Mark, room: Room, joined: bool) {
        // The events up to `replayed` were selected with the old rooms.
        at.offset = at.offset.max(self.replayed);
        self.journal.note_room(at, room, joined);
    }
}

/// What is kept for a socket until it is accepted.
#[derive(Debug)]
pub(super) enum Arrival {
    /// It has no old session, or none yet. `private_id` is the one for a new session.
    New { private_id: String, claim: Claim },
    /// It has the id, rooms and data of an old session.
    Restored {
        /// It goes back to the store unchanged if the client drops again.
        stored: StoredSession,
        replay: Replay,
    },
}

/// Where to find what a client missed.
pub(super) enum LogSource {
    Local,
    Shared {
        backlog: Backlog,
        /// How far this node had read the log when the client asked to recover.
        started_at: Offset,
    },
}

#[derive(Debug, Default)]
pub(super) struct LiveSessions {
    arrivals: BTreeMap<SocketKey, Arrival>,
    by_private_id: BTreeMap<String, SocketKey>,
    /// The accepted sockets by public id, for direct emits. After a recovery the old and the new
    /// socket share an id until the old one's handlers end, and this names the new one.
    by_id: BTreeMap<Room, SocketKey>,
}

impl LiveSessions {
    pub(super) fn arrive(&mut self, socket: SocketKey, private_id: String, claim: Claim) {
        (self.arrivals).insert(socket, Arrival::New { private_id, claim });
    }

    pub(super) fn arrival(&mut self, socket: SocketKey) -> Option<&mut Arrival> {
        self.arrivals.get_mut(&socket)
    }

    pub(super) fn has_arrivals(&self) -> bool {
        !self.arrivals.is_empty()
    }

    pub(super) fn owner(&self, private_id: &str) -> Option<SocketKey> {
        self.by_private_id.get(private_id).copied()
    }

    /// Gives a prepared socket the id, rooms and data of `stored`, and builds its replay. All
    /// checks come first, so that a failure leaves it an ordinary new socket.
    pub(super) fn restore<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        history: &History,
        socket: SocketKey,
        stored: StoredSession,
        source: LogSource,
    ) -> Result<RecoveryStatus, RecoveryFailure> {
        let (record, limit) = (&stored.record, cx.config.max_rooms_per_socket);
        // A session has one socket at a time, and another may have taken it during the look-up.
        let (Some(Arrival::New { claim, .. }), None) =
            (self.arrivals.get(&socket), self.owner(&record.pid))
        else {
            return Err(RecoveryFailure::UnknownSession);
        };
        let is_not_own = |room: &&Room| room.as_str() != record.sid.as_str();
        if record.rooms.iter().filter(is_not_own).count() > limit {
            return Err(RecoveryFailure::TooManyRooms);
        }
        let (journal, after) = claim.resume_point(record)?;
        let addressee = Addressee {
            namespace: &stored.namespace,
            id: &record.sid,
            rooms: &record.rooms,
            journal: &journal,
        };
        if !record.has_journal() {
            // Only the client says when such a session ended, and it could name an offset past a
            // revocation. So every revocation that this node remembers counts.
            let journal = &Journal::from_offset(Offset::default());
            let since_ever = Addressee {
                journal,
                ..addressee
            };
            history.check_revocations(&since_ever, history.revocations_start())?;
        }
        let (replay, replayed) = source.read(cx, history, &addressee, after)?;

        let member = cx.directory.member_mut(socket);
        let member = member.ok_or(RecoveryFailure::UnknownSession)?;
        (member.id, member.data) = (record.sid.clone(), record.data.clone().into());
        member.session = Some(Box::new(LiveSession {
            private_id: record.pid.clone(),
            journal,
            replayed,
            expires: None,
        }));
        // These joins stay out of the journal: the socket counts as in the rooms all along. Their
        // number was checked above.
        for room in &record.rooms {
            let _ = cx.directory.join(socket, room, usize::MAX, cx.outbox);
        }
        let names_namespace = record.names_namespace();
        self.by_private_id.insert(record.pid.clone(), socket);
        (self.arrivals).insert(socket, Arrival::Restored { stored, replay });
        Ok(RecoveryStatus::Recovered { names_namespace })
    }

    /// For a socket that has just been accepted: starts its journal at `now` or, if it was
    /// restored, notes the replay in its old journal and returns that replay.
    pub(super) fn accept<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
        now: Mark,
    ) -> Option<Replay> {
        let (arrival, member) = (
            self.arrivals.remove(&socket)?,
            cx.directory.member_mut(socket)?,
        );
        self.by_id.insert(Room::from(&member.id), socket);
        match arrival {
            Arrival::New { private_id, claim } => {
                self.by_private_id.insert(private_id.clone(), socket);
                member.session = Some(Box::new(LiveSession {
                    private_id,
                    journal: Journal::new(now, claim.offset.as_deref()),
                    replayed: Offset::default(),
                    expires: None,
                }));
                None
            }
            Arrival::Restored { replay, .. } => {
                let journal = &mut member.session.as_mut()?.journal;
                journal.note_replayed(cx.now.since_epoch(), replay.offsets());
                Some(replay)
            }
        }
    }

    /// Forgets a socket. Returns its `Arrival` if it was never accepted, and its session if it has
    /// one.
    pub(super) fn remove<C: Connections>(
        &mut self,
        cx: &mut Context<'_, C>,
        socket: SocketKey,
    ) -> (Option<Arrival>, Option<Box<LiveSession>>) {
        let session = cx.directory.member_mut(socket).and_then(|member| {
            let session = member.session.take()?;
            self.by_private_id.remove(&session.private_id);
            self.by_id.remove(member.id.as_str());
            Some(session)
        });
        (self.arrivals.remove(&socket), session)
    }

    /// Chooses an event's receivers. Sockets that have just dropped are among them, since their
    /// journals must not skip the event.
    pub(super) fn address<C: Connections>(
        &self,
        cx: &mut Context<'_, C>,
        namespace: &Namespace,
        emission: Emission,
    ) -> AddressedEvent {
        let mut receivers = Vec::new();
        if emission.direct {
            let id = emission.target.rooms().first();
            receivers.extend(id.and_then(|id| {
                let socket = *self.by_id.get(id)?;
                let (name, place) = cx.directory.place(socket)?;
                (name == namespace).then_some((place, socket))
            }));
        } else if let Some(members) = cx.directory.members_mut(namespace) {
            members.select(&emission.target, |place, member| {
                receivers.extend(member.life.was_accepted().then_some((place, member.key)));
            });
        }
        AddressedEvent {
            namespace: namespace.clone(),
            emission,
            receivers,
            is_held: false,
        }
    }
}

impl LogSource {
    /// Builds the replay of the events later than `after`, and returns it with how far the log was
    /// read. Fails if the socket was revoked while its client was away.
    fn read<C: Connections>(
        self,
        cx: &Context<'_, C>,
        history: &History,
        addressee: &Addressee<'_>,
        after: Offset,
    ) -> Result<(Replay, Offset), RecoveryFailure> {
        // Earlier revocations were carried out on the socket, before its session was stored.
        let stored_at = addressee.journal.known_until();
        let (entries, end) = match &self {
            Self::Local => {
                history.check_revocations(addressee, stored_at)?;
                (history.events_for(addressee, after)?, history.head())
            }
            Self::Shared {
                backlog,
                started_at,
            } => {
                // `history` has the revocations that the backlog lacks: local ones, and those later
                // than its end. Those that `history` has forgotten are in the backlog.
                let since = stored_at.min(*started_at).max(history.revocations_start());
                history.check_revocations(addressee, since)?;
                let entries = backlog.entries.iter().filter_map(|(namespace, entry)| {
                    let is_event = matches!(entry.value, Logged::Event { .. });
                    let counts = is_event || entry.offset > stored_at;
                    (counts && namespace == addressee.namespace).then_some(entry)
                });
                let entries = addressee.select(entries)?;
                addressee.check_revocations(&entries)?;
                (entries, backlog.end)
            }
        };
        let mut replay = Replay::default();
        replay.extend(cx.config, addressee.namespace, &entries)?;
        Ok((replay, end))
    }
}
