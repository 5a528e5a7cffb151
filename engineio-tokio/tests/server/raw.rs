//! WebSocket frames, byte by byte.

use std::io::{Read, Write};

use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use tokio::io::AsyncWriteExt;

use crate::support::{Exchange, Site, WEBSOCKET};

pub(crate) const TEXT: u8 = 0x81;
pub(crate) const COMPRESSED_TEXT: u8 = 0xc1;
pub(crate) const CLOSE: u8 = 0x88;
pub(crate) const PING: u8 = 0x89;
pub(crate) const PONG: u8 = 0x8a;
pub(crate) const DEFLATE: &str = "Sec-WebSocket-Extensions: permessage-deflate\r\n";

/// A short frame, masked with zeros.
pub(crate) fn frame(first: u8, payload: &[u8]) -> Vec<u8> {
    assert!(payload.len() < 126);
    [&[first, 0x80 | payload.len() as u8, 0, 0, 0, 0], payload].concat()
}

pub(crate) fn deflated(text: &[u8]) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
    encoder
        .write_all(text)
        .and_then(|()| encoder.flush())
        .unwrap();
    frame(
        COMPRESSED_TEXT,
        encoder.get_ref().strip_suffix(&[0, 0, 0xff, 0xff]).unwrap(),
    )
}

/// A WebSocket whose every byte the test controls.
pub(crate) struct Raw(pub(crate) Exchange);

impl Raw {
    /// Writes `early` along with the request. Gives the response's head too.
    pub(crate) async fn open(site: Site, headers: &str, early: &[u8]) -> (Self, String) {
        let rest = format!(
            "Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n{headers}\r\n"
        );
        let mut raw = Self(
            site.begin(
                &format!("GET {WEBSOCKET}"),
                [rest.as_bytes(), early].concat(),
            )
            .await,
        );
        let head = raw.0.head().await;
        assert!(raw.read().await.1.starts_with(b"0{"));
        (raw, head)
    }

    pub(crate) async fn write(&mut self, bytes: &[u8]) {
        self.0.0.write_all(bytes).await.unwrap();
    }

    /// A frame's first byte, and its payload, inflated.
    pub(crate) async fn read(&mut self) -> (u8, Vec<u8>) {
        let header = self.0.bytes(2).await;
        let length = match header[1] {
            126 => u16::from_be_bytes(self.0.bytes(2).await.try_into().unwrap()),
            short => short.into(),
        };
        let mut payload = self.0.bytes(length.into()).await;
        if header[0] == COMPRESSED_TEXT {
            let stream = [&std::mem::take(&mut payload)[..], &[0, 0, 0xff, 0xff, 3, 0]].concat();
            DeflateDecoder::new(&stream[..])
                .read_to_end(&mut payload)
                .unwrap();
        }
        (header[0], payload)
    }

    pub(crate) async fn close_code(&mut self) -> u16 {
        let (first, payload) = self.read().await;
        assert_eq!(first, CLOSE);
        u16::from_be_bytes([payload[0], payload[1]])
    }
}
