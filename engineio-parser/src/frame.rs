use bytes::Bytes;

use crate::text::Text;

/// A revision of the Engine.IO protocol: the `EIO` query parameter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Revision {
    /// Spoken by Socket.IO 2.
    V3,
    /// Spoken by Socket.IO 3 and later.
    V4,
}

/// How to write packets for one peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Format {
    /// The session's revision.
    pub revision: Revision,
    /// Whether the carrier takes raw bytes. If not, binary messages travel as base64.
    ///
    /// A revision 4 polling payload is text whatever this says.
    pub binary: bool,
}

impl Format {
    /// This revision, on a carrier that takes raw bytes.
    #[inline]
    pub const fn new(revision: Revision) -> Self {
        Self {
            revision,
            binary: true,
        }
    }

    /// Whether the carrier takes raw bytes. Default: `true`.
    #[inline]
    #[must_use]
    pub const fn binary(self, binary: bool) -> Self {
        Self { binary, ..self }
    }
}

/// What a transport carries: one WebSocket message, one stream message or one polling body.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Frame {
    /// A text message, or a `text/plain` body.
    Text(Text),
    /// A binary message, or an `application/octet-stream` body.
    Binary(Bytes),
}

/// Gives an enum of `Text(Text)` and `Binary(Bytes)` its accessors and conversions. Frames and
/// messages share that shape, but stay apart so that encoded data is never taken for decoded.
macro_rules! text_or_binary {
    ($name:ident) => {
        impl $name {
            /// The content, of either kind.
            #[inline]
            pub fn as_bytes(&self) -> &[u8] {
                match self {
                    Self::Text(text) => text.as_bytes(),
                    Self::Binary(bytes) => bytes,
                }
            }

            /// The content, of either kind, not copied.
            #[inline]
            pub fn into_bytes(self) -> Bytes {
                match self {
                    Self::Text(text) => text.into_bytes(),
                    Self::Binary(bytes) => bytes,
                }
            }

            /// The content's length in bytes.
            #[inline]
            pub fn len(&self) -> usize {
                self.as_bytes().len()
            }

            /// Whether there is no content.
            #[inline]
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// Whether the content is bytes rather than text.
            #[inline]
            pub fn is_binary(&self) -> bool {
                matches!(self, Self::Binary(_))
            }
        }

        text_or_binary!($name::Text from Text, &str, alloc::string::String);
        text_or_binary!($name::Binary from Bytes, alloc::vec::Vec<u8>);
    };
    ($name:ident::$variant:ident from $($source:ty),+) => {$(
        impl From<$source> for $name {
            #[inline]
            fn from(content: $source) -> Self {
                Self::$variant(content.into())
            }
        }
    )+};
}

pub(crate) use text_or_binary;

text_or_binary!(Frame);
