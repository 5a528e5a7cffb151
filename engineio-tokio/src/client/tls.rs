use std::fmt;
use std::sync::{Arc, OnceLock};

use engineio::client::{ConnectError, ConnectErrorKind as Kind};
use tokio::net::TcpStream;
use tokio::sync::OnceCell;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore};

use super::pem::{self, PemError};
pub(super) use super::tls_diagnosis::diagnose;
use super::verifier::{self, Verifier};
use crate::link::Io;

/// A client's TLS options: which servers it trusts, and its own certificate. By default it trusts
/// the system's roots.
///
/// PEM text may have any line endings, a byte-order mark, and several sections. For anything
/// else, convert a whole [`ClientConfig`]. It uses the process's default `CryptoProvider` if one is
/// installed, and otherwise ring.
///
/// ```no_run
/// use engineio_tokio::client::{Client, Tls};
/// use std::fs::read;
///
/// let tls = Tls::default()
///     .ca_pem(read("ca.pem")?)?
///     .identity_pem(read("client.pem")?, read("client.key")?)?;
/// let builder = Client::builder("https://example.com").network(|network| network.tls(tls));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Tls {
    authorities: RootCertStore,
    /// The certificates behind `authorities`, which keeps only parts of them. `Verifier` compares a
    /// self-signed server certificate with these.
    certificates: Vec<CertificateDer<'static>>,
    system_roots: Option<bool>,
    identity: Option<Arc<CertifiedKey>>,
    /// A complete configuration from the application, which replaces the fields above.
    whole: Option<Arc<ClientConfig>>,
    server_name: Option<String>,
}

impl Default for Tls {
    fn default() -> Self {
        Self {
            authorities: RootCertStore::empty(),
            certificates: Vec::new(),
            system_roots: None,
            identity: None,
            whole: None,
            server_name: None,
        }
    }
}

impl Tls {
    /// Trusts every authority in `pem`, in place of the system's roots. Call it again to add more.
    /// A server's own self-signed certificate is trusted for its names and dates.
    pub fn ca_pem(mut self, pem: impl AsRef<[u8]>) -> Result<Self, PemError> {
        for certificate in pem::certificates(pem.as_ref())? {
            self.authorities
                .add(certificate.clone())
                .map_err(unusable)?;
            self.certificates.push(certificate);
        }
        Ok(self)
    }

    /// Whether to trust the system's roots. Default: only if there is no
    /// [`ca_pem`](Self::ca_pem).
    pub fn system_roots(mut self, trust: bool) -> Self {
        self.system_roots = Some(trust);
        self
    }

    /// The client's certificate, followed by any intermediates, and its key. One file that holds
    /// both can be passed twice. The certificate may be of any X.509 version, since only the server
    /// verifies it.
    pub fn identity_pem(
        mut self,
        certificates: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
    ) -> Result<Self, PemError> {
        // The key is read first. In a file that holds both, an encrypted key also makes reading the
        // certificates fail, with a less helpful error.
        let key = pem::key(key.as_ref())?;
        let chain = pem::certificates(certificates.as_ref())?;
        let key = provider().key_provider.load_private_key(key);
        let key = key.map_err(|error| {
            let kinds = "RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519";
            PemError::Unusable(format!("{error}: the key must be {kinds}"))
        })?;
        let certified = verifier::public_key(&chain[0]);
        let identity = CertifiedKey::new(chain, key);
        let is_a_pair = match (identity.key.public_key(), certified) {
            // A crypto provider need not expose a key's public half, and then nothing can be
            // checked.
            (None, _) => true,
            // Compared here first, because `keys_match` cannot parse a version 1 certificate.
            (Some(own), certified) if certified.as_deref() == Some(&*own) => true,
            _ => identity.keys_match().is_ok(),
        };
        if !is_a_pair {
            let advice = "the key is not that of the first certificate, which must be the client's";
            return Err(PemError::Unusable(advice.to_owned()));
        }
        self.identity = Some(Arc::new(identity));
        Ok(self)
    }

    /// The name to ask for, and to check the certificate against. Default: the URL's host.
    pub fn server_name(mut self, name: impl Into<String>) -> Self {
        self.server_name = Some(name.into());
        self
    }

