//! What outlives a connection, and the making of requests from it.

use std::collections::VecDeque;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use engineio_parser::{Frame, Revision, StreamOpen};
use http::{HeaderMap, HeaderValue, Method, Request, Uri, header};

use super::config::{Attempt, Config};
use super::cookies::CookieJar;
use super::link::ClientLink;
use super::output::{ClientEvent, Transmit};
use crate::channel::ChannelId;
use crate::compression::ContentCoding;
use crate::random::Random;
use crate::receive_queue::ReceiveQueue;
use crate::time::Time;
use crate::transport::Transport;

/// The protocol's own parameters, which the application's cannot replace.
const RESERVED: [&str; 4] = ["EIO", "transport", "sid", "b64"];
/// Some firewalls refuse a request that has no `User-Agent`.
const USER_AGENT: &str = concat!("engineio/", env!("CARGO_PKG_VERSION"), " (Rust)");

#[derive(Debug)]
pub(super) struct ClientContext {
    pub(super) config: Config,
    /// The latest time that the client was told.
    pub(super) now: Time,
    pub(super) cookies: CookieJar,
    pub(super) transmits: VecDeque<Transmit>,
    pub(super) receive_queue: ReceiveQueue<ClientEvent>,
    /// The size of the send queue, which may follow the latest handshake.
    pub(super) max_send_queue: usize,
    /// Whether a layer above has asked for no more input.
    pub(super) paused: bool,
    /// The framed transport that worked last.
    pub(super) remembered: Option<Transport>,
    random: Random,
    next_channel: u64,
}

/// Whom a request is for.
#[derive(Clone, Copy)]
pub(super) struct RequestTarget<'a> {
    pub(super) transport: Transport,
    pub(super) attempt: &'a Attempt,
    pub(super) sid: Option<&'a str>,
}

impl ClientContext {
    pub(super) fn new(config: Config, random: Random) -> Self {
        Self {
            now: Time::ZERO,
            cookies: CookieJar::new(&config),
            transmits: VecDeque::new(),
            receive_queue: ReceiveQueue::new(config.get_max_receive_queue()),
            max_send_queue: config.send_queue_limit(None),
            paused: false,
            remembered: None,
            random,
            next_channel: 0,
            config,
        }
    }

    pub(super) fn is_reading(&self) -> bool {
        !self.paused && !self.receive_queue.is_full()
    }

    /// Starts a GET or, with a body, a POST.
    pub(super) fn request(
        &mut self,
        target: RequestTarget<'_>,
        body: Option<Frame>,
    ) -> Result<ChannelId, http::Error> {
        let mut request = self.head(target)?.map(|()| Bytes::new());
        let accept = request.headers_mut().entry(header::ACCEPT);
        accept.or_insert(HeaderValue::from_static("*/*"));
        let codings: Vec<_> = ContentCoding::ALL
            .iter()
            .map(|coding| coding.name())
            .collect();
        if !codings.is_empty() {
            let entry = request.headers_mut().entry(header::ACCEPT_ENCODING);
            entry.or_insert(codings.join(", ").try_into()?);
        }
        if let Some(body) = body {
            let media_type = HeaderValue::from_static(match body {
                Frame::Text(_) => "text/plain;charset=UTF-8",
                Frame::Binary(_) => "application/octet-stream",
            });
            let headers = request.headers_mut();
            headers.insert(header::CONTENT_TYPE, media_type);
            headers.insert(header::CONTENT_LENGTH, body.len().into());
            *request.method_mut() = Method::POST;
            *request.body_mut() = body.into_bytes();
        }
        let channel = self.next_channel();
        self.transmits.push_back(Transmit::Request {
            channel,
            transport: target.transport,
            request: Box::new(request),
        });
        Ok(channel)
    }

    pub(super) fn open(&mut self, target: RequestTarget<'_>) -> Result<ClientLink, http::Error> {
        let (transport, mut request) = (target.transport, self.head(target)?);
        let mut preface = VecDeque::new();
        if transport.has_greeting() {
            let upgrade = target.sid.map(|sid| StreamOpen::Upgrade(sid.to_owned()));
            preface.push_back(upgrade.unwrap_or(StreamOpen::New).encode());
        } else if let Ok(name) = HeaderValue::from_str(transport.name()) {
            let headers = request.headers_mut();
            headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
            headers.insert(header::UPGRADE, name);
        }
        let channel = self.next_channel();
        self.transmits.push_back(Transmit::Open {
            channel,
            transport,
            request: Box::new(request),
        });
        Ok(ClientLink {
            channel,
            transport,
            blocked: false,
            preface,
        })
    }

    fn next_channel(&mut self) -> ChannelId {
        self.next_channel += 1;
        ChannelId(self.next_channel)
    }

    fn head(&mut self, target: RequestTarget<'_>) -> Result<Request<()>, http::Error> {
        let (query, config) = (self.query(target), &self.config);
        let is_websocket = target.transport.name() == Transport::WEBSOCKET.name();
        let scheme = match (is_websocket, config.url.secure) {
            (true, true) => "wss",
            (true, false) => "ws",
            (false, true) => "https",
            (false, false) => "http",
        };
        let uri = Uri::builder()
            .scheme(scheme)
            .authority(config.url.authority.clone())
            .path_and_query(format!("{}?{query}", config.request_path()));
        let mut request = Request::get(uri.build()?)
            .header(header::HOST, config.url.authority.as_str())
            .header(header::USER_AGENT, USER_AGENT)
            .body(())?;

        let own = config.transport_headers.iter();
        let own: HeaderMap = own
            .filter(|(transport, ..)| transport.name() == target.transport.name())
            .map(|(_, name, value)| (name.clone(), value.clone()))
            .collect();
        // Extending with a whole map replaces the headers that it names.
        let headers = request.headers_mut();
        headers.extend(config.every_attempt.headers.clone());
        headers.extend(own);
        headers.extend(target.attempt.headers.clone());
        self.cookies.write(self.now, headers);
        Ok(request)
    }

    fn query(&mut self, target: RequestTarget<'_>) -> String {
        let (config, transport) = (&self.config, target.transport);
        let mut pairs: Vec<&(String, String)> = Vec::new();
        for layer in [
            &config.url.query,
            &config.every_attempt.query,
            &target.attempt.query,
        ] {
            pairs.retain(|(name, _)| layer.iter().all(|(newer, _)| newer != name));
            pairs.extend(layer);
        }
        pairs.retain(|(name, _)| !RESERVED.contains(&name.as_str()));
        let name_is_free = pairs
            .iter()
            .all(|(name, _)| *name != config.timestamp_param);

        let mut query = form_urlencoded::Serializer::new(String::new());
        let revision = match config.revision {
            Revision::V3 => "3",
            _ => "4",
        };
        query
            .extend_pairs(pairs)
            .append_pair("EIO", revision)
            .append_pair("transport", transport.name())
            .extend_pairs(target.sid.map(|sid| ("sid", sid)));
        if !config.format(transport).binary {
            query.append_pair("b64", "1");
        }
        if config.timestamp_requests.unwrap_or(!transport.is_framed()) {
            // The application keeps its own parameter of that name.
            let name = match name_is_free {
                true => config.timestamp_param.clone(),
                false => format!("_{}", config.timestamp_param),
            };
            query.append_pair(&name, &URL_SAFE_NO_PAD.encode(self.random.bytes::<9>()));
        }
        // Not every server reads a plus as a space.
        query.finish().replace('+', "%20")
    }
}
