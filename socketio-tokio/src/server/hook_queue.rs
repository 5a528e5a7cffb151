//! Running the application's hooks: in order, and with no lock held.

use std::mem;
use std::sync::atomic::Ordering;

use engineio_tokio::__private::unwind;
use engineio_tokio::SendError;
use parking_lot::MutexGuard;
use socketio::EmitError;
use tokio::runtime::Handle;

use super::error_kind::ErrorKind;
use super::objects::{Error, Notice, Notices, Shared, State};

/// How many may wait for a slow hook. One command can cause two for every socket.
const MAX_WAITING: usize = 1 << 21;
/// How many one caller tells before it leaves the rest to a thread of their own. Others can add to
/// them without end, and the caller may be a connection that has heartbeats to answer.
const MAX_TOLD: usize = 1024;

impl Notices {
    pub(super) fn push(&mut self, notice: Notice) {
        self.push_within(MAX_WAITING, notice);
    }

    fn push_within(&mut self, limit: usize, notice: Notice) {
        match notice {
            Notice::Room(..) | Notice::Error(_) if self.queue.len() >= limit => self.dropped += 1,
            notice => self.queue.push_back(notice),
        }
    }

    fn pop(&mut self) -> Option<Notice> {
        self.queue.pop_front().or_else(|| {
            self.queue.shrink_to(MAX_TOLD);
            let (dropped, limit) = (mem::take(&mut self.dropped), MAX_WAITING);
            let overflow = || Error::new(ErrorKind::HookOverflow { dropped, limit });
            (dropped > 0).then(overflow).map(Notice::Error)
        })
    }
}

impl Shared {
    /// Tells what is waiting, unless another thread is doing so.
    pub(super) fn tell_waiting(&self, mut state: MutexGuard<'_, State>) {
        if state.notices.queue.is_empty() || mem::replace(&mut state.notices.is_being_told, true) {
            return;
        }
        if self.tell_up_to(MAX_TOLD, &mut state) {
            return;
        }
        drop(state);
        let Some(shared) = self.this.upgrade() else {
            return;
        };
        let tell_rest = move || _ = shared.tell_up_to(usize::MAX, &mut shared.state.lock());
        match Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(tell_rest)),
            Err(_) => tell_rest(),
        }
    }

    /// Returns whether that was all.
    fn tell_up_to(&self, count: usize, state: &mut MutexGuard<'_, State>) -> bool {
        for _ in 0..count {
            let Some(notice) = state.notices.pop() else {
                state.notices.is_being_told = false;
                return true;
            };
            MutexGuard::unlocked(state, || self.tell(notice));
        }
        false
    }

    fn tell(&self, notice: Notice) {
        match notice {
            Notice::Room(scope, event) => {
                for hook in &scope.handlers().on_room {
                    self.run_hook(|| hook(&event));
                }
            }
            Notice::Error(error) => self.report(error),
            Notice::Cluster(event) => self.run_hook(|| (self.options.on_cluster)(&event)),
            Notice::Removed(scope) => drop(unwind::catch(|| drop(scope))),
        }
    }

    fn run_hook(&self, hook: impl FnOnce()) {
        if let Err(panic) = unwind::catch(hook) {
            self.report(Error::new(ErrorKind::Panic(panic)));
        }
    }

    pub(super) fn report(&self, error: Error) {
        if let ErrorKind::Emit(EmitError::Send(SendError::QueueFull { .. })) = error.kind()
            && let Some(socket) = error.socket()
        {
            let is_reported = &socket.0.connection.is_overflow_reported;
            is_reported.store(true, Ordering::Relaxed);
        }
        if let Err(panic) = unwind::catch(|| (self.options.on_error)(error)) {
            tracing::error!(%panic, "the error hook panicked");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notices_beyond_the_limit_are_counted_and_reported_last() {
        let mut notices = Notices::default();
        for message in ["a", "b", "c", "d"] {
            let error = Error::new(ErrorKind::Panic(message.into()));
            notices.push_within(2, Notice::Error(error));
        }
        let told = std::iter::from_fn(|| match notices.pop()? {
            Notice::Error(error) => Some(error.to_string()),
            _ => None,
        });
        let told: Vec<_> = told.collect();
        assert_eq!(told[..2], ["panicked: a", "panicked: b"]);
        assert!(told.len() == 3 && told[2].starts_with("2 calls of hooks were skipped"));
    }
}
