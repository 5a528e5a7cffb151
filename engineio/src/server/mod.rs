//! The server side.
//!
//! A single-threaded driver needs only [`Server`]. A threaded one uses its parts, so that each
//! connection can have its own lock: [`Route`] reads a request, a [`Registry`] holds a place for a
//! handshake or finds a request's [`Session`], and the session does the rest.
//!
//! ```
//! use engineio::server::{Accept, Config, Peer, Registry, RequestInfo, Route, Session, Transmit};
//! use engineio::{ChannelId, Random, Time};
//! use std::sync::{Arc, Mutex};
//!
//! let (config, now) = (Arc::new(Config::default()), Time::ZERO);
//! let mut registry = Registry::new(&config, Random::new([7; 32]));
//! let get = |uri: &str| http::Request::get(uri).body(()).unwrap().into_parts().0;
//!
//! let head = get("/engine.io/?EIO=4&transport=polling");
//! let Route::Open(request) = Route::of_request(&config, ChannelId(1), &head) else { panic!() };
//! let (terms, info) = (Accept::default(), RequestInfo::new(&head, Peer::default()));
//! let id = registry.allocate(&terms)?;
//! let mut session = Session::new(now, id.clone(), request, Arc::new(info), terms);
//! assert!(matches!(session.poll_transmit(), Some(Transmit::Response { .. })));
//! registry.insert(id.clone(), Arc::new(Mutex::new(session)));
//!
//! let head = get(&format!("/engine.io/?EIO=4&transport=polling&sid={}", id.as_str()));
//! let Route::Join(id, request) = Route::of_request(&config, ChannelId(2), &head) else { panic!() };
//! let mut session = registry.get(&id)?.lock().unwrap();
//! session.handle_request(now, request);
//! assert!(session.poll_transmit().is_none(), "the poll is held");
//! # Ok::<(), engineio::server::Refusal>(())
//! ```

mod closing_ping;
mod config;
mod cookie;
mod cors;
mod dirty;
mod endpoint;
mod heartbeat;
mod info;
mod jsonp;
mod link;
mod origin;
mod polling;
mod proxies;
mod query;
mod rate;
mod refusal;
mod registry;
mod request;
mod response;
mod session;
mod traffic;
mod transmit;

pub use closing_ping::ClosingPing;
pub use config::Config;
pub use cookie::{Cookie, SameSite};
pub use cors::Cors;
pub use endpoint::{Server, ServerEvent, SessionKey};
pub use info::{Peer, RequestInfo};
pub use proxies::{InvalidProxy, TrustedProxies};
pub use refusal::{Refusal, RefusalKind};
pub use registry::{Accept, Registry, SessionId};
pub use request::{Request, Route};
pub use response::Response;
pub use session::{Direction, Session, SessionEvent};
pub use traffic::Traffic;
pub use transmit::Transmit;
