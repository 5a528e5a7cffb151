//! Sending an event with its offset, and noting in each receiver's journal that it was sent.

use socketio_adapter_memory::{Mark, MemberId, Offset};
use socketio_parser::{EncodeError, Namespace};

use crate::server::cluster::Emission;
use crate::server::hub::delivery::EncodedEvent;
use crate::server::hub::{Connections, Context};
use crate::server::recovery::NO_OFFSET;
use crate::server::socket::SocketKey;

/// An event, and the sockets on this node that it is for.
#[derive(Debug)]
pub(super) struct AddressedEvent {
    pub(super) namespace: Namespace,
    pub(super) emission: Emission,
    pub(super) receivers: Vec<(MemberId, SocketKey)>,
    /// Whether each receiver's connection keeps a place for it among its packets.
    pub(super) is_held: bool,
}

/// Where an event stands in the log.
pub(super) enum LogPosition {
    At {
        offset: Offset,
        previous: Offset,
    },
    /// It is in no log, and is sent at this moment.
    Unlogged(Mark),
}

impl AddressedEvent {
    /// Encodes the event once, and queues it ahead of the events that are still held.
    pub(super) fn send<C: Connections>(
        &self,
        cx: &mut Context<'_, C>,
        position: &LogPosition,
    ) -> Result<(), EncodeError> {
        let (config, namespace, event) = (cx.config, &self.namespace, &self.emission.event);
        let members = cx.directory.members_mut(namespace);
        let Some(members) = members.filter(|_| !self.receivers.is_empty()) else {
            return match self.is_held {
                true => Ok(()),
                false => config.codec.check_event(namespace, event),
            };
        };
        let flags = self.emission.flags();
        let mut encoded = match position {
            LogPosition::At { offset, .. } => {
                EncodedEvent::with_offset(config, namespace, event, flags, offset)
            }
            LogPosition::Unlogged(_) => {
                EncodedEvent::with_offset(config, namespace, event, flags, NO_OFFSET)
            }
        };
        for &(place, socket) in &self.receivers {
            let Some(member) = members.get_mut(place).filter(|it| it.key == socket) else {
                continue;
            };
            let mut due = encoded.as_mut().ok().filter(|_| {
                (member.session.as_mut()).is_none_or(|it| it.note_event(cx.now, position))
            });
            let outcome = (cx.connections).with(&member.connection, |connection, session| {
                let sent = due.as_mut().map_or(Ok(()), |encoded| {
                    let parcel = encoded.parcel(config, connection.revision())?;
                    connection.deliver(session, socket, parcel, event, true)
                });
                if self.is_held {
                    connection.release(session, socket);
                }
                sent
            });
            if let (Some(Err(error)), Some(encoded)) = (outcome, due) {
                encoded.report(cx.outbox, socket, error);
            }
        }
        encoded.map(drop)
    }

    /// Whether it could also be for a socket that is not among its receivers.
    pub(super) fn may_be_for_others(&self) -> bool {
        !self.emission.direct || self.receivers.is_empty()
    }
}
