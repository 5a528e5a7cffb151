//! How much one packet may ask of a decoder.

use crate::error::{DecodeError, DecodeErrorKind};

const DEFAULT_ATTACHMENT_BYTES: usize = 10_000_000;
/// In `Limits::attachment_bytes`, means that the application has not set it, so that
/// `for_max_payload` may raise it. An `Option` would make every connection's decoder larger.
const UNSET: usize = usize::MAX - 1;

/// Bounds on one incoming packet. The size of a single frame is for the transport to bound.
///
/// ```
/// let limits = socketio_parser::Limits::default().max_attachments(100).max_depth(32);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub(crate) attachments: usize,
    attachment_bytes: usize,
    pub(crate) elements: usize,
    pub(crate) depth: usize,
}

impl Limits {
    /// The default limits.
    pub const fn new() -> Self {
        Self {
            attachments: 10,
            attachment_bytes: UNSET,
            elements: 100,
            depth: 128,
        }
    }

    /// For values that do not come straight from a peer, such as those of `from_json`. Only the
    /// depth is bounded, because serde recurses when it reads them.
    pub(crate) const DEPTH_ONLY: Self = Self::new()
        .max_attachments(usize::MAX)
        .max_attachment_bytes(usize::MAX)
        .max_elements(usize::MAX);

    /// The most attachments in a packet. The default is 10, as in Socket.IO for JavaScript.
    #[must_use]
    pub const fn max_attachments(mut self, count: usize) -> Self {
        self.attachments = count;
        self
    }

    /// The most bytes in all of a packet's attachments together. The default is 10 MB, or in
    /// a server or a client 10 times its `max_payload`, if that is more.
    #[must_use]
    pub const fn max_attachment_bytes(mut self, bytes: usize) -> Self {
        // A limit that happens to equal `UNSET` must not read as no setting at all.
        self.attachment_bytes = if bytes == UNSET { usize::MAX } else { bytes };
        self
    }

    /// The limits for a transport whose frames have up to `max_payload` bytes: unless
    /// [`max_attachment_bytes`](Self::max_attachment_bytes) was set, ten such frames fit in it.
    #[must_use]
    pub fn for_max_payload(self, max_payload: usize) -> Self {
        let by_default = DEFAULT_ATTACHMENT_BYTES.max(max_payload.saturating_mul(10));
        match self.attachment_bytes {
            UNSET => self.max_attachment_bytes(by_default),
            _ => self,
        }
    }

    /// The most elements in an argument list, an event's name included. The default is 100, as
    /// in Socket.IO for JavaScript.
    #[must_use]
    pub const fn max_elements(mut self, count: usize) -> Self {
        self.elements = count;
        self
    }

    /// The deepest nesting of arrays and objects, the argument list included. The default is 128.
    ///
    /// Decoding a packet never recurses, but serde does when it reads a recursive type such as
    /// [`Value`](crate::Value). The default is safe on a 2 MB stack in a debug build.
    #[must_use]
    pub const fn max_depth(mut self, depth: usize) -> Self {
        self.depth = depth;
        self
    }

    /// What [`max_attachments`](Self::max_attachments) set, for a codec of your own to enforce.
    pub const fn get_max_attachments(&self) -> usize {
        self.attachments
    }

    /// What [`max_attachment_bytes`](Self::max_attachment_bytes) set, for a codec of your own to enforce.
    pub const fn get_max_attachment_bytes(&self) -> usize {
        match self.attachment_bytes {
            UNSET => DEFAULT_ATTACHMENT_BYTES,
            bytes => bytes,
        }
    }

    /// What [`max_elements`](Self::max_elements) set, for a codec of your own to enforce.
    pub const fn get_max_elements(&self) -> usize {
        self.elements
    }

    /// What [`max_depth`](Self::max_depth) set, for a codec of your own to enforce.
    pub const fn get_max_depth(&self) -> usize {
        self.depth
    }

    pub(crate) fn check_attachments(&self, count: usize, offset: usize) -> Result<(), DecodeError> {
        let limit = self.attachments;
        if count > limit {
            return Err(DecodeErrorKind::TooManyAttachments { limit }.at(offset));
        }
        Ok(())
    }

    pub(crate) fn check_attachment_bytes(
        &self,
        bytes: usize,
        offset: usize,
    ) -> Result<(), DecodeError> {
        let limit = self.get_max_attachment_bytes();
        if bytes > limit {
            return Err(DecodeErrorKind::AttachmentsTooLarge { limit }.at(offset));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn check_elements(&self, count: usize, offset: usize) -> Result<(), DecodeError> {
        let limit = self.elements;
        if count > limit {
            return Err(DecodeErrorKind::TooManyElements { limit }.at(offset));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn check_depth(&self, depth: usize, offset: usize) -> Result<(), DecodeError> {
        let limit = self.depth;
        if depth > limit {
            return Err(DecodeErrorKind::TooDeep { limit }.at(offset));
        }
        Ok(())
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new()
    }
}
