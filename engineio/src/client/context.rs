//! The state that a client keeps across connections, and the building of HTTP requests from it.
//!
//! `Client` passes this, as `cx`, to the connection attempt or the session that it calls. They put
//! their output straight into its queues, so an old session that is still closing and a new one
//! share one stream of output and one series of channel ids.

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
    /// The latest time that any call has passed in. It never goes back.
    pub(super) now: Time,
    pub(super) cookies: CookieJar,
    /// Requests, opens, cancels and closes for the driver. Frames are not queued here:
    /// `poll_transmit` takes them from a link when it is asked.
    pub(super) transmits: VecDeque<Transmit>,
    pub(super) receive_queue: ReceiveQueue<ClientEvent>,
    /// The size of the send queue, which may follow the latest handshake.
    pub(super) max_send_queue: usize,
    /// Set by `Client::set_paused`, while the queue of a layer above is full.
    pub(super) paused: bool,
    /// The framed transport that the last connection reached, for `remember_upgrade`.
    pub(super) remembered: Option<Transport>,
    random: Random,
    next_channel: u64,
}

/// What sets one request's URL and headers apart from the configured ones.
#[derive(Clone, Copy)]
pub(super) struct RequestTarget<'a> {
    pub(super) transport: Transport,
    pub(super) attempt: &'a Attempt,
    /// `None` for a handshake.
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

    /// Whether the application has room for more messages. If not, the session starts no poll, and
    /// its link is not read.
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

    /// Asks the driver to open a link, for a handshake or for an upgrade.
    pub(super) fn open(&mut self, target: RequestTarget<'_>) -> Result<ClientLink, http::Error> {
        let (transport, mut request) = (target.transport, self.head(target)?);
        let mut preface = VecDeque::new();
        // Such a transport names its session in its first frame, and any other in an HTTP upgrade.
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

    /// A GET with the URL and the headers that polls, POSTs and links have in common.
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
        // Extending with a whole map replaces the headers that it names, so each of these overrides
        // the ones before.
        let headers = request.headers_mut();
        headers.extend(config.every_attempt.headers.clone());
        headers.extend(own);
        headers.extend(target.attempt.headers.clone());
        self.cookies.write(self.now, headers);
        Ok(request)
    }

    /// The query string: the application's parameters, then the protocol's.
    fn query(&mut self, target: RequestTarget<'_>) -> String {
        let (config, transport) = (&self.config, target.transport);
        let mut pairs: Vec<&(String, String)> = Vec::new();
        // A later layer replaces all parameters of the same name from the earlier ones.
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
            // If the application has a parameter of that name, the cache buster takes another.
            let name = match name_is_free {
                true => config.timestamp_param.clone(),
                false => format!("_{}", config.timestamp_param),
            };
            // Random and not the time, so that two requests at the same instant differ too.
            query.append_pair(&name, &URL_SAFE_NO_PAD.encode(self.random.bytes::<9>()));
        }
        // The serializer writes a space as `+`, which not every server reads as a space. A real
        // plus is already `%2B`.
        query.finish().replace('+', "%20")
    }
}
