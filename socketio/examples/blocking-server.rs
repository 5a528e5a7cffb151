//! A WebSocket-only server with no runtime, and a thread for each connection:
//! `cargo run -p socketio --example blocking-server [PORT]`.

mod support {
    pub(crate) mod app;
    pub(crate) mod system;
    pub(crate) mod websocket;
}

use std::collections::{HashMap, VecDeque};
use std::net::{TcpListener, TcpStream};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use socketio::engineio::server::{Peer, Transmit};
use socketio::engineio::{ChannelId, CloseReason, Input, Transport};
use socketio::server::{Config, Server};
use support::system::{now, random};
use support::{app, websocket};
use tungstenite::handshake::server::{Request, Response};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// A thread cannot wait for its socket and its outbox at once, so it reads this long at a time.
const TICK: Duration = Duration::from_millis(10);
/// How long the handshake, or one write, may block.
const PATIENCE: Duration = Duration::from_secs(20);
/// Past this many frames in an outbox, the rest wait in the server's bounded queue.
const OUTBOX: usize = 16;

struct Driver {
    server: Server,
    outboxes: HashMap<ChannelId, VecDeque<Transmit>>,
}

/// The run loop: acts on all that is due, then lends the driver out.
fn turn(driver: &Mutex<Driver>) -> MutexGuard<'_, Driver> {
    let mut driver = driver.lock().expect("no thread panics");
    let Driver { server, outboxes } = &mut *driver;
    server.handle_timeout(now());
    loop {
        if let Some(event) = server.poll_event() {
            app::react(server, now(), event);
        } else if let Some(transmit) = server.poll_transmit() {
            let channel = transmit.channel();
            if let Some(outbox) = outboxes.get_mut(&channel) {
                outbox.push_back(transmit);
                if outbox.len() >= OUTBOX {
                    server.handle_input(now(), channel, Input::Blocked);
                }
            }
        } else {
            return driver;
        }
    }
}

#[allow(clippy::result_large_err, reason = "tungstenite's callback")]
fn serve(driver: &Mutex<Driver>, channel: ChannelId, stream: TcpStream) -> Result<()> {
    let feed = |input| turn(driver).server.handle_input(now(), channel, input);
    let next = || turn(driver).outboxes.get_mut(&channel)?.pop_front();
    let peer = Peer::new(stream.peer_addr()?);
    let handshake = |request: &Request, mut switch: Response| {
        let head = request.clone().into_parts().0;
        let route = |server: &mut Server| server.handle_request(now(), channel, &head, peer);
        route(&mut turn(driver).server);
        let Some(Transmit::Response { response, .. }) = next() else {
            unreachable!("the application admits at once, so the answer is ready");
        };
        if !response.is_switching() {
            let text = |body: bytes::Bytes| String::from_utf8(body.into()).ok();
            return Err(response.into_http().map(text));
        }
        let headers = response.into_http().into_parts().0.headers;
        switch.headers_mut().extend(headers);
        Ok(switch)
    };
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_write_timeout(Some(PATIENCE))?;
    let config = websocket::config(turn(driver).server.engine().config().get_max_payload());
    let link = tungstenite::accept_hdr_with_config(stream, handshake, config);
    let mut link = link.map_err(|error| error.to_string())?;
    link.get_ref().set_read_timeout(Some(TICK))?;

    loop {
        feed(Input::Unblocked);
        match next() {
            Some(Transmit::Frame { frame, .. }) => link.send(websocket::message(frame))?,
            Some(Transmit::Close { reason, linger, .. }) => {
                link.close(websocket::goodbye(&reason))?;
                // Closing a socket with unread input resets it, and can lose the last frames.
                let deadline = now() + linger;
                let is_over = |input| !matches!(input, Input::Frame(_));
                while now() < deadline && !websocket::input(link.read()).is_some_and(is_over) {}
                return Ok(());
            }
            _ => websocket::input(link.read()).into_iter().for_each(feed),
        }
    }
}

fn main() -> Result<()> {
    let port = std::env::args().nth(1).unwrap_or("3000".into());
    let listener = TcpListener::bind(("127.0.0.1", port.parse()?))?;
    println!("listening on {}", listener.local_addr()?);
    let config = Config::default().engine(|engine| engine.transports([Transport::WEBSOCKET]));
    let driver = &Mutex::new(Driver {
        server: Server::new(config, random()),
        outboxes: HashMap::new(),
    });
    std::thread::scope(|scope| {
        for (channel, stream) in (0..).map(ChannelId).zip(listener.incoming().flatten()) {
            scope.spawn(move || {
                turn(driver).outboxes.insert(channel, VecDeque::new());
                if let Err(error) = serve(driver, channel, stream) {
                    let failure = Input::Failed(CloseReason::transport_error(error));
                    turn(driver).server.handle_input(now(), channel, failure);
                }
                turn(driver).outboxes.remove(&channel);
            });
        }
    });
    Ok(())
}
