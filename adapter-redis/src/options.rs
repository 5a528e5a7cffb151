use std::time::Duration;

/// How messages travel. All nodes and emitters of a cluster must agree: those in different modes do
/// not hear each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Pub/sub, where every node receives every broadcast.
    Classic,
    /// Sharded pub/sub, where a broadcast to one room goes only to the nodes with sockets in it.
    Sharded,
    /// A stream, from which a node catches up after an outage, and a client recovers on any node.
    Streams,
}

#[derive(Clone, Default)]
pub(crate) struct Credentials {
    pub(crate) username: Option<String>,
    pub(crate) password: Option<String>,
}

/// It has no `Debug`, as it holds credentials.
#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) urls: Vec<String>,
    pub(crate) mode: Mode,
    pub(crate) prefix: String,
    pub(crate) credentials: Credentials,
    /// The primary's name, if the URLs are sentinels'.
    pub(crate) sentinel: Option<String>,
    pub(crate) sentinel_credentials: Credentials,
    #[cfg(feature = "tls")]
    pub(crate) certificates: Option<redis::TlsCertificates>,
    pub(crate) timeout: Duration,
    pub(crate) max_message: Option<usize>,
    pub(crate) private_channels: bool,
    pub(crate) stream_name: Option<String>,
    pub(crate) max_len: usize,
    pub(crate) max_replay_bytes: Option<usize>,
    pub(crate) session_prefix: String,
}

impl Options {
    pub(crate) fn new(url: String, mode: Mode) -> Self {
        Self {
            urls: vec![url],
            mode,
            prefix: "socket.io".into(),
            credentials: Credentials::default(),
            sentinel: None,
            sentinel_credentials: Credentials::default(),
            #[cfg(feature = "tls")]
            certificates: None,
            timeout: Duration::from_secs(5),
            max_message: None,
            private_channels: false,
            stream_name: None,
            max_len: 10_000,
            max_replay_bytes: None,
            session_prefix: "sio:session:".into(),
        }
    }

    pub(crate) fn stream(&self) -> &str {
        self.stream_name.as_ref().unwrap_or(&self.prefix)
    }
}
