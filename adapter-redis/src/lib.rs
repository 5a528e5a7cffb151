#![doc = include_str!("../README.md")]

mod adapter;
mod builder;
mod channels;
mod emitter;
mod error;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod options;
mod pool;
mod replay;
mod stream;
mod subscriber;
mod topology;
mod wire;
mod writer;

pub use adapter::RedisAdapter;
pub use builder::Builder;
pub use emitter::Emitter;
pub use error::Error;
pub use options::Mode;
