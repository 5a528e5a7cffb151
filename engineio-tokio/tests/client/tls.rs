use std::sync::Arc;

use engineio_tokio::client::rustls::crypto::CryptoProvider;
use engineio_tokio::client::rustls::server::WebPkiClientVerifier;
use engineio_tokio::client::rustls::{ClientConfig, RootCertStore, ServerConfig};
use engineio_tokio::client::{Builder, ConnectErrorKind as Kind, PemError, Tls};
use engineio_tokio::server::Server;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use rcgen::{BasicConstraints, Certificate, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tokio_rustls::TlsAcceptor;

use crate::support::{TRANSPORTS, assert_echoes, client, echo, listener};

struct Authority(CertifiedIssuer<'static, KeyPair>);

#[allow(deprecated, reason = "it is the provider that the client uses")]
fn provider() -> Arc<CryptoProvider> {
    engineio_tokio::client::rustls::crypto::ring::default_provider().into()
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    fn issue(&self) -> (Certificate, KeyPair) {
        let (params, key) = (
            CertificateParams::new(["127.0.0.1".to_owned()]),
            KeyPair::generate().unwrap(),
        );
        (params.unwrap().signed_by(&key, &self.0).unwrap(), key)
    }

    fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots
    }

    fn trusted(&self) -> Tls {
        Tls::default().ca_pem(self.0.pem()).unwrap()
    }

    async fn serve(&self, mutual: bool) -> String {
        let builder = ServerConfig::builder_with_provider(provider());
        let verifier = match mutual {
            true => WebPkiClientVerifier::builder_with_provider(self.roots().into(), provider())
                .build()
                .unwrap(),
            false => WebPkiClientVerifier::no_client_auth(),
        };
        let (certificate, key) = self.issue();
        let config = builder
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(
                vec![certificate.into()],
                key.serialize_der().try_into().unwrap(),
            );
        let acceptor = TlsAcceptor::from(Arc::new(config.unwrap()));
        let (server, (listener, address)) = (echo(Server::builder()), listener().await);
        tokio::spawn(async move {
            loop {
                let stream = acceptor.accept(listener.accept().await.unwrap().0);
                let service = server.service();
                tokio::spawn(async move {
                    let stream = TokioIo::new(stream.await.ok()?);
                    let connection = http1::Builder::new().serve_connection(stream, service);
                    connection.with_upgrades().await.ok()
                });
            }
        });
        format!("https://{address}")
    }
}

fn with(url: &str, tls: impl Into<Tls>) -> Builder {
    client(url, TRANSPORTS[2]).network(|network| network.tls(tls))
}

#[tokio::test]
async fn a_custom_authority_and_a_client_certificate_work_on_each_transport() {
    let authority = Authority::new("ours");
    let (url, (certificate, key)) = (authority.serve(true).await, authority.issue());
    let tls = authority
        .trusted()
        .identity_pem(certificate.pem(), key.serialize_pem())
        .unwrap();
    for transports in TRANSPORTS {
        let builder = client(&url, transports).network(|network| network.tls(tls.clone()));
        assert_eq!(Some(&assert_echoes(builder).await), transports.last());
    }
    assert!(with(&url, authority.trusted()).connect().await.is_err());
}

#[tokio::test]
async fn a_whole_client_config_is_used_as_it_is() {
    let authority = Authority::new("ours");
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let config = builder
        .unwrap()
        .with_root_certificates(authority.roots())
        .with_no_client_auth();
    assert_echoes(with(&authority.serve(false).await, config)).await;
}

#[tokio::test]
async fn a_certificate_from_another_authority_or_for_another_name_is_untrusted() {
    let authority = Authority::new("ours");
    let url = authority.serve(false).await;
    let other_name = authority.trusted().server_name("other.example");
    for tls in [
        Tls::default(),
        Authority::new("other").trusted(),
        other_name,
    ] {
        let error = with(&url, tls).connect().await.unwrap_err();
        assert_eq!(error.kind(), Kind::UntrustedCertificate, "{error}");
    }
}

#[tokio::test]
async fn pem_loads_however_it_was_saved() {
    let authority = Authority::new("ours");
    let url = authority.serve(false).await;
    let (ours, other) = (authority.0.pem(), Authority::new("other").0.pem());
    let utf16 = format!("\u{feff}{ours}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let texts = [
        ours.replace('\n', "\r\n"),
        ours.replace('\n', "\r"),
        ours.replace('\n', " \n\t"),
        format!("\u{feff}{ours}"),
        format!("# Café\n{other}\n{ours}{other}"),
        format!("\u{feff}{}\u{feff}{ours}", other.trim()),
    ];
    for pem in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        with(&url, Tls::default().ca_pem(pem).unwrap())
            .connect()
            .await
            .unwrap();
    }
}

#[test]
fn pem_that_cannot_be_used_says_why() {
    let authority = Authority::new("ours");
    let (certificate, key) = authority.issue();
    let (certificate, key) = (certificate.pem(), key.serialize_pem());
    let error =
        |certificate: &str, key: &str| Tls::default().identity_pem(certificate, key).unwrap_err();
    assert_eq!(error(&key, &key), PemError::NoCertificate);
    assert_eq!(error(&certificate, &certificate), PemError::NoKey);
    assert_eq!(
        error(&certificate, &key.replace("PRIVATE", "ENCRYPTED PRIVATE")),
        PemError::EncryptedKey
    );
    assert!(matches!(
        error(&certificate[..100], &key),
        PemError::Damaged(_)
    ));
    assert!(matches!(
        error(&authority.0.pem(), &key),
        PemError::Unusable(_)
    ));
}
