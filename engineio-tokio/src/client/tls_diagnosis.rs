//! Turns TLS failures into errors that say what to do about them.

use std::error::Error;
use std::io;

use engineio::client::{ConnectError, ConnectErrorKind as Kind};
use tokio_rustls::rustls::{self, AlertDescription};

/// Words of rustls's certificate errors, and the remedy for each. The text is searched because it
/// is all that quinn keeps of such an error.
const REMEDIES: [(&[&str], &str); 9] = [
    (
        &["UnknownIssuer"],
        "add the authority that signed it with `ca_pem`, or have the server send its intermediates",
    ),
    (
        &["CaUsedAsEndEntity"],
        "it is marked as an authority's, so give that very certificate to `ca_pem` if it is \
         self-signed, or else issue it again with basicConstraints=CA:FALSE",
    ),
    (
        &["UnsupportedCertVersion"],
        "it or an intermediate is X.509 version 1, so give that very certificate to `ca_pem` if it \
         is self-signed, or else issue it again as version 3, with a subjectAltName",
    ),
    (
        &["not valid for any names"],
        "its common name does not count, so issue it again with the host in a subjectAltName",
    ),
    (
        &["not valid for name", "NotValidForName"],
        "connect by one of its names, set `server_name`, or issue it again with this name in its \
         subjectAltName",
    ),
    (
        &["expired", "Expired", "not valid yet", "NotValidYet"],
        "renew it, or correct this machine's clock",
    ),
    (
        &["extended key usage", "InvalidPurpose"],
        "issue it again with extendedKeyUsage=serverAuth",
    ),
    (
        &["UnsupportedSignatureAlgorithm"],
        "issue it again with SHA-256, from an RSA, P-256, P-384 or Ed25519 key",
    ),
    (
        &["BadSignature"],
        "either the authority in `ca_pem` has the right name but another key, or an RSA key has \
         fewer than 2048 bits",
    ),
];

/// The error for a server's certificate that was refused.
pub(super) fn untrusted(error: impl Error + Send + Sync + 'static) -> ConnectError {
    let text = error.to_string();
    let mut remedies = REMEDIES.iter();
    let remedy = remedies.find(|(words, _)| words.iter().any(|word| text.contains(word)));
    let otherwise =
        "correct it and issue it again, or pass a `ClientConfig` with your own verifier";
    ConnectError::new(Kind::UntrustedCertificate, error)
        .with_advice(remedy.map_or(otherwise, |it| it.1))
}

/// Names the likely cause, if the error is TLS's.
pub(super) fn diagnose(error: &io::Error) -> Option<ConnectError> {
    use AlertDescription::{
        BadCertificate, CertificateExpired, CertificateRequired, CertificateUnknown,
        HandshakeFailure, ProtocolVersion, UnknownCA, UnsupportedCertificate,
    };

    let error: &rustls::Error = error.get_ref()?.downcast_ref()?;
    let hint = match error {
        rustls::Error::InvalidCertificate(_) => return Some(untrusted(error.clone())),
        rustls::Error::AlertReceived(
            BadCertificate
            | CertificateExpired
            | CertificateRequired
            | CertificateUnknown
            | UnknownCA
            | UnsupportedCertificate,
        ) => ": the server wants a client certificate that it trusts",
        rustls::Error::AlertReceived(HandshakeFailure | ProtocolVersion)
        | rustls::Error::PeerIncompatible(_) => {
            ": the server must have TLS 1.2 with ECDHE or TLS 1.3, and an RSA, P-256, P-384 or \
             Ed25519 key; or it wants a client certificate"
        }
        rustls::Error::InvalidMessage(_) => ": does the server use TLS?",
        _ => "",
    };
    Some(ConnectError::new(Kind::Tls, format!("{error}{hint}")))
}
