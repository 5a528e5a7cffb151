//! Trusts a self-signed server certificate that the application gave as an authority.
//!
//! OpenSSL's defaults mark such a certificate as an authority's, name its host only in the common
//! name, or make it version 1. rustls refuses all three, while curl and Node.js take them.

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::{ExtendedKeyUsage, SubjectAltName};
use x509_cert::{Certificate, TbsCertificate, Version};

/// The extended key usage `serverAuth`.
const SERVER_AUTH: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.3.1");

#[derive(Debug)]
pub(super) struct Verifier {
    pub(super) roots: RootCertStore,
    /// What the application gave to `ca_pem`.
    pub(super) given: Vec<CertificateDer<'static>>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    /// The certificate, if it is self-signed and byte for byte one that was given.
    fn self_signed(&self, der: &CertificateDer<'_>) -> Option<TbsCertificate> {
        let given = self.given.iter().find(|given| *given == der)?;
        parse(given).filter(|it| it.issuer() == it.subject())
    }

    /// Like `self_signed`, but only for an X.509 version 1 certificate. rustls cannot parse those,
    /// so the handshake's signature has to be checked here, with the key taken from it.
    fn version_1(&self, der: &CertificateDer<'_>) -> Option<TbsCertificate> {
        self.self_signed(der)
            .filter(|it| it.version() == Version::V1)
    }

    /// rustls's usual checks: a chain to one of `roots`, and the server's name.
    fn verify_chain(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<(), Error> {
        let (parsed, all) = (ParsedCertificate::try_from(der)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, all)?;
        verify_server_name(&parsed, name)
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.self_signed(der) {
            // It is the very certificate that the application trusts, so there is no chain to
            // check. The handshake's signature still proves that the server has its key.
            Some(certificate) => {
                verify_dates(&certificate, now)?;
                verify_purpose(&certificate)?;
                verify_name(&certificate, der, name)?;
            }
            None => self.verify_chain(der, intermediates, name, now)?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(certificate) = self.version_1(der) else {
            return crypto::verify_tls12_signature(message, der, signed, &self.algorithms);
        };
        let key = &certificate.subject_public_key_info().subject_public_key;
        // In TLS 1.2 a scheme does not fix the curve, so it has several algorithms.
        let schemes = self.algorithms.mapping.iter();
        let mut algorithms = schemes
            .filter(|it| it.0 == signed.scheme)
            .flat_map(|it| it.1);
        match algorithms.any(|it| {
            it.verify_signature(key.raw_bytes(), message, signed.signature())
                .is_ok()
        }) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.algorithms;
        match self.version_1(der).and_then(|_| public_key(der)) {
            Some(key) => crypto::verify_tls13_signature_with_raw_key(
                message,
                &key.into(),
                signed,
                algorithms,
            ),
            None => crypto::verify_tls13_signature(message, der, signed, algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn parse(der: &[u8]) -> Option<TbsCertificate> {
    Some(Certificate::from_der(der).ok()?.tbs_certificate().clone())
}

/// The `SubjectPublicKeyInfo` of a certificate of any version.
pub(super) fn public_key(der: &[u8]) -> Option<Vec<u8>> {
    parse(der)?.subject_public_key_info().to_der().ok()
}

fn verify_dates(certificate: &TbsCertificate, time: UnixTime) -> Result<(), CertificateError> {
    let validity = certificate.validity();
    let [not_before, not_after] = [validity.not_before, validity.not_after]
        .map(|date| UnixTime::since_unix_epoch(date.to_unix_duration()));
    if time < not_before {
        Err(CertificateError::NotValidYetContext { time, not_before })
    } else if time > not_after {
        Err(CertificateError::ExpiredContext { time, not_after })
    } else {
        Ok(())
    }
}

/// A certificate that lists extended key usages must list `serverAuth`.
fn verify_purpose(certificate: &TbsCertificate) -> Result<(), CertificateError> {
    match certificate.get_extension() {
        Ok(None) => Ok(()),
        Ok(Some((_, ExtendedKeyUsage(purposes)))) if purposes.contains(&SERVER_AUTH) => Ok(()),
        _ => Err(CertificateError::InvalidPurpose),
    }
}

/// Checks the server's name against `subjectAltName`, or against the common name if the certificate
/// has no such extension.
fn verify_name(
    certificate: &TbsCertificate,
    der: &CertificateDer<'_>,
    name: &ServerName<'_>,
) -> Result<(), Error> {
    if !matches!(certificate.get_extension::<SubjectAltName>(), Ok(None)) {
        return verify_server_name(&ParsedCertificate::try_from(der)?, name);
    }
    let common = certificate.subject().common_name().ok().flatten();
    let presented: Vec<_> = common.iter().map(|it| it.value().into_owned()).collect();
    let host = name.to_str();
    let is_ours = |common: &String| match (common.strip_prefix("*."), host.split_once('.'), name) {
        (Some(domain), Some((_, ours)), ServerName::DnsName(_)) => {
            domain.eq_ignore_ascii_case(ours)
        }
        _ => common.eq_ignore_ascii_case(&host),
    };
    if presented.iter().any(is_ours) {
        return Ok(());
    }
    let expected = name.to_owned();
    Err(CertificateError::NotValidForNameContext {
        expected,
        presented,
    }
    .into())
}
