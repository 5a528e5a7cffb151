//! The event `2/chat,17["echo",…]` through each parser, by the calls that its server makes.

use std::hint::black_box;

use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};
use socketio_parser::{
    Args, Body, Codec, Decode, Encoded, Encoding, Event, Frame, Limits, Namespace, Packet, Payload,
    Revision,
};
use socketioxide_core::{
    Str, Value,
    packet::{Packet as RivalPacket, PacketData},
    parser::{Parse, ParseConfig, ParseError, ParserState},
};
use socketioxide_parser_common::CommonParser;
use socketioxide_parser_msgpack::MsgPackParser;

pub(crate) struct Ours {
    namespace: Namespace,
    codec: Box<dyn Codec>,
    encoding: Encoding,
    decoder: Box<dyn Decode>,
}

impl Ours {
    pub(crate) fn new(codec: impl Codec) -> Self {
        Self {
            namespace: Namespace::new("/chat").unwrap(),
            decoder: codec.decoder(Revision::V5, Limits::default()),
            encoding: codec.encoding(),
            codec: Box::new(codec),
        }
    }

    pub(crate) fn encode(&self, argument: &impl Serialize) -> Encoded {
        let event = Event::new_in(black_box("echo"), black_box(argument), self.encoding).unwrap();
        let id = black_box(Some(17));
        self.send(Body::Event { id, event })
    }

    pub(crate) fn ack(&self, argument: &impl Serialize) -> Encoded {
        let args = Args::new_in(argument, self.encoding).unwrap();
        let id = black_box(17);
        self.send(Body::Ack { id, args })
    }

    fn send(&self, body: Body) -> Encoded {
        let packet = Packet::new(self.namespace.clone(), body);
        self.codec.encode(packet, Revision::V5, b"").unwrap()
    }

    pub(crate) fn decode<T: DeserializeOwned>(&mut self, head: &Frame, file: Option<&Bytes>) -> T {
        let mut packet = self.decoder.decode(black_box(head).clone());
        if let Some(attachment) = file {
            packet = self.decoder.decode(Frame::Binary(attachment.clone()));
        }
        let Body::Event { event, .. } = packet.unwrap().unwrap().body else {
            panic!("not an event");
        };
        assert_eq!(event.name(), "echo");
        event.args().first().unwrap()
    }

    /// Acks an event with its own argument, unread.
    pub(crate) fn echo(&mut self, head: &Frame) -> Encoded {
        let argument: Payload = self.decode(head, None);
        self.ack(&argument)
    }
}

#[derive(Default)]
pub(crate) struct Rival {
    config: ParseConfig,
    state: ParserState,
}

impl Rival {
    pub(crate) fn encode(argument: &impl Serialize) -> (Str, Vec<Bytes>) {
        let Value::Str(head, attachments) = write_event(CommonParser, argument) else {
            panic!("not text");
        };
        (head, attachments.map(Vec::from).unwrap_or_default())
    }

    pub(crate) fn encode_msgpack(argument: &impl Serialize) -> Bytes {
        let Value::Bytes(frame) = write_event(MsgPackParser, argument) else {
            panic!("not binary");
        };
        frame
    }

    /// A `Str` is known to be UTF-8, so this is spared a check that ours makes.
    pub(crate) fn decode<T: DeserializeOwned>(&self, head: &Str, file: Option<&Bytes>) -> T {
        let Self { config, state } = self;
        let mut packet = CommonParser.decode_str(config, state, black_box(head).clone());
        if let (Err(ParseError::NeedsMoreBinaryData), Some(attachment)) = (&packet, file) {
            packet = CommonParser.decode_bin(config, state, attachment.clone());
        }
        read_event(CommonParser, packet.unwrap())
    }

    pub(crate) fn decode_msgpack<T: DeserializeOwned>(&self, frame: &Bytes) -> T {
        let packet = MsgPackParser.decode_bin(&self.config, &self.state, black_box(frame).clone());
        read_event(MsgPackParser, packet.unwrap())
    }
}

fn write_event(parser: impl Parse, argument: &impl Serialize) -> Value {
    let data = parser.encode_value(black_box(argument), Some(black_box("echo")));
    let mut packet = RivalPacket::event("/chat", data.unwrap());
    packet.inner.set_ack_id(black_box(17));
    parser.encode(packet)
}

fn read_event<T: DeserializeOwned>(parser: impl Parse, packet: RivalPacket) -> T {
    let (PacketData::Event(mut data, _) | PacketData::BinaryEvent(mut data, _)) = packet.inner
    else {
        panic!("not an event");
    };
    assert_eq!(parser.read_event(&data).unwrap(), "echo");
    parser.decode_value(&mut data, true).unwrap()
}
