//! The requests of Engine.IO, and their responses.

use anyhow::{Context, Result};
use httparse::{EMPTY_HEADER, Status};

/// Parts the packets of a polling body.
pub const SEPARATOR: u8 = 0x1e;

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
    Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n";

/// The answer to [`upgrade`], for a server that reads no headers.
pub const SWITCHING: &[u8] = b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\n\
    Upgrade: websocket\r\nSec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\n";

/// Asks for a WebSocket: a new session, or the upgrade of `sid`.
pub fn upgrade(sid: Option<&str>) -> String {
    head("GET", "websocket", sid, UPGRADE)
}

/// Asks for a new session on a WebSocket, with the offer of compression that browsers make.
pub fn upgrade_with_deflate() -> String {
    let offer = "Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits\r\n";
    head("GET", "websocket", None, &[UPGRADE, offer].concat())
}

/// A polling handshake, or a poll of `sid`.
pub fn get(sid: Option<&str>) -> String {
    head("GET", "polling", sid, "")
}

/// Sends `body` to the session.
pub fn post(sid: &str, body: &str) -> String {
    let length = body.len();
    let headers = format!("Content-Type: text/plain;charset=UTF-8\r\nContent-Length: {length}\r\n");
    head("POST", "polling", Some(sid), &headers) + body
}

fn head(method: &str, transport: &str, sid: Option<&str>, headers: &str) -> String {
    let sid = sid.map(|sid| format!("&sid={sid}")).unwrap_or_default();
    format!(
        "{method} /socket.io/?EIO=4&transport={transport}{sid} HTTP/1.1\r\n\
         Host: 127.0.0.1\r\n{headers}\r\n"
    )
}

/// The body of the response at the start of `bytes`, and the response's size, once it is whole.
/// Any status but `expected` is an error.
pub fn parse(bytes: &[u8], expected: u16) -> Result<Option<(&[u8], usize)>> {
    let mut headers = [EMPTY_HEADER; 16];
    let mut response = httparse::Response::new(&mut headers);
    let Status::Complete(start) = response.parse(bytes)? else {
        return Ok(None);
    };
    anyhow::ensure!(
        response.code == Some(expected),
        "expected status {expected}, got {} with {}",
        response.code.unwrap_or_default(),
        crate::frame::excerpt(&bytes[start..])
    );
    let mut headers = response.headers.iter();
    let end = match headers.find(|header| header.name.eq_ignore_ascii_case("content-length")) {
        Some(length) => start + str::from_utf8(length.value)?.parse::<usize>()?,
        None => start,
    };
    Ok(bytes.get(start..end).map(|body| (body, end)))
}

/// The session id in an open packet.
pub fn session_id(open: &[u8]) -> Result<String> {
    #[derive(serde::Deserialize)]
    struct Open {
        sid: String,
    }

    let json = open.strip_prefix(b"0").context("expected an open packet")?;
    Ok(serde_json::from_slice::<Open>(json)?.sid)
}
