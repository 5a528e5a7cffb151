//! Slowing down whoever emits faster than a shared recovery log gives out offsets.
//!
//! With a shared log, the hub holds each event back until the log has given it an offset. All of a
//! node's events wait in one queue. If one sender could fill it, every other client's events would
//! wait behind those, and go out late and without offsets.
//!
//! So while that queue is above `CONGESTED_BYTES`, each socket may start only `ALLOWANCE` bytes of
//! its client's events. Its `SocketRunner` then waits until all that is held has been released.

use std::collections::VecDeque;

use socketio::server::HeldEvents;
use tokio::sync::oneshot;

/// The queue counts as congested above this. It is some 800 small events, which Redis takes a few
/// milliseconds for: enough to keep it busy, and too few to be noticed by others.
pub(super) const CONGESTED_BYTES: usize = 256 << 10;
/// How many bytes of its events a socket may start during congestion before it waits. A client that
/// sends only now and then hardly ever reaches this.
pub(super) const ALLOWANCE: usize = 4 << 10;

/// The waiters for held events, each with the value of `HeldEvents::released` that it waits for.
/// Sorted by that, lowest first.
#[derive(Default)]
pub(super) struct ReleaseWaiters(VecDeque<(u64, oneshot::Sender<()>)>);

impl ReleaseWaiters {
    pub(super) fn add(&mut self, count: u64) -> oneshot::Receiver<()> {
        let (sender, released) = oneshot::channel();
        let at = self.0.partition_point(|(other, _)| *other <= count);
        self.0.insert(at, (count, sender));
        released
    }

    pub(super) fn wake(&mut self, held: HeldEvents) {
        while let Some((_, waiter)) = self.0.pop_front_if(|(count, _)| *count <= held.released) {
            let _ = waiter.send(());
        }
    }
}
