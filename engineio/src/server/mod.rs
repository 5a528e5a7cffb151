//! The server side.
//!
//! A single-threaded driver needs only [`Server`]. A threaded one uses its parts, so that each
//! connection can have its own lock: [`Route`] reads a request, a [`Registry`] finds its
//! [`Session`], and the session does the rest.

mod config;
mod cookie;
mod cors;
mod endpoint;
mod heartbeat;
mod info;
mod jsonp;
mod link;
mod origin;
mod polling;
mod query;
mod rate;
mod refusal;
mod registry;
mod request;
mod response;
mod session;
mod transmit;

pub use config::Config;
pub use cookie::{Cookie, SameSite};
pub use cors::Cors;
pub use endpoint::{Server, ServerEvent, SessionKey};
pub use info::{Peer, RequestInfo};
pub use refusal::{Refusal, RefusalKind};
pub use registry::{Accept, Registry, SessionId};
pub use request::{Request, Route};
pub use response::Response;
pub use session::{Direction, Session, SessionEvent};
pub use transmit::Transmit;
