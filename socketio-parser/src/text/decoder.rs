//! From frames to packets.

use alloc::boxed::Box;

use bytes::Bytes;

use super::{assembly::Assembly, header::Header};
use crate::{
    args::Args,
    codec::{Decode, Frame},
    encoded::document::Document,
    error::{DecodeError, DecodeErrorKind},
    event::{self, Event},
    json::{placeholder, validate},
    limits::Limits,
    namespace::Namespace,
    packet::{Body, Packet, PacketType, Revision},
    payload::Payload,
};

/// Decodes one connection's frames in the default wire format.
///
/// It checks all of a packet's syntax, but reads no argument and copies nothing. It holds memory
/// only between a binary packet's head and its last attachment.
///
/// ```
/// use socketio_parser::{Body, Decoder, Frame};
///
/// let mut decoder = Decoder::default();
/// let head = r#"51-["upload",{"_placeholder":true,"num":0}]"#;
/// assert_eq!(decoder.decode(Frame::Text(head.into()))?, None);
///
/// let packet = decoder.decode(Frame::Binary("GIF89a".into()))?.expect("the last attachment");
/// let Body::Event { event, .. } = packet.body else { panic!("not an event") };
/// assert_eq!(event.args().first::<&[u8]>()?, b"GIF89a");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Decoder {
    revision: Revision,
    limits: Limits,
    /// The binary packet that awaits attachments. Boxed, since every connection holds a decoder.
    assembly: Option<Box<Assembly>>,
}

impl Decoder {
    /// A decoder that has seen no frame yet.
    pub const fn new(revision: Revision, limits: Limits) -> Self {
        Self {
            revision,
            limits,
            assembly: None,
        }
    }

    /// Takes the next frame, without Engine.IO's type byte, and returns the packet it completes.
    ///
    /// An error discards the packet that was being assembled.
    pub fn decode(&mut self, frame: Frame) -> Result<Option<Packet>, DecodeError> {
        // The assembly is taken out first, so that every error below discards it.
        match (frame, self.assembly.take()) {
            (Frame::Text(text), None) => self.decode_head(text),
            (Frame::Text(_), Some(_)) => Err(DecodeErrorKind::UnexpectedText.at(0)),
            (Frame::Binary(_), None) => Err(DecodeErrorKind::UnexpectedBinary.at(0)),
            (Frame::Binary(attachment), Some(mut assembly)) => {
                assembly.add(attachment, &self.limits)?;
                if assembly.is_complete() {
                    return assembly.finish(&self.limits).map(Some);
                }
                self.assembly = Some(assembly);
                Ok(None)
            }
        }
    }

    /// Whether a binary packet has begun and awaits attachments.
    pub fn is_assembling(&self) -> bool {
        self.assembly.is_some()
    }

    #[inline]
    fn decode_head(&mut self, frame: Bytes) -> Result<Option<Packet>, DecodeError> {
        validate::utf8(&frame)?;
        let header = Header::parse(&frame)?;
        if !header.packet_type.is_binary() {
            return self.packet(&header, frame).map(Some);
        }
        // The count follows the one digit of the type, hence the offset.
        self.limits.check_attachments(header.attachments, 1)?;
        let head = self.packet(&header, frame.clone())?;
        let placeholders = placeholder::find_all(validate::utf8(&frame)?, header.len);
        let assembly = Assembly::begin(head, placeholders, header.attachments, &self.limits)?;
        self.assembly = Some(Box::new(assembly));
        Ok(None)
    }

    /// The packet in a text frame. Its placeholders, if any, are still plain data.
    #[inline(always)]
    fn packet(&self, header: &Header, frame: Bytes) -> Result<Packet, DecodeError> {
        let namespace = Namespace::from_frame(&frame, header.namespace.clone());
        let (id, at) = (header.id, header.len);
        let has_payload = at < frame.len();
        let body = match header.packet_type {
            PacketType::Event | PacketType::BinaryEvent => {
                let list = validate::list(&frame, at, &self.limits)?;
                let first = list.span.start;
                event::check_name(&frame[first..]).map_err(|kind| kind.at(first))?;
                let event = Event::from_frame(frame, list);
                Body::Event { id, event }
            }
            PacketType::Ack | PacketType::BinaryAck => {
                let id = id.ok_or_else(|| DecodeErrorKind::MissingAckId.at(at))?;
                // Only revision 4 allows an ack with no list at all.
                let args = if has_payload || self.revision == Revision::V5 {
                    let list = validate::list(&frame, at, &self.limits)?;
                    Args::from_frame(frame, list)
                } else {
                    Args::default()
                };
                Body::Ack { id, args }
            }
            control => {
                let span = has_payload.then(|| validate::value(&frame, at, &self.limits));
                let payload = span.transpose()?.map(|span| Document::new(frame, span));
                Body::control(control, payload.map(Payload), self.revision)
                    .map_err(|expected| DecodeErrorKind::InvalidPayload(expected).at(at))?
            }
        };
        Ok(Packet { namespace, body })
    }
}

impl Decode for Decoder {
    fn decode(&mut self, frame: Frame) -> Result<Option<Packet>, DecodeError> {
        Self::decode(self, frame)
    }
}
