use alloc::borrow::Cow;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use crate::error::{DecodeError, DecodeErrorKind};
use crate::frame::Frame;
use crate::text::Text;

/// What the server says in its open packet.
///
/// Durations travel as whole milliseconds. A number may come in quotes, and unknown fields are
/// ignored.
///
/// ```
/// use engineio_parser::{Format, Frame, Handshake, Packet, Revision};
///
/// let mut handshake = Handshake::new("abc");
/// handshake.upgrades.push("websocket".into());
/// assert_eq!(
///     Packet::Open(handshake.into()).encode(Format::new(Revision::V4)),
///     Frame::from(
///         r#"0{"sid":"abc","upgrades":["websocket"],"pingInterval":25000,"pingTimeout":20000,"maxPayload":1000000}"#
///     ),
/// );
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Handshake {
    /// The session id, a secret that the client sends with every later request.
    pub sid: String,
    /// The transports that the client may upgrade to.
    pub upgrades: Vec<String>,
    /// The time from one heartbeat to the next.
    pub ping_interval: Duration,
    /// How long a heartbeat may go unanswered.
    pub ping_timeout: Duration,
    /// The most bytes that the server takes in one body or message. Older servers do not say.
    pub max_payload: Option<u64>,
}

impl Handshake {
    /// A handshake with no upgrades and Engine.IO's defaults: a ping every 25 s, answered within
    /// 20 s, and payloads of up to 1,000,000 bytes.
    pub fn new(sid: impl Into<String>) -> Self {
        Self {
            sid: sid.into(),
            upgrades: Vec::new(),
            ping_interval: Duration::from_secs(25),
            ping_timeout: Duration::from_secs(20),
            max_payload: Some(1_000_000),
        }
    }

    pub(crate) fn to_json(&self) -> String {
        write_object(&Json {
            sid: Cow::Borrowed(&self.sid),
            upgrades: Some(Cow::Borrowed(&self.upgrades)),
            ping_interval: Count::millis(self.ping_interval),
            ping_timeout: Count::millis(self.ping_timeout),
            max_payload: self.max_payload.map(Count),
        })
    }

    pub(crate) fn from_json(json: &[u8]) -> Result<Self, DecodeError> {
        let json: Json<'_> = read_object(json)?;
        Ok(Self {
            sid: json.sid.into_owned(),
            upgrades: json.upgrades.unwrap_or_default().into_owned(),
            ping_interval: Duration::from_millis(json.ping_interval.0),
            ping_timeout: Duration::from_millis(json.ping_timeout.0),
            max_payload: json.max_payload.map(|Count(bytes)| bytes),
        })
    }
}

/// A handshake's JSON, with borrowed fields for writing or owned ones for reading.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Json<'a> {
    #[serde(deserialize_with = "sid")]
    sid: Cow<'a, str>,
    #[serde(default, deserialize_with = "upgrades")]
    upgrades: Option<Cow<'a, [String]>>,
    #[serde(deserialize_with = "ping_interval")]
    ping_interval: Count,
    #[serde(deserialize_with = "ping_timeout")]
    ping_timeout: Count,
    #[serde(default, deserialize_with = "max_payload")]
    #[serde(skip_serializing_if = "Option::is_none")]
    max_payload: Option<Count>,
}

/// Functions that read a field and name it in the error, which serde does not.
macro_rules! named_fields {
    ($($function:ident $name:literal)*) => {$(
        fn $function<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
            field: D,
        ) -> Result<T, D::Error> {
            T::deserialize(field)
                .map_err(|error| de::Error::custom(format_args!("`{}`: {error}", $name)))
        }
    )*};
}

named_fields! {
    sid "sid" upgrades "upgrades" ping_interval "pingInterval" ping_timeout "pingTimeout"
    max_payload "maxPayload"
}

/// A number of milliseconds or bytes. Servers pass on whatever they were configured with, so a
/// fraction, an exponent or the text of an environment variable is read too.
#[derive(Serialize)]
struct Count(u64);

impl Count {
    fn millis(duration: Duration) -> Self {
        Self(duration.as_millis().try_into().unwrap_or(u64::MAX))
    }
}

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let (exact, float) = match value.as_str().map(str::trim) {
            Some(text) => (text.parse().ok(), text.parse().ok()),
            None => (value.as_u64(), value.as_f64()),
        };
        // An integer is taken as it is, because a float would round one above 2⁵³.
        let rounded = float.filter(|float| *float >= 0.0);
        let count = exact.or(rounded.map(|float| float as u64));
        count
            .map(Self)
            .ok_or_else(|| de::Error::custom("expected a number that is not negative"))
    }
}

/// The first frame that a client sends on a WebTransport stream.
///
/// It has the type of an open packet but holds no [`Handshake`]: there is no query string on a
/// stream, so this is where the client names its session.
///
/// ```
/// use engineio_parser::{Frame, StreamOpen};
///
/// let frame = Frame::from(r#"0{"sid":"abc"}"#);
/// assert_eq!(StreamOpen::decode(&frame)?, StreamOpen::Upgrade("abc".into()));
/// assert_eq!(StreamOpen::New.encode(), Frame::from("0"));
/// # Ok::<(), engineio_parser::DecodeError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum StreamOpen {
    /// Start a session on this stream.
    New,
    /// Upgrade the session with this id to this stream.
    Upgrade(String),
}

/// The JSON of [`StreamOpen::Upgrade`].
#[derive(Serialize, Deserialize)]
struct Session<'a> {
    sid: Cow<'a, str>,
}

impl StreamOpen {
    /// The frame to send.
    pub fn encode(&self) -> Frame {
        match self {
            Self::New => Frame::Text(Text::from_static("0")),
            Self::Upgrade(sid) => {
                Frame::from(["0", &write_object(&Session { sid: sid.into() })].concat())
            }
        }
    }

    /// Reads a stream's first frame.
    ///
    /// # Errors
    ///
    /// [`DecodeErrorKind::InvalidHandshake`] for any other frame.
    pub fn decode(frame: &Frame) -> Result<Self, DecodeError> {
        match (frame, frame.as_bytes()) {
            (Frame::Text(_), b"0") => Ok(Self::New),
            (Frame::Text(_), [b'0', json @ ..]) => match read_object(json) {
                Ok(Session { sid }) => Ok(Self::Upgrade(sid.into_owned())),
                Err(error) => Err(error.after(1)),
            },
            _ => Err(invalid(0).with_detail("expected an open packet")),
        }
    }
}

fn invalid(offset: usize) -> DecodeError {
    DecodeError::new(DecodeErrorKind::InvalidHandshake, offset)
}

fn write_object(object: &impl Serialize) -> String {
    serde_json::to_string(object).expect("strings and integers are always valid JSON")
}

fn read_object<T: DeserializeOwned>(json: &[u8]) -> Result<T, DecodeError> {
    // serde would also fill a struct from an array.
    if !json.trim_ascii_start().starts_with(b"{") {
        return Err(invalid(0).with_detail("expected a JSON object"));
    }
    serde_json::from_slice(json).map_err(|error| {
        // serde_json gives a line and a column, both from 1, and `DecodeError` wants a byte offset.
        let earlier_lines = json
            .split_inclusive(|&byte| byte == b'\n')
            .take(error.line().saturating_sub(1));
        let end = earlier_lines.map(<[u8]>::len).sum::<usize>() + error.column();
        invalid(end.saturating_sub(1)).with_detail(error.to_string())
    })
}
