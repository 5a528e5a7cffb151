//! Moves frames between one link and a state machine, a fair share at a time.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use engineio::{CloseReason, Frame, Input};

use super::batched_io::is_departure;
use super::framed::{FramedLink, failure};

/// How many bytes of frames are gathered for one write.
pub(crate) const WRITE_BATCH: usize = 64 * 1024;
/// How much one turn reads from a link before the handler and other connections get to run, so that
/// a flooding peer cannot starve them.
const FRAMES_PER_TURN: usize = 128;
const BYTES_PER_TURN: usize = 64 * 1024;

/// A link whose handshake may still be under way.
pub(crate) type OpeningLink = Pin<Box<dyn Future<Output = io::Result<Box<dyn FramedLink>>> + Send>>;

/// One link of a connection's task. It turns what happens on the link into `Input`s for the state
/// machine.
pub(crate) enum LinkDriver {
    /// The handshake is still under way. The state machine has been given `Input::Blocked`, so it
    /// sends no frames yet.
    Opening(OpeningLink),
    Open {
        link: Box<dyn FramedLink>,
        /// Cleared when `poll_input` has reported the end, after which it must not be called.
        reading: bool,
        /// Whether the state machine was last told `Input::Blocked`, and not `Input::Unblocked`.
        blocked: bool,
    },
    Broken,
}

/// Why a turn stopped reading. The later the variant, the sooner the task must read again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ReadStop {
    /// The link has nothing to read, and wakes the task when it has.
    NothingReady,
    /// The receive queue is full. Read again when the state machine wants input.
    QueueFull,
    /// `FRAMES_PER_TURN` or `BYTES_PER_TURN` was reached. Read again after yielding.
    TurnOver,
}

impl LinkDriver {
    pub(crate) fn new(link: OpeningLink) -> Self {
        Self::Opening(link)
    }

    /// Reads frames while the state machine wants them. `wanted` says whether it does at the start;
    /// `feed` gives it each input, and returns whether it still does.
    pub(crate) fn read(
        &mut self,
        cx: &mut Context<'_>,
        mut wanted: bool,
        mut feed: impl FnMut(Input) -> bool,
    ) -> ReadStop {
        if let Self::Opening(opening) = self
            && let Poll::Ready(opened) = opening.as_mut().poll(cx)
        {
            *self = match opened {
                Ok(link) => Self::Open {
                    link,
                    reading: true,
                    // The first `flush` then reports `Input::Unblocked`.
                    blocked: true,
                },
                Err(error) => {
                    feed(failure(error));
                    Self::Broken
                }
            };
        }
        let Self::Open {
            link,
            reading: reading @ true,
            ..
        } = self
        else {
            return ReadStop::NothingReady;
        };
        let (mut frames, mut bytes) = (0, 0);
        while wanted {
            if frames == FRAMES_PER_TURN || bytes >= BYTES_PER_TURN {
                return ReadStop::TurnOver;
            }
            let Poll::Ready(input) = link.poll_input(cx) else {
                return ReadStop::NothingReady;
            };
            let Input::Frame(frame) = &input else {
                *reading = false;
                feed(input);
                return ReadStop::NothingReady;
            };
            frames += 1;
            bytes += frame.len();
            wanted = feed(input);
        }
        ReadStop::QueueFull
    }

    #[inline]
    pub(crate) fn push(&mut self, frame: &Frame, compress: bool) {
        if let Self::Open { link, .. } = self {
            link.push(frame, compress);
        }
    }

    /// Writes what was pushed, and tells `feed` when the link blocks, moves again or breaks.
    pub(crate) fn flush(&mut self, cx: &mut Context<'_>, mut feed: impl FnMut(Input)) {
        let Self::Open {
            link,
            blocked,
            reading,
        } = self
        else {
            return;
        };
        let before = if *blocked { link.buffered() } else { 0 };
        match link.poll_flush(cx) {
            Poll::Ready(Ok(())) if !*blocked => {}
            Poll::Ready(Ok(())) => {
                *blocked = false;
                feed(Input::Unblocked);
            }
            // The peer has gone, but what it sent before may still be unread. So only writing stops
            // here, and `read` reports the end after the last frame.
            Poll::Ready(Err(error)) if *reading && is_departure(&error) => {
                if !std::mem::replace(blocked, true) {
                    feed(Input::Blocked);
                }
            }
            Poll::Ready(Err(error)) => {
                *self = Self::Broken;
                feed(failure(error));
            }
            Poll::Pending if !*blocked => {
                *blocked = true;
                feed(Input::Blocked);
            }
            // Part of a large message went out, which shows that the peer is alive. The pair of
            // inputs tells the state machine so, and leaves the link blocked.
            Poll::Pending if link.buffered() < before => {
                feed(Input::Unblocked);
                feed(Input::Blocked);
            }
            Poll::Pending => {}
        }
    }

    /// Closes the link, and drops it when the peer has gone or `linger` is over.
    pub(crate) async fn close(self, reason: CloseReason, linger: Duration) {
        let closing = async {
            let mut link = match self {
                Self::Opening(opening) => opening.await?,
                Self::Open { link, .. } => link,
                Self::Broken => return Ok(()),
            };
            link.push_close(&reason);
            poll_fn(|cx| link.poll_shutdown(cx)).await
        };
        let _ = tokio::time::timeout(linger, closing).await;
    }
}

/// Returns `Pending`, and has the task polled again after the runtime has looked at its other
/// sockets. Waking the task directly would let a flood keep those waiting.
pub(crate) fn yield_to_others<T>(cx: &mut Context<'_>) -> Poll<T> {
    // The first poll of `yield_now` hands the waker to the runtime, to be woken later.
    let _ = pin!(tokio::task::yield_now()).poll(cx);
    Poll::Pending
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use tokio::io::AsyncWriteExt;

    use super::*;
    use crate::link::StreamLink;

    #[tokio::test]
    async fn a_failed_write_loses_nothing_that_the_peer_sent_before_it_left() {
        let (near, mut far) = tokio::io::duplex(64);
        far.write_all(b"\x054last").await.unwrap();
        drop(far);
        let link = Box::new(StreamLink::new(near, 100));
        let mut driver = LinkDriver::Open {
            link,
            reading: true,
            blocked: false,
        };
        let (cx, mut seen) = (&mut Context::from_waker(Waker::noop()), Vec::new());
        driver.push(&"2".into(), false);
        driver.flush(cx, |input| seen.push(input));
        driver.read(cx, true, |input| {
            seen.push(input);
            true
        });
        assert_eq!(
            seen,
            [Input::Blocked, Input::Frame("4last".into()), Input::Closed]
        );
    }
}
