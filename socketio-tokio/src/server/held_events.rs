//! Slowing down whoever emits faster than a shared recovery log gives out offsets.
//!
//! All of a node's events wait for their offsets in one queue. If one sender could fill it, every
//! other client's events would wait behind those, and go out late and without offsets.

use std::collections::VecDeque;

use socketio::server::HeldEvents;
use tokio::sync::oneshot;

/// The queue counts as congested above this. It is some 800 small events, which Redis takes a few
/// milliseconds for: enough to keep it busy, and too few to be noticed by others.
pub(super) const CONGESTED_BYTES: usize = 256 << 10;
/// How many bytes of its events a socket may start during congestion before it waits. A client
/// that sends now and then so hardly ever does.
pub(super) const ALLOWANCE: usize = 4 << 10;

/// Each waits until so many events have been released. The lowest number comes first.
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
