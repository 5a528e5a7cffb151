#![doc = include_str!("../README.md")]

mod adapter;
mod address;
mod answer;
mod builder;
mod channels;
mod checks;
mod connection;
mod count;
mod directory;
mod discovery;
mod dispatch;
mod driver;
mod emitter;
mod error;
mod follower;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod health;
mod incoming;
mod job;
mod limits;
mod options;
mod pool;
mod replay;
mod router;
mod serials;
mod stream;
mod subscriber;
mod topology;
mod wire;
mod writer;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use adapter::RedisAdapter;
pub use builder::Builder;
pub use emitter::Emitter;
pub use error::Error;
pub use options::Mode;

/// No code of the application's runs under these locks, so poisoning tells nothing.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
