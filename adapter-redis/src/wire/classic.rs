//! The classic mode: broadcasts, requests and responses, each on channels of their own.

use socketio_tokio::Bytes;
use socketio_tokio::parser::{EncodeError, Namespace};
use socketio_tokio::server::cluster::encoding::__private::{
    Content, Kind, Opts, Packet, TypeNumbers, Undecodable, join_emission, read, split_emission,
    write,
};
use socketio_tokio::server::cluster::{Body, Message};

use super::buffers;

const REQUESTS: TypeNumbers = TypeNumbers(&[
    (1, Kind::AskRooms),
    (2, Kind::Join),
    (3, Kind::Leave),
    (4, Kind::Disconnect),
    (5, Kind::AskSockets),
    (6, Kind::ServerSideEvent),
    (7, Kind::Broadcast),
]);
/// In Node's format, the responses that list sockets or rooms have no `type`. The numbers from 100
/// are ours, and Node.js ignores them.
const RESPONSES: TypeNumbers = TypeNumbers(&[
    (6, Kind::ServerSideAck),
    (8, Kind::Receivers),
    (9, Kind::Ack),
    (102, Kind::NoAck),
    (103, Kind::TooLarge),
]);

pub(crate) fn encode(message: &Message) -> Result<Option<Bytes>, EncodeError> {
    if let Body::Broadcast(emission) = &message.body {
        let (packet, mut opts) = split_emission(&message.namespace, emission);
        opts.seq = message.serial;
        return write(&(message.node.as_str(), packet, opts), true).map(Some);
    }
    let Some((kind, mut content)) = Content::of(message)? else {
        return Ok(None);
    };
    content.uid = Some(message.node.to_string());
    content.seq = message.serial;
    content.number = REQUESTS.of(kind).or(RESPONSES.of(kind));
    if matches!(kind, Kind::ServerSideEvent | Kind::ServerSideAck) {
        content.data = content.packet.take();
    }
    write(&content, false).map(buffers::escape).map(Some)
}

pub(crate) fn decode_broadcast(
    namespace: Namespace,
    bytes: Bytes,
) -> Result<Option<Message>, Undecodable> {
    let payload = read(bytes)?;
    let (node, packet, opts): (&str, Packet, Opts) = payload.decode()?;
    // One namespace's pattern also matches the channels of one whose name goes on after a `#`.
    if packet.nsp.as_deref().unwrap_or("/") != namespace.as_str() {
        return Ok(None);
    }
    let (serial, emission) = (opts.seq, join_emission(packet, opts, false)?);
    let mut message = Message::new(node.into(), namespace, Body::Broadcast(emission));
    message.serial = serial;
    Ok(Some(message))
}

pub(crate) fn decode_request(
    namespace: Namespace,
    bytes: Bytes,
) -> Result<Option<Message>, Undecodable> {
    let content = read_content(bytes)?;
    let kind = REQUESTS.kind(content.number.ok_or_else(|| Undecodable::missing("type"))?);
    message(namespace, kind, content)
}

pub(crate) fn decode_response(bytes: Bytes) -> Result<Option<Message>, Undecodable> {
    let content = read_content(bytes)?;
    let kind = match content.number {
        Some(number) => RESPONSES.kind(number),
        None => content.has_sockets().then_some(Kind::Sockets),
    };
    message(Namespace::ROOT, kind, content)
}

fn message(
    namespace: Namespace,
    kind: Option<Kind>,
    mut content: Content,
) -> Result<Option<Message>, Undecodable> {
    let Some(kind) = kind else {
        return Ok(None);
    };
    let node = content.uid.as_deref().unwrap_or_default().into();
    content.packet = content.packet.or(content.data.take());
    let serial = content.seq;
    let mut message = Message::new(node, namespace, content.into_body(kind)?);
    message.serial = serial;
    Ok(Some(message))
}

fn read_content(bytes: Bytes) -> Result<Content, Undecodable> {
    let payload = match bytes.starts_with(b"{") {
        true => buffers::to_attachments(read(bytes)?)?,
        false => read(bytes)?,
    };
    Ok(payload.decode()?)
}
