//! The server: a [`Server`] answers HTTP requests, and runs a handler for each [`Socket`].

#[cfg(feature = "actix-web")]
mod actix;
mod builder;
mod connection;
mod exchange;
mod flagging_waker;
mod handle;
mod http_connection;
mod http_deadline;
mod listen;
mod pending_request;
mod service;
mod shared;
mod socket;
mod stats;
mod stream;
mod task;
mod upgrade;
#[cfg(feature = "webtransport")]
mod webtransport;

pub use builder::Builder;
pub use engineio::server::{
    Accept, Config, Cookie, Cors, Direction, InvalidProxy, Peer, Refusal, RefusalKind, RequestInfo,
    SameSite, SessionId, Traffic, TrustedProxies,
};
pub use handle::Server;
pub use service::{Layer, NotFound, ResponseBody, ResponseFuture, Service};
pub use socket::{Messages, Socket};
pub use stats::Stats;
pub use upgrade::UpgradeStream;
#[cfg(feature = "webtransport")]
pub use web_transport_quinn::quinn::rustls;
