//! The builder's options, checked and turned into what connections and statements need.

use socketio_tokio::parser::Namespace;
use tokio_postgres::Config;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use crate::builder::Options;
use crate::error::{Error, describe};
use crate::table::Table;

/// PostgreSQL's limit on a name. `LISTEN` cuts a longer one short, and `pg_notify` refuses it.
const MAX_CHANNEL_LEN: usize = 63;
const DEFAULT_MESSAGE: usize = 16 << 20;
/// An event may have many attachments, each as large as the server's `max_payload`.
const PAYLOADS_IN_A_MESSAGE: usize = 16;
/// Node.js reads a row as hexadecimal text, which must stay below PostgreSQL's limit of 1 GB.
const LARGEST_DEFAULT_MESSAGE: usize = 380 << 20;

#[cfg(feature = "tls")]
pub(crate) type Tls = tokio_postgres_rustls::MakeRustlsConnect;
#[cfg(not(feature = "tls"))]
pub(crate) type Tls = tokio_postgres::NoTls;

pub(crate) struct Database {
    pub(crate) options: Options,
    pub(crate) config: Config,
    pub(crate) tls: Tls,
    pub(crate) table: Table,
}

impl Database {
    pub(crate) fn new(options: Options) -> Result<Self, Error> {
        let longest_prefix = MAX_CHANNEL_LEN - "#/".len();
        if options.prefix.len() > longest_prefix || options.prefix.contains('\0') {
            let rule = format!("the prefix must have at most {longest_prefix} bytes, and no NUL");
            return Err(Error::Config(rule));
        }
        let mut config = parse_url(&options.url)?;
        if let Some(username) = &options.username {
            config.user(username);
        }
        if let Some(password) = &options.password {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("socket.io");
        }
        // A standby refuses `LISTEN` and `NOTIFY`.
        config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        // So that a silent host leaves time to try the next ones.
        let hosts = config.get_hosts().len().max(1) as u32;
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(options.timeout / hosts);
        }
        Ok(Self {
            tls: tls(&options, &mut config)?,
            table: Table::new(&options.table_name)?,
            config,
            options,
        })
    }

    /// A namespace's channel, as Node.js names it. Clients can choose namespaces, so a name that
    /// PostgreSQL would refuse is cut short. Namespaces may then share a channel, and their
    /// messages are told apart by `nsp`.
    pub(crate) fn channel(&self, namespace: &Namespace) -> String {
        let name = namespace.as_str().split('\0').next().unwrap_or_default();
        let mut channel = format!("{}#{name}", self.options.prefix);
        channel.truncate(channel.floor_char_boundary(MAX_CHANNEL_LEN));
        channel
    }

    pub(crate) fn max_message(&self, max_payload: usize) -> usize {
        let following = max_payload.saturating_mul(PAYLOADS_IN_A_MESSAGE);
        let following = following.clamp(DEFAULT_MESSAGE, LARGEST_DEFAULT_MESSAGE);
        self.options.max_message.unwrap_or(following)
    }
}

/// A name as an SQL identifier.
pub(crate) fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn parse_url(url: &str) -> Result<Config, Error> {
    // A URL with another scheme, or none, would be read as `key=value` pairs, and the error would
    // quote the password as part of the first key.
    let is_url = url.starts_with("postgres://") || url.starts_with("postgresql://");
    let first_key = url.split('=').next().unwrap_or_default();
    if !is_url && first_key.contains([':', '/', '@']) {
        return Err(Error::Config("the URL must start with postgres://".into()));
    }
    // `tokio-postgres` lacks these two modes, and our `require` checks all that they ask for.
    let url = url
        .replace("sslmode=verify-full", "sslmode=require")
        .replace("sslmode=verify-ca", "sslmode=require");
    let mut config: Config = url.parse().map_err(|it| Error::Config(describe(&it)))?;
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        return Err(Error::Config("the URL names no host".into()));
    }
    // Node's `pg` does the same. With the library's default, `prefer`, a local server's
    // self-signed certificate would fail the check.
    if !url.contains("sslmode") {
        config.ssl_mode(SslMode::Disable);
    }
    Ok(config)
}

#[cfg(feature = "tls")]
fn tls(options: &Options, config: &mut Config) -> Result<Tls, Error> {
    fn invalid(error: impl std::fmt::Display) -> Error {
        Error::Config(error.to_string())
    }

    let mut tls = socketio_tokio::client::Tls::default();
    for pem in &options.authorities {
        tls = tls.ca_pem(pem).map_err(invalid)?;
    }
    if let Some((certificate, key)) = &options.identity {
        tls = tls.identity_pem(certificate, key).map_err(invalid)?;
    }
    if !options.authorities.is_empty() || options.identity.is_some() {
        config.ssl_mode(SslMode::Require);
    }
    if config.get_ssl_mode() == SslMode::Disable {
        // Spares reading them from disk.
        tls = tls.system_roots(false);
    }
    let mut rustls = (*tls.into_config().map_err(invalid)?).clone();
    // PostgreSQL 17 and later refuse a client that offers only another protocol.
    rustls.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(Tls::new(rustls))
}

#[cfg(not(feature = "tls"))]
fn tls(_: &Options, config: &mut Config) -> Result<Tls, Error> {
    match config.get_ssl_mode() {
        SslMode::Require => Err(Error::Config("TLS needs the feature `tls`".into())),
        _ => Ok(tokio_postgres::NoTls),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PostgresAdapter;

    #[test]
    fn any_namespace_has_a_channel_that_postgres_takes() {
        let database = Database::new(PostgresAdapter::builder("host=db").0).unwrap();
        let channel = |name: &str| database.channel(&Namespace::new(name).unwrap());
        assert_eq!(channel("/shop"), "socket.io#/shop");
        assert_eq!(channel("/a\0b"), "socket.io#/a");
        let long = channel(&format!("/a{}", "é".repeat(100)));
        assert_eq!(long, format!("socket.io#/a{}", "é".repeat(25)));
    }

    #[test]
    fn tls_is_used_only_if_the_url_asks_for_it() {
        for (query, mode) in [
            ("", SslMode::Disable),
            ("?sslmode=prefer", SslMode::Prefer),
            ("?sslmode=verify-ca", SslMode::Require),
            ("?sslmode=verify-full", SslMode::Require),
        ] {
            let config = parse_url(&format!("postgresql://db/app{query}")).unwrap();
            assert_eq!(config.get_ssl_mode(), mode, "{query}");
        }
    }
}
