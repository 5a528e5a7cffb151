//! The decoders, for fuzz targets.

use socketio_tokio::Bytes;
use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Message, SessionRecord, encoding};

use crate::wire::entry::{self, Fields};
use crate::wire::{classic, session};

/// What Redis may bring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A classic broadcast in the main namespace.
    Broadcast,
    /// A classic request.
    Request,
    /// A classic response.
    Response,
    /// A message of the sharded mode, or of the streams mode's channels.
    Typed,
    /// A stream's entry: its fields' names and values, with a line feed between them.
    Entry,
}

impl Format {
    /// Every format.
    pub const ALL: [Self; 5] = [
        Self::Broadcast,
        Self::Request,
        Self::Response,
        Self::Typed,
        Self::Entry,
    ];

    /// `None` for what the adapter would skip.
    pub fn decode(self, bytes: &[u8]) -> Option<Message> {
        let payload = Bytes::copy_from_slice(bytes);
        let decoded = match self {
            Self::Broadcast => classic::decode_broadcast(Namespace::ROOT, payload),
            Self::Request => classic::decode_request(Namespace::ROOT, payload),
            Self::Response => classic::decode_response(payload),
            Self::Typed => encoding::decode(payload).map_err(Into::into),
            Self::Entry => Fields::new(bytes.split(|&byte| byte == b'\n').map(Vec::from)).decode(),
        };
        decoded.ok()?
    }

    /// `None` for what the adapter would not publish.
    pub fn encode(self, message: &Message) -> Option<Vec<u8>> {
        match self {
            Self::Broadcast | Self::Request | Self::Response => {
                classic::encode(message).ok()?.map(Vec::from)
            }
            Self::Typed => encoding::encode(message).ok().map(Vec::from),
            Self::Entry => {
                let fields = entry::encode(message).ok()?.into_iter();
                let lines: Vec<_> = fields
                    .flat_map(|(name, value)| [name.into(), value])
                    .collect();
                Some(lines.join(&b'\n'))
            }
        }
    }
}

/// Reads what is stored under a session's key.
pub fn decode_session(text: &[u8]) -> Option<SessionRecord> {
    session::decode(text).ok()
}

/// Writes what is stored under a session's key.
pub fn encode_session(record: &SessionRecord) -> Option<String> {
    session::encode(record).ok()
}
