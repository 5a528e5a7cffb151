//! From packets to frames.

use core::mem;

use crate::{
    codec::{Encoded, Frame},
    encoded::document::Document,
    error::EncodeError,
    json::{placeholder, validate},
    packet::{Contents, Packet, PacketType, Revision},
};

impl Packet {
    /// Turns the packet into frames of the default wire format.
    ///
    /// The header is written in front of the arguments, in their own buffer. Only if a clone
    /// shares that buffer is the text copied. Attachments never are.
    ///
    /// ```
    /// use socketio_parser::{Args, Body, Frame, Namespace, Packet, Revision};
    ///
    /// let ack = Packet::new(Namespace::new("/chat")?, Body::Ack { id: 7, args: Args::new("ok")? });
    /// assert_eq!(ack.encode(Revision::V5)?.head, Frame::Text(r#"3/chat,7["ok"]"#.into()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn encode(self, revision: Revision) -> Result<Encoded, EncodeError> {
        encode(self, revision, b"")
    }
}

#[inline(always)]
pub(super) fn encode(
    mut packet: Packet,
    revision: Revision,
    prefix: &[u8],
) -> Result<Encoded, EncodeError> {
    let packet_type = packet.packet_type();
    let contents = packet.body.contents(revision);
    let Contents { id, list_len, data } = contents.map_err(EncodeError::InvalidPayload)?;
    let opens_list = list_len.is_some();
    let mut nothing = None;
    let document = data.unwrap_or_else(|| nothing.insert(Document::from_static("")));
    if !opens_list && !document.attachments().is_empty() {
        return Err(EncodeError::BinaryNotAllowed);
    }
    if document.is_msgpack() {
        *document = document.transcode(if opens_list { b"]" } else { b"" });
    }
    check_placeholders(document)?;
    let header = Header {
        prefix,
        packet_type,
        attachments: document.attachments().len(),
        namespace: packet.namespace.as_bytes(),
        id,
        opens_list,
    };
    let (head, attachments) = document.take_frames(header.len(), |room| header.write(room));
    let head = Frame::Text(head);
    Ok(Encoded { head, attachments })
}

/// Everything that goes before a document's text.
struct Header<'a> {
    prefix: &'a [u8],
    packet_type: PacketType,
    attachments: usize,
    namespace: &'a [u8],
    id: Option<u64>,
    opens_list: bool,
}

impl Header<'_> {
    #[inline(always)]
    fn len(&self) -> usize {
        let mut len = self.prefix.len() + 1 + usize::from(self.opens_list);
        if self.attachments > 0 {
            len += digits(self.attachments as u64) + "-".len();
        }
        if self.namespace != b"/" {
            len += self.namespace.len() + ",".len();
        }
        len + self.id.map_or(0, digits)
    }

    /// Fills `room`, which is [`len`](Self::len) bytes long, from its end.
    #[inline(always)]
    fn write(&self, room: &mut [u8]) {
        let mut room = Backwards(room);
        if self.opens_list {
            room.bytes(b"[");
        }
        if let Some(id) = self.id {
            room.number(id);
        }
        if self.namespace != b"/" {
            room.bytes(b",");
            room.bytes(self.namespace);
        }
        if self.attachments > 0 {
            room.bytes(b"-");
            room.number(self.attachments as u64);
        }
        room.number(self.packet_type as u64);
        room.bytes(self.prefix);
    }
}

#[inline]
fn digits(number: u64) -> usize {
    number.checked_ilog10().unwrap_or(0) as usize + 1
}

/// The part of a buffer that is still to be filled. It is filled from its end, because a number's
/// digits come out last first.
struct Backwards<'a>(&'a mut [u8]);

impl Backwards<'_> {
    #[inline(always)]
    fn bytes(&mut self, bytes: &[u8]) {
        let room = mem::take(&mut self.0);
        let (rest, place) = room.split_at_mut(room.len() - bytes.len());
        place.copy_from_slice(bytes);
        self.0 = rest;
    }

    #[inline(always)]
    fn number(&mut self, mut number: u64) {
        loop {
            self.bytes(&[b'0' + (number % 10) as u8]);
            number /= 10;
            if number == 0 {
                break;
            }
        }
    }
}

/// Fails if a peer would take some of the data for an attachment. It looks for placeholders only in
/// a packet that has attachments.
#[inline(always)]
pub(super) fn check_placeholders(document: &Document) -> Result<(), EncodeError> {
    let count = document.attachments().len();
    match count > 0 && has_lookalike(document.bytes(), count) {
        true => Err(EncodeError::PlaceholderLookalike),
        false => Ok(()),
    }
}

/// Whether a peer would find other placeholders than the `count` that we wrote.
fn has_lookalike(text: &[u8], count: usize) -> bool {
    let found = placeholder::find_all(validate::utf8(text).unwrap_or_default(), 0);
    !placeholder::are_canonical(&found, text, 0, count)
}
