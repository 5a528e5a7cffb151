//! Writing MessagePack in its shortest form: single values, and a [`Document`] without recursion.

use alloc::vec::Vec;

use crate::{
    encoded::document::Document,
    error::EncodeError,
    json::{
        number::{self, Number},
        string, walk,
    },
};

type Outcome = Result<(), EncodeError>;

pub(crate) const NULL: u8 = 0xc0;
pub(crate) const FALSE: u8 = 0xc2;
pub(crate) const TRUE: u8 = 0xc3;

/// The markers of a type that declares its length.
pub(crate) struct Markers {
    /// The marker that holds the length itself, and the first length too large for that.
    fixed: (u8, u32),
    one_byte: Option<u8>,
    /// The marker for four bytes of length is the next one up.
    two_bytes: u8,
}

const STRING: Markers = Markers::new((0xa0, 32), Some(0xd9), 0xda);
const BINARY: Markers = Markers::new((0, 0), Some(0xc4), 0xc5);
pub(crate) const ARRAY: Markers = Markers::new((0x90, 16), None, 0xdc);
pub(crate) const MAP: Markers = Markers::new((0x80, 16), None, 0xde);

impl Markers {
    const fn new(fixed: (u8, u32), one_byte: Option<u8>, two_bytes: u8) -> Self {
        Self {
            fixed,
            one_byte,
            two_bytes,
        }
    }

    #[inline]
    pub(crate) fn head(&self, out: &mut Vec<u8>, len: usize) -> Outcome {
        let len = len.try_into().map_err(|_| EncodeError::TooLong)?;
        self.write(out, len);
        Ok(())
    }

    #[inline]
    fn write(&self, out: &mut Vec<u8>, len: u32) {
        match len < self.fixed.1 {
            true => out.push(self.fixed.0 | len as u8),
            false => self.write_long(out, len),
        }
    }

    fn write_long(&self, out: &mut Vec<u8>, len: u32) {
        match (len, self.one_byte) {
            (..=0xff, Some(marker)) => marked::<1>(out, marker, len.into()),
            (..=0xffff, _) => marked::<2>(out, self.two_bytes, len.into()),
            _ => marked::<4>(out, self.two_bytes + 1, len.into()),
        }
    }

    #[inline(always)]
    fn with_contents(&self, out: &mut Vec<u8>, contents: &[u8]) -> Outcome {
        self.head(out, contents.len())?;
        out.extend_from_slice(contents);
        Ok(())
    }
}

/// The head of an array or map that is being serialised. It comes before the members, but serde may
/// not know their number, or may give a wrong one.
#[derive(Clone, Copy)]
pub(crate) struct Head {
    pub(crate) at: usize,
    markers: &'static Markers,
    declared: u32,
}

impl Head {
    #[inline]
    pub(crate) fn write(out: &mut Vec<u8>, markers: &'static Markers, expected: usize) -> Self {
        let (at, declared) = (out.len(), expected.try_into().unwrap_or(0));
        markers.write(out, declared);
        Self {
            at,
            markers,
            declared,
        }
    }

    /// Notes where a value starts that is written some other way.
    pub(crate) fn absent(out: &[u8]) -> Self {
        Self {
            at: out.len(),
            markers: &ARRAY,
            declared: 0,
        }
    }

    /// Makes the head declare `len` members, unless it does already.
    #[inline]
    pub(crate) fn correct(self, out: &mut Vec<u8>, len: usize) -> Outcome {
        match len == self.declared as usize {
            true => Ok(()),
            false => self.replace(out, len),
        }
    }

    fn replace(self, out: &mut Vec<u8>, len: usize) -> Outcome {
        let (mut old, mut new) = (Vec::new(), Vec::new());
        self.markers.write(&mut old, self.declared);
        self.markers.head(&mut new, len)?;
        out.splice(self.at..self.at + old.len(), new);
        Ok(())
    }
}

