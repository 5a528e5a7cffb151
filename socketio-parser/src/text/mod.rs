//! The default wire format: a text frame of header and JSON, then a frame for each attachment.

mod assembly;
mod decoder;
mod encoder;
mod header;

use alloc::boxed::Box;

pub use self::decoder::Decoder;
use crate::{
    codec::{Codec, Decode, Encoded},
    error::EncodeError,
    event::Event,
    limits::Limits,
    namespace::Namespace,
    packet::{Packet, Revision},
};

/// Socket.IO's default wire format, as a [`Codec`].
///
/// [`Packet::encode`] and [`Decoder`] do the same without the trait.
#[derive(Clone, Copy, Debug, Default)]
pub struct JsonCodec;

impl Codec for JsonCodec {
    #[inline]
    fn encode(
        &self,
        packet: Packet,
        revision: Revision,
        prefix: &[u8],
    ) -> Result<Encoded, EncodeError> {
        encoder::encode(packet, revision, prefix)
    }

    fn check_event(&self, _: &Namespace, event: &Event) -> Result<(), EncodeError> {
        encoder::check_placeholders(&event.clone().into_list().in_json().document)
    }

    fn decoder(&self, revision: Revision, limits: Limits) -> Box<dyn Decode> {
        Box::new(Decoder::new(revision, limits))
    }
}
