//! Bringing one event to many of this node's sockets.

use std::collections::VecDeque;

use engineio::{Parcel, Time};
use socketio_adapter_memory::Target;
use socketio_parser::{Body, EncodeError, Event, Namespace, Packet, Revision};

use super::gather::{Gather, Goal};
use super::{Connections, Hub, HubEvent};
use crate::error::{AckError, EmitError};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::server::config::Config;
use crate::server::socket::SocketKey;
use crate::wire;

/// An event, encoded once for each revision that has a receiver.
pub(super) struct Copies<'a> {
    namespace: &'a Namespace,
    pub(super) event: Event,
    flags: Flags,
    ack: Option<RequestId>,
    current: Parcel,
    /// For 2.x clients, should there be any.
    legacy: Option<Result<Parcel, EncodeError>>,
}

impl<'a> Copies<'a> {
    pub(super) fn new(
        config: &Config,
        namespace: &'a Namespace,
        event: Event,
        flags: Flags,
        ack: Option<RequestId>,
    ) -> Result<Self, EncodeError> {
        let packet = packet(namespace, event.clone(), ack);
        Ok(Self {
            current: wire::encode(&*config.codec, packet, Revision::V5, flags)?,
            legacy: None,
            namespace,
            event,
            flags,
            ack,
        })
    }

    /// Clients that can recover get `offset` as one more argument.
    pub(super) fn with_offset(
        config: &Config,
        namespace: &'a Namespace,
        event: &Event,
        flags: Flags,
        offset: &(impl serde::Serialize + ?Sized),
    ) -> Result<Self, EncodeError> {
        let mut stamped = event.clone();
        stamped.push(offset)?;
        let copies = Self::new(config, namespace, stamped, flags, None)?;
        let event = event.clone();
        Ok(Self { event, ..copies })
    }

    #[inline]
    pub(super) fn parcel(
        &mut self,
        config: &Config,
        revision: Revision,
    ) -> Result<Parcel, EncodeError> {
        if revision != Revision::V4 {
            return Ok(self.current.clone());
        }
        let legacy = self.legacy.get_or_insert_with(|| {
            let packet = packet(self.namespace, self.event.clone(), self.ack);
            wire::encode(&*config.codec, packet, revision, self.flags)
        });
        legacy.clone()
    }

    /// Tells of a receiver that could not take it, unless that is because it has gone.
    pub(super) fn report(
        &self,
        events: &mut VecDeque<HubEvent>,
        socket: SocketKey,
        error: EmitError,
    ) {
        if error != EmitError::Disconnected {
            let name = self.event.name().into_owned();
            events.push_back(HubEvent::Undelivered {
                socket,
                name,
                error,
            });
        }
    }
}

fn packet(namespace: &Namespace, event: Event, ack: Option<RequestId>) -> Packet {
    let id = ack.map(|request| request.0);
    Packet::new(namespace.clone(), Body::Event { id, event })
}

impl<C: Connections> Hub<C> {
    /// Queues an event that is in no log, and counts its receivers. Another node's goes ahead of
    /// what is held, as its logged events do, or those would overtake it.
    pub(super) fn deliver(
        &mut self,
        target: &Target,
        mut copies: Copies<'_>,
        ack: Option<(RequestId, Time)>,
        is_remote: bool,
    ) -> Gather {
        let mut gather = Gather::new(Goal::Acks(Vec::new()));
        let Some(space) = self.namespaces.get_mut(copies.namespace) else {
            return gather;
        };
        // With no ack to expect and nothing ever held, a connection has no part in this.
        let is_plain = ack.is_none() && self.recorder.is_none();
        space.members.select(target, |_, member| {
            if !member.life.is_connected() {
                return;
            }
            let outcome = if is_plain && !member.is_watched {
                self.connections
                    .with_session(&member.connection, |session| {
                        let parcel =
                            copies.parcel(&self.config, wire::revision(session.revision()))?;
                        Ok(session.send(parcel)?)
                    })
            } else {
                self.connections
                    .with(&member.connection, |connection, session| {
                        let parcel = copies.parcel(&self.config, connection.revision())?;
                        if ack.is_some() {
                            connection.check_pending_acks()?;
                        }
                        connection.deliver(
                            session,
                            member.key,
                            parcel,
                            &copies.event,
                            is_remote,
                        )?;
                        if let Some((request, deadline)) = ack {
                            connection.expect_ack(member.key, request, deadline);
                        }
                        Ok(())
                    })
            };
            match outcome.unwrap_or(Err(EmitError::Disconnected)) {
                Ok(()) => gather.waiting += 1,
                Err(EmitError::Disconnected) => gather.miss(AckError::Disconnected),
                Err(error) => {
                    gather.miss(error.clone().into());
                    copies.report(&mut self.events, member.key, error);
                }
            }
        });
        gather
    }
}
