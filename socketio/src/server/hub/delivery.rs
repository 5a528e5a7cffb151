//! Sending one event to many of this node's sockets, without encoding it for each.

use engineio::{Parcel, Time};
use socketio_adapter_memory::Target;
use socketio_parser::{Body, EncodeError, Event, Namespace, Packet, Revision};

use super::open_request::{OpenRequest, RequestKind};
use super::outbox::Outbox;
use super::{Connections, Context, HubEvent};
use crate::error::{AckError, EmitError};
use crate::flags::Flags;
use crate::id::RequestId;
use crate::server::config::Config;
use crate::server::socket::SocketKey;
use crate::wire;

/// An event, encoded once for each revision that has a receiver.
pub(super) struct EncodedEvent<'a> {
    namespace: &'a Namespace,
    /// The event without its recovery offset, for `Outgoing` reports and for 2.x clients.
    event: Event,
    flags: Flags,
    ack: Option<RequestId>,
    /// The encoding for revision 5, which clients use from Socket.IO 3 on.
    current: Parcel,
    /// The encoding for revision 4, made when the first 2.x receiver is found.
    legacy: Option<Result<Parcel, EncodeError>>,
}

impl<'a> EncodedEvent<'a> {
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

    /// Encodes an event with its recovery `offset` appended as a last argument.
    pub(super) fn with_offset(
        config: &Config,
        namespace: &'a Namespace,
        event: &Event,
        flags: Flags,
        offset: &(impl serde::Serialize + ?Sized),
    ) -> Result<Self, EncodeError> {
        let mut stamped = event.clone();
        stamped.push(offset)?;
        let encoded = Self::new(config, namespace, stamped, flags, None)?;
        let event = event.clone();
        Ok(Self { event, ..encoded })
    }

    /// The encoding for a receiver of this revision. All receivers share its buffers.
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

    /// What to report for a receiver that could not take the event. A socket that has just
    /// disconnected is no fault, and is not reported.
    pub(super) fn undelivered(&self, socket: SocketKey, error: EmitError) -> Option<HubEvent> {
        (error != EmitError::Disconnected).then(|| HubEvent::Undelivered {
            socket,
            name: self.event.name().into_owned(),
            error,
        })
    }

    pub(super) fn report(&self, outbox: &mut Outbox, socket: SocketKey, error: EmitError) {
        outbox.events.extend(self.undelivered(socket, error));
    }

    /// Queues the event, without logging it, for the connected sockets that `target` selects.
    /// Returns a request that counts them. If the event asks for acks, each is awaited until
    /// `deadline`.
    ///
    /// An event from another node (`is_remote`) skips a socket's held packets. That node's logged
    /// events skip them too, and would otherwise overtake this one.
    pub(super) fn deliver<C: Connections>(
        mut self,
        cx: &mut Context<'_, C>,
        target: &Target,
        deadline: Time,
        is_remote: bool,
    ) -> OpenRequest {
        let mut request = OpenRequest::new(RequestKind::Acks(Vec::new()));
        let (config, ack) = (cx.config, self.ack);
        let Some(members) = cx.directory.members_mut(self.namespace) else {
            return request;
        };
        // Without an ack to await, and without recovery to hold packets, only the Engine.IO session
        // is needed. That saves a threaded driver one lock for each receiver.
        let is_plain = ack.is_none() && config.recovery.is_none();
        members.select(target, |_, member| {
            if !member.life.is_connected() {
                return;
            }
            let outcome = if is_plain && !member.is_watched {
                cx.connections.with_session(&member.connection, |session| {
                    let parcel = self.parcel(config, wire::revision(session.revision()))?;
                    Ok(session.send(parcel)?)
                })
            } else {
                (cx.connections).with(&member.connection, |connection, session| {
                    let parcel = self.parcel(config, connection.revision())?;
                    if ack.is_some() {
                        connection.check_pending_acks()?;
                    }
                    connection.deliver(session, member.key, parcel, &self.event, is_remote)?;
                    if let Some(ack) = ack {
                        connection.expect_ack(member.key, ack, deadline);
                    }
                    Ok(())
                })
            };
            match outcome.unwrap_or(Err(EmitError::Disconnected)) {
                Ok(()) => request.sockets += 1,
                Err(EmitError::Disconnected) => request.miss(AckError::Disconnected),
                Err(error) => {
                    request.miss(error.clone().into());
                    self.report(cx.outbox, member.key, error);
                }
            }
        });
        request
    }
}

fn packet(namespace: &Namespace, event: Event, ack: Option<RequestId>) -> Packet {
    let id = ack.map(|request| request.0);
    Packet::new(namespace.clone(), Body::Event { id, event })
}
