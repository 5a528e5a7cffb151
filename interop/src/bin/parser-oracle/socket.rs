//! Requests for `socketio-parser`.

use std::error::Error;

use serde::Deserialize;
use serde_json::{Value as Json, json};
use socketio_parser::{
    Args, Body, Codec, Event, Frame, JsonCodec, Limits, MsgpackCodec, Packet, Payload, Revision,
    Value,
};

use crate::content::{Binary, Content};

#[derive(Deserialize)]
pub(crate) struct Request {
    revision: u8,
    msgpack: bool,
    #[serde(flatten)]
    task: Task,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
enum Task {
    Decode(Vec<Content>),
    Encode(JsonPacket),
}

/// A packet as the JavaScript parser shows it.
#[derive(Deserialize)]
struct JsonPacket {
    r#type: u8,
    nsp: String,
    id: Option<u64>,
    data: Option<Json>,
}

impl Request {
    pub(crate) fn answer(self) -> Json {
        let revision = if self.revision == 4 {
            Revision::V4
        } else {
            Revision::V5
        };
        let codec: &dyn Codec = if self.msgpack {
            &MsgpackCodec
        } else {
            &JsonCodec
        };
        match self.task {
            Task::Decode(frames) => decode(frames, codec, revision),
            Task::Encode(packet) => encode(build(packet), codec, revision),
        }
    }
}

/// Gives each packet twice: read through serde, and encoded again without being read.
fn decode(frames: Vec<Content>, codec: &dyn Codec, revision: Revision) -> Json {
    let mut decoder = codec.decoder(revision, Limits::default());
    let (mut packets, mut forwarded) = (Vec::new(), Vec::new());
    let mut is_assembling = false;
    let result = frames.into_iter().try_for_each(|frame| {
        let frame = match frame {
            Content::Text(text) => Frame::Text(text.into()),
            Content::Binary(Binary(bytes)) => Frame::Binary(bytes),
        };
        decoder.decode(frame).map(|packet| {
            is_assembling = packet.is_none();
            packets.extend(packet.as_ref().map(show_packet));
            forwarded.extend(packet.map(|packet| encode(Ok(packet), codec, revision)));
        })
    });
    let error = match result {
        Err(error) => json!({ "kind": format!("{:?}", error.kind()), "offset": error.offset() }),
        Ok(()) if is_assembling => json!({ "kind": "Incomplete" }),
        Ok(()) => Json::Null,
    };
    json!({ "packets": packets, "forwarded": forwarded, "error": error })
}

fn encode(packet: Result<Packet, Box<dyn Error>>, codec: &dyn Codec, revision: Revision) -> Json {
    let show_frame = |frame| match frame {
        Frame::Text(text) => json!(str::from_utf8(&text).expect("text frames are UTF-8")),
        Frame::Binary(bytes) => json!(Binary(bytes)),
    };
    match packet.and_then(|packet| Ok(codec.encode(packet, revision, b"")?)) {
        Ok(encoded) => json!({ "frames": Json::from_iter(encoded.into_frames().map(show_frame)) }),
        Err(error) => json!({ "error": { "kind": format!("{error:?}") } }),
    }
}

fn build(packet: JsonPacket) -> Result<Packet, Box<dyn Error>> {
    let data = packet.data.map(build_value);
    let args = || -> Result<Args, Box<dyn Error>> {
        let mut args = Args::default();
        for element in data
            .as_ref()
            .and_then(Value::as_array)
            .ok_or("no arguments")?
        {
            args.push(element)?;
        }
        Ok(args)
    };
    let body = match packet.r#type {
        0 => Body::Connect(data.as_ref().map(Payload::new).transpose()?),
        1 => Body::Disconnect,
        2 => Body::Event {
            id: packet.id,
            event: Event::try_from(args()?)?,
        },
        3 => Body::Ack {
            id: packet.id.ok_or("no id")?,
            args: args()?,
        },
        _ => Body::ConnectError(Payload::new(&data)?),
    };
    Ok(Packet::new(packet.nsp.parse()?, body))
}

fn show_packet(packet: &Packet) -> Json {
    let (packet_type, id, data) = match packet.body.clone() {
        Body::Connect(auth) => (0, None, auth),
        Body::Disconnect => (1, None, None),
        Body::Event { id, event } => (2, id, Some(event.into_list().to_payload())),
        Body::Ack { id, args } => (3, Some(id), Some(args.to_payload())),
        Body::ConnectError(reason) => (4, None, Some(reason)),
    };
    let mut shown = json!({ "type": packet_type, "nsp": packet.namespace.as_str() });
    if let Some(id) = id {
        shown["id"] = id.into();
    }
    match data.map(|data| data.lossy().decode()) {
        Some(Ok(value)) => shown["data"] = show_value(value),
        Some(Err(error)) => shown["unreadable"] = error.to_string().into(),
        None => {}
    }
    shown
}

fn build_value(json: Json) -> Value {
    match json {
        Json::Array(elements) => Value::Array(elements.into_iter().map(build_value).collect()),
        Json::Object(members) => match Binary::deserialize(&members) {
            Ok(Binary(bytes)) => Value::Binary(bytes),
            Err(_) => Value::Object(
                members
                    .into_iter()
                    .map(|(key, json)| (key, build_value(json)))
                    .collect(),
            ),
        },
        scalar => scalar.into(),
    }
}

fn show_value(value: Value) -> Json {
    match value {
        Value::Binary(bytes) => json!(Binary(bytes)),
        Value::Array(elements) => elements.into_iter().map(show_value).collect(),
        Value::Object(members) => members
            .into_iter()
            .map(|(key, value)| (key, show_value(value)))
            .collect(),
        scalar => json!(scalar),
    }
}
