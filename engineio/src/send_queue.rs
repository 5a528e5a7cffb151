//! What a session has yet to write, bounded in bytes.
//!
//! A parcel enters whole and leaves one frame at a time: through `pop_frame` for a link, or `fill`
//! for a polling body. The limit applies to `cost`, which adds an overhead for each frame to the
//! bytes. One parcel at a time may go over the limit, so that a message larger than the whole queue
//! can still be sent.

use std::collections::VecDeque;

use engineio_parser::{Format, Frame, Message, Packet, PayloadEncoder, Revision};

use crate::parcel::{Parcel, SendError};
use crate::receive_queue::{ENTRY_OVERHEAD, release_if_large};

/// The size at which a polling body takes no more packets. A heartbeat has to wait for the body
/// that is in transit, so a long queue must not go out as one.
pub(crate) const BODY_TARGET: usize = 1 << 20;

/// `repr(C)` keeps the fields that `push` touches together at the front. A broadcast pushes to many
/// queues that are not in the CPU's cache, and pays for each cache line that it touches.
#[derive(Debug)]
#[repr(C)]
pub(crate) struct SendQueue {
    parcels: VecDeque<Parcel>,
    /// How many frames of `parcels` have yet to be written, and below, their bytes.
    frames: usize,
    bytes: usize,
    limit: usize,
    exempt: OversizedParcel,
    /// How many frames of the first parcel have already been taken.
    started: usize,
    /// A handshake or heartbeat packet, which goes ahead of the messages.
    control: Option<Packet>,
}

/// The parcel that took the queue over its limit. Its cost does not count toward the limit.
#[derive(Debug, Default)]
struct OversizedParcel {
    /// The cost of its frames that are still queued. Zero if there is no such parcel.
    cost: usize,
    /// How many frames are queued before it, so that `advance` knows when its own begin.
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

    /// Whether a sender that can wait should send `size` bytes now. Such senders fill only half of
    /// the queue, which leaves the rest to those that cannot wait, such as broadcasts. An empty
    /// queue has room for any size, or a large message would wait for ever.
    pub(crate) fn has_room(&self, size: usize) -> bool {
        self.parcels.is_empty()
            || size.saturating_add(cost(self.frames, self.bytes)) <= self.limit / 2
    }

    /// Queues a control packet, unless one is still waiting: heartbeats never pile up.
    pub(crate) fn push_control(&mut self, packet: Packet) {
        self.control.get_or_insert(packet);
    }

    /// Queues a parcel. It fails only if the queue would pass its limit while an earlier parcel is
    /// already exempt from it.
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

    /// Queues a parcel without checking the limit.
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
            // The frame is moved out and not cloned, since the first clone of a `Bytes` allocates.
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

    /// Shows `take` the next frames by reference, and removes each that it accepts. It stops at
    /// anything but a text message without attachments: the rest needs `pop_frame` to encode it.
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
        // `push` gives `Ok(false)` when the body is full. It cannot fail, since `check_pollable`
        // has refused such parcels before they were queued.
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

    /// Removes the next frame, of `len` bytes, from the counts. If it was its parcel's last, the
    /// parcel is removed and returned.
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

/// The packet in one of a parcel's frames. Parcels are encoded as revision 4, so this only slices
/// the frame, and cannot fail.
fn packet(frame: Frame) -> Packet {
    Packet::decode(frame, Revision::V4).unwrap_or(Packet::Noop)
}

/// The packets in a parcel.
pub(crate) fn packets(parcel: &Parcel) -> impl Iterator<Item = Packet> {
    (0..parcel.frame_count()).map(|index| packet(parcel.frame(index)))
}

/// Refuses text with U+001E in revision 4, where that character separates the packets of a polling
/// body. Revision 3 prefixes lengths instead, and can carry any text.
pub(crate) fn check_pollable(parcel: &Parcel, revision: Revision) -> Result<(), SendError> {
    match &parcel.contents().head {
        Frame::Text(text) if revision == Revision::V4 && text.has_separator() => {
            Err(SendError::Separator)
        }
        _ => Ok(()),
    }
}
