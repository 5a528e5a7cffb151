//! The client: [`Client::builder`] connects, and gives a [`Socket`] and its [`Messages`].

mod builder;
mod causes;
mod dial;
#[allow(missing_docs)] // Exported only through the hidden `__private`.
pub(crate) mod driver;
mod machine;
mod network;
mod opener;
#[cfg(feature = "tls")]
mod pem;
mod proxy;
mod socket;
#[cfg(feature = "tls")]
mod tls;
#[cfg(feature = "tls")]
mod tls_diagnosis;
#[cfg(feature = "tls")]
mod verifier;
#[cfg(all(feature = "tls", feature = "webtransport"))]
mod webtransport;

pub use builder::{Builder, Client};
pub use engineio::client::{Config, ConnectError, ConnectErrorKind, UrlError};
pub use engineio::parser::Handshake;
pub use network::Network;
#[cfg(feature = "tls")]
pub use pem::PemError;
pub use socket::{Messages, Socket};
#[cfg(feature = "tls")]
pub use tls::Tls;
#[cfg(feature = "tls")]
pub use tokio_rustls::rustls;
