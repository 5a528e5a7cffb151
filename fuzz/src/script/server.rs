//! Plays a script against a server of either layer, as its driver and all its clients.
//!
//! Every channel must be ended exactly once, with nothing written to it afterwards. Whatever the
//! script leaves behind must go by its deadline.

use std::collections::BTreeMap;
use std::time::Duration;

use engineio::server::{Config, Cookie, Cors, Transmit};
use engineio::{ChannelId, Input, Time, Transport};
use http::request::Parts;
use http::{HeaderMap, Method, Request};

use super::{LONGEST, Options, Step, pass_deadlines};

/// A server, with an application that checks its events.
pub(crate) trait Subject {
    fn request(&mut self, now: Time, channel: ChannelId, head: &Parts);
    fn link(&mut self, now: Time, channel: ChannelId, transport: Transport);
    fn input(&mut self, now: Time, channel: ChannelId, input: Input);
    fn timeout(&mut self, now: Time);
    fn transmit(&mut self) -> Option<Transmit>;
    fn deadline(&mut self) -> Option<Time>;
    /// Handles an event, if there is one.
    fn event(&mut self, now: Time) -> Option<()>;
    /// Takes a step that is no input.
    fn command(&mut self, now: Time, step: Step<'_>);
    /// Fails if anything is left.
    fn check_empty(&mut self);
}

/// The driver's half of [`Subject`], for the field `server`: both layers have the same methods.
macro_rules! forward_to_server {
    () => {
        fn request(&mut self, now: Time, id: engineio::ChannelId, head: &http::request::Parts) {
            (self.server).handle_request(now, id, head, Default::default());
        }
        fn link(&mut self, now: Time, id: engineio::ChannelId, transport: engineio::Transport) {
            (self.server).handle_link(now, id, transport, Default::default());
        }
        fn input(&mut self, now: Time, id: engineio::ChannelId, input: engineio::Input) {
            self.server.handle_input(now, id, input);
        }
        fn timeout(&mut self, now: Time) {
            self.server.handle_timeout(now);
        }
        fn transmit(&mut self) -> Option<engineio::server::Transmit> {
            self.server.poll_transmit()
        }
        fn deadline(&mut self) -> Option<Time> {
            self.server.poll_timeout()
        }
    };
}
pub(crate) use forward_to_server;

pub(crate) fn configure(config: Config, options: Options<'_>) -> Config {
    let config = config
        .transports([Transport::POLLING, Transport::WEBSOCKET, Transport::STREAM])
        .allow_eio3(true)
        .allow_jsonp(true)
        .http_compression(options.has(b'z').then_some(0))
        .max_payload(options.limit(100, 10_000))
        .max_send_queue(options.limit(300, 100_000))
        .max_receive_queue(options.limit(200, 100_000))
        .max_packets_per_body(options.limit(2, 1000))
        .max_connections(options.limit(2, 100));
    match options.has(b'o') {
        false => config,
        true => config
            .cors(Cors::any().credentials(true))
            .allowed_origins(["https://a"])
            .cookie(Cookie::new("io"))
            .rate_limit(1, 10)
            .max_poll_hold(Duration::from_secs(5)),
    }
}

struct Driver<S> {
    server: S,
    now: Time,
    channels: Vec<ChannelId>,
    /// The channels that the server has yet to end, and whether each is a link.
    open: BTreeMap<ChannelId, bool>,
    /// For the next request.
    headers: HeaderMap,
    /// What `$` stands for in a query, and `%` in a message.
    session_ids: Vec<String>,
    private_ids: Vec<String>,
    takes_events: bool,
    takes_transmits: bool,
}

pub(crate) fn play<'a>(server: impl Subject, steps: impl Iterator<Item = Step<'a>>) {
    let mut driver = Driver {
        server,
        now: Time::ZERO,
        channels: Vec::new(),
        open: BTreeMap::new(),
        headers: HeaderMap::new(),
        session_ids: Vec::new(),
        private_ids: Vec::new(),
        takes_events: true,
        takes_transmits: true,
    };
    for step in steps {
        driver.take(step);
        driver.drain();
    }
    (driver.takes_events, driver.takes_transmits) = (true, true);
    // Each deadline may start one more: a ping, its grace, a close, a session kept for recovery.
    for _ in 0..8 {
        driver.drain();
        driver.wait(LONGEST);
    }
    assert!(driver.open.is_empty(), "{:?} never ended", driver.open);
    driver.server.check_empty();
}

