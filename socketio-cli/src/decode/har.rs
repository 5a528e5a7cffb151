//! A HAR export: polling requests, and WebSocket messages in Chrome's `_webSocketMessages`.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::{DateTime, FixedOffset};
use serde::Deserialize;
use socketio_tokio::engineio_tokio::engineio::{Frame, Packet};
use socketio_tokio::parser::DecodeErrorKind;
use socketio_tokio::{Bytes, Payload, Revision};

use super::capture::{self, Captured, Content, Origin, Place, Side};

/// How many characters of a failed request's response are shown.
const EXCERPT: usize = 200;
/// Chrome nests each request's asynchronous call stacks. They are skipped without recursion.
const MAX_DEPTH: usize = 100_000;
const TEXT_OPCODE: i32 = 1;
const BINARY_OPCODE: i32 = 2;

#[derive(Deserialize)]
struct Har {
    log: Log,
}

#[derive(Deserialize)]
struct Log {
    /// Read one by one, so that an odd entry spoils no other.
    entries: Vec<Payload>,
}

/// As much of an entry as tells whether it is Socket.IO's.
#[derive(Deserialize)]
struct Heading {
    request: RequestUrl,
}

#[derive(Deserialize)]
struct RequestUrl {
    url: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    started_date_time: Option<String>,
    time: Option<f64>,
    timings: Option<Timings>,
    request: Request,
    response: Option<Response>,
    #[serde(rename = "_webSocketMessages")]
    messages: Option<Vec<Message>>,
}

