//! The one state machine of a socket's life.
//!
//! ```text
//!  Pending ──accept──► Connected ──client leaves, or connection ends──► Left
//!     │                    │                                             │
//!     │ refused, or        └────────► Expelled ◄─────────────────────────┘
//!     ▼ client leaves             the application puts it out
//!  Abandoned
//! ```

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

/// Where a socket is in its life. Clones share it, and reading it takes no lock.
///
/// A driver that queues events for their handlers gets it from [`Hub::life`](super::Hub::life),
/// and asks [`may_start_event`](Self::may_start_event) just before it starts each.
#[derive(Clone)]
pub struct SocketLife(Arc<AtomicU8>);

/// The order of the variants must match `From<u8>` below.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// It waits for middleware. Nothing reaches it, and its events are kept back.
    Pending,
    /// It ended without being accepted. Its events are dropped.
    Abandoned,
    Connected,
    /// It gets nothing more, but the events that it sent before are still handled.
    Left,
    /// The server disconnected it. Its queued events are dropped, since they may be the very abuse
    /// that it was disconnected for.
    Expelled,
}

impl SocketLife {
    pub(super) fn new() -> Self {
        Self(Arc::new(AtomicU8::new(Stage::Pending as u8)))
    }

    /// Whether the socket has been accepted, and has not left.
    #[inline]
    pub fn is_connected(&self) -> bool {
        self.stage() == Stage::Connected
    }

    /// Whether one of its events may be handed to the application now: it has been accepted, and
    /// the application has not put it out, before or after its client left.
    #[inline]
    pub fn may_start_event(&self) -> bool {
        matches!(self.stage(), Stage::Connected | Stage::Left)
    }

    /// Whether the socket has ever been accepted, even if it has left since.
    pub(super) fn was_accepted(&self) -> bool {
        !matches!(self.stage(), Stage::Pending | Stage::Abandoned)
    }

    #[inline]
    pub(super) fn stage(&self) -> Stage {
        Stage::from(self.0.load(Ordering::Acquire))
    }

    pub(super) fn accept(&self) {
        self.step(|stage| match stage {
            Stage::Pending => Stage::Connected,
            other => other,
        });
    }

    pub(super) fn leave(&self) {
        self.step(|stage| match stage {
            Stage::Pending => Stage::Abandoned,
            Stage::Connected => Stage::Left,
            other => other,
        });
    }

    pub(super) fn expel(&self) {
        self.step(|stage| match stage {
            Stage::Pending | Stage::Abandoned => Stage::Abandoned,
            Stage::Connected | Stage::Left | Stage::Expelled => Stage::Expelled,
        });
    }

    fn step(&self, next: impl Fn(Stage) -> Stage) {
        let next = |stage| next(Stage::from(stage)) as u8;
        self.0.update(Ordering::AcqRel, Ordering::Acquire, next);
    }
}

impl From<u8> for Stage {
    #[inline]
    fn from(number: u8) -> Self {
        match number {
            0 => Self::Pending,
            1 => Self::Abandoned,
            2 => Self::Connected,
            3 => Self::Left,
            _ => Self::Expelled,
        }
    }
}

impl fmt::Debug for SocketLife {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stage().fmt(f)
    }
}
