//! The server side.
//!
//! A single-threaded driver needs only [`Server`]. A threaded one uses its parts: a
//! [`Connection`] beside each Engine.IO session, which answers events on its own, and one [`Hub`]
//! for what connections share.
//!
//! ```
//! use socketio::engineio::server::Session;
//! use socketio::engineio::{Random, Time};
//! use socketio::server::{Config, Connection, ConnectionEvent, Connections, Hub};
//! use std::sync::{Arc, Mutex};
//! # use socketio::engineio::server::{Accept, Registry, RequestInfo, Route};
//! # use socketio::engineio::{ChannelId, Transport};
//! # let (config, info) = (Arc::new(Config::default().get_engine().clone()), RequestInfo::default());
//! # let route = Route::of_link(&config, ChannelId(1), Transport::framed("memory"), &info, None);
//! # let Route::Open(request) = route else { panic!() };
//! # let id = Registry::<()>::new(&config, Random::new([7; 32])).allocate(&Accept::default()).unwrap();
//! # let mut session = Session::new(Time::ZERO, id, request, Arc::new(info), Accept::default());
//!
//! struct Locks;
//!
//! impl Connections for Locks {
//!     type Key = Arc<Mutex<(Connection, Session)>>;
//!
//!     fn with<R>(&mut self, key: &Self::Key, visit: impl FnOnce(&mut Connection, &mut Session) -> R) -> Option<R> {
//!         let (connection, session) = &mut *key.lock().ok()?;
//!         Some(visit(connection, session))
//!     }
//! }
//!
//! // `session` has just opened, and its first message asks for the main namespace.
//! let (mut hub, now) = (Hub::new(Config::default(), Random::new([7; 32]), Locks), Time::ZERO);
//! let mut connection = hub.connect(now, &mut session);
//! connection.handle_message(now, &mut session, "0".into());
//! let Some(ConnectionEvent::Connect { socket, .. }) = connection.poll_event() else { panic!() };
//!
//! // The connection's lock must be free when the hub is called.
//! let key = Arc::new(Mutex::new((connection, session)));
//! assert!(hub.prepare(now, key.clone(), socket, false) && hub.accept(socket));
//! assert!(key.lock().unwrap().0.is_connected(socket));
//! ```

pub mod cluster;
mod config;
mod connection;
mod endpoint;
mod hub;
mod life;
mod recovery;
mod sessions;
mod socket;

pub use config::Config;
pub use connection::{Connection, ConnectionEvent};
pub use endpoint::{Server, ServerEvent};
pub use hub::{
    Connections, HeldEvents, Hub, HubEvent, RecoveryFailure, RecoveryStats, Replies, RoomEvent,
    ServerSideAckId,
};
pub use life::SocketLife;
pub use recovery::Recovery;
pub use sessions::Sessions;
pub use socket::{AckId, Handshake, SocketId, SocketInfo, SocketKey};
pub use socketio_adapter_memory::{IntoRooms, Room, Target};
