//! Tests without sockets or sleeps.
//!
//! A [`Network`] joins real clients and servers in memory, on a virtual clock:
//!
//! ```
//! use socketio::server::ServerEvent;
//! use socketio::testing::{Network, accept_all};
//!
//! let mut net = Network::default();
//! let server = net.add_server(Default::default(), |now, server, event| match event {
//!     ServerEvent::Event { socket, event, ack: Some(ack), .. } => {
//!         let (a, b): (i64, i64) = event.args().decode().unwrap();
//!         server.hub_mut().ack(*socket, *ack, socketio::Args::new(&(a + b)).unwrap()).unwrap();
//!     }
//!     other => accept_all(now, server, other),
//! });
//! let client = net.connect(server, Default::default());
//! assert_eq!(net.ask(client, "sum", (1, 2))?.first::<i64>()?, 3);
//! # Ok::<(), socketio::AckError>(())
//! ```
//!
//! [`check_transport`] is for the author of a transport.

mod broker;
mod check;
mod line;
mod network;
mod node;

pub use check::{Check, Link, TransportFault, check_async_transport, check_transport};
pub use line::Cut;
pub use network::{Network, NetworkEvent, accept_all};
pub use node::{ClientId, ServerId};
