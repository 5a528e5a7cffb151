//! A WebSocket-only client with no runtime and one thread:
//! `cargo run -p socketio --example blocking-client [URL]`.
//!
//! It emits `echo` each time it connects, prints what it hears, and acks an event with the event's
//! own arguments. It reconnects until the server sends it away.

mod support {
    pub(crate) mod system;
    pub(crate) mod websocket;
}

use std::net::TcpStream;
use std::time::Duration;

use bytes::Bytes;
use socketio::client::{Client, ClientEvent, Config, SocketConfig, SocketEvent, Transmit};
use socketio::engineio::{ChannelId, CloseReason, Input, Transport};
use socketio::{Event, Flags};
use support::system::{now, random};
use support::websocket;
use tungstenite::handshake::client::{Request, generate_key};
use tungstenite::{HandshakeError, WebSocket};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
type Link = Option<(ChannelId, WebSocket<TcpStream>)>;

/// How long the handshake, or one write, may block.
const PATIENCE: Duration = Duration::from_secs(20);
/// A socket's timeout cannot be zero.
const SHORTEST: Duration = Duration::from_millis(1);

fn main() -> Result<()> {
    let url = std::env::args().nth(1);
    let config = Config::new(url.as_deref().unwrap_or("http://127.0.0.1:3000"))?;
    let config = config.engine(|engine| engine.transports([Transport::WEBSOCKET]));
    let (mut client, _) = Client::open(now(), config, SocketConfig::default(), random());
    let mut link = None;
    loop {
        if let Some(event) = client.poll_event() {
            react(&mut client, event)?;
        } else if let Some(transmit) = client.poll_transmit() {
            let channel = transmit.channel();
            if let Err(error) = perform(&mut client, &mut link, transmit) {
                let failure = Input::Failed(CloseReason::transport_error(error));
                client.handle_input(now(), channel, failure);
            }
        } else if client.is_idle() {
            return Ok(());
        } else {
            wait(&mut client, &mut link)?;
        }
    }
}

fn react(client: &mut Client, event: ClientEvent) -> Result<()> {
    let ClientEvent::Socket(socket, event) = event else {
        return Ok(());
    };
    match event {
        SocketEvent::Connected { .. } => {
            let echo = Event::new("echo", ("hello", Bytes::from_static(&[1, 2, 3])))?;
            client.emit_with_ack(now(), socket, echo, Flags::default())?;
        }
        SocketEvent::Ack {
            result: Ok(args), ..
        } => println!("echoed: {:?}", args.decode::<(String, Bytes)>()?),
        SocketEvent::Event { event, ack, .. } => {
            println!("heard: {}", event.name());
            if let Some(Err(error)) = ack.map(|ack| client.ack(now(), ack, event.into_args())) {
                eprintln!("cannot ack: {error}");
            }
        }
        SocketEvent::ConnectFailed { error, .. } => println!("cannot connect: {error}"),
        SocketEvent::Disconnected { reason, .. } => println!("disconnected: {reason}"),
        _ => {}
    }
    Ok(())
}

fn perform(client: &mut Client, link: &mut Link, transmit: Transmit) -> Result<()> {
    match transmit {
        Transmit::Open {
            channel, request, ..
        } => *link = open(client, channel, *request)?,
        Transmit::Frame { frame, .. } => {
            let (_, link) = link.as_mut().ok_or("the link is not open")?;
            link.send(websocket::message(frame))?;
        }
        Transmit::Close { reason, .. } => {
            if let Some((_, mut link)) = link.take() {
                link.close(websocket::goodbye(&reason))?;
            }
        }
        Transmit::Request { .. } | Transmit::Cancel { .. } => return Err("no polling".into()),
    }
    Ok(())
}

fn open(client: &mut Client, channel: ChannelId, mut request: Request) -> Result<Link> {
    let (uri, limit) = (
        request.uri(),
        client.config().get_engine().get_max_payload(),
    );
    if uri.scheme_str() != Some("ws") {
        return Err("this example has no TLS".into());
    }
    let (host, port) = (uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(80));
    let stream = TcpStream::connect(format!("{host}:{port}"))?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let headers = request.headers_mut();
    headers.insert("sec-websocket-version", 13.into());
    headers.insert("sec-websocket-key", generate_key().parse()?);
    let opened = tungstenite::client::client_with_config(request, stream, websocket::config(limit));
    // The client reads cookies from the response, and the reason for a refusal.
    if let Ok((_, response)) = &opened {
        client.handle_response(now(), channel, response.status(), response.headers());
    } else if let Err(HandshakeError::Failure(tungstenite::Error::Http(response))) = &opened {
        client.handle_response(now(), channel, response.status(), response.headers());
        let body = response.body().clone().unwrap_or_default();
        client.handle_input(now(), channel, Input::Body(body.into()));
    }
    Ok(Some((channel, opened?.0)))
}

/// Blocks until a frame arrives, or the client's next deadline.
fn wait(client: &mut Client, link: &mut Link) -> Result<()> {
    let timeout = client.poll_timeout().map(|due| (due - now()).max(SHORTEST));
    if let Some((channel, link)) = link {
        link.get_ref().set_read_timeout(timeout)?;
        if let Some(input) = websocket::input(link.read()) {
            client.handle_input(now(), *channel, input);
        }
    } else {
        std::thread::sleep(timeout.unwrap_or(SHORTEST));
    }
    client.handle_timeout(now());
    Ok(())
}
