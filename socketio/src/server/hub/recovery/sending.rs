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
    /// Whether `HeldQueue::hold` has reserved a place for it in each receiver's packet order.
    /// `send` must then release that place.
    pub(super) is_held: bool,
}

/// Where an event stands in the log.
pub(super) enum LogPosition {
    /// It is logged at `offset`. `previous` is the log's head just before it.
    At { offset: Offset, previous: Offset },
    /// It is in no log. Its receivers' journals restart at this mark, since no replay from an
    /// earlier point would be complete.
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
            // With no receiver there is nothing to encode, but an event that the codec refuses must
            // still fail and stay out of the log. A held one was checked before it was held.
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
            // While the event was held, the socket may have been removed and its `MemberId` reused.
            let Some(member) = members.get_mut(place).filter(|it| it.key == socket) else {
                continue;
            };
            // `None` if encoding failed, or if the socket's replay already had this event.
            let mut due = encoded.as_mut().ok().filter(|_| {
                (member.session.as_mut()).is_none_or(|it| it.note_event(cx.now, position))
            });
            let outcome = (cx.connections).with(&member.connection, |connection, session| {
                let sent = due.as_mut().map_or(Ok(()), |encoded| {
                    let parcel = encoded.parcel(config, connection.revision())?;
                    connection.deliver(session, socket, parcel, event, true)
                });
                // Even if nothing was sent, or the packets behind this place would wait forever.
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

    /// Whether an absent or returning socket could be meant too. Only a direct emit that has found
    /// its socket rules that out.
    pub(super) fn may_be_for_others(&self) -> bool {
        !self.emission.direct || self.receivers.is_empty()
    }
}
