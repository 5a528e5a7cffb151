/// How the browser reaches the server. TLS, proxies and compression are the browser's to decide.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Network {
    pub(super) with_credentials: bool,
    pub(super) max_unread: Option<usize>,
}

impl Network {
    /// Whether polling requests to another origin send and accept cookies. The server's CORS must
    /// then name the page's origin and allow credentials. Default: `false`.
    pub fn with_credentials(mut self, enabled: bool) -> Self {
        self.with_credentials = enabled;
        self
    }

    /// How many bytes of events may wait for the application before a WebSocket connection fails,
    /// since a browser cannot stop reading one. The events that wait are kept. A value below
    /// the connection's `max_receive_queue` counts as that. Default: 64 MiB, or the connection's
    /// `max_payload` if that is more.
    pub fn max_unread(mut self, bytes: usize) -> Self {
        self.max_unread = Some(bytes);
        self
    }
}
