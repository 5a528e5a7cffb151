//! A stream's entry: a message's envelope as fields, with `data` as JSON or, if it holds binary,
//! as base64 of MessagePack. The field `seq` is the sender's serial, which Node.js ignores.

use base64::prelude::{BASE64_STANDARD, Engine};
use socketio_tokio::parser::EncodeError;
use socketio_tokio::server::cluster::encoding::__private::{
    Envelope, Kind, NUMBERS, Undecodable, read, write,
};
use socketio_tokio::server::cluster::{Message, NodeId};

pub(crate) type Field = (&'static str, Vec<u8>);

pub(crate) fn encode(message: &Message) -> Result<Vec<Field>, EncodeError> {
    let envelope = Envelope::of(message)?;
    let data = match write(&envelope.data, false)? {
        json if json.starts_with(b"{") => json.into(),
        msgpack => BASE64_STANDARD.encode(msgpack).into(),
    };
    let mut fields = vec![
        ("uid", envelope.uid.as_bytes().into()),
        ("nsp", envelope.nsp.as_bytes().into()),
        ("type", envelope.number.to_string().into()),
        ("data", data),
    ];
    fields.extend(
        message
            .serial
            .map(|serial| ("seq", serial.to_string().into())),
    );
    Ok(fields)
}

/// An entry whose `data` has not been looked at.
#[derive(Default)]
pub(crate) struct Fields {
    uid: Vec<u8>,
    nsp: Vec<u8>,
    number: Option<u8>,
    data: Vec<u8>,
    serial: Option<u64>,
}

fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok()?.parse().ok()
}

impl Fields {
    /// `list` alternates names and values, as Redis sends them.
    pub(crate) fn new(mut list: impl Iterator<Item = Vec<u8>>) -> Self {
        let mut fields = Self::default();
        while let Some((name, value)) = list.next().zip(list.next()) {
            match &name[..] {
                b"uid" => fields.uid = value,
                b"nsp" => fields.nsp = value,
                b"type" => fields.number = number(&value),
                b"data" => fields.data = value,
                b"seq" => fields.serial = number(&value),
                _ => {}
            }
        }
        fields
    }

    /// The entry's serial, if `node` wrote it.
    pub(crate) fn serial_of(&self, node: &NodeId) -> Option<u64> {
        self.serial.filter(|_| self.uid == node.as_str().as_bytes())
    }

    /// The node that wrote it and its serial, unless Node.js or an emitter did.
    pub(crate) fn author(&self) -> Option<(&[u8], u64)> {
        Some((&self.uid, self.serial?))
    }

    /// Whether recovery needs the entry: a broadcast that a returning client must get, or a leave
    /// or disconnect that must still apply to it.
    pub(crate) fn concerns_absent_clients(&self) -> bool {
        let kind = self.number.and_then(|number| NUMBERS.kind(number));
        matches!(kind, Some(Kind::Broadcast | Kind::Leave | Kind::Disconnect))
    }

    /// `None` for an entry of no known type, such as a marker.
    pub(crate) fn decode(self) -> Result<Option<Message>, Undecodable> {
        let Some(number) = self.number.filter(|&number| NUMBERS.kind(number).is_some()) else {
            return Ok(None);
        };
        let data = match self.data.first() {
            Some(b'{') => self.data,
            _ => BASE64_STANDARD.decode(self.data)?,
        };
        let envelope = Envelope {
            uid: str::from_utf8(&self.uid)?.into(),
            nsp: str::from_utf8(&self.nsp)?.into(),
            number,
            data: Some(read(data.into())?.decode()?),
            seq: self.serial,
        };
        envelope.into_message(None)
    }
}
