//! Gives the server what comes on the channels.

use std::sync::Mutex;

use redis::{PushInfo, PushKind, Value};
use socketio_tokio::server::cluster::{Input, Link, Message, encoding};

use crate::lock;
use crate::options::{Mode, Options};
use crate::serials::{Arrival, Serials};
use crate::wire::{self, Undecodable, classic};

pub(crate) fn deliver(
    options: &Options,
    link: &Link,
    serials: &Mutex<Serials>,
    mut push: PushInfo,
) {
    let mut message = match decode(options, link, &mut push) {
        Ok(Some(message)) => message,
        Ok(None) => return,
        Err(error) => return wire::log_skipped(error),
    };
    // Serials are compared within one sequence. The classic mode publishes all through one server,
    // so a node's messages are one sequence. Sharded channels are on different servers, so each
    // channel is its own.
    let channel = match push.data.first() {
        Some(Value::BulkString(name)) if options.mode != Mode::Classic => &name[..],
        _ => &[],
    };
    let serial = message.serial.take();
    match serial.map(|serial| lock(serials).take((&message.node, channel), serial)) {
        None | Some(Arrival::InOrder) => link.deliver([Input::Message(message)]),
        // It may be a repeat, but it may also have been overtaken, and then it is lost here.
        Some(Arrival::Late) if options.mode != Mode::Streams => link.deliver([Input::Missed]),
        Some(_) => {}
    }
}

/// `None` for a push that is not a message, for this node's own messages, and for a classic
/// broadcast to a room that has no socket here.
fn decode(
    options: &Options,
    link: &Link,
    push: &mut PushInfo,
) -> Result<Option<Message>, Undecodable> {
    let is_message = matches!(
        push.kind,
        PushKind::Message | PushKind::PMessage | PushKind::SMessage
    );
    let (true, Some(Value::BulkString(payload))) = (is_message, push.data.pop()) else {
        return Ok(None);
    };
    if wire::is_from(link.node(), &payload) {
        return Ok(None);
    }
    let name = |index: usize| match push.data.get(index) {
        Some(Value::BulkString(name)) => String::from_utf8_lossy(name),
        _ => "".into(),
    };
    if options.mode != Mode::Classic {
        return Ok(encoding::decode(payload.into())?);
    }
    if push.kind != PushKind::PMessage {
        return match options.parse_request(&name(0)) {
            Some(namespace) => classic::decode_request(namespace, payload.into()),
            None => classic::decode_response(payload.into()),
        };
    }
    match options.parse_broadcast(&name(0), &name(1)) {
        Some((namespace, room)) if room.is_none_or(|room| link.needs_room(&namespace, room)) => {
            classic::decode_broadcast(namespace, payload.into())
        }
        _ => Ok(None),
    }
}
