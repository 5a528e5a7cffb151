//! What waits behind an event that has no offset yet, so that a socket's packets keep their order.

use engineio::Parcel;
use engineio::server::Session;
use socketio_parser::{Body, Event, Packet, Revision};

use super::{Connection, Held, Slot};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::server::recovery::NO_OFFSET;
use crate::server::socket::SocketKey;
use crate::wire;

impl Slot {
    #[inline]
    pub(super) fn send(&mut self, session: &mut Session, parcel: Parcel) -> Result<(), EmitError> {
        match &mut self.held {
            Some(held) if session.is_open() => held.0.push_back(Held::Ready(parcel)),
            _ => session.send(parcel)?,
        }
        Ok(())
    }
}

impl Connection {
    /// Keeps an event's place in a socket's order.
    pub(in crate::server) fn hold(&mut self, socket: SocketKey, event: &Event) {
        if let Ok(slot) = self.connected_mut(socket) {
            let line = slot.held.get_or_insert_default();
            line.0.push_back(Held::Place(event.clone()));
        }
    }

    /// Gives up the first place that was kept, and queues what waited only for that.
    pub(in crate::server) fn release(&mut self, session: &mut Session, socket: SocketKey) {
        let Ok(slot) = self.connected_mut(socket) else {
            return;
        };
        let Some(line) = &mut slot.held else {
            return;
        };
        line.0.pop_front();
        while let Some(Held::Ready(parcel)) =
            line.0.pop_front_if(|held| matches!(held, Held::Ready(_)))
        {
            // A session that cannot take it closes, and that is reported.
            let _ = session.send(parcel);
        }
        slot.held.take_if(|line| line.0.is_empty());
    }

    /// Queues all that waits, for a socket that is about to end.
    pub(super) fn flush(&mut self, session: &mut Session, index: usize) {
        let slot = &mut self.sockets[index];
        let line = slot.held.take().unwrap_or_default();
        let parcels = line.0.into_iter().filter_map(|held| match held {
            Held::Ready(parcel) => Some(parcel),
            Held::Place(mut event) => {
                if self.revision != Revision::V4 {
                    event.push(NO_OFFSET).ok()?;
                }
                let packet = Packet::new(slot.namespace.clone(), Body::Event { id: None, event });
                wire::encode(&*self.config.codec, packet, self.revision, Flags::default()).ok()
            }
        });
        for parcel in parcels {
            let _ = session.send(parcel);
        }
    }
}
