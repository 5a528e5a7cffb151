//! What a session has yet to write, bounded in bytes.

use std::collections::VecDeque;

use engineio_parser::{Format, Frame, Message, Packet, PayloadEncoder, Revision};

use crate::inbox::{ENTRY_OVERHEAD, release_if_large};
use crate::parcel::{Parcel, SendError};

#[derive(Debug)]
pub(crate) struct SendQueue {
    /// A handshake or heartbeat packet, which goes ahead of the messages.
    control: Option<Packet>,
    entries: VecDeque<Entry>,
    limit: usize,
    /// The cost of the entries that count toward the limit.
    counted: usize,
    /// The cost of the one parcel that may exceed it, so that none is refused for being large.
    exempt: usize,
}

#[derive(Debug)]
struct Entry {
    frame: Frame,
    compress: bool,
    exempt: bool,
}

impl SendQueue {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            control: None,
            entries: VecDeque::new(),
            limit,
            counted: 0,
            exempt: 0,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.control.is_none() && self.entries.is_empty()
    }

    /// The bytes of the queued messages.
    pub(crate) fn bytes(&self) -> usize {
        self.counted + self.exempt - self.entries.len() * ENTRY_OVERHEAD
    }

    /// Whether a sender that can wait should go ahead. It leaves half of the queue to senders
    /// that cannot, such as broadcasts.
    pub(crate) fn has_room(&self, size: usize) -> bool {
        self.entries.is_empty() || size.saturating_add(self.counted + self.exempt) <= self.limit / 2
    }

    /// Queues a control packet, unless one is still waiting: heartbeats never pile up.
    pub(crate) fn push_control(&mut self, packet: Packet) {
        self.control.get_or_insert(packet);
    }

    pub(crate) fn push(&mut self, parcel: Parcel) -> Result<(), SendError> {
        let cost = cost(&parcel);
        let exempt = self.counted + cost > self.limit;
        if !exempt {
            self.counted += cost;
        } else if self.exempt == 0 {
            self.exempt = cost;
        } else {
            return Err(SendError::QueueFull {
                size: (self.counted + self.exempt + cost) as u64,
                limit: self.limit as u64,
            });
        }
        self.append(parcel, exempt);
        Ok(())
    }

    #[cfg(feature = "client")]
    pub(crate) fn push_past_limit(&mut self, parcel: Parcel) {
        self.counted += cost(&parcel);
        self.append(parcel, false);
    }

    fn append(&mut self, parcel: Parcel, exempt: bool) {
        let compress = parcel.compress;
        let entry = |frame| Entry {
            frame,
            compress,
            exempt,
        };
        if parcel.tail().is_empty() {
            self.entries.push_back(entry(parcel.head));
        } else {
            self.entries.extend(frames(&parcel).map(entry));
        }
    }

    /// The next frame for a link, and whether it may be compressed.
    pub(crate) fn pop_frame(&mut self, format: Format) -> Option<(Frame, bool)> {
        if let Some(packet) = self.control.take() {
            return Some((packet.encode(format), false));
        }
        let Entry {
            frame, compress, ..
        } = self.pop()?;
        let frame = match frame {
            Frame::Binary(bytes) => Packet::Message(Message::Binary(bytes)).encode(format),
            text => text,
        };
        Some((frame, compress))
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
        while let Some(entry) = self.entries.front() {
            if !push(&packet(entry.frame.clone())) {
                break;
            }
            compress |= entry.compress;
            self.pop();
        }
        compress
    }

    fn pop(&mut self) -> Option<Entry> {
        let entry = self.entries.pop_front()?;
        let account = if entry.exempt {
            &mut self.exempt
        } else {
            &mut self.counted
        };
        *account -= entry.frame.len() + ENTRY_OVERHEAD;
        release_if_large(&mut self.entries);
        Some(entry)
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::new(self.limit);
    }

    /// Gives back the memory that a burst took.
    pub(crate) fn shrink(&mut self) {
        self.entries.shrink_to_fit();
    }
}

fn cost(parcel: &Parcel) -> usize {
    parcel.size() + (1 + parcel.tail().len()) * ENTRY_OVERHEAD
}

fn frames(parcel: &Parcel) -> impl Iterator<Item = Frame> {
    std::iter::once(parcel.head.clone()).chain(parcel.tail().iter().cloned().map(Frame::Binary))
}

/// A parcel's frames are those of revision 4, so reading them back only slices them.
fn packet(frame: Frame) -> Packet {
    Packet::decode(frame, Revision::V4).unwrap_or(Packet::Noop)
}

/// The packets in a parcel.
pub(crate) fn packets(parcel: &Parcel) -> impl Iterator<Item = Packet> {
    frames(parcel).map(packet)
}

/// Refuses a parcel that a polling body of this revision cannot hold.
pub(crate) fn check_pollable(parcel: &Parcel, revision: Revision) -> Result<(), SendError> {
    match &parcel.head {
        Frame::Text(text) if revision == Revision::V4 && text.has_separator() => {
            Err(SendError::Separator)
        }
        _ => Ok(()),
    }
}
