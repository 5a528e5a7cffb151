//! Reads PEM certificates and keys, with errors that say how to mend the file.

use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::plain_pem;

/// Why PEM text gave no usable certificate or key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PemError {
    /// There is no `BEGIN CERTIFICATE` section.
    #[error(
        "no certificate found: expected PEM text with a BEGIN CERTIFICATE line; convert DER with `openssl x509`, and PFX with `openssl pkcs12`"
    )]
    NoCertificate,
    /// There is no `PRIVATE KEY` section.
    #[error("no private key found: expected PEM text with a BEGIN PRIVATE KEY line")]
    NoKey,
    /// The key needs a passphrase.
    #[error("the private key is encrypted: decrypt it first, with `openssl pkey`")]
    EncryptedKey,
    /// A section is cut short or garbled.
    #[error("the PEM text is damaged: {0}")]
    Damaged(String),
    /// It reads well, but TLS cannot use it: the key is another certificate's, for example.
    #[error("the certificate or key cannot be used: {0}")]
    Unusable(String),
}

pub(super) fn certificates(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, PemError> {
    let text = plain_pem(file);
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    match all.map_err(damaged)? {
        all if all.is_empty() => Err(PemError::NoCertificate),
        all => Ok(all),
    }
}

pub(super) fn key(file: &[u8]) -> Result<PrivateKeyDer<'static>, PemError> {
    let text = plain_pem(file);
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        // The parser has no error of its own for an encrypted key.
        _ if text.contains("ENCRYPTED") => PemError::EncryptedKey,
        pem::Error::NoItemsFound => PemError::NoKey,
        error => damaged(error),
    })
}

fn damaged(error: pem::Error) -> PemError {
    PemError::Damaged(match error {
        pem::Error::MissingSectionEnd { .. } => "a section has no END line".to_owned(),
        pem::Error::IllegalSectionStart { .. } => "a BEGIN line is malformed".to_owned(),
        pem::Error::Base64Decode(_) => "a section is not base64".to_owned(),
        error => error.to_string(),
    })
}
