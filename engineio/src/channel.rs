use bytes::Bytes;
use engineio_parser::Frame;

use crate::close::CloseReason;

/// Names one HTTP request and its response, or one framed link such as a WebSocket.
///
/// Whoever opens the channel picks the number and never uses it again, so that news of an old
/// channel cannot be taken for news of a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChannelId(pub u64);

/// What happened on a channel. Input for a channel that has ended is ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// A piece of an HTTP body arrived.
    Body(Bytes),
    /// The HTTP body is complete.
    BodyEnd,
    /// A frame arrived on a link.
    Frame(Frame),
    /// The link takes no more frames for now. They wait in the bounded send queue.
    Blocked,
    /// The link takes frames again.
    Unblocked,
    /// The peer closed the link, or abandoned the request.
    Closed,
    /// The channel broke, or the peer broke the transport's rules.
    Failed(CloseReason),
}
