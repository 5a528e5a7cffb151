//! An open WebSocket.

use std::io;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use engineio::{CloseReason, Frame, Input, Text};
use tokio_util::codec::{Decoder as _, Encoder as _};
use yawc::codec::{Decoder, Encoder};
use yawc::{OpCode, Role, WebSocketError};

use super::assembler::Assembler;
use super::head::{self, FrameHead};
use super::options::WebSocketOptions;
use crate::link::batched_io::{BatchedIo, Io};
use crate::link::framed::{FramedLink, failure};

/// How many pongs may wait for a peer that pings and does not read, before we stop reading too.
const MAX_UNWRITTEN_PONGS: u16 = 1024;
const MAX_CONTROL_PAYLOAD: usize = 125;
/// The room for a reason in a close frame, after its code.
const MAX_CLOSE_REASON: usize = MAX_CONTROL_PAYLOAD - 2;

pub(super) struct WebSocketLink {
    io: BatchedIo,
    unread: BytesMut,
    role: Role,
    max_payload: usize,
    /// `Some` if permessage-deflate is in use.
    deflate_threshold: Option<usize>,
    /// There while a message is in fragments, and all along with permessage-deflate.
    assembler: Option<Box<Assembler>>,
    unwritten_pongs: u16,
}

impl WebSocketLink {
    /// `early` is what was read beyond the handshake.
    pub(super) fn new(
        io: Box<dyn Io>,
        early: &[u8],
        role: Role,
        extensions: Option<&str>,
        options: &WebSocketOptions,
    ) -> Result<Self, WebSocketError> {
        Ok(Self {
            io: BatchedIo::new(io),
            unread: early.into(),
            role,
            max_payload: options.max_payload,
            deflate_threshold: extensions
                .and(options.deflate.as_ref())
                .map(|(least, _)| *least),
            assembler: extensions
                .map(|_| Assembler::new(role, extensions, options))
                .transpose()?,
            unwritten_pongs: 0,
        })
    }

    /// The next control frame or whole message among what has been read.
    #[inline]
    fn decode(&mut self) -> Result<Option<yawc::Frame>, CloseReason> {
        let limit = self.max_payload as u64;
        while let Some(head) = FrameHead::peek(&self.unread) {
            let earlier = self
                .assembler
                .as_ref()
                .and_then(|assembler| assembler.unfinished);
            let size = head.payload_len.saturating_add(earlier.unwrap_or(0));
            if head.is_control && head.payload_len > MAX_CONTROL_PAYLOAD as u64 {
                return Err(CloseReason::transport_error("a control frame is too long"));
            } else if !head.is_control && size > limit {
                return Err(CloseReason::PayloadTooLarge { size, limit });
            }
            let len = head.len.saturating_add(head.payload_len as usize);
            if self.unread.len() < len {
                break;
            }
            let decoded = match head.is_control || (head.is_plain && earlier.is_none()) {
                true => Decoder::new(self.role, usize::MAX).decode(&mut self.unread),
                false => self.assemble(len, head.payload_len),
            };
            match decoded {
                Ok(None) => {}
                Ok(frame) => return Ok(frame),
                // Inflating stops as it passes the limit.
                Err(WebSocketError::FrameTooLarge) => {
                    return Err(CloseReason::PayloadTooLarge {
                        size: limit.saturating_add(1),
                        limit,
                    });
                }
                Err(error) => return Err(CloseReason::transport_error(error.to_string())),
            }
        }
        Ok(None)
    }

    fn assemble(
        &mut self,
        len: usize,
        payload_len: u64,
    ) -> Result<Option<yawc::Frame>, WebSocketError> {
        let mut assembler = match self.assembler.take() {
            Some(assembler) => assembler,
            None => Assembler::new(
                self.role,
                None,
                &WebSocketOptions::new(self.max_payload, None),
            )?,
        };
        // One that has failed is dropped: it would write a close frame ahead of our last answers.
        let message = assembler.push(self.unread.split_to(len).freeze(), payload_len)?;
        if message.is_none() || self.deflate_threshold.is_some() {
            self.assembler = Some(assembler);
        }
        Ok(message)
    }

    fn encode(&mut self, frame: yawc::Frame) {
        // Encoding into memory cannot fail.
        let _ = Encoder::new(self.role).encode(frame, self.io.outgoing());
    }
}

impl FramedLink for WebSocketLink {
    fn poll_input(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        Poll::Ready(loop {
            if self.unwritten_pongs >= MAX_UNWRITTEN_PONGS
                && let Err(error) = ready!(self.poll_flush(cx))
            {
                break failure(error);
            }
            let (opcode, _, payload) = match self.decode() {
                Ok(Some(frame)) => frame.into_parts(),
                Ok(None) => match ready!(self.io.poll_append(cx, &mut self.unread)) {
                    Ok(0) => break Input::Closed,
                    Ok(_) => continue,
                    Err(error) => break failure(error),
                },
                Err(reason) => break Input::Failed(reason),
            };
            match opcode {
                OpCode::Binary => break Input::Frame(Frame::Binary(payload)),
                OpCode::Text => match Text::try_from(payload) {
                    Ok(text) => break Input::Frame(Frame::Text(text)),
                    Err(error) => break Input::Failed(CloseReason::parse_error(error)),
                },
                OpCode::Close => break Input::Closed,
                OpCode::Ping => {
                    self.unwritten_pongs += 1;
                    self.encode(yawc::Frame::pong(payload));
                }
                OpCode::Pong | OpCode::Continuation => {}
            }
        })
    }

    fn push(&mut self, frame: &Frame, compress: bool) {
        let is_worthwhile = |least| frame.len() >= least;
        if compress
            && self.deflate_threshold.is_some_and(is_worthwhile)
            && let Some(assembler) = &mut self.assembler
            // A frame that cannot be compressed can still be sent as it is.
            && let Ok(compressed) = assembler.deflate(for_library(frame))
        {
            self.io.outgoing().extend_from_slice(&compressed);
        } else if self.role == Role::Server {
            head::write_unmasked(frame, self.io.outgoing());
        } else {
            self.encode(for_library(frame));
        }
    }

    fn push_close(&mut self, reason: &CloseReason) {
        let text = reason.to_string();
        let text = &text[..text.floor_char_boundary(MAX_CLOSE_REASON)];
        self.encode(yawc::Frame::close(reason.websocket_code().into(), text));
    }

    fn buffered(&self) -> usize {
        self.io.buffered()
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.io.poll_flush(cx))?;
        self.unwritten_pongs = 0;
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.role == Role::Server {
            return self.io.poll_shutdown(cx);
        }
        // The server closes first. Node.js drops what it is still inflating if the client does.
        ready!(self.io.poll_flush(cx))?;
        self.io.poll_peer_closed(cx)
    }
}

fn for_library(frame: &Frame) -> yawc::Frame {
    match frame.clone() {
        Frame::Text(text) => yawc::Frame::text(text.into_bytes()),
        Frame::Binary(bytes) => yawc::Frame::binary(bytes),
    }
}
