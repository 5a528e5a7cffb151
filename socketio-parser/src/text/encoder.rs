//! From packets to frames.

use crate::{
    codec::{Encoded, Frame},
    error::EncodeError,
    json::{document::Document, placeholder},
    packet::{Data, Packet, Revision},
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

pub(super) fn encode(
    packet: Packet,
    revision: Revision,
    prefix: &[u8],
) -> Result<Encoded, EncodeError> {
    let type_digit = b'0' + packet.packet_type() as u8;
    let Packet { namespace, body } = packet;
    let (id, data) = body
        .into_data(revision)
        .map_err(EncodeError::InvalidPayload)?;
    let (bracket, document) = match data {
        Data::List(list) => ("[", list.document),
        Data::Value(payload) if payload.attachments().is_empty() => ("", payload.0),
        Data::Value(_) => return Err(EncodeError::BinaryNotAllowed),
        Data::Nothing => ("", Document::from_static("")),
    };

    let (mut count_digits, mut id_digits) = (itoa::Buffer::new(), itoa::Buffer::new());
    let (count, dash) = match document.attachments().len() {
        0 => ("", ""),
        count if has_lookalike(&document, count) => return Err(EncodeError::PlaceholderLookalike),
        count => (count_digits.format(count), "-"),
    };
    let (name, comma) = match namespace.as_bytes() {
        b"/" => (&[][..], ""),
        name => (name, ","),
    };
    let id = id.map_or("", |id| id_digits.format(id));
    let (head, attachments) = document.into_frames([
        prefix,
        &[type_digit],
        count.as_bytes(),
        dash.as_bytes(),
        name,
        comma.as_bytes(),
        id.as_bytes(),
        bracket.as_bytes(),
    ]);
    let head = Frame::Text(head);
    Ok(Encoded { head, attachments })
}

/// Whether a peer would find other placeholders than the `count` that we wrote.
fn has_lookalike(document: &Document, count: usize) -> bool {
    let found = placeholder::find_all(document.text(), 0);
    !placeholder::are_canonical(&found, document.bytes(), 0, count)
}
