//! One link, on the browser's `WebSocket`.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use http::Request;
use http::header::SEC_WEBSOCKET_PROTOCOL;
use js_sys::{Array, JsString, Uint8Array};
use socketio::engineio::client::{ConnectError, ConnectErrorKind};
use socketio::engineio::{ChannelId, CloseReason, Frame, Input, Time};
use wasm_bindgen::prelude::*;
use web_sys::{BinaryType, MessageEvent, WebSocket};

use super::global::{self, Listener};
use super::{Machine, Shared};
use crate::client::machine::ManagerMachine;

/// The browser's own buffer has no bound. Above this, frames wait in the client's send queue.
const MAX_BUFFERED: u32 = 1 << 20;
/// How often to look at a full buffer, since no event says that it has drained.
const DRAIN_CHECK: Duration = Duration::from_millis(10);
const NORMAL_CLOSURE: u16 = 1000;
/// A browser tells a script no more than that the WebSocket failed.
const ADVICE: &str = "check the address, the path, and that the server allows this origin";

pub(super) struct Link {
    pub(super) id: ChannelId,
    socket: WebSocket,
    state: LinkState,
    _listeners: [Listener; 3],
}

#[derive(Clone, Copy, PartialEq)]
enum LinkState {
    Opening,
    Writable,
    Full,
    Closing { deadline: Time },
}

impl Link {
    /// Starts to open it. What arrives goes straight to the client.
    pub(super) fn open(
        shared: &Shared,
        id: ChannelId,
        request: &Request<()>,
        max_unread: usize,
    ) -> Result<Self, CloseReason> {
        let protocols = Array::new();
        for header in request.headers().get_all(SEC_WEBSOCKET_PROTOCOL) {
            for name in String::from_utf8_lossy(header.as_bytes()).split(',') {
                protocols.push(&name.trim().into());
            }
        }
        let socket = WebSocket::new_with_str_sequence(&request.uri().to_string(), &protocols);
        let socket = socket.map_err(global::failure)?;
        socket.set_binary_type(BinaryType::Arraybuffer);

        let has_opened = Rc::new(Cell::new(false));
        let (on_open, on_message, on_close) = (shared.clone(), shared.clone(), shared.clone());
        let opened = has_opened.clone();
        let on_open = move |_| {
            opened.set(true);
            on_open.lock().notify();
        };
        let on_message = move |event: JsValue| {
            let data = event.unchecked_into::<MessageEvent>().data();
            on_message.update(|machine, now| {
                let frame = read(machine, &data, max_unread);
                machine.handle_input(now, id, frame.map_or_else(Input::Failed, Input::Frame));
            });
        };
        // An `error` event is always followed by this one.
        let on_close = move |_| {
            let input = match has_opened.get() {
                true => Input::Closed,
                false => {
                    let seen = "the WebSocket did not open";
                    let error = ConnectError::new(ConnectErrorKind::Transport, seen);
                    Input::Failed(CloseReason::transport_error(error.with_advice(ADVICE)))
                }
            };
            on_close.update(|machine, now| machine.handle_input(now, id, input));
        };
        Ok(Self {
            id,
            state: LinkState::Opening,
            _listeners: [
                Listener::new(&socket, "open", Box::new(on_open)),
                Listener::new(&socket, "message", Box::new(on_message)),
                Listener::new(&socket, "close", Box::new(on_close)),
            ],
            socket,
        })
    }

    /// Hands a frame to the browser. Returns `Failed` if it throws, or `Blocked` if its buffer is full.
    pub(super) fn send(&mut self, frame: &Frame) -> Option<Input> {
        let sent = match frame {
            Frame::Text(text) => self.socket.send_with_str(text.as_str()),
            Frame::Binary(bytes) => self.socket.send_with_u8_array(bytes),
        };
        if let Err(exception) = sent {
            return Some(Input::Failed(global::failure(exception)));
        }
        (self.socket.buffered_amount() > MAX_BUFFERED).then(|| {
            self.state = LinkState::Full;
            Input::Blocked
        })
    }

    /// Marks the link writable if it has opened or its buffer has drained. Returns whether it did.
    pub(super) fn unblock(&mut self) -> bool {
        let has_room = matches!(self.state, LinkState::Opening | LinkState::Full)
            && self.socket.ready_state() == WebSocket::OPEN
            && self.socket.buffered_amount() <= MAX_BUFFERED;
        if has_room {
            self.state = LinkState::Writable;
        }
        has_room
    }

    /// Starts the closing handshake, which the browser puts behind the frames in its buffer.
    pub(super) fn close(&mut self, deadline: Time) {
        self.state = LinkState::Closing { deadline };
        // It throws only for a code that a script may not use.
        let _ = self.socket.close_with_code(NORMAL_CLOSURE);
    }

    pub(super) fn is_closing(&self) -> bool {
        matches!(self.state, LinkState::Closing { .. })
    }

    pub(super) fn has_ended(&self, now: Time) -> bool {
        matches!(self.state, LinkState::Closing { deadline }
            if deadline <= now || self.socket.ready_state() == WebSocket::CLOSED)
    }

    /// When to look at it again, though no event has come.
    pub(super) fn deadline(&self, now: Time) -> Option<Time> {
        match self.state {
            LinkState::Opening | LinkState::Writable => None,
            LinkState::Full => Some(now + DRAIN_CHECK),
            LinkState::Closing { deadline } => Some(deadline),
        }
    }
}

/// Copies a message into WebAssembly's memory. That never shrinks, so the limits are checked first.
fn read(machine: &ManagerMachine, data: &JsValue, max_unread: usize) -> Result<Frame, CloseReason> {
    let unread = machine.slots.values().map(|slot| slot.events.bytes());
    if machine.is_behind() && unread.sum::<usize>() > max_unread {
        let cause = format!("more than {max_unread} bytes of events are unread (`max_unread`)");
        return Err(CloseReason::transport_error(cause));
    }
    let limit = machine.client.config().get_engine().get_max_payload() as u64;
    let check = |size: u32| match u64::from(size) {
        size if size > limit => Err(CloseReason::PayloadTooLarge { size, limit }),
        _ => Ok(()),
    };
    match data.dyn_ref::<JsString>() {
        // This counts UTF-16 units, a lower bound. The client checks the size in bytes afterwards.
        Some(text) => check(text.length()).map(|()| String::from(text).into()),
        None => {
            let bytes = Uint8Array::new(data);
            check(bytes.length()).map(|()| bytes.to_vec().into())
        }
    }
}
