//! The limits on bytes. Those that the user has not set follow the server's `max_payload`.

use crate::options::Options;

const DEFAULT_MESSAGE: usize = 16 << 20;
/// An event may have many attachments, each as large as the payload limit.
const PAYLOADS_IN_A_MESSAGE: usize = 16;
/// As base64, this is just below Redis's `proto-max-bulk-len`.
const LARGEST_DEFAULT_MESSAGE: usize = 380 << 20;
/// Redis's default `client-output-buffer-limit` for subscribers.
const DEFAULT_SUBSCRIBER_BUFFER: usize = 32 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    /// For any one message, before it is encoded.
    pub(crate) message: usize,
    /// The limit on an encoded message on a channel, and the name of the setting that raises it.
    pub(crate) published: (usize, &'static str),
    /// For the commands that wait for a master of a Redis Cluster.
    pub(crate) waiting: usize,
    /// For the copy of the stream that returning clients share.
    pub(crate) replay: usize,
}

impl Limits {
    pub(crate) fn new(options: &Options, max_payload: usize, buffer: Option<usize>) -> Self {
        let following = max_payload.saturating_mul(PAYLOADS_IN_A_MESSAGE);
        let following = following.clamp(DEFAULT_MESSAGE, LARGEST_DEFAULT_MESSAGE);
        let message = options.max_message.unwrap_or(following);
        // Redis counts what it has allocated, which can be a quarter more than the message.
        let safe = buffer.unwrap_or(DEFAULT_SUBSCRIBER_BUFFER) / 4 * 3;
        let published = match options.max_message {
            None if safe < message => (safe, "client-output-buffer-limit"),
            _ => (message, "max_message"),
        };
        let messages = |count| message.max(DEFAULT_MESSAGE).saturating_mul(count);
        Self {
            message,
            published,
            waiting: messages(4),
            replay: options.max_replay_bytes.unwrap_or(messages(8)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::Mode;

    #[test]
    fn limits_follow_max_payload_unless_they_are_set_or_redis_would_disconnect() {
        let mut options = Options::new(String::new(), Mode::Classic);
        let usual = Limits::new(&options, 1_000_000, None);
        assert_eq!(
            (usual.published, usual.replay),
            ((16 << 20, "max_message"), 128 << 20)
        );

        let raised = Limits::new(&options, 10 << 20, None);
        assert_eq!((raised.message, raised.replay), (160 << 20, 1280 << 20));
        assert_eq!(raised.published, (24 << 20, "client-output-buffer-limit"));
        let unbounded = Limits::new(&options, 10 << 20, Some(usize::MAX));
        assert_eq!(unbounded.published, (160 << 20, "max_message"));

        (options.max_message, options.max_replay_bytes) = (Some(50 << 20), Some(7));
        let set = Limits::new(&options, usize::MAX, None);
        assert_eq!((set.published, set.replay), ((50 << 20, "max_message"), 7));
    }
}
