//! Events that are declared once, so that the compiler checks every use of them.
//!
//! A declaration is a constant, and needs no runtime. So one small crate can serve a server and
//! all its clients.
//!
//! ```
//! use socketio_parser::typed::{Returns, ToClient, ToServer};
//! # struct Todo; struct ApiError;
//!
//! pub const TYPING: ToServer<()> = ToServer::new("typing");
//! pub const SUM: ToServer<(i64, i64), Returns<i64>> = ToServer::new("sum");
//! const CREATE: ToServer<(String,), Result<u32, ApiError>> = ToServer::new("todo:create");
//! const CREATED: ToClient<(Todo,)> = ToClient::new("todo:created");
//! ```

mod ack_format;
mod arguments;
mod declaration;
mod failure;
#[cfg(feature = "typescript")]
mod typescript;

pub use ack_format::{AckFormat, Outcome, ReadReply};
pub use arguments::{ArgFor, ArgsFor};
pub use declaration::{NoAck, Returns, ToClient, ToServer};
pub use failure::{Failure, FailureKind};
/// The library that describes a Rust type in TypeScript, with `#[derive(TS)]`.
#[cfg(feature = "typescript")]
pub use ts_rs;
#[cfg(feature = "typescript")]
pub use typescript::{TypeScript, TypeScriptError, TypeScriptEvent};
