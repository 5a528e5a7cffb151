use std::sync::Arc;

use engineio_tokio::client::rustls::crypto::CryptoProvider;
use engineio_tokio::client::rustls::pki_types::CertificateDer;
use engineio_tokio::client::rustls::pki_types::pem::PemObject;
use engineio_tokio::client::rustls::server::WebPkiClientVerifier;
use engineio_tokio::client::rustls::sign::{CertifiedKey, SingleCertAndKey};
use engineio_tokio::client::rustls::{
    ALL_VERSIONS, ClientConfig, RootCertStore, ServerConfig, SupportedProtocolVersion,
};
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
        serve(config.unwrap()).await
    }
}

async fn serve(config: ServerConfig) -> String {
    let acceptor = TlsAcceptor::from(Arc::new(config));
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

/// Serves `pem` whatever it holds, and whether or not `key` is its key.
async fn serve_as(pem: &str, key: &KeyPair, version: &'static SupportedProtocolVersion) -> String {
    let chain = vec![CertificateDer::from_pem_slice(pem.as_bytes()).unwrap()];
    let key = key.serialize_der().try_into().unwrap();
    let key = provider().key_provider.load_private_key(key).unwrap();
    let identity = SingleCertAndKey::from(CertifiedKey::new(chain, key));
    let builder =
        ServerConfig::builder_with_provider(provider()).with_protocol_versions(&[version]);
    serve(
        builder
            .unwrap()
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(identity)),
    )
    .await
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
async fn a_self_signed_certificate_that_was_given_is_trusted_for_its_names_and_dates() {
    for (names, common_name, years, asked, refusal) in [
        (
            &["a.example"][..],
            "b.example",
            (2000, 2999),
            "a.example",
            None,
        ),
        (
            &["a.example"],
            "b.example",
            (2000, 2999),
            "b.example",
            Some("one of its names"),
        ),
        (&[], "B.example", (2000, 2999), "b.example", None),
        (&[], "*.b.example", (2000, 2999), "a.b.example", None),
        (
            &[],
            "*.b.example",
            (2000, 2999),
            "a.a.b.example",
            Some("one of its names"),
        ),
        (
            &[],
            "*.0.0.1",
            (2000, 2999),
            "127.0.0.1",
            Some("one of its names"),
        ),
        (&["a.example"], "", (2000, 2001), "a.example", Some("renew")),
        (&["a.example"], "", (2998, 2999), "a.example", Some("clock")),
    ] {
        let names: Vec<_> = names.iter().map(ToString::to_string).collect();
        let (mut params, key) = (
            CertificateParams::new(names).unwrap(),
            KeyPair::generate().unwrap(),
        );
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, common_name);
        params.not_before = rcgen::date_time_ymd(years.0, 1, 1);
        params.not_after = rcgen::date_time_ymd(years.1, 1, 1);
        let pem = params.self_signed(&key).unwrap().pem();
        let tls = Tls::default().ca_pem(&pem).unwrap().server_name(asked);
        let url = serve_as(&pem, &key, ALL_VERSIONS[0]).await;
        match (with(&url, tls).connect().await, refusal) {
            (Ok(_), None) => {}
            (Err(error), Some(words)) if error.to_string().contains(words) => {
                assert_eq!(error.kind(), Kind::UntrustedCertificate);
            }
            (outcome, _) => panic!("{common_name} as {asked}: {outcome:?}"),
        }
    }
}

/// From `openssl x509 -req -signkey`, for 127.0.0.1 until 2119. Its key was not kept.
const VERSION_1: &str = "\
-----BEGIN CERTIFICATE-----
MIIBJTCBywIUfrKMw3ubRhc/xZ9sJ8mfdXkHTP4wCgYIKoZIzj0EAwIwFDESMBAG
A1UEAwwJMTI3LjAuMC4xMCAXDTIwMDEwMTAwMDAwMFoYDzIxMTkxMjA4MDAwMDAw
WjAUMRIwEAYDVQQDDAkxMjcuMC4wLjEwWTATBgcqhkjOPQIBBggqhkjOPQMBBwNC
AARh3+qozO4mI9yKoNxCHwGO+V6D6FEjpX5j9yu4lPVPjybcdODWMrJY/F0PzH0k
Duyli/tPFmyB3QNPcvJJHeiyMAoGCCqGSM49BAMCA0kAMEYCIQCmhwNToBE4ZUrn
IMTwLP0ai5JI9nYj6vKdqxZ5eXIEqgIhAMSiCzvDWCKprYCgivwTcDjcWTvFItMO
I4KPZ/icscZv
-----END CERTIFICATE-----
";

#[tokio::test]
async fn a_certificate_that_was_given_is_no_use_without_its_key() {
    let [key, other_key] =
        [(); 2].map(|()| KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap());
    let params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let version_3 = params.self_signed(&key).unwrap().pem();
    for pem in [VERSION_1, &version_3] {
        for version in ALL_VERSIONS {
            let url = serve_as(pem, &other_key, version).await;
            let error = with(&url, Tls::default().ca_pem(pem).unwrap())
                .connect()
                .await;
            let error = error.unwrap_err().to_string();
            assert!(error.contains("BadSignature"), "{version:?}: {error}");
        }
        let identity = Tls::default().identity_pem(pem, other_key.serialize_pem());
        assert!(matches!(identity, Err(PemError::Unusable(_))));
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
        format!("{ours:?}"),
        format!("{other}{ours}").replace('\n', " "),
        format!("{other}{ours}").replace('\n', ""),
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
    let old_style = key.replacen(
        "-\n",
        "-\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n",
        1,
    );
    let both = format!("{certificate}{old_style}");
    assert_eq!(error(&both, &both), PemError::EncryptedKey);
    assert!(matches!(
        error(&certificate[..100], &key),
        PemError::Damaged(_)
    ));
    assert!(matches!(
        error(&authority.0.pem(), &key),
        PemError::Unusable(_)
    ));
}
