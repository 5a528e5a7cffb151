//! What a connection costs while it is idle.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;

use socketio_tokio::{Server, Socket};
use tokio::net::TcpListener;
use tokio::runtime::Builder;

const CONNECTIONS: usize = 256;
const UPGRADE: &str = "GET /socket.io/?EIO=4&transport=websocket HTTP/1.1\r\nHost: localhost\r\n\
    Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
    Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";

fn send(stream: &mut TcpStream, text: &str) {
    let head = match u8::try_from(text.len()) {
        Ok(len @ ..126) => vec![0x81, 0x80 | len],
        _ => [&[0x81, 0xff][..], &(text.len() as u64).to_be_bytes()].concat(),
    };
    stream
        .write_all(&[&head, &[0; 4][..], text.as_bytes()].concat())
        .unwrap();
}

fn read_until(stream: &mut TcpStream, end: &str) {
    let (mut seen, mut chunk) = (Vec::new(), [0; 16_384]);
    while !seen.ends_with(end.as_bytes()) {
        let read = stream.read(&mut chunk).unwrap();
        assert!(read > 0, "closed before {end}");
        seen.extend_from_slice(&chunk[..read]);
    }
}

fn connect_and_echo(address: SocketAddr, size: usize) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(UPGRADE.as_bytes()).unwrap();
    read_until(&mut stream, "}");
    send(&mut stream, "40");
    read_until(&mut stream, "}");
    send(
        &mut stream,
        &format!(r#"421["echo","{}"]"#, "x".repeat(size)),
    );
    read_until(&mut stream, "]");
    stream
}

/// The heap that the server's thread keeps for each connection, after one echo of `size` bytes.
fn idle_bytes(size: usize) -> usize {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let io = Server::builder().build();
    io.namespace("/")
        .on("echo", async |_: Socket, text: String| text);
    runtime.spawn(async move { io.serve(listener).await });

    let connect = |count| {
        let (done, streams) = tokio::sync::oneshot::channel();
        thread::spawn(move || {
            done.send(Vec::from_iter(
                (0..count).map(|_| connect_and_echo(address, size)),
            ))
        });
        runtime.block_on(streams).unwrap()
    };
    let _warm_up = connect(1);
    let mut streams = Vec::new();
    let kept = allocation_counter::measure(|| streams = connect(CONNECTIONS)).bytes_current;
    usize::try_from(kept).unwrap() / CONNECTIONS
}

#[test]
fn an_idle_websocket_keeps_a_few_kilobytes_even_after_a_large_message() {
    for size in [1, 100_000] {
        let bytes = idle_bytes(size);
        println!("{bytes} bytes a connection after an echo of {size}");
        assert!((1024..5 * 1024).contains(&bytes));
    }
}
