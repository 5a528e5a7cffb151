//! Unfragmented WebSocket frames.

use anyhow::{Result, ensure};

const FINAL_TEXT: u8 = 0x81;
const FINAL_BINARY: u8 = 0x82;
const COMPRESSED: u8 = 0x40;
const MASKED: u8 = 0x80;
/// Not zero, which a server could take a short cut for.
const MASK: [u8; 4] = [0x37, 0xfa, 0x21, 0x3d];

/// A text frame as a client sends it.
pub fn masked(text: &(impl AsRef<[u8]> + ?Sized)) -> Vec<u8> {
    let (text, mut frame) = (text.as_ref(), Vec::new());
    append_header(&mut frame, text.len(), MASKED);
    frame.extend(MASK);
    frame.extend(text.iter().zip(MASK.iter().cycle()).map(|(a, b)| a ^ b));
    frame
}

/// A binary frame as a client sends it.
pub fn masked_binary(bytes: &[u8]) -> Vec<u8> {
    let mut frame = masked(bytes);
    frame[0] = FINAL_BINARY;
    frame
}

/// A text frame as a server sends it.
pub fn plain(text: &(impl AsRef<[u8]> + ?Sized)) -> Vec<u8> {
    let mut frame = Vec::new();
    append_plain(&mut frame, text.as_ref());
    frame
}

/// Appends a frame as a server sends it.
pub fn append_plain(out: &mut Vec<u8>, text: &[u8]) {
    append_header(out, text.len(), 0);
    out.extend_from_slice(text);
}

fn append_header(out: &mut Vec<u8>, length: usize, mask_bit: u8) {
    let wide = (length as u64).to_be_bytes();
    let (code, extension) = match length {
        0..126 => (length as u8, &wide[8..]),
        126..0x1_0000 => (126, &wide[6..]),
        _ => (127, &wide[..]),
    };
    out.extend([FINAL_TEXT, mask_bit | code]);
    out.extend_from_slice(extension);
}

/// The text of the server's frame at the start of `bytes`, and the frame's size, once it is whole.
pub fn parse(bytes: &[u8]) -> Result<Option<(&[u8], usize)>> {
    if let [kind, code, ..] = bytes {
        let is_plain = *kind == FINAL_TEXT && code & MASKED == 0;
        ensure!(is_plain, "expected a text frame, got {}", excerpt(bytes));
    }
    Ok(payload(bytes))
}

/// The same for a peer that gets all but its pings compressed. It gives the compressed payload.
pub fn parse_compressed(bytes: &[u8]) -> Result<Option<(&[u8], usize)>> {
    parse_kind(bytes, FINAL_TEXT | COMPRESSED)
}

/// The same for a peer that gets all but its pings as binary.
pub fn parse_binary(bytes: &[u8]) -> Result<Option<(&[u8], usize)>> {
    parse_kind(bytes, FINAL_BINARY)
}

fn parse_kind(bytes: &[u8], kind: u8) -> Result<Option<(&[u8], usize)>> {
    let frame = payload(bytes);
    ensure!(
        frame.is_none_or(|(text, _)| text == b"2" || bytes[0] == kind),
        "expected a frame that starts with {kind:#x}, got {}",
        excerpt(bytes)
    );
    Ok(frame)
}

fn payload(bytes: &[u8]) -> Option<(&[u8], usize)> {
    let (start, length) = lengths(bytes)?;
    Some((bytes.get(start..start + length)?, start + length))
}

/// The same for a client's frame, which is unmasked in place and not checked.
pub fn unmask(bytes: &mut [u8]) -> Option<(&[u8], usize)> {
    let (start, length) = lengths(bytes)?;
    let (mask, rest) = bytes[start..].split_first_chunk_mut::<4>()?;
    let text = rest.get_mut(..length)?;
    let (words, tail) = text.as_chunks_mut();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(*mask)).to_ne_bytes();
    }
    tail.iter_mut()
        .zip(*mask)
        .for_each(|(byte, key)| *byte ^= key);
    Some((text, start + MASK.len() + length))
}

/// The length of a frame's header without its mask, and that of its text.
fn lengths(bytes: &[u8]) -> Option<(usize, usize)> {
    let ([_, code], rest) = bytes.split_first_chunk()?;
    Some(match code & !MASKED {
        126 => (4, u16::from_be_bytes(*rest.first_chunk()?).into()),
        127 => (10, u64::from_be_bytes(*rest.first_chunk()?) as usize),
        length => (2, length.into()),
    })
}

/// The start of `bytes`, for an error message.
pub fn excerpt(bytes: &[u8]) -> String {
    format!("`{}`", bytes[..bytes.len().min(160)].escape_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_of_each_length_form_is_parsed_only_once_whole() {
        for length in [0, 125, 126, 0xffff, 0x1_0000] {
            let text = "x".repeat(length);
            let frame = plain(&text);
            assert_eq!(parse(&frame).unwrap(), Some((text.as_bytes(), frame.len())));
            assert!((0..frame.len()).all(|cut| parse(&frame[..cut]).unwrap().is_none()));
        }
    }
}
