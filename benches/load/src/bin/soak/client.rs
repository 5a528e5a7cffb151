//! A bare client, whose every step the soak can take or leave out.

use std::collections::VecDeque;

use anyhow::{Context, Result, bail, ensure};
use load_benches::link::PATIENCE;
use load_benches::{frame, http, script};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

/// One TCP connection.
pub(crate) struct Wire {
    stream: TcpStream,
    unparsed: Vec<u8>,
}

impl Wire {
    pub(crate) async fn connect(port: u16) -> Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port)).await?;
        stream.set_nodelay(true)?;
        Ok(Self {
            stream,
            unparsed: Vec::new(),
        })
    }

    async fn websocket(port: u16, sid: Option<&str>) -> Result<Self> {
        let mut wire = Self::connect(port).await?;
        wire.write(http::upgrade(sid)).await?;
        wire.read(|bytes| http::parse(bytes, 101)).await?;
        Ok(wire)
    }

    pub(crate) async fn write(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        Ok(timeout(PATIENCE, self.stream.write_all(bytes.as_ref())).await??)
    }

    async fn read(
        &mut self,
        parse: impl Fn(&[u8]) -> Result<Option<(&[u8], usize)>>,
    ) -> Result<String> {
        loop {
            if let Some((content, size)) = parse(&self.unparsed)? {
                let content = str::from_utf8(content)?.to_owned();
                self.unparsed.drain(..size);
                return Ok(content);
            }
            self.unparsed.reserve(512);
            let read = timeout(PATIENCE, self.stream.read_buf(&mut self.unparsed)).await;
            ensure!(
                read.context("the server is silent")?? > 0,
                "the server closed the connection"
            );
        }
    }

    async fn request(&mut self, request: String) -> Result<String> {
        self.write(request).await?;
        self.read(|bytes| http::parse(bytes, 200)).await
    }

    pub(crate) fn reset(self) -> Result<()> {
        Ok(self.stream.set_zero_linger()?)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transport {
    WebSocket,
    Polling,
    /// Polling, and then a WebSocket.
    Upgraded,
}

pub(crate) struct Client {
    /// The WebSocket, or the connection that carries both polls and POSTs.
    pub(crate) wire: Wire,
    /// Set while the client polls.
    sid: Option<String>,
    port: u16,
    /// The rest of the last poll's body.
    polled: VecDeque<String>,
    /// Events that came while an ack was awaited.
    events: VecDeque<String>,
    asked: u64,
    answered: u64,
}

impl Client {
    /// Connects to the main namespace.
    pub(crate) async fn connect(port: u16, transport: Transport) -> Result<Self> {
        let (wire, sid) = if transport == Transport::WebSocket {
            let mut wire = Wire::websocket(port, None).await?;
            http::session_id(wire.read(frame::parse).await?.as_bytes())?;
            (wire, None)
        } else {
            let mut wire = Wire::connect(port).await?;
            let open = wire.request(http::get(None)).await?;
            (wire, Some(http::session_id(open.as_bytes())?))
        };
        let mut client = Self {
            wire,
            sid,
            port,
            polled: VecDeque::new(),
            events: VecDeque::new(),
            asked: 0,
            answered: 0,
        };
        client.enter("").await?;
        if transport == Transport::Upgraded {
            client.upgrade().await?;
        }
        Ok(client)
    }

    /// Connects to a namespace, whose name is followed by its comma.
    pub(crate) async fn enter(&mut self, namespace: &str) -> Result<()> {
        self.send(&format!("40{namespace}")).await?;
        let reply = self.packet().await?;
        ensure!(
            reply.starts_with(&format!("40{namespace}{{")),
            "refused with {reply}"
        );
        Ok(())
    }

    pub(crate) fn sid(&self) -> Result<String> {
        self.sid.clone().context("the client is not polling")
    }

    /// The first half of an upgrade.
    pub(crate) async fn probe(&mut self) -> Result<Wire> {
        let mut wire = Wire::websocket(self.port, Some(&self.sid()?)).await?;
        wire.write(frame::masked("2probe")).await?;
        let reply = wire.read(frame::parse).await?;
        ensure!(reply == "3probe", "a probe was answered with {reply}");
        Ok(wire)
    }

    pub(crate) async fn upgrade(&mut self) -> Result<()> {
        self.wire = self.probe().await?;
        self.sid = None;
        self.send("5").await
    }

    pub(crate) async fn send(&mut self, packet: &str) -> Result<()> {
        match &self.sid {
            Some(sid) => self.wire.request(http::post(sid, packet)).await.map(drop),
            None => self.wire.write(frame::masked(packet)).await,
        }
    }

    /// The next Socket.IO packet. Pings are answered on the way.
    async fn packet(&mut self) -> Result<String> {
        loop {
            let packet = match (self.polled.pop_front(), &self.sid) {
                (Some(packet), _) => packet,
                (None, None) => self.wire.read(frame::parse).await?,
                (None, Some(sid)) => {
                    let body = self.wire.request(http::get(Some(sid))).await?;
                    self.polled
                        .extend(body.split(char::from(http::SEPARATOR)).map(str::to_owned));
                    continue;
                }
            };
            match packet.as_str() {
                "2" => self.send("3").await?,
                "6" => {}
                _ => return Ok(packet),
            }
        }
    }

    /// Emits with an ack id. `items` is the inside of the packet's array.
    pub(crate) async fn ask(&mut self, items: &str) -> Result<()> {
        self.asked += 1;
        self.send(&format!("42{}[{items}]", self.asked)).await
    }

    /// Requires the next ack to be that of the oldest open question, and gives its arguments.
    pub(crate) async fn answer(&mut self) -> Result<String> {
        self.answered += 1;
        let start = format!("43{}[", self.answered);
        loop {
            let packet = self.packet().await?;
            match packet
                .strip_prefix(&start)
                .and_then(|rest| rest.strip_suffix(']'))
            {
                Some(arguments) => return Ok(arguments.to_owned()),
                None if packet.starts_with("42") => self.events.push_back(packet),
                None => bail!(
                    "expected `{start}`, got {}",
                    frame::excerpt(packet.as_bytes())
                ),
            }
        }
    }

    pub(crate) async fn echo(&mut self) -> Result<()> {
        let note = script::note(self.asked as usize, 64);
        self.ask(&format!(r#""echo",{note}"#)).await?;
        let reply = self.answer().await?;
        ensure!(reply == note, "`echo` was answered with {reply}");
        Ok(())
    }

    pub(crate) async fn join(&mut self, room: &str) -> Result<()> {
        self.ask(&format!(r#""join","{room}""#)).await?;
        self.answer().await.map(drop)
    }

    /// Has the server send the room a tick with this number, and `bytes` of text.
    pub(crate) async fn tick(&mut self, room: &str, number: u64, bytes: usize) -> Result<()> {
        self.ask(&format!(r#""tick","{room}",{number},{bytes}"#))
            .await
    }

    /// Requires the next event to be the tick with this number and text.
    pub(crate) async fn expect_tick(&mut self, number: u64, text: &str) -> Result<()> {
        let event = match self.events.pop_front() {
            Some(event) => event,
            None => self.packet().await?,
        };
        ensure!(
            event == format!(r#"42["tick",{number},"{text}"]"#),
            "expected tick {number}, got {}",
            frame::excerpt(event.as_bytes())
        );
        Ok(())
    }
}
