//! A server on smol, with polling, WebSocket and the upgrade between them:
//! `cargo run -p socketio --example smol-server [PORT]`.
//!
//! One task owns the server. Each request has a task that sends it news and awaits its transmits.

mod support {
    pub(crate) mod app;
    pub(crate) mod system;
    pub(crate) mod websocket;
}

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_tungstenite::WebSocketStream;
use bytes::Bytes;
use http::request::Parts;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::upgrade::OnUpgrade;
use hyper::{Request, Response};
use smol::channel::{Receiver, Sender};
use smol::future::{FutureExt, pending};
use smol::net::{TcpListener, TcpStream};
use smol::{Timer, stream::StreamExt};
use smol_hyper::rt::{FuturesIo, SmolTimer};
use socketio::engineio::server::{Peer, Transmit};
use socketio::engineio::{ChannelId, CloseReason, Input};
use socketio::server::{Config, Server};
use support::system::{now, random};
use support::{app, websocket};
use tungstenite::handshake::server::create_response;
use tungstenite::protocol::Role;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// How much news may wait for the server's task. Readers wait for room.
const INBOX: usize = 64;
/// Past this many frames in an outbox, the rest wait in the server's bounded queue.
const OUTBOX: usize = 16;
/// How long one write may take.
const PATIENCE: Duration = Duration::from_secs(20);

enum News {
    Request(Box<Parts>, Peer, Sender<Transmit>),
    Input(Input),
}

/// The run loop.
async fn drive(mut server: Server, inbox: Receiver<(ChannelId, News)>) {
    let mut outboxes = HashMap::new();
    loop {
        if let Some(event) = server.poll_event() {
            app::react(&mut server, now(), event);
        } else if let Some(transmit) = server.poll_transmit() {
            deliver(&mut server, &mut outboxes, transmit);
        } else {
            let due = server.poll_timeout();
            let timer = due.map_or_else(Timer::never, |due| Timer::after(due - now()));
            let timer = async {
                timer.await;
                None
            };
            match async { inbox.recv().await.ok() }.or(timer).await {
                Some((channel, News::Request(head, peer, outbox))) => {
                    outboxes.insert(channel, outbox);
                    server.handle_request(now(), channel, &head, peer);
                }
                Some((channel, News::Input(input))) => {
                    if input == Input::Closed {
                        outboxes.remove(&channel);
                    }
                    server.handle_input(now(), channel, input);
                }
                None => {}
            }
            server.handle_timeout(now());
        }
    }
}

fn deliver(
    server: &mut Server,
    outboxes: &mut HashMap<ChannelId, Sender<Transmit>>,
    transmit: Transmit,
) {
    let (channel, is_last) = (transmit.channel(), transmit.ends_channel());
    let Some(outbox) = outboxes.get(&channel) else {
        return;
    };
    if outbox.try_send(transmit).is_err() || is_last {
        outboxes.remove(&channel);
    } else if outbox.len() >= OUTBOX {
        server.handle_input(now(), channel, Input::Blocked);
    }
}

/// A task's end of one request, or of the WebSocket that it becomes.
struct Channel {
    id: ChannelId,
    inbox: Sender<(ChannelId, News)>,
    outbox: Receiver<Transmit>,
}

impl Channel {
    async fn open(inbox: Sender<(ChannelId, News)>, head: Parts, peer: Peer) -> Result<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = ChannelId(NEXT.fetch_add(1, Ordering::Relaxed));
        let (sender, outbox) = smol::channel::unbounded();
        let news = News::Request(Box::new(head), peer, sender);
        inbox.send((id, news)).await?;
        Ok(Self { id, inbox, outbox })
    }

    async fn feed(&self, input: Input) -> Result<()> {
        Ok(self.inbox.send((self.id, News::Input(input))).await?)
    }
}

/// hyper drops a request whose client has left. A channel that has ended ignores this.
impl Drop for Channel {
    fn drop(&mut self) {
        let (inbox, news) = (self.inbox.clone(), (self.id, News::Input(Input::Closed)));
        smol::spawn(async move { inbox.send(news).await }).detach();
    }
}

