//! What a session has yet to write, bounded in bytes.

use std::collections::VecDeque;

use engineio_parser::{Format, Frame, Message, Packet, PayloadEncoder, Revision};

use crate::parcel::{Parcel, SendError};
use crate::receive_queue::{ENTRY_OVERHEAD, release_if_large};

/// A polling body stops growing here, so that a heartbeat can pass a long queue.
pub(crate) const BODY_TARGET: usize = 1 << 20;

/// Laid out as written, with what a push touches first: a broadcast finds each queue cold.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct SendQueue {
    parcels: VecDeque<Parcel>,
    frames: usize,
    bytes: usize,
    limit: usize,
    exempt: OversizedParcel,
    /// How many frames of the first parcel have left.
    started: usize,
    /// A handshake or heartbeat packet, which goes ahead of the messages.
    control: Option<Packet>,
}

/// The one parcel that may exceed the limit, so that none is refused for being large.
#[derive(Debug, Default)]
struct OversizedParcel {
    /// Zero if there is none.
    cost: usize,
    frames_ahead: usize,
}

impl SendQueue {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            parcels: VecDeque::new(),
            frames: 0,
            bytes: 0,
            limit,
            exempt: OversizedParcel::default(),
            started: 0,
            control: None,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.control.is_none() && self.parcels.is_empty()
    }

    /// The bytes of the queued messages.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether a sender that can wait should go ahead. It leaves half of the queue to senders
    /// that cannot, such as broadcasts.
    pub(crate) fn has_room(&self, size: usize) -> bool {
        self.parcels.is_empty()
            || size.saturating_add(cost(self.frames, self.bytes)) <= self.limit / 2
    }

    /// Queues a control packet, unless one is still waiting: heartbeats never pile up.
    pub(crate) fn push_control(&mut self, packet: Packet) {
        self.control.get_or_insert(packet);
    }

    #[inline]
    pub(crate) fn push(&mut self, parcel: Parcel) -> Result<(), SendError> {
        let added = cost(parcel.frame_count(), parcel.size());
        let total = cost(self.frames, self.bytes) + added;
        if total - self.exempt.cost > self.limit {
            if self.exempt.cost > 0 {
                let (size, limit) = (total as u64, self.limit as u64);
                return Err(SendError::QueueFull { size, limit });
            }
            self.exempt = OversizedParcel {
                cost: added,
                frames_ahead: self.frames,
            };
        }
        self.push_past_limit(parcel);
        Ok(())
    }

    #[inline]
    pub(crate) fn push_past_limit(&mut self, parcel: Parcel) {
        self.frames += parcel.frame_count();
        self.bytes += parcel.size();
        self.parcels.push_back(parcel);
    }

    /// The next frame for a link, and whether it may be compressed.
    pub(crate) fn pop_frame(&mut self, format: Format) -> Option<(Frame, bool)> {
        if let Some(packet) = self.control.take() {
            return Some((packet.encode(format), false));
        }
        let parcel = self.parcels.front()?;
        let compress = parcel.contents().compress;
        let frame = if parcel.frame_count() == 1 {
            // Moved, since the first clone of a `Bytes` allocates.
            self.advance(parcel.size())?.into_head()
        } else {
            let frame = parcel.frame(self.started);
            self.advance(frame.len());
            frame
        };
        let frame = match frame {
            Frame::Binary(bytes) => Packet::Message(Message::Binary(bytes)).encode(format),
            text => text,
        };
        Some((frame, compress))
    }

    /// Offers `take` the next frames, for as long as they need no encoding and it takes them.
    #[cfg(feature = "server")]
    #[inline]
    pub(crate) fn lend_frames(&mut self, mut take: impl FnMut(&Frame, bool) -> bool) {
        while self.control.is_none()
            && let Some(next) = self.parcels.front().map(Parcel::contents)
            && next.attachments.is_empty()
            && !next.head.is_binary()
            && take(&next.head, next.compress)
        {
            self.advance(next.head.len());
        }
    }

    /// Moves as many packets as fit into a polling body. Returns whether it may be compressed,
    /// which, as upstream has it, is when any of them may.
    pub(crate) fn fill(&mut self, body: &mut PayloadEncoder) -> bool {
        // `check_pollable` has turned away all that the encoder would refuse.
        let mut push = |packet: &Packet| body.push(packet).unwrap_or(true);
        if let Some(packet) = self.control.take() {
            push(&packet);
        }
        let mut compress = false;
        while let Some(parcel) = self.parcels.front() {
            let frame = parcel.frame(self.started);
            let len = frame.len();
            if !push(&packet(frame)) {
                break;
            }
            compress |= parcel.contents().compress;
            self.advance(len);
        }
        compress
    }

    /// Counts the next frame, of `len` bytes, as gone. Gives its parcel if it was the last.
    #[inline]
    fn advance(&mut self, len: usize) -> Option<Parcel> {
        self.frames -= 1;
        self.bytes -= len;
        match &mut self.exempt {
            OversizedParcel { cost: 0, .. } => {}
            OversizedParcel {
                cost: left,
                frames_ahead: 0,
            } => *left -= cost(1, len),
            OversizedParcel { frames_ahead, .. } => *frames_ahead -= 1,
        }
        self.started += 1;
        let parcel = self
            .parcels
            .pop_front_if(|parcel| parcel.frame_count() == self.started)?;
        self.started = 0;
        release_if_large(&mut self.parcels);
        Some(parcel)
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::new(self.limit);
    }

    /// Gives back the memory that a burst took.
    pub(crate) fn shrink(&mut self) {
        self.parcels.shrink_to_fit();
    }
}

#[inline]
fn cost(frames: usize, bytes: usize) -> usize {
    bytes + frames * ENTRY_OVERHEAD
}

/// A parcel's frames are those of revision 4, so reading them back only slices them.
fn packet(frame: Frame) -> Packet {
    Packet::decode(frame, Revision::V4).unwrap_or(Packet::Noop)
}

/// The packets in a parcel.
pub(crate) fn packets(parcel: &Parcel) -> impl Iterator<Item = Packet> {
    (0..parcel.frame_count()).map(|index| packet(parcel.frame(index)))
}

/// Refuses a parcel that a polling body of this revision cannot hold.
pub(crate) fn check_pollable(parcel: &Parcel, revision: Revision) -> Result<(), SendError> {
    match &parcel.contents().head {
        Frame::Text(text) if revision == Revision::V4 && text.has_separator() => {
            Err(SendError::Separator)
        }
        _ => Ok(()),
    }
}