#[derive(Deserialize)]
struct Timings {
    receive: Option<f64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Request {
    method: Option<String>,
    post_data: Option<Body>,
}

#[derive(Default, Deserialize)]
struct Response {
    status: Option<i32>,
    content: Option<Body>,
}

#[derive(Deserialize)]
struct Body {
    text: Option<String>,
    encoding: Option<String>,
}

#[derive(Deserialize)]
struct Message {
    #[serde(rename = "type")]
    direction: String,
    time: Option<f64>,
    opcode: Option<i32>,
    data: String,
}

/// The Engine.IO parameters of a request's URL.
struct Query {
    revision: Revision,
    sid: Option<String>,
    is_websocket: bool,
}

/// Everything of Engine.IO's in the export, in the order in which the browser saw it.
pub(super) fn read(text: Bytes) -> Result<Vec<Captured>, String> {
    // Our own reader takes half an emoji in a string, as browsers write it; serde_json does not.
    let har = Payload::from_json_with_max_depth(text.clone(), Vec::new(), MAX_DEPTH).map_err(
        |error| {
            let line = text
                .iter()
                .take(error.offset())
                .filter(|&&it| it == b'\n')
                .count()
                + 1;
            match error.kind() {
                DecodeErrorKind::InvalidUtf8 => {
                    format!("line {line} is not Unicode: save the file as UTF-8")
                }
                _ => format!("line {line}: the HAR export is damaged or cut short: {error}"),
            }
        },
    )?;
    let har: Har = har
        .lossy()
        .decode()
        .map_err(|error| format!("this is JSON, but no HAR export: {}", error.cause()))?;

    let mut sessions = Sessions::default();
    let mut all = Vec::new();
    for (entry, number) in har.log.entries.iter().map(Payload::lossy).zip(1..) {
        let heading = entry.decode::<Heading>().ok();
        let Some(query) = heading.and_then(|it| Query::of(&it.request.url)) else {
            continue;
        };
        let origin = Origin {
            place: Place::Entry(number, None),
            from: None,
            session: None,
            millis: None,
            revision: Some(query.revision),
        };
        let mut found = match entry.decode::<Entry>() {
            Ok(entry) => entry.read(origin, &query),
            Err(error) => vec![origin.with(Content::Fault(error.cause().to_owned()))],
        };
        let session = sessions.number(query.sid, &found);
        found
            .iter_mut()
            .for_each(|it| it.origin.session = Some(session));
        all.append(&mut found);
    }
    if all.is_empty() {
        return Err(
            "the HAR export has no Socket.IO traffic: no URL in it has EIO= and a response".into(),
        );
    }
    // An export that lacks times is left in its own order.
    if all
        .iter()
        .all(|it| it.origin.millis.is_some() || matches!(it.content, Content::Fault(_)))
    {
        all.sort_by(|a, b| {
            let [a, b] = [a, b].map(|it| it.origin.millis.unwrap_or_default());
            a.total_cmp(&b)
        });
    }
    Ok(all)
}

#[derive(Default)]
struct Sessions {
    by_id: HashMap<String, usize>,
    count: usize,
}

impl Sessions {
    /// The session that a request names or, if it is a handshake, that its response does.
    fn number(&mut self, sid: Option<String>, found: &[Captured]) -> usize {
        let opened = found.iter().find_map(|it| match &it.content {
            Content::Packet(Packet::Open(handshake)) => Some(handshake.sid.clone()),
            _ => None,
        });
        let mut next = || {
            self.count += 1;
            self.count
        };
        match sid.or(opened) {
            Some(sid) => *self.by_id.entry(sid).or_insert_with(next),
            None => next(),
        }
    }
}

impl Query {
    fn of(url: &str) -> Option<Self> {
        let query = url.split_once('?')?.1;
        let get = |wanted| {
            let mut pairs = form_urlencoded::parse(query.as_bytes());
            pairs.find_map(|(name, value)| (name == wanted).then(|| value.into_owned()))
        };
        Some(Self {
            revision: if get("EIO")? == "3" {
                Revision::V3
            } else {
                Revision::V4
            },
            sid: get("sid"),
            is_websocket: url.starts_with("ws") || get("transport").as_deref() == Some("websocket"),
        })
    }
}

impl Entry {
    fn read(self, origin: Origin, query: &Query) -> Vec<Captured> {
        let started = self
            .started_date_time
            .as_deref()
            .map(str::parse::<DateTime<FixedOffset>>);
        let started = started
            .and_then(Result::ok)
            .map(|it| it.timestamp_micros() as f64 / 1000.0);
        // Up to the response's first byte. The page may have reacted before its end was noted.
        let receiving = self
            .timings
            .and_then(|it| it.receive)
            .unwrap_or(0.0)
            .max(0.0);
        let waited = (self.time.unwrap_or(0.0) - receiving).max(0.0);
        let of = |from, millis| Origin {
            from: Some(from),
            millis,
            ..origin
        };
        let request = of(Side::Client, started);
        let response = of(Side::Server, started.map(|it| it + waited));

        let Response { status, content } = self.response.unwrap_or_default();
        let method = self.request.method.as_deref().unwrap_or("GET");
        let mut found = Vec::new();
        if method == "POST" {
            found.extend(packets(self.request.post_data).map(|it| request.with(it)));
        }
        match (status.unwrap_or(0), self.messages) {
            (status @ 300..=599, _) => {
                let body = content
                    .and_then(|it| it.into_bytes().ok())
                    .unwrap_or_default();
                let excerpt = String::from_utf8_lossy(&body)
                    .trim()
                    .chars()
                    .take(EXCERPT)
                    .collect();
                found.push(response.with(Content::HttpError(status as u16, excerpt)));
            }
            (_, Some(messages)) => found.extend(of_websocket(messages, request, query.revision)),
            (101, None) => {
                let cause = "the export lacks this WebSocket's messages: export it from Chrome";
                found.push(response.with(Content::Fault(cause.to_owned())));
            }
            (200, None) if method == "GET" && !query.is_websocket => {
                found.extend(packets(content).map(|it| response.with(it)));
            }
            _ => {}
        }
        found
    }
}

impl Body {
    fn into_bytes(self) -> Result<Bytes, String> {
        match (self.text, self.encoding.as_deref()) {
            (Some(text), Some("base64")) => from_base64(&text),
            (text, _) => Ok(text.unwrap_or_default().into()),
        }
    }
}

fn from_base64(text: &str) -> Result<Bytes, String> {
    let bytes = BASE64_STANDARD.decode(text).map(Bytes::from);
    bytes.map_err(|error| format!("invalid base64: {error}"))
}

fn packets(body: Option<Body>) -> Box<dyn Iterator<Item = Content>> {
    let cause = match body.map(Body::into_bytes) {
        Some(Ok(bytes)) if !bytes.is_empty() => return capture::of_body(bytes),
        Some(Err(cause)) => cause,
        _ => "the export lacks this polling body".to_owned(),
    };
    Box::new([Content::Fault(cause)].into_iter())
}

fn of_websocket(
    messages: Vec<Message>,
    mut origin: Origin,
    revision: Revision,
) -> impl Iterator<Item = Captured> {
    messages
        .into_iter()
        .zip(1..)
        .filter_map(move |(message, number)| {
            if let Place::Entry(_, place) = &mut origin.place {
                *place = Some(number);
            }
            origin.from = Some(if message.direction == "send" {
                Side::Client
            } else {
                Side::Server
            });
            // Chrome counts seconds and Playwright milliseconds, of which 1e11 had passed by 1973.
            let millis = message
                .time
                .map(|it| if it < 1e11 { it * 1000.0 } else { it });
            // Times only grow, so that sorting keeps a WebSocket's own order.
            origin.millis = [origin.millis, millis.filter(|it| *it > 0.0)]
                .into_iter()
                .flatten()
                .reduce(f64::max);
            let content = match message.opcode.unwrap_or(TEXT_OPCODE) {
                TEXT_OPCODE => capture::of_text_frame(message.data.into()),
                BINARY_OPCODE => match from_base64(&message.data) {
                    Ok(bytes) => Packet::decode(Frame::Binary(bytes), revision).into(),
                    Err(cause) => Content::Fault(cause),
                },
                _ => return None,
            };
            Some(origin.with(content))
        })
}
