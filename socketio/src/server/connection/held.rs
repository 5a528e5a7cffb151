//! Keeps a socket's packets in order while one of its events waits for an offset.
//!
//! With a shared recovery log, the hub sends an event only once the bus has logged it. An ack or
//! another packet for the same socket must not overtake that event, so it waits here.

use std::collections::VecDeque;

use engineio::Parcel;
use engineio::server::Session;
use socketio_parser::Event;

use crate::error::EmitError;

/// One socket's waiting packets. The first is always `AwaitsOffset`. The queue is boxed because it
/// is nearly always empty, and then costs one pointer.
#[derive(Debug, Default)]
pub(super) struct HeldPackets(Option<Box<Queue>>);

#[derive(Debug, Default)]
struct Queue(VecDeque<HeldPacket>);

#[derive(Debug)]
enum HeldPacket {
    /// The place of an event that the hub will send itself. This copy is used only by `flush`.
    AwaitsOffset(Event),
    Encoded(Parcel),
}

impl HeldPackets {
    /// Queues a packet in the session or, if events are held, behind them.
    #[inline]
    pub(super) fn send(&mut self, session: &mut Session, parcel: Parcel) -> Result<(), EmitError> {
        match &mut self.0 {
            // A closed session falls through to `send`, so that the caller gets its error.
            Some(queue) if session.is_open() => queue.0.push_back(HeldPacket::Encoded(parcel)),
            _ => session.send(parcel)?,
        }
        Ok(())
    }

    pub(super) fn hold(&mut self, event: Event) {
        let queue = self.0.get_or_insert_default();
        queue.0.push_back(HeldPacket::AwaitsOffset(event));
    }

    /// Removes the first held event, which the hub has just sent, and sends the packets behind it
    /// up to the next held event.
    pub(super) fn release_first(&mut self, session: &mut Session) {
        let Some(queue) = &mut self.0 else {
            return;
        };
        queue.0.pop_front();
        let is_encoded = |packet: &mut _| matches!(packet, HeldPacket::Encoded(_));
        while let Some(HeldPacket::Encoded(parcel)) = queue.0.pop_front_if(is_encoded) {
            // A session that cannot take it closes, and that is reported.
            let _ = session.send(parcel);
        }
        self.0.take_if(|queue| queue.0.is_empty());
    }

    /// Sends everything, for a socket that is about to end.
    pub(super) fn flush(
        &mut self,
        session: &mut Session,
        encode_without_offset: impl Fn(Event) -> Option<Parcel>,
    ) {
        let packets = self.0.take().unwrap_or_default().0.into_iter();
        let parcels = packets.filter_map(|packet| match packet {
            HeldPacket::Encoded(parcel) => Some(parcel),
            HeldPacket::AwaitsOffset(event) => encode_without_offset(event),
        });
        for parcel in parcels {
            let _ = session.send(parcel);
        }
    }
}
