#![doc = include_str!("../README.md")]

// How the parts fit together. `driver` is the adapter's task. It hands the server's commands to
// `subscriber`, to `writer` and, in the streams mode, to `follower`, and reports what goes wrong
// through `health`. `directory` knows which Redis server has which slot. `pool` keeps connections
// open for the driver, and `router` opens them on demand for the emitter and the stream's readers.
// `channels` and `wire` hold the Node.js adapters' names and formats.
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

/// Ignores poisoning: no code of the application's runs under these locks, so none of its panics
/// can leave their data half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
