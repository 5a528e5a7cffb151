//! Reads from one HTTP request or framed link of the client, and feeds the state machine.

use std::future::ready;
use std::pin::Pin;
use std::task::{Context, Poll};

use engineio::{ChannelId, CloseReason, Input, Time};
use http_body::Body;
use hyper::body::Incoming;

use super::shared::{Machine, SharedMachine};
use crate::client::opener::{self, InputSource, StartedChannel, StartingChannel};
use crate::link::{LinkDriver, ReadStop};

/// The most chunks of a response body to read in one turn, so that a large body cannot hold up
/// writes and timers.
const CHUNKS_PER_TURN: usize = 16;

pub(super) enum OpenChannel {
    Starting(StartingChannel),
    Body(Incoming),
    Link(LinkDriver),
    Ended,
}

impl OpenChannel {
    pub(super) fn read<M: Machine>(
        &mut self,
        cx: &mut Context<'_>,
        shared: &SharedMachine<M>,
        id: ChannelId,
        now: Time,
    ) -> ReadStop {
        let feed = |input| {
            let machine = &mut shared.lock().machine;
            machine.handle_input(now, id, input);
            machine.deliver();
            machine.wants_input(id)
        };
        if let Self::Starting(starting) = self
            && let Poll::Ready(started) = starting.as_mut().poll(cx)
        {
            *self = match started {
                Ok(StartedChannel { head, rest }) => {
                    if let Some(head) = head {
                        shared.lock().machine.handle_response(now, id, head);
                    }
                    match rest {
                        InputSource::Body(body) => Self::Body(body),
                        InputSource::Link(link) => {
                            Self::Link(LinkDriver::new(Box::pin(ready(Ok(link)))))
                        }
                    }
                }
                Err(reason) => {
                    feed(match reason {
                        CloseReason::TransportClose => Input::Closed,
                        reason => Input::Failed(reason),
                    });
                    Self::Ended
                }
            };
        }
        let body = match self {
            Self::Link(driver) => {
                let wanted = shared.lock().machine.wants_input(id);
                return driver.read(cx, wanted, feed);
            }
            Self::Body(body) => body,
            Self::Starting(_) | Self::Ended => return ReadStop::NothingReady,
        };
        for _ in 0..CHUNKS_PER_TURN {
            let end = match Pin::new(&mut *body).poll_frame(cx) {
                Poll::Pending => return ReadStop::NothingReady,
                Poll::Ready(Some(Ok(piece))) => {
                    feed(Input::Body(piece.into_data().unwrap_or_default()));
                    continue;
                }
                Poll::Ready(Some(Err(error))) => Input::Failed(opener::failure(error)),
                Poll::Ready(None) => Input::BodyEnd,
            };
            *self = Self::Ended;
            feed(end);
            return ReadStop::NothingReady;
        }
        ReadStop::TurnOver
    }
}
