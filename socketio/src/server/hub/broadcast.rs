//! Operations on all the sockets that a target selects.

use engineio::{Parcel, Time};
use socketio_adapter_memory::{IntoRooms, Room, Target};
use socketio_parser::{Args, Body, Event, Namespace, Packet, Revision};

use super::{Connections, Hub, HubEvent, Replies, Stage};
use crate::error::{AckError, EmitError};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::wire;

/// A broadcast that waits for acks.
#[derive(Debug, Default)]
pub(super) struct Gather {
    values: Vec<Args>,
    /// The sockets that may still answer.
    waiting: usize,
    /// Why the first socket that no longer can, cannot.
    missing: Option<AckError>,
}

impl Gather {
    fn miss(&mut self, cause: AckError) {
        self.missing.get_or_insert(cause);
    }

    pub(super) fn finish(self, id: u64) -> HubEvent {
        let missing = self
            .missing
            .or((self.waiting > 0).then_some(AckError::Timeout));
        HubEvent::Acks(
            RequestId(id),
            Replies {
                values: self.values,
                missing,
            },
        )
    }
}

impl<C: Connections> Hub<C> {
    /// Queues an event for every connected socket that `target` selects. It is encoded once, and
    /// never waits: a receiver whose queue is full is closed, as [`HubEvent::Undelivered`] tells.
    pub fn broadcast(
        &mut self,
        _now: Time,
        namespace: &Namespace,
        target: &Target,
        event: Event,
        flags: Flags,
    ) -> Result<(), EmitError> {
        self.deliver(namespace, target, event, flags, None)
            .map(drop)
    }

    /// Broadcasts an event that asks for acks. Exactly one [`HubEvent::Acks`] follows, when each
    /// receiver has answered or gone, or at the timeout.
    pub fn broadcast_with_ack(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        event: Event,
        flags: Flags,
    ) -> Result<RequestId, EmitError> {
        let request = self.next_request();
        let deadline = now + flags.timeout.unwrap_or(self.config.ack_timeout);
        match self.deliver(namespace, target, event, flags, Some((request, deadline)))? {
            gather if gather.waiting == 0 => self.events.push_back(gather.finish(request.0)),
            gather => self.gathers.insert(request.0, deadline, gather),
        }
        Ok(request)
    }

    /// Asks for snapshots of the sockets that `target` selects. Exactly one
    /// [`HubEvent::Sockets`] follows.
    pub fn fetch_sockets(
        &mut self,
        _now: Time,
        namespace: &Namespace,
        target: &Target,
        _flags: Flags,
    ) -> RequestId {
        let request = self.next_request();
        let sockets = self.select(namespace, target);
        let values = sockets
            .into_iter()
            .filter_map(|socket| self.info(socket))
            .collect();
        self.events.push_back(HubEvent::Sockets(
            request,
            Replies {
                values,
                missing: None,
            },
        ));
        request
    }

    /// Puts the sockets that `target` selects in rooms.
    pub fn sockets_join(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        rooms: impl IntoRooms,
        _flags: Flags,
    ) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        for socket in self.select(namespace, target) {
            self.join(socket, &rooms[..]);
        }
    }

    /// Takes the sockets that `target` selects out of rooms.
    pub fn sockets_leave(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        rooms: impl IntoRooms,
        _flags: Flags,
    ) {
        let rooms: Vec<Room> = rooms.into_rooms().collect();
        for socket in self.select(namespace, target) {
            self.leave(socket, &rooms[..]);
        }
    }

    /// Disconnects the sockets that `target` selects and, with `close`, closes their connections.
    pub fn disconnect_sockets(
        &mut self,
        now: Time,
        namespace: &Namespace,
        target: &Target,
        close: bool,
        _flags: Flags,
    ) {
        for socket in self.select(namespace, target) {
            match close {
                true => self.close(now, socket),
                false => self.disconnect(socket),
            }
        }
    }

    pub(super) fn count_ack(&mut self, request: RequestId, answer: Result<Args, AckError>) {
        let Some(gather) = self.gathers.get_mut(request.0) else {
            return;
        };
        gather.waiting = gather.waiting.saturating_sub(1);
        match answer {
            Ok(args) => gather.values.push(args),
            Err(error) => gather.miss(error),
        }
        if gather.waiting == 0 {
            self.events.extend(
                self.gathers
                    .remove(request.0)
                    .map(|gather| gather.finish(request.0)),
            );
        }
    }

    fn next_request(&mut self) -> RequestId {
        self.last_request += 2;
        RequestId(self.last_request)
    }

    fn deliver(
        &mut self,
        namespace: &Namespace,
        target: &Target,
        event: Event,
        flags: Flags,
        ack: Option<(RequestId, Time)>,
    ) -> Result<Gather, EmitError> {
        let encode = |revision| {
            let body = Body::Event {
                id: ack.map(|(request, _)| request.0),
                event: event.clone(),
            };
            wire::encode(
                &*self.config.codec,
                Packet::new(namespace.clone(), body),
                revision,
                flags,
            )
        };
        let current = encode(Revision::V5)?;
        // For 2.x clients, should there be any.
        let mut legacy: Option<Result<Parcel, _>> = None;

        let mut gather = Gather::default();
        let Some(space) = self.namespaces.get_mut(namespace) else {
            return Ok(gather);
        };
        space.members.select(target, |_, member| {
            if member.stage != Stage::Connected {
                return;
            }
            let outcome = self
                .connections
                .with(&member.connection, |connection, session| {
                    let parcel = match connection.revision() {
                        Revision::V4 => {
                            legacy.get_or_insert_with(|| encode(Revision::V4)).clone()?
                        }
                        _ => current.clone(),
                    };
                    if ack.is_some() {
                        connection.check_pending_acks()?;
                    }
                    connection.deliver(session, member.key, parcel, || event.clone())?;
                    if let Some((request, deadline)) = ack {
                        connection.expect_ack(member.key, request, deadline);
                    }
                    Ok(())
                });
            match outcome.unwrap_or(Err(EmitError::Disconnected)) {
                Ok(()) => gather.waiting += 1,
                Err(EmitError::Disconnected) => gather.miss(AckError::Disconnected),
                Err(error) => {
                    gather.miss(error.clone().into());
                    let (socket, event) = (member.key, event.name().into_owned());
                    self.events.push_back(HubEvent::Undelivered {
                        socket,
                        event,
                        error,
                    });
                }
            }
        });
        Ok(gather)
    }
}
