use std::fmt;
use std::time::Duration;

#[cfg(feature = "tls")]
use socketio_tokio::engineio_tokio::plain_pem;

use crate::adapter::RedisAdapter;
use crate::emitter::Emitter;
use crate::error::Error;
use crate::options::{Mode, Options};

const SHORTEST_TIMEOUT: Duration = Duration::from_millis(10);
/// As good as never, and still safe to double and to add to the time.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);
/// Redis refuses a number that is not a signed 64-bit one.
const LONGEST_STREAM: usize = isize::MAX as usize;

/// Sets up a [`RedisAdapter`] or an [`Emitter`]. The defaults are the Node.js adapters'.
#[derive(Clone)]
#[must_use]
pub struct Builder(Options);

impl RedisAdapter {
    /// Starts with the default options. The URL is `redis://[[user]:password@]host[:port][/db]`,
    /// or `rediss://` for TLS. It may name any one node of a Redis Cluster.
    ///
    /// With TLS, ring becomes the process's default `CryptoProvider`, unless one is installed.
    pub fn builder(url: impl AsRef<str>, mode: Mode) -> Builder {
        Builder(Options::new(url.as_ref().into(), mode))
    }
}

impl Builder {
    /// Another node of the same Redis Cluster, or another sentinel, to try when those before it
    /// cannot be reached.
    pub fn seed(mut self, url: impl AsRef<str>) -> Self {
        self.0.urls.push(url.as_ref().into());
        self
    }

    /// Makes the URL and the [seeds](Self::seed) those of Redis Sentinel, which is asked for the
    /// primary of this name. The URL's scheme is for both; its user, password and database are for
    /// the primary.
    ///
    /// ```no_run
    /// use socketio_adapter_redis::{Mode, RedisAdapter};
    ///
    /// # async fn run() -> Result<(), socketio_adapter_redis::Error> {
    /// let redis = RedisAdapter::builder("redis://10.0.0.1:26379", Mode::Sharded)
    ///     .seed("redis://10.0.0.2:26379")
    ///     .sentinel("mymaster")
    ///     .connect()
    ///     .await?;
    /// # Ok(()) }
    /// ```
    pub fn sentinel(mut self, primary: impl Into<String>) -> Self {
        self.0.sentinel = Some(primary.into());
        self
    }

    /// The sentinels' user, which goes with [`sentinel_password`](Self::sentinel_password).
    pub fn sentinel_username(mut self, username: impl Into<String>) -> Self {
        self.0.sentinel_credentials.username = Some(username.into());
        self
    }

    /// The sentinels' password. Default: none, or the primary's user and password if they want one.
    pub fn sentinel_password(mut self, password: impl Into<String>) -> Self {
        self.0.sentinel_credentials.password = Some(password.into());
        self
    }

    /// What the channels' names start with, and the stream's name: Node's `key` or
    /// `channelPrefix`. Clusters with different ones can share a Redis. Default: `socket.io`.
    pub fn prefix(mut self, prefix: impl Into<String>) -> Self {
        self.0.prefix = prefix.into();
        self
    }

    /// The user, in place of the URL's.
    pub fn username(mut self, username: impl Into<String>) -> Self {
        self.0.credentials.username = Some(username.into());
        self
    }

    /// The password, in place of the URL's.
    pub fn password(mut self, password: impl Into<String>) -> Self {
        self.0.credentials.password = Some(password.into());
        self
    }

    /// The certificates to trust, as PEM, in place of the system's. Call it again to add more.
    #[cfg(feature = "tls")]
    pub fn ca_pem(mut self, pem: impl AsRef<[u8]>) -> Self {
        let trusted = self.certificates().root_cert.get_or_insert_default();
        trusted.extend(plain_pem(pem.as_ref()).bytes());
        self
    }

    /// The certificate to show to Redis, and its key, as PEM.
    #[cfg(feature = "tls")]
    pub fn identity_pem(mut self, pem: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.certificates().client_tls = Some(redis::ClientTlsConfig {
            client_cert: plain_pem(pem.as_ref()).into(),
            client_key: plain_pem(key.as_ref()).into(),
        });
        self
    }

    #[cfg(feature = "tls")]
    fn certificates(&mut self) -> &mut redis::TlsCertificates {
        self.0.certificates.get_or_insert(redis::TlsCertificates {
            client_tls: None,
            root_cert: None,
        })
    }

    /// How long Redis may take to connect or answer before it counts as down. It is pinged twice
    /// in that time, and at least once a second. Default: 5 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.timeout = timeout.clamp(SHORTEST_TIMEOUT, LONGEST_TIMEOUT);
        self
    }

    /// The largest message that is published, in bytes. Redis disconnects every subscriber of one
    /// above its `client-output-buffer-limit`, 32 MB by default.
    ///
    /// Default: 16 MiB, or 16 times the server's `max_payload` if that is more, up to 380 MiB. On a
    /// channel, at most three quarters of that limit of Redis's, which [`connect`](Self::connect)
    /// asks for.
    pub fn max_message(mut self, bytes: usize) -> Self {
        self.0.max_message = Some(bytes);
        self
    }

    /// In the sharded mode, whether each socket's id gets a channel too: Node's
    /// `subscriptionMode: "dynamic-private"`. Default: `false`, which is its `"dynamic"`.
    pub fn private_channels(mut self, private_channels: bool) -> Self {
        self.0.private_channels = private_channels;
        self
    }

    /// The stream's key. Default: the [`prefix`](Self::prefix).
    pub fn stream_name(mut self, name: impl Into<String>) -> Self {
        self.0.stream_name = Some(name.into());
        self
    }

    /// About how many messages the stream keeps. It bounds both the outage that a node rides out
    /// and what a client can recover. Default: 10,000.
    pub fn max_len(mut self, entries: usize) -> Self {
        self.0.max_len = entries.clamp(1, LONGEST_STREAM);
        self
    }

    /// How many bytes of the stream a node holds while clients return. A client that has been away
    /// for more than that does not recover. Default: 128 MiB, or 8 times
    /// [`max_message`](Self::max_message) if that is more.
    pub fn max_replay_bytes(mut self, bytes: usize) -> Self {
        self.0.max_replay_bytes = Some(bytes);
        self
    }

    /// What the keys of stored sessions start with. Default: `sio:session:`.
    pub fn session_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.0.session_prefix = prefix.into();
        self
    }

    /// Tries the commands that this mode needs, and gives the adapter for one server. If Redis
    /// refuses one, the error names it.
    pub async fn connect(self) -> Result<RedisAdapter, Error> {
        RedisAdapter::connect(self.0).await
    }

    /// Connects an emitter, for a process that has no server.
    pub async fn emitter(self) -> Result<Emitter, Error> {
        Emitter::connect(self.0).await
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("Builder");
        builder.field("mode", &self.0.mode).finish_non_exhaustive()
    }
}