async fn answer(
    inbox: Sender<(ChannelId, News)>,
    mut request: Request<Incoming>,
    peer: Peer,
    max_payload: usize,
) -> Result<Response<Full<Bytes>>> {
    let upgrade = hyper::upgrade::on(&mut request);
    let (head, mut body) = request.into_parts();
    let switch = create_response(&Request::from_parts(head.clone(), ()));
    let channel = Channel::open(inbox, head, peer).await?;

    let read_body = async {
        while let Some(piece) = body.frame().await {
            let data = piece?.into_data().unwrap_or_default();
            channel.feed(Input::Body(data)).await?;
        }
        channel.feed(Input::BodyEnd).await?;
        pending().await
    };
    let answered = async { Result::Ok(channel.outbox.recv().await?) };
    let Transmit::Response { response, .. } = answered.or(read_body).await? else {
        return Err("a request's first transmit is its response".into());
    };
    let is_switching = response.is_switching();
    let mut response = response.into_http().map(Full::new);
    if is_switching {
        let headers = switch?.into_parts().0.headers;
        response.headers_mut().extend(headers);
        smol::spawn(run_link(channel, upgrade, max_payload)).detach();
    }
    Ok(response)
}

async fn run_link(channel: Channel, upgrade: OnUpgrade, max_payload: usize) -> Result<()> {
    let parts = upgrade.await?.downcast::<FuturesIo<TcpStream>>();
    let parts = parts.map_err(|_| "the connection is not TCP")?;
    let (stream, unread) = (parts.io.into_inner(), parts.read_buf.into());
    let config = websocket::config(max_payload);
    let link = WebSocketStream::from_partially_read(stream, unread, Role::Server, config).await;
    let (mut writer, mut reader) = link.split();

    let read = async {
        while let Some(read) = reader.next().await {
            if let Some(input) = websocket::input(read) {
                channel.feed(input).await?;
            }
        }
        Ok(())
    };
    let write = async {
        loop {
            match channel.outbox.recv().await? {
                Transmit::Frame { frame, .. } => {
                    let send = async { Ok(writer.send(websocket::message(frame)).await?) };
                    send.or(expire(PATIENCE)).await?;
                }
                Transmit::Close { reason, linger, .. } => {
                    // `read` ends the link when the client answers.
                    let close = async {
                        writer.close(websocket::goodbye(&reason)).await?;
                        pending().await
                    };
                    return close.or(expire(linger)).await;
                }
                Transmit::Response { .. } => {}
            }
            if channel.outbox.is_empty() {
                channel.feed(Input::Unblocked).await?;
            }
        }
    };
    if let Err(error) = read.or(write).await {
        let failure = Input::Failed(CloseReason::transport_error(error));
        channel.feed(failure).await?;
    }
    Ok(())
}

async fn expire(limit: Duration) -> Result<()> {
    Timer::after(limit).await;
    Err("the client does not read".into())
}

fn main() -> Result<()> {
    let port = std::env::args().nth(1).unwrap_or("3000".into());
    let server = Server::new(Config::default(), random());
    let max_payload = server.engine().config().get_max_payload();
    let (inbox, news) = smol::channel::bounded(INBOX);
    smol::spawn(drive(server, news)).detach();

    smol::block_on(async {
        let listener = TcpListener::bind(("127.0.0.1", port.parse()?)).await?;
        println!("listening on {}", listener.local_addr()?);
        loop {
            let (stream, address) = listener.accept().await?;
            let _ = stream.set_nodelay(true);
            let inbox = inbox.clone();
            let service = hyper::service::service_fn(move |request| {
                answer(inbox.clone(), request, Peer::new(address), max_payload)
            });
            let connection = http1::Builder::new()
                .timer(SmolTimer::new())
                .serve_connection(FuturesIo::new(stream), service);
            smol::spawn(connection.with_upgrades()).detach();
        }
    })
}
