use std::fmt;
use std::time::Duration;

use crate::adapter::PostgresAdapter;
use crate::database::Database;
use crate::emitter::Emitter;
use crate::error::Error;

const SHORTEST_DURATION: Duration = Duration::from_millis(10);
/// PostgreSQL's `statement_timeout` is a signed 32-bit count of milliseconds: about 24 days.
const LONGEST_DURATION: Duration = Duration::from_millis(i32::MAX as u64);
/// PostgreSQL refuses a notification of 8,000 bytes or more.
const LONGEST_NOTIFICATION: usize = 7_999;

/// It has no `Debug`, as it holds credentials.
#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) url: String,
    pub(crate) username: Option<String>,
    pub(crate) password: Option<String>,
    #[cfg(feature = "tls")]
    pub(crate) authorities: Vec<Vec<u8>>,
    /// The certificate and its key.
    #[cfg(feature = "tls")]
    pub(crate) identity: Option<(Vec<u8>, Vec<u8>)>,
    pub(crate) prefix: String,
    pub(crate) table_name: String,
    pub(crate) payload_threshold: usize,
    pub(crate) cleanup_interval: Duration,
    pub(crate) timeout: Duration,
    pub(crate) max_message: Option<usize>,
}

/// Sets up a [`PostgresAdapter`] or an [`Emitter`]. The defaults are the Node.js adapter's.
#[derive(Clone)]
#[must_use]
pub struct Builder(pub(crate) Options);

impl PostgresAdapter {
    /// Starts with the default options. The URL is
    /// `postgres://user[:password]@host[:port][,host[:port]…][/database][?sslmode=require]`, or the
    /// same as `host=… user=…`. Of several hosts, the first that takes writes is used.
    ///
    /// TLS is used if the URL has an `sslmode` other than `disable`, or if the builder is given a
    /// certificate. The server's certificate and name are then always checked.
    pub fn builder(url: impl AsRef<str>) -> Builder {
        Builder(Options {
            url: url.as_ref().into(),
            username: None,
            password: None,
            #[cfg(feature = "tls")]
            authorities: Vec::new(),
            #[cfg(feature = "tls")]
            identity: None,
            prefix: "socket.io".into(),
            table_name: "socket_io_attachments".into(),
            payload_threshold: LONGEST_NOTIFICATION,
            cleanup_interval: Duration::from_secs(30),
            timeout: Duration::from_secs(5),
            max_message: None,
        })
    }
}

impl Builder {
    /// What the channels' names start with, in at most 61 bytes: Node's `channelPrefix`. Clusters
    /// with different ones can share a database. Default: `socket.io`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.0.prefix = prefix.into();
        self
    }

    /// The table for long and binary messages, as `table` or `schema.table`. Each part is quoted,
    /// so its case counts. Default: `socket_io_attachments`.
    pub fn table_name(mut self, name: impl Into<String>) -> Self {
        self.0.table_name = name.into();
        self
    }

    /// A message of more bytes than this goes through the table. Default: 7,999, which is the most
    /// that a notification holds.
    pub fn payload_threshold(mut self, bytes: usize) -> Self {
        self.0.payload_threshold = bytes.min(LONGEST_NOTIFICATION);
        self
    }

    /// How often a server deletes the table's rows that are older than this. A node that falls
    /// further behind misses those messages. Default: 30 s.
    pub fn cleanup_interval(mut self, interval: Duration) -> Self {
        self.0.cleanup_interval = interval.clamp(SHORTEST_DURATION, LONGEST_DURATION);
        self
    }

    /// The user, in place of the URL's.
    pub fn username(mut self, username: impl Into<String>) -> Self {
        self.0.username = Some(username.into());
        self
    }

    /// The password, in place of the URL's.
    pub fn password(mut self, password: impl Into<String>) -> Self {
        self.0.password = Some(password.into());
        self
    }

    /// The certificates to trust, as PEM, in place of the system's. Call it again to add more.
    #[cfg(feature = "tls")]
    pub fn ca_pem(mut self, pem: impl AsRef<[u8]>) -> Self {
        self.0.authorities.push(pem.as_ref().into());
        self
    }

    /// The certificate to show to PostgreSQL, and its key, as PEM.
    #[cfg(feature = "tls")]
    pub fn identity_pem(mut self, pem: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.0.identity = Some((pem.as_ref().into(), key.as_ref().into()));
        self
    }

    /// How long PostgreSQL may take to connect or answer before it counts as down. It is pinged
    /// twice in that time, and at least once a second. Default: 5 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.timeout = timeout.clamp(SHORTEST_DURATION, LONGEST_DURATION);
        self
    }

    /// The largest message that is published, in bytes. Default: 16 MiB, or 16 times the server's
    /// `max_payload` if that is more, up to 380 MiB.
    pub fn max_message(mut self, bytes: usize) -> Self {
        self.0.max_message = Some(bytes);
        self
    }

    /// Checks that `LISTEN` works, creates the table if it is missing, tries writing to it, and
    /// gives the adapter for one server.
    pub async fn connect(self) -> Result<PostgresAdapter, Error> {
        PostgresAdapter::connect(Database::new(self.0)?).await
    }

    /// Connects an emitter, for a process that has no server. It too creates a missing table.
    pub async fn emitter(self) -> Result<Emitter, Error> {
        Emitter::connect(Database::new(self.0)?).await
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("prefix", &self.0.prefix)
            .field("table_name", &self.0.table_name)
            .finish_non_exhaustive()
    }
}
