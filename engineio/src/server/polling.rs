//! The requests that a polling session has open, and the link that may replace them.

use bytes::{Bytes, BytesMut};
use engineio_parser::{Format, Frame, Text};

use super::jsonp;
use super::response::{Content, Responder};
use super::transmit::Transmit;
use crate::channel::ChannelId;
use crate::close::CloseReason;
use crate::compression::Coding;
use crate::time::Time;
use crate::transport::Transport;

#[derive(Debug, Default)]
pub(super) struct Polling {
    pub(super) poll: Option<Poll>,
    pub(super) post: Option<Post>,
    pub(super) upgrade: Option<Upgrade>,
}

impl Polling {
    pub(super) fn deadline(&self) -> Option<Time> {
        Time::earliest([
            self.poll.as_ref().and_then(|poll| poll.release_at),
            self.post
                .as_ref()
                .and_then(|post| Some(post.body.as_ref()?.deadline)),
            self.upgrade.as_ref().map(|upgrade| upgrade.deadline),
        ])
    }

    /// From the probe until the upgrade ends, the client is waiting for its polls to return.
    pub(super) fn is_paused(&self) -> bool {
        self.upgrade.as_ref().is_some_and(|upgrade| upgrade.probed)
    }
}

/// An HTTP request that has not been answered.
#[derive(Debug)]
pub(super) struct Exchange {
    pub(super) channel: ChannelId,
    pub(super) responder: Responder,
}

impl Exchange {
    pub(super) fn respond(self, content: Content) -> Transmit {
        Transmit::Response {
            channel: self.channel,
            response: self.responder.respond(content),
        }
    }
}

/// A GET that waits for something to send.
#[derive(Debug)]
pub(super) struct Poll {
    pub(super) exchange: Exchange,
    pub(super) release_at: Option<Time>,
}

#[derive(Debug)]
pub(super) struct Post {
    pub(super) exchange: Exchange,
    /// `None` once it is decoded. The answer then waits for room in the receive queue, which is
    /// how a polling client is slowed down.
    pub(super) body: Option<Body>,
}

/// A POST's body, as it arrives.
#[derive(Debug)]
pub(super) struct Body {
    bytes: BytesMut,
    binary: bool,
    coding: Option<Coding>,
    pub(super) deadline: Time,
}

impl Body {
    pub(super) fn new(binary: bool, coding: Option<Coding>, deadline: Time) -> Self {
        Self {
            bytes: BytesMut::new(),
            binary,
            coding,
            deadline,
        }
    }

    pub(super) fn push(&mut self, chunk: &[u8], limit: usize) -> Result<(), CloseReason> {
        check_size((self.bytes.len() + chunk.len()) as u64, limit)?;
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }

    pub(super) fn finish(self, is_form: bool, limit: usize) -> Result<Frame, CloseReason> {
        let bytes: Bytes = match self.coding {
            Some(coding) => coding.inflate(&self.bytes, limit as u64)?,
            None => self.bytes.freeze(),
        };
        if self.binary {
            Ok(Frame::Binary(bytes))
        } else if is_form {
            let payload = jsonp::unwrap(&bytes);
            let missing = || CloseReason::parse_error("the JSONP form has no field `d`");
            Ok(Frame::Text(payload.ok_or_else(missing)?.into()))
        } else {
            Text::try_from(bytes)
                .map(Frame::Text)
                .map_err(CloseReason::parse_error)
        }
    }
}

pub(super) fn check_size(size: u64, limit: usize) -> Result<(), CloseReason> {
    match limit as u64 {
        limit if size > limit => Err(CloseReason::PayloadTooLarge { size, limit }),
        _ => Ok(()),
    }
}

/// A link that the client wants to move to.
#[derive(Debug)]
pub(super) struct Upgrade {
    pub(super) link: Link,
    pub(super) transport: Transport,
    pub(super) format: Format,
    pub(super) probed: bool,
    pub(super) deadline: Time,
}

/// A framed channel.
#[derive(Debug)]
pub(super) struct Link {
    pub(super) channel: ChannelId,
    pub(super) blocked: bool,
}
