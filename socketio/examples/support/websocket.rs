//! Between tungstenite's words and the state machines'.

use std::io::ErrorKind::{TimedOut, WouldBlock};

use socketio::engineio::{CloseReason, Frame, Input, Text};
use tungstenite::protocol::{CloseFrame, WebSocketConfig};
use tungstenite::{Bytes, Error, Message, Result};

pub(crate) fn config(max_payload: usize) -> Option<WebSocketConfig> {
    let config = WebSocketConfig::default().max_frame_size(Some(max_payload));
    Some(config.max_message_size(Some(max_payload)))
}

/// What a read means to a state machine. Nothing, for a timeout or a WebSocket's own ping.
pub(crate) fn input(read: Result<Message>) -> Option<Input> {
    Some(match read {
        Ok(Message::Text(text)) => match Text::try_from(Bytes::from(text)) {
            Ok(text) => Input::Frame(Frame::Text(text)),
            Err(error) => Input::Failed(CloseReason::parse_error(error)),
        },
        Ok(Message::Binary(bytes)) => Input::Frame(Frame::Binary(bytes)),
        Ok(Message::Close(_)) => Input::Closed,
        Ok(_) => return None,
        Err(Error::Io(error)) if matches!(error.kind(), WouldBlock | TimedOut) => return None,
        Err(error) => Input::Failed(CloseReason::transport_error(error)),
    })
}

pub(crate) fn message(frame: Frame) -> Message {
    match frame {
        Frame::Text(text) => Message::text(text.as_str()),
        Frame::Binary(bytes) => Message::Binary(bytes),
    }
}

pub(crate) fn goodbye(reason: &CloseReason) -> Option<CloseFrame> {
    Some(CloseFrame {
        code: reason.websocket_code().into(),
        reason: reason.as_str().into(),
    })
}