/// Writes `marker` and the last `WIDTH` bytes of `number`.
#[inline(always)]
fn marked<const WIDTH: usize>(out: &mut Vec<u8>, marker: u8, number: u64) {
    let mut token = [marker; 9];
    token[1..=WIDTH].copy_from_slice(&number.to_be_bytes()[8 - WIDTH..]);
    out.extend_from_slice(&token[..=WIDTH]);
}

#[inline]
pub(crate) fn text(out: &mut Vec<u8>, text: &str) -> Outcome {
    STRING.with_contents(out, text.as_bytes())
}

pub(crate) fn binary(out: &mut Vec<u8>, data: &[u8]) -> Outcome {
    BINARY.with_contents(out, data)
}

/// Turns the JSON string that ends `out`, from `start` on, into MessagePack where it lies. That works
/// if it has no escapes and its length fits the marker, which takes the opening quote's place.
pub(crate) fn unquote_short_string(out: &mut Vec<u8>, start: usize) -> bool {
    match &mut out[start..] {
        [quote, text @ .., _] if text.len() < STRING.fixed.1 as usize && !text.contains(&b'\\') => {
            *quote = STRING.fixed.0 | text.len() as u8;
            out.pop();
            true
        }
        _ => false,
    }
}

pub(crate) fn unsigned(out: &mut Vec<u8>, number: u64) {
    match number {
        ..=0x7f => out.push(number as u8),
        0x80..=0xff => marked::<1>(out, 0xcc, number),
        0x100..=0xffff => marked::<2>(out, 0xcd, number),
        0x1_0000..=0xffff_ffff => marked::<4>(out, 0xce, number),
        _ => marked::<8>(out, 0xcf, number),
    }
}

pub(crate) fn signed(out: &mut Vec<u8>, number: i64) {
    let bits = number.cast_unsigned();
    match number {
        0.. => unsigned(out, bits),
        -32.. => out.push(bits as u8),
        -0x80.. => marked::<1>(out, 0xd0, bits),
        -0x8000.. => marked::<2>(out, 0xd1, bits),
        -0x8000_0000.. => marked::<4>(out, 0xd2, bits),
        _ => marked::<8>(out, 0xd3, bits),
    }
}

/// Like JSON, it writes null for NaN and the infinities.
pub(crate) fn float(out: &mut Vec<u8>, number: f64) {
    match number.is_finite() {
        true => marked::<8>(out, 0xcb, number.to_bits()),
        false => out.push(NULL),
    }
}

/// Transcodes a JSON number, `true`, `false` or `null`.
pub(crate) fn scalar(out: &mut Vec<u8>, json: &str) {
    match json {
        "null" => out.push(NULL),
        "false" => out.push(FALSE),
        "true" => out.push(TRUE),
        _ => match number::read(json, 0, true) {
            Some((Number::Unsigned(number), _)) => unsigned(out, number),
            Some((Number::Signed(number), _)) => signed(out, number),
            // Not by `float`: JavaScript reads a number such as `1e999` as an infinity.
            Some((Number::Float(number), _)) => marked::<8>(out, 0xcb, number.to_bits()),
            None => out.push(NULL),
        },
    }
}

/// Writes every value in `document`: one, or a list's elements without the list's head.
pub(crate) fn values(out: &mut Vec<u8>, document: &Document) -> Outcome {
    if document.is_msgpack() {
        out.extend_from_slice(document.bytes());
        return Ok(());
    }
    let json = document.text();
    let mut lengths = container_lengths(document).into_iter();
    let mut at = 0;
    while let Some(&byte) = json.as_bytes().get(at) {
        at = if let Some((attachment, end)) = document.attachment_at(at) {
            binary(out, attachment)?;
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

/// How many members each array and object has, in the order they open. It takes a pass of its own,
/// because MessagePack puts that number before the members.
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
                    // One member unless it is empty, and one more for each comma.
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
