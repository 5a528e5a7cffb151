//! One interface for the two kinds of link that can be checked: blocking and asynchronous.

use std::collections::VecDeque;
use std::error::Error;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use engineio::Frame;
use futures_core::TryStream;
use futures_sink::Sink;

use super::Link;

pub(super) type BoxError = Box<dyn Error + Send + Sync>;

pub(super) trait End {
    /// Writes a frame, or closes for `None`. An asynchronous link only queues it for
    /// [`poll_write`](Self::poll_write).
    fn write(&mut self, item: Option<Frame>) -> io::Result<()>;

    /// Goes on writing. With `is_done`, nothing more will be read from this end.
    fn poll_write(&mut self, _cx: &mut Context<'_>, _is_done: bool) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<Frame>>>;
}

pub(super) struct Blocking<L>(pub(super) L);

impl<L: Link> End for Blocking<L> {
    fn write(&mut self, item: Option<Frame>) -> io::Result<()> {
        match item {
            Some(frame) => self.0.send(frame),
            None => self.0.close(),
        }
    }

    fn poll_read(&mut self, _: &mut Context<'_>) -> Poll<io::Result<Option<Frame>>> {
        Poll::Ready(self.0.receive())
    }
}

pub(super) struct Async<L> {
    /// `None` once it has closed and its stream has ended, when a driver would drop it.
    link: Option<Pin<Box<L>>>,
    unwritten: VecDeque<Option<Frame>>,
    is_closed: bool,
}

impl<L> Async<L> {
    pub(super) fn new(link: L) -> Self {
        Self {
            link: Some(Box::pin(link)),
            unwritten: VecDeque::new(),
            is_closed: false,
        }
    }
}

impl<L> End for Async<L>
where
    L: TryStream<Ok = Frame, Error: Into<BoxError>> + Sink<Frame, Error: Into<BoxError>>,
{
    fn write(&mut self, item: Option<Frame>) -> io::Result<()> {
        self.unwritten.push_back(item);
        Ok(())
    }

    fn poll_write(&mut self, cx: &mut Context<'_>, is_done: bool) -> Poll<io::Result<()>> {
        let Some(link) = &mut self.link else {
            return Poll::Ready(Ok(()));
        };
        while !self.is_closed {
            match self.unwritten.front() {
                Some(Some(frame)) => {
                    ready!(link.as_mut().poll_ready(cx)).map_err(io::Error::other)?;
                    (link.as_mut().start_send(frame.clone())).map_err(io::Error::other)?;
                }
                Some(None) => {
                    ready!(link.as_mut().poll_close(cx)).map_err(io::Error::other)?;
                    self.is_closed = true;
                }
                None => return link.as_mut().poll_flush(cx).map_err(io::Error::other),
            }
            self.unwritten.pop_front();
        }
        if is_done {
            // The peer may see the close only when this end has read its answer, and has gone.
            while let Some(Ok(_)) = ready!(link.as_mut().try_poll_next(cx)) {}
            self.link = None;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<Frame>>> {
        let next =
            (self.link.as_mut()).map_or(Poll::Ready(None), |it| it.as_mut().try_poll_next(cx));
        next.map(|next| next.transpose().map_err(io::Error::other))
    }
}
