//! Frames and polling bodies, one a line.

use std::borrow::Cow;
use std::{iter, str};

use base64::prelude::{BASE64_STANDARD, Engine};
use socketio_tokio::Bytes;
use socketio_tokio::engineio_tokio::Packet;

use super::capture::{self, Captured, Content, Origin, Place, Side};
use super::columns::Columns;
use super::encoding::without_marks;

pub(super) fn of_binary_body(body: Bytes) -> impl Iterator<Item = Captured> {
    capture::of_body(body).map(|content| origin(1, None).with(content))
}

pub(super) fn read(text: &Bytes, is_msgpack: bool) -> impl Iterator<Item = Captured> {
    let mut columns = Columns::default();
    split(text).zip(1..).flat_map(move |(line, number)| {
        let (from, contents) = read_line(text, line, &mut columns, is_msgpack);
        contents.map(move |content| origin(number, from).with(content))
    })
}

fn origin(line: usize, from: Option<Side>) -> Origin {
    Origin {
        place: Place::Line(line),
        from,
        session: None,
        millis: None,
        revision: None,
    }
}

/// Lines end in LF, in CR, or in any number of CRs and an LF.
fn split(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n').flat_map(|line| {
        let end = line.iter().rposition(|&byte| byte != b'\r');
        line[..end.map_or(0, |end| end + 1)].split(|&byte| byte == b'\r')
    })
}

fn read_line(
    file: &Bytes,
    line: &[u8],
    columns: &mut Columns,
    is_msgpack: bool,
) -> (Option<Side>, Box<dyn Iterator<Item = Content>>) {
    let Ok(line) = str::from_utf8(without_marks(line)) else {
        let cause = "the line is not Unicode: save the file as UTF-8";
        return (None, Box::new(iter::once(Content::Fault(cause.to_owned()))));
    };
    let Some((from, frame)) = columns.frame(line) else {
        return (None, Box::new(iter::empty()));
    };
    let content = match frame {
        _ if frame == "Binary Message" => Content::UnknownBinary,
        _ if is_msgpack && let Some(bytes) = msgpack_frame(&frame) => {
            Content::Packet(Packet::Message(bytes.into()))
        }
        Cow::Borrowed(frame) => return (from, capture::of_body(file.slice_ref(frame.as_bytes()))),
        Cow::Owned(frame) => return (from, capture::of_body(frame.into())),
    };
    (from, Box::new(iter::once(content)))
}

/// A packet is a small map, which starts with a byte that no text frame's base64 reading gives.
fn msgpack_frame(base64: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_STANDARD.decode(base64).ok()?;
    matches!(bytes[..], [0x80..=0x8f, ..]).then_some(bytes)
}
