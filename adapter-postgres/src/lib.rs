#![doc = include_str!("../README.md")]

mod adapter;
mod builder;
mod connection;
mod database;
mod driver;
mod emitter;
mod error;
mod incoming;
mod outgoing;
mod peers;
mod session;
mod table;

pub use adapter::PostgresAdapter;
pub use builder::Builder;
pub use emitter::Emitter;
pub use error::Error;
