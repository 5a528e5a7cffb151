//! With recovery on: giving events their offsets, and noting who was sent which.
//!
//! An offset proves that its client has every earlier event only if events reach it in the log's
//! order. So where nodes share the log, this node's own events are held until they come back from
//! it. Their receivers are chosen at once, and each keeps the event's place in its order.

use std::sync::Arc;

use engineio::Time;
use socketio_adapter_memory::{MemberId, Offset, Target};
use socketio_parser::{EncodeError, Event, Namespace};

use super::delivery::Copies;
use super::recorder::{Held, entry};
use super::{Connections, Hub, Member};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::server::cluster::{Body, Emission};
use crate::server::recovery::NO_OFFSET;
use crate::server::socket::SocketKey;

impl<C: Connections> Hub<C> {
    /// Emits to one socket that has a session, be it connected or just dropped.
    pub(super) fn emit_direct(
        &mut self,
        now: Time,
        socket: SocketKey,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        let (id, namespace) =
            (self.id(socket).zip(self.namespace(socket))).ok_or(EmitError::Disconnected)?;
        let mut emission = Emission::new(Target::default().to(id), event, flags);
        emission.direct = true;
        self.emit_logged(now, &namespace.clone(), emission, false)
    }

    pub(super) fn emit_logged(
        &mut self,
        now: Time,
        namespace: &Namespace,
        emission: Emission,
        is_local: bool,
    ) -> Result<(), EmitError> {
        self.now = self.now.max(now);
        // Once it is logged or held, nobody could be told that it cannot be sent.
        let (event, flags) = (emission.event.clone(), emission.flags());
        Copies::new(&self.config, namespace, event, flags, None)?;
        if self.recorder.as_ref().is_some_and(|it| it.is_shared) {
            self.hold(namespace, emission, is_local);
            return Ok(());
        }
        let is_remote = !is_local && !emission.direct;
        if is_remote && self.reaches_others(namespace, &emission.target, Flags::default()) {
            self.publish(namespace, Body::Broadcast(emission.clone()));
        }
        Ok(self.log(None, None, namespace, emission)?)
    }

    /// Takes another node's broadcast.
    pub(super) fn receive_logged(
        &mut self,
        offset: Option<Offset>,
        author: Option<(Arc<str>, u64)>,
        namespace: &Namespace,
        emission: Emission,
    ) {
        let is_shared = self.recorder.as_ref().is_some_and(|it| it.is_shared);
        // It was decoded, so only a codec of the application's can fail to encode it.
        let _ = match offset {
            _ if !is_shared => self.log(None, None, namespace, emission),
            Some(offset) => self.log(Some(offset), author, namespace, emission),
            None => {
                let receivers = self.receivers(namespace, &emission);
                self.send_logged(None, namespace, &emission, &receivers, false)
            }
        };
    }

    /// Sends an event now, and keeps it. Without an `offset`, it gets this node's next.
    fn log(
        &mut self,
        offset: Option<Offset>,
        author: Option<(Arc<str>, u64)>,
        namespace: &Namespace,
        emission: Emission,
    ) -> Result<(), EncodeError> {
        let Some(head) = self.recorder.as_ref().map(|it| it.log.head()) else {
            return Ok(());
        };
        let (offset, receivers) = (
            offset.unwrap_or(head.next()),
            self.receivers(namespace, &emission),
        );
        self.send_logged(Some(offset), namespace, &emission, &receivers, false)?;
        if let Some(recorder) = &mut self.recorder {
            recorder.keep(self.now, entry(offset, author, namespace, emission));
        }
        Ok(())
    }

    fn hold(&mut self, namespace: &Namespace, emission: Emission, is_local: bool) {
        let receivers = self.receivers(namespace, &emission);
        let (Some(node), Some(recorder)) = (&mut self.node, &mut self.recorder) else {
            return;
        };
        let is_published = match is_local {
            true => {
                node.serial += 1;
                false
            }
            false => node.publish(namespace, Body::Broadcast(emission.clone())) && node.is_up,
        };
        if !is_published && !is_local {
            recorder.restoring.clear();
        }
        let members = self.namespaces.get(namespace).map(|space| &space.members);
        for member in receivers.iter().filter_map(|&(id, _)| members?.get(id)) {
            self.connections.with(&member.connection, |connection, _| {
                connection.hold(member.key, &emission.event);
            });
        }
        recorder.held.push_back(Held {
            serial: node.serial,
            is_published,
            deadline: self.now + recorder.options.max_hold,
            namespace: namespace.clone(),
            emission,
            receivers,
        });
        self.give_up_held(|_| false);
    }

    /// Takes the offset of one of this node's own messages.
    pub(super) fn handle_echo(&mut self, offset: Offset, serial: u64) {
        self.give_up_held(|held| held.serial < serial);
        if let Some(held) = self.pop_held(|held| held.serial == serial) {
            let Held {
                namespace,
                emission,
                receivers,
                ..
            } = held;
            let _ = self.send_logged(Some(offset), &namespace, &emission, &receivers, true);
            if let (Some(node), Some(recorder)) = (&self.node, &mut self.recorder) {
                let author = Some((node.id.0.clone(), serial));
                recorder.keep(self.now, entry(offset, author, &namespace, emission));
            }
            self.give_up_held(|_| false);
        }
        self.advance_log(offset);
    }

