//! The client side: one [`Client`] makes one connection at a time.

mod config;
mod context;
mod cookie_date;
mod cookies;
mod diagnosis;
mod endpoint;
mod error;
mod heartbeat;
mod link;
mod opening;
mod output;
mod polling;
mod response;
mod session;
mod url;

pub use config::{Attempt, Config};
pub use endpoint::Client;
pub use error::{ConnectError, ConnectErrorKind};
pub use output::{ClientEvent, Transmit};
pub use url::UrlError;
