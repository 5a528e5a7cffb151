//! Where Socket.IO packets meet Engine.IO messages.

use engineio::{Message, Parcel, Text};
use socketio_parser::{Codec, EncodeError, Frame, Packet, Revision};

use crate::flags::Flags;

/// Each Socket.IO revision has only ever been used over one revision of Engine.IO.
#[inline]
pub(crate) fn revision(engine: engineio::Revision) -> Revision {
    match engine {
        engineio::Revision::V3 => Revision::V4,
        _ => Revision::V5,
    }
}

#[inline]
pub(crate) fn frame(message: Message) -> Frame {
    match message {
        Message::Text(text) => Frame::Text(text.into_bytes()),
        Message::Binary(bytes) => Frame::Binary(bytes),
    }
}

#[inline]
pub(crate) fn encode(
    codec: &dyn Codec,
    packet: Packet,
    revision: Revision,
    flags: Flags,
) -> Result<Parcel, EncodeError> {
    let encoded = codec.encode(packet, revision, Parcel::PREFIX)?;
    let head = match encoded.head {
        Frame::Text(bytes) => Text::try_from(bytes).ok().map(engineio::Frame::Text),
        Frame::Binary(bytes) => Some(engineio::Frame::Binary(bytes)),
    };
    let broken = || EncodeError::Custom("the codec's text is not UTF-8, or has no prefix".into());
    let parcel = head.and_then(Parcel::from_prefixed).ok_or_else(broken)?;
    Ok(parcel
        .attachments(encoded.attachments)
        .compress(flags.compress)
        .volatile(flags.volatile))
}
