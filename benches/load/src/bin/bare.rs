//! What the libraries alone cost for an `echo`: Tokio wakes a task, hyper or an
//! unmasking loop finds the text, and serde_json decodes the note and encodes it again.
//!
//! It has no sessions, namespaces, handlers, queues, limits or heartbeats, and trusts the load.

use std::convert::Infallible;
use std::mem;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use clap::Parser;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;
use load_benches::http::{SEPARATOR, SWITCHING};
use load_benches::script::{AUTH, CONNECTED, Note, OPEN};
use load_benches::{frame, http};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
    /// Serve polling, in place of WebSocket.
    #[arg(long)]
    polling: bool,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let flags = Flags::parse();
    let listener = TcpListener::bind(("127.0.0.1", flags.port)).await?;
    println!("listening");
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        // A failure needs no report here: the load generator misses the reply.
        match flags.polling {
            true => tokio::spawn(serve_polling(stream)),
            false => tokio::spawn(serve_websocket(stream)),
        };
    }
}

/// Gives `send` each packet that answers `packet`. `scratch` is reused for the ack.
fn answer(packet: &[u8], scratch: &mut Vec<u8>, mut send: impl FnMut(&[u8])) -> Result<()> {
    let Some(event) = packet.strip_prefix(b"42") else {
        send(CONNECTED.as_bytes());
        send(AUTH.as_bytes());
        return Ok(());
    };
    let list = event.iter().position(|byte| *byte == b'[');
    let (id, list) = event.split_at(list.context("an event has no arguments")?);
    let (_, note): (&str, Note) = serde_json::from_slice(list)?;
    scratch.clear();
    scratch.extend_from_slice(b"43");
    scratch.extend_from_slice(id);
    serde_json::to_writer(&mut *scratch, &(note,))?;
    send(scratch);
    Ok(())
}

async fn serve_websocket(mut stream: TcpStream) -> Result<()> {
    stream
        .read_exact(&mut http::upgrade(None).into_bytes())
        .await?;
    let mut unwritten = [SWITCHING, &frame::plain(OPEN)].concat();
    let (mut unread, mut scratch) = (Vec::with_capacity(32 << 10), Vec::new());
    loop {
        stream.write_all(&unwritten).await?;
        unwritten.clear();
        if stream.read_buf(&mut unread).await? == 0 {
            return Ok(());
        }
        let mut taken = 0;
        while let Some((packet, size)) = frame::unmask(&mut unread[taken..]) {
            answer(packet, &mut scratch, |reply| {
                frame::append_plain(&mut unwritten, reply)
            })?;
            taken += size;
        }
        unread.drain(..taken);
    }
}

/// The load gives each session a connection of its own, so that is all the state there is.
async fn serve_polling(stream: TcpStream) -> Result<()> {
    let unsent = Arc::new(Mutex::new(OPEN.as_bytes().to_vec()));
    let service = service_fn(|request| {
        let response = exchange(request, unsent.clone());
        async { Ok::<_, Infallible>(Response::new(Full::new(response.await.unwrap_or_default()))) }
    });
    let mut http = http1::Builder::new();
    let connection = http
        .writev(false)
        .serve_connection(TokioIo::new(stream), service);
    Ok(connection.await?)
}

async fn exchange(request: Request<Incoming>, unsent: Arc<Mutex<Vec<u8>>>) -> Option<Bytes> {
    if request.method() == Method::GET {
        return Some(mem::take(&mut *unsent.lock().ok()?).into());
    }
    let packet = request.collect().await.ok()?.to_bytes();
    let mut unsent = unsent.lock().ok()?;
    let send = |reply: &[u8]| {
        let separator = (!unsent.is_empty()).then_some(SEPARATOR);
        unsent.extend(separator);
        unsent.extend_from_slice(reply);
    };
    answer(&packet, &mut Vec::with_capacity(256), send).ok()?;
    Some(Bytes::from_static(b"ok"))
}
