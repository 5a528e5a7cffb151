//! Where a Redis server is, with what it takes to log in there.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use redis::io::tcp::TcpSettings;
use redis::{
    Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, ProtocolVersion,
    RedisConnectionInfo,
};

use crate::error::Error;
use crate::options::{Credentials, Options};

/// A Redis server's host and port, with the credentials and TLS settings for it. Comparisons look
/// only at the host and port.
#[derive(Clone)]
pub(crate) struct Address(Arc<(String, ConnectionInfo)>);

impl Address {
    pub(crate) fn parse(options: &Options, url: &str) -> Result<Self, Error> {
        let info = url.into_connection_info().map_err(Error::config)?;
        let settings = settings(info.redis_settings().clone(), &options.credentials);
        let tcp = TcpSettings::default().set_nodelay(true);
        let info = info.set_redis_settings(settings).set_tcp_settings(tcp);
        #[cfg(feature = "tls")]
        let info = with_certificates(options, info)?;
        Ok(Self::new(info))
    }

    fn new(info: ConnectionInfo) -> Self {
        Self(Arc::new((info.addr().to_string(), info)))
    }

    /// Another server, with this one's credentials. An empty `new_host` keeps this one's host,
    /// which is what Redis means by an empty host in `MOVED` and `CLUSTER SLOTS`.
    pub(crate) fn at(&self, new_host: &str, new_port: u16) -> Self {
        let mut address = self.info().addr().clone();
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
            &mut address
        {
            *port = new_port;
            if !new_host.is_empty() {
                *host = new_host.into();
            }
        }
        Self::new(self.info().clone().set_addr(address))
    }

    /// The same host and port, to be logged in to as a sentinel: with `credentials` in place of the
    /// primary's, and with no database, since a sentinel refuses `SELECT`.
    pub(crate) fn as_sentinel(&self, credentials: &Credentials) -> Self {
        let settings = settings(RedisConnectionInfo::default(), credentials);
        Self::new(self.info().clone().set_redis_settings(settings))
    }

    pub(crate) fn credentials(&self) -> Credentials {
        let settings = self.info().redis_settings();
        Credentials {
            username: settings.username().map(Into::into),
            password: settings.password().map(Into::into),
        }
    }

    pub(crate) fn is_tls(&self) -> bool {
        matches!(self.info().addr(), ConnectionAddr::TcpTls { .. })
    }

    pub(crate) fn client(&self) -> Result<Client, Error> {
        Client::open(self.info().clone()).map_err(Error::config)
    }

    fn name(&self) -> &str {
        &self.0.0
    }

    fn info(&self) -> &ConnectionInfo {
        &self.0.1
    }
}

fn settings(settings: RedisConnectionInfo, credentials: &Credentials) -> RedisConnectionInfo {
    // Only RESP3 brings sharded messages, and lets a subscriber be pinged like any connection.
    let mut settings = settings.set_protocol(ProtocolVersion::RESP3);
    if let Some(username) = &credentials.username {
        settings = settings.set_username(username);
    }
    if let Some(password) = &credentials.password {
        settings = settings.set_password(password);
    }
    settings
}

#[cfg(feature = "tls")]
fn with_certificates(options: &Options, info: ConnectionInfo) -> Result<ConnectionInfo, Error> {
    if matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
        // `redis` uses the process's provider, and panics if it cannot tell which that is.
        #[allow(deprecated, reason = "ring needs no C toolchain beyond a compiler")]
        let _ = rustls::crypto::ring::default_provider().install_default();
    }
    let Some(certificates) = &options.certificates else {
        return Ok(info);
    };
    let client = Client::build_with_tls(info, certificates.clone()).map_err(Error::config)?;
    Ok(client.get_connection_info().clone())
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Address {}

impl PartialOrd for Address {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Address {
    fn cmp(&self, other: &Self) -> Ordering {
        self.name().cmp(other.name())
    }
}