impl<S: Subject> Driver<S> {
    fn take(&mut self, step: Step<'_>) -> Option<()> {
        match step.verb {
            b'G' => drop(self.request(Method::GET, "polling", step)?),
            b'O' => drop(self.request(Method::OPTIONS, "polling", step)?),
            b'P' => drop(self.request(Method::POST, "polling", step)?),
            b'W' => {
                self.headers
                    .insert("connection", "upgrade".try_into().ok()?);
                self.headers.insert("upgrade", "websocket".try_into().ok()?);
                self.request(Method::GET, "websocket", step)?;
            }
            b'M' => {
                let data = b"&sid=$";
                let channel = self.request(Method::POST, "polling", Step { data, ..step })?;
                self.input(channel, Step { verb: b'b', ..step });
                self.input(channel, Step { verb: b'e', ..step });
            }
            b'L' => {
                let transport = if step.is_odd() {
                    Transport::STREAM
                } else {
                    Transport::framed("own")
                };
                let channel = self.open(true);
                self.server.link(self.now, channel, transport);
            }
            b'h' => step.add_header(&mut self.headers)?,
            b'T' => self.wait(step.duration()),
            b'J' => self.now += step.duration(),
            b'D' => self.takes_events ^= true,
            b'd' => self.takes_transmits ^= true,
            _ if step.input().is_some() => self.input(step.pick(&self.channels)?, step)?,
            _ => self.server.command(self.now, step),
        }
        Some(())
    }

    /// The step's data, with the secrets that a client would know filled in.
    fn fill(&self, step: Step<'_>) -> Vec<u8> {
        let secret = |ids| step.pick::<String>(ids).unwrap_or_default().into_bytes();
        let expand = |&byte| match byte {
            b'$' => secret(&self.session_ids),
            b'%' if !self.private_ids.is_empty() => secret(&self.private_ids),
            _ => vec![byte],
        };
        step.data.iter().flat_map(expand).collect()
    }

    fn input(&mut self, channel: ChannelId, step: Step<'_>) -> Option<()> {
        let data = &self.fill(step);
        self.server
            .input(self.now, channel, Step { data, ..step }.input()?);
        Some(())
    }

    fn request(&mut self, method: Method, transport: &str, step: Step<'_>) -> Option<ChannelId> {
        let mut uri = format!("/?EIO=4&transport={transport}").into_bytes();
        uri.extend(self.fill(step));
        let request = Request::builder().method(method).uri(uri).body(());
        let (mut head, ()) = request.ok()?.into_parts();
        head.headers = std::mem::take(&mut self.headers);
        let channel = self.open(false);
        self.server.request(self.now, channel, &head);
        Some(channel)
    }

    fn open(&mut self, is_link: bool) -> ChannelId {
        let channel = ChannelId(self.channels.len() as u64);
        self.channels.push(channel);
        self.open.insert(channel, is_link);
        channel
    }

    fn wait(&mut self, duration: Duration) {
        self.now += duration;
        pass_deadlines(self.now, || {
            self.server.timeout(self.now);
            self.drain();
            self.server.deadline()
        });
    }

    fn drain(&mut self) {
        loop {
            while self.takes_events && self.server.event(self.now).is_some() {}
            let mut wrote = false;
            while self.takes_transmits
                && let Some(transmit) = self.server.transmit()
            {
                self.write(transmit);
                wrote = true;
            }
            // Asking for a transmit can end a session even if it gives none.
            let has_news = wrote || (self.takes_events && self.server.event(self.now).is_some());
            if !has_news {
                return;
            }
        }
    }

    fn write(&mut self, transmit: Transmit) {
        let is_link = self.open.remove(&transmit.channel());
        let is_for_link = !matches!(transmit, Transmit::Response { .. });
        assert_eq!(is_link, Some(is_for_link), "{transmit:?} is out of place");
        if !transmit.ends_channel() {
            self.open.insert(transmit.channel(), true);
        }
        let bytes = match transmit {
            Transmit::Response { response, .. } => response.into_http().into_body(),
            Transmit::Frame { frame, .. } => frame.into_bytes(),
            Transmit::Close { .. } => return,
        };
        let text = String::from_utf8_lossy(&bytes).replace('\\', "");
        let field = |name| Some(text.split_once(name)?.1.split_once('"')?.0.to_owned());
        let is_handshake = text.contains("pingInterval");
        self.session_ids
            .extend(field(r#""sid":""#).filter(|_| is_handshake));
        self.private_ids.extend(field(r#""pid":""#));
    }
}