    pub(super) fn advance_log(&mut self, offset: Offset) {
        if let Some(recorder) = self.recorder.as_mut().filter(|it| it.is_shared) {
            recorder.log.advance(offset);
        }
    }

    /// Sends without an offset the first held events, while they are late or will never get one.
    pub(super) fn give_up_held(&mut self, is_late: impl Fn(&Held) -> bool) {
        while let Some(held) = self.pop_held(|held| !held.is_published || is_late(held)) {
            let _ = self.send_logged(None, &held.namespace, &held.emission, &held.receivers, true);
            if let Some(recorder) = self.recorder.as_mut().filter(|_| held.is_published) {
                recorder.restoring.clear();
            }
        }
    }

    fn pop_held(&mut self, is_due: impl Fn(&Held) -> bool) -> Option<Held> {
        self.recorder
            .as_mut()?
            .held
            .pop_front_if(|held| is_due(held))
    }

    /// While the bus is down, events are missing from any replay.
    pub(super) fn handle_outage(&mut self) {
        self.give_up_held(|_| true);
        if let Some(recorder) = &mut self.recorder {
            recorder.restoring.clear();
        }
    }

    /// Nobody can recover across events that this node never saw.
    pub(super) fn handle_gap(&mut self) {
        let Some(recorder) = &mut self.recorder else {
            return;
        };
        recorder.restoring.clear();
        let mark = recorder.delivered_mark(self.node.as_deref());
        for space in self.namespaces.values_mut() {
            space.members.select(&Target::default(), |_, member| {
                if let Some(tracked) = &mut member.tracked {
                    tracked.journal.note_loss(mark.clone());
                }
            });
        }
        while let Some(absent) = self.recorder.as_mut().and_then(|it| it.away.pop_oldest()) {
            self.listen_for(&absent, false);
        }
    }

    /// Those that have just dropped are among them, as their journals must not skip the event.
    fn receivers(
        &mut self,
        namespace: &Namespace,
        emission: &Emission,
    ) -> Vec<(MemberId, SocketKey)> {
        let mut receivers = Vec::new();
        let Some(space) = self.namespaces.get_mut(namespace) else {
            return receivers;
        };
        let mut add = |id, member: &Member<_>| {
            receivers.extend(member.life.was_accepted().then_some((id, member.key)));
        };
        if !emission.direct {
            space
                .members
                .select(&emission.target, |id, member| add(id, member));
        } else if let Some((recorder, room)) =
            self.recorder.as_ref().zip(emission.target.rooms().first())
            && let Some(socket) = recorder.by_id.get(room.as_str())
            && let Some((_, id)) = self
                .sockets
                .get(socket)
                .filter(|(name, _)| name == namespace)
            && let Some(member) = space.members.get(*id)
        {
            add(*id, member);
        }
        receivers
    }

    /// Sends an event ahead of what is held. With `was_held`, it takes its own kept place.
    fn send_logged(
        &mut self,
        offset: Option<Offset>,
        namespace: &Namespace,
        emission: &Emission,
        receivers: &[(MemberId, SocketKey)],
        was_held: bool,
    ) -> Result<(), EncodeError> {
        let (Some(recorder), Some(space), false) = (
            &self.recorder,
            self.namespaces.get_mut(namespace),
            receivers.is_empty(),
        ) else {
            return Ok(());
        };
        let (event, flags) = (&emission.event, emission.flags());
        let mut copies = match &offset {
            Some(offset) => Copies::with_offset(&self.config, namespace, event, flags, offset),
            None => Copies::with_offset(&self.config, namespace, event, flags, NO_OFFSET),
        };
        let (now, previous) = (self.now.since_epoch(), recorder.log.head());
        for &(id, socket) in receivers {
            let Some(member) = space.members.get_mut(id).filter(|it| it.key == socket) else {
                continue;
            };
            let mut copies = copies.as_mut().ok();
            match (&mut member.tracked, offset) {
                (Some(tracked), Some(offset)) if offset <= tracked.replayed => copies = None,
                (Some(tracked), Some(offset)) => tracked.journal.note_sent(now, previous, offset),
                (Some(tracked), None) => {
                    tracked
                        .journal
                        .note_loss(recorder.delivered_mark(self.node.as_deref()));
                }
                (None, _) => {}
            }
            let outcome = self
                .connections
                .with(&member.connection, |connection, session| {
                    let sent = copies.as_mut().map_or(Ok(()), |copies| {
                        let parcel = copies.parcel(&self.config, connection.revision())?;
                        connection.deliver(session, socket, parcel, event, true)
                    });
                    if was_held {
                        connection.release(session, socket);
                    }
                    sent
                });
            if let (Some(Err(error)), Some(copies)) = (outcome, copies) {
                copies.report(&mut self.events, socket, error);
            }
        }
        copies.map(drop)
    }
}
