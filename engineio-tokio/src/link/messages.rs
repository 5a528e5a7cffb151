//! A transport of the application's own that carries whole frames.

use std::collections::VecDeque;
use std::error::Error;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use engineio::{CloseReason, Frame, Input};
use futures_core::TryStream;
use futures_sink::Sink;

use super::framed::{FramedLink, failure};

type BoxError = Box<dyn Error + Send + Sync>;

/// How many frames a closing link discards before other tasks get a turn.
const DISCARDS_PER_TURN: usize = 128;

/// One connection of a message transport: any `Stream` of `Result<Frame, _>` that is also a
/// `Sink` of [`Frame`]s.
///
/// Frames must arrive whole, once and in order, and closing the sink must end the peer's stream.
/// While the sink is not ready, messages wait in the session's bounded queue. A frame above
/// `max_payload` ends the session, but only once the transport has read it: give that a limit too.
pub trait FrameLink:
    TryStream<Ok = Frame, Error: Into<BoxError>> + Sink<Frame, Error: Into<BoxError>> + Send + 'static
{
}

impl<L> FrameLink for L where
    L: TryStream<Ok = Frame, Error: Into<BoxError>>
        + Sink<Frame, Error: Into<BoxError>>
        + Send
        + 'static
{
}

/// Makes an application's [`FrameLink`] into a `FramedLink`.
pub(crate) struct MessageLink<L> {
    link: Pin<Box<L>>,
    /// The frames that were pushed, and that the sink has not been ready for.
    unsent: VecDeque<Frame>,
    unsent_bytes: usize,
    sink: SinkState,
    has_stream_ended: bool,
}

enum SinkState {
    Flushed,
    Unflushed,
    Closed,
    /// Sending has failed. `poll_input` takes the error and reports it, but only once the stream
    /// has no frame ready, so that nothing that was received is lost.
    Failed(Option<BoxError>),
}

impl<L: FrameLink> MessageLink<L> {
    pub(crate) fn new(link: L) -> Self {
        Self {
            link: Box::pin(link),
            unsent: VecDeque::new(),
            unsent_bytes: 0,
            sink: SinkState::Flushed,
            has_stream_ended: false,
        }
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), <L as Sink<Frame>>::Error>> {
        while !self.unsent.is_empty() {
            ready!(self.link.as_mut().poll_ready(cx))?;
            if let Some(frame) = self.unsent.pop_front() {
                self.unsent_bytes -= frame.len();
                self.sink = SinkState::Unflushed;
                self.link.as_mut().start_send(frame)?;
            }
        }
        if matches!(self.sink, SinkState::Unflushed) {
            ready!(self.link.as_mut().poll_flush(cx))?;
            self.sink = SinkState::Flushed;
            // An idle connection should not keep the room that a burst took.
            self.unsent.shrink_to(4);
        }
        Poll::Ready(Ok(()))
    }
}

impl<L: FrameLink> FramedLink for MessageLink<L> {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        let error = match (self.link.as_mut().try_poll_next(cx), &mut self.sink) {
            (Poll::Ready(Some(Ok(frame))), _) => return Poll::Ready(Input::Frame(frame)),
            (Poll::Ready(Some(Err(error))), _) => Some(error.into()),
            (Poll::Ready(None), _) => None,
            (Poll::Pending, SinkState::Failed(error)) => error.take(),
            (Poll::Pending, _) => return Poll::Pending,
        };
        self.has_stream_ended = true;
        Poll::Ready(match error.map(|error| error.downcast::<io::Error>()) {
            None => Input::Closed,
            // An I/O error may only mean that the peer has gone, which `failure` tells apart.
            Some(Ok(error)) => failure(*error),
            Some(Err(error)) => Input::Failed(CloseReason::transport_error(error)),
        })
    }

    fn push(&mut self, frame: &Frame, _compress: bool) {
        self.unsent_bytes += frame.len();
        self.unsent.push_back(frame.clone());
    }

    fn push_close(&mut self, _reason: &CloseReason) {}

    fn buffered(&self) -> usize {
        self.unsent_bytes
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !matches!(self.sink, SinkState::Failed(_)) {
            let Err(error) = ready!(self.poll_send(cx)) else {
                return Poll::Ready(Ok(()));
            };
            self.sink = SinkState::Failed(Some(error.into()));
            // The task must call `poll_input` again, which reports the error.
            cx.waker().wake_by_ref();
        }
        // `LinkDriver::flush` takes `BrokenPipe` to mean that the peer has gone, and goes on
        // reading.
        Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()))
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // Reading goes on meanwhile, since the peer may be waiting to write before it reads.
        let mut discards = 0..DISCARDS_PER_TURN;
        while !self.has_stream_ended && self.poll_input(cx).is_ready() {
            if discards.next().is_none() {
                cx.waker().wake_by_ref();
                break;
            }
        }
        if !matches!(self.sink, SinkState::Closed) {
            ready!(FramedLink::poll_flush(self, cx))?;
            ready!(self.link.as_mut().poll_close(cx)).map_err(io::Error::other)?;
            self.sink = SinkState::Closed;
        }
        match self.has_stream_ended {
            true => Poll::Ready(Ok(())),
            false => Poll::Pending,
        }
    }
}
