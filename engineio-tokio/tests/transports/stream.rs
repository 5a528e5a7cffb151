#![cfg(unix)]

use std::future::ready;
use std::io;
use std::sync::{Arc, Mutex};

use engineio_tokio::Transport;
use engineio_tokio::client::Client;
use engineio_tokio::server::{Peer, Server};
use tokio::io::{AsyncRead, AsyncWrite, Join};
use tokio::net::UnixStream;
use tokio::net::unix::pipe;

use crate::support::*;

async fn connect<S>((near, far): (S, S)) -> (ServerEnd, ClientEnd)
where
    S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
{
    let (server, mut connections) = build(Server::builder());
    let near = Arc::new(Mutex::new(Some(near)));
    let take = move || near.lock().unwrap().take();
    let client = Client::over(move || ready(take().ok_or(io::ErrorKind::NotConnected.into())));
    let both = async { tokio::join!(server.serve_stream(far, Peer::default()), client.connect()) };
    let (admitted, client) = soon(both).await;
    admitted.unwrap();
    let server = soon(connections.recv()).await.unwrap();
    assert_eq!(server.0.transport(), Transport::STREAM);
    (server, client.unwrap())
}

type Pipes = Join<pipe::Receiver, pipe::Sender>;

/// Shutting these down does nothing: a reader sees the end only when the writer is dropped.
fn pipes() -> (Pipes, Pipes) {
    let (up, down) = (pipe::pipe().unwrap(), pipe::pipe().unwrap());
    (tokio::io::join(down.1, up.0), tokio::io::join(up.1, down.0))
}

#[tokio::test]
async fn a_unix_socket_carries_all_that_the_server_sends_before_it_closes() {
    let (server, client) = connect(UnixStream::pair().unwrap()).await;
    the_server_sends_and_closes(server, client).await;
}

#[tokio::test]
async fn a_unix_socket_carries_all_that_the_client_sends_before_it_closes() {
    let (server, client) = connect(UnixStream::pair().unwrap()).await;
    the_client_sends_and_closes(server, client).await;
}

#[tokio::test]
async fn pipes_carry_all_that_the_server_sends_before_it_closes() {
    let (server, client) = connect(pipes()).await;
    the_server_sends_and_closes(server, client).await;
}

#[tokio::test]
async fn pipes_carry_all_that_the_client_sends_before_it_closes() {
    let (server, client) = connect(pipes()).await;
    the_client_sends_and_closes(server, client).await;
}
