//! From a [`Document`] to MessagePack, in the shortest form and without recursion.

use alloc::vec::Vec;

use crate::{
    args::Args,
    error::EncodeError,
    json::{document::Document, string, walk},
};

type Outcome = Result<(), EncodeError>;

/// The markers of a type that declares its length.
struct Markers {
    /// The marker that holds the length itself, and the first length too large for that.
    fixed: (u8, usize),
    one_byte: Option<u8>,
    /// The marker for four bytes of length is the next one up.
    two_bytes: u8,
}

const STRING: Markers = Markers::new((0xa0, 32), Some(0xd9), 0xda);
const BINARY: Markers = Markers::new((0, 0), Some(0xc4), 0xc5);
const ARRAY: Markers = Markers::new((0x90, 16), None, 0xdc);
const MAP: Markers = Markers::new((0x80, 16), None, 0xde);

impl Markers {
    const fn new(fixed: (u8, usize), one_byte: Option<u8>, two_bytes: u8) -> Self {
        Self {
            fixed,
            one_byte,
            two_bytes,
        }
    }

    fn head(&self, out: &mut Vec<u8>, len: usize) -> Outcome {
        match (len as u64, self.one_byte) {
            _ if len < self.fixed.1 => out.push(self.fixed.0 | len as u8),
            (len @ ..=0xff, Some(marker)) => marked(out, marker, len, 1),
            (len @ ..=0xffff, _) => marked(out, self.two_bytes, len, 2),
            (len @ ..=0xffff_ffff, _) => marked(out, self.two_bytes + 1, len, 4),
            _ => return Err(EncodeError::TooLong),
        }
        Ok(())
    }

    fn with_contents(&self, out: &mut Vec<u8>, contents: &[u8]) -> Outcome {
        self.head(out, contents.len())?;
        out.extend_from_slice(contents);
        Ok(())
    }
}

/// Writes `marker` and the last `width` bytes of `number`.
fn marked(out: &mut Vec<u8>, marker: u8, number: u64, width: usize) {
    out.push(marker);
    out.extend_from_slice(&number.to_be_bytes()[8 - width..]);
}

pub(super) fn map_head(out: &mut Vec<u8>, len: usize) -> Outcome {
    MAP.head(out, len)
}

pub(super) fn text(out: &mut Vec<u8>, text: &str) -> Outcome {
    STRING.with_contents(out, text.as_bytes())
}

pub(super) fn unsigned(out: &mut Vec<u8>, number: u64) {
    match number {
        ..=0x7f => out.push(number as u8),
        0x80..=0xff => marked(out, 0xcc, number, 1),
        0x100..=0xffff => marked(out, 0xcd, number, 2),
        0x1_0000..=0xffff_ffff => marked(out, 0xce, number, 4),
        _ => marked(out, 0xcf, number, 8),
    }
}

fn signed(out: &mut Vec<u8>, number: i64) {
    let bits = number.cast_unsigned();
    match number {
        -32.. => out.push(bits as u8),
        -0x80.. => marked(out, 0xd0, bits, 1),
        -0x8000.. => marked(out, 0xd1, bits, 2),
        -0x8000_0000.. => marked(out, 0xd2, bits, 4),
        _ => marked(out, 0xd3, bits, 8),
    }
}

fn scalar(out: &mut Vec<u8>, json: &str) {
    match json {
        "null" => out.push(0xc0),
        "false" => out.push(0xc2),
        "true" => out.push(0xc3),
        _ => match (json.parse(), json.parse()) {
            (Ok(number), _) => unsigned(out, number),
            (_, Ok(negative)) => signed(out, negative),
            _ => marked(out, 0xcb, json.parse().unwrap_or(f64::NAN).to_bits(), 8),
        },
    }
}

pub(super) fn list(out: &mut Vec<u8>, args: &Args) -> Outcome {
    ARRAY.head(out, args.len())?;
    value(out, &args.document)
}

/// Writes every value in `document`, whose text may lack its outermost opening bracket.
pub(super) fn value(out: &mut Vec<u8>, document: &Document) -> Outcome {
    let json = document.text();
    let mut lengths = container_lengths(document).into_iter();
    let mut at = 0;
    while let Some(&byte) = json.as_bytes().get(at) {
        at = if let Some((attachment, end)) = document.attachment_at(at) {
            BINARY.with_contents(out, attachment)?;
            end
        } else if byte == b'"' {
            let string = string::read(json, at);
            text(out, &string.text)?;
            string.end
        } else if byte == b'-' || byte.is_ascii_alphanumeric() {
            let end = walk::scalar_end(json.as_bytes(), at);
            scalar(out, &json[at..end]);
            end
        } else {
            match byte {
                b'[' => ARRAY.head(out, lengths.next().unwrap_or(0))?,
                b'{' => MAP.head(out, lengths.next().unwrap_or(0))?,
                _ => {}
            }
            at + 1
        };
    }
    Ok(())
}

/// How many members each array and object has, in the order they open: MessagePack says so first.
fn container_lengths(document: &Document) -> Vec<usize> {
    let text = document.bytes();
    let (mut lengths, mut open) = (Vec::new(), Vec::new());
    let mut at = 0;
    while let Some(&byte) = text.get(at) {
        let start = at;
        at += 1;
        match (byte, open.last()) {
            (b'"', _) => at = string::end(text, start),
            (b'[' | b'{', _) => match document.attachment_at(start) {
                Some((_, end)) => at = end,
                None => {
                    let first = walk::byte(text, walk::skip_space(text, at));
                    open.push(lengths.len());
                    lengths.push(usize::from(!matches!(first, b']' | b'}')));
                }
            },
            (b',', Some(&innermost)) => lengths[innermost] += 1,
            (b']' | b'}', _) => drop(open.pop()),
            _ => {}
        }
    }
    lengths
}