    /// The rustls configuration that these options make, to share among many clients or with other
    /// requests to the same server. It may read the system's roots from disk.
    pub fn into_config(self) -> Result<Arc<ClientConfig>, rustls::Error> {
        if let Some(whole) = self.whole {
            return Ok(whole);
        }
        let mut roots = self.authorities;
        if self.system_roots.unwrap_or(roots.is_empty()) {
            roots.extend(system_roots().roots.iter().cloned());
        }
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?;
        let builder = match self.certificates.is_empty() {
            true => builder.with_root_certificates(roots),
            // `Verifier` makes the usual checks, and also accepts a self-signed certificate that
            // was given to `ca_pem`.
            false => builder
                .dangerous()
                .with_custom_certificate_verifier(Arc::new(Verifier {
                    roots,
                    given: self.certificates,
                    algorithms: provider().signature_verification_algorithms,
                })),
        };
        let mut config = match self.identity.map(SingleCertAndKey::from) {
            Some(identity) => builder.with_client_cert_resolver(Arc::new(identity)),
            None => builder.with_no_client_auth(),
        };
        // The client's requests and its WebSocket handshake are HTTP/1.1.
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}

/// Uses the configuration as it is, so only [`Tls::server_name`] still has an effect. It must not
/// offer HTTP/2.
impl From<Arc<ClientConfig>> for Tls {
    fn from(whole: Arc<ClientConfig>) -> Self {
        Self {
            whole: Some(whole),
            ..Self::default()
        }
    }
}

impl From<ClientConfig> for Tls {
    fn from(whole: ClientConfig) -> Self {
        Arc::new(whole).into()
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls")
            .field("authorities", &self.authorities.len())
            .field("has_identity", &self.identity.is_some())
            .finish_non_exhaustive()
    }
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    let installed = CryptoProvider::get_default().cloned();
    installed.unwrap_or_else(|| ring::default_provider().into())
}

fn unusable(error: rustls::Error) -> PemError {
    PemError::Unusable(error.to_string())
}

/// The system's root certificates, read from disk once for the process.
fn system_roots() -> &'static RootCertStore {
    static ROOTS: OnceLock<RootCertStore> = OnceLock::new();
    ROOTS.get_or_init(|| {
        let found = rustls_native_certs::load_native_certs();
        for error in found.errors {
            tracing::warn!(%error, "some of the system's root certificates could not be read");
        }
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(found.certs);
        roots
    })
}

/// Starts TLS on a stream. It builds its configuration on first use, so that a client that never
/// uses TLS never reads the system's roots.
pub(super) struct Connector {
    options: Tls,
    config: OnceCell<Arc<ClientConfig>>,
}

impl Connector {
    pub(super) fn new(options: Tls) -> Self {
        let config = OnceCell::new();
        Self { options, config }
    }

    /// The server name to verify for `host`, and the rustls configuration.
    pub(super) async fn prepare(
        &self,
        host: &str,
    ) -> Result<(ServerName<'static>, Arc<ClientConfig>), ConnectError> {
        let name = self.options.server_name.as_deref().unwrap_or(host);
        // A URL has brackets around an IPv6 address, and `ServerName` takes none.
        let name = ServerName::try_from(name.trim_matches(['[', ']']).to_owned());
        let name = name.map_err(|error| ConnectError::new(Kind::Config, error))?;
        let config = self.config.get_or_try_init(async || {
            let options = self.options.clone();
            // `into_config` may read the system's roots from disk.
            let config = tokio::task::spawn_blocking(|| options.into_config()).await;
            let config = config.map_err(|error| ConnectError::new(Kind::Tls, error))?;
            config.map_err(|error| ConnectError::new(Kind::Tls, error))
        });
        Ok((name, config.await?.clone()))
    }

    /// Runs the TLS handshake over `stream`. That is a future so that nothing is dialled if the TLS
    /// options are unusable.
    pub(super) async fn wrap(
        &self,
        host: &str,
        stream: impl Future<Output = Result<TcpStream, ConnectError>>,
    ) -> Result<Box<dyn Io>, ConnectError> {
        let (name, config) = self.prepare(host).await?;
        match TlsConnector::from(config)
            .connect(name, stream.await?)
            .await
        {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => Err(diagnose(&error).unwrap_or_else(|| {
                ConnectError::new(Kind::Tls, format!("{error}: does the server use TLS?"))
            })),
        }
    }
}
