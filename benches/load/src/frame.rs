//! Unfragmented WebSocket text frames.

use anyhow::{Result, ensure};

const FINAL_TEXT: u8 = 0x81;
const MASKED: u8 = 0x80;
/// Not zero, which a server could take a short cut for.
const MASK: [u8; 4] = [0x37, 0xfa, 0x21, 0x3d];

/// A frame as a client sends it.
pub fn masked(text: &str) -> Vec<u8> {
    let mut frame = header(text.len(), MASKED);
    frame.extend(MASK);
    frame.extend(text.bytes().zip(MASK.iter().cycle()).map(|(a, b)| a ^ b));
    frame
}

/// A frame as a server sends it.
pub fn plain(text: &str) -> Vec<u8> {
    [&header(text.len(), 0), text.as_bytes()].concat()
}

fn header(length: usize, mask_bit: u8) -> Vec<u8> {
    let wide = (length as u64).to_be_bytes();
    let (code, extension) = match length {
        0..126 => (length as u8, &wide[8..]),
        126..0x1_0000 => (126, &wide[6..]),
        _ => (127, &wide[..]),
    };
    [&[FINAL_TEXT, mask_bit | code], extension].concat()
}

/// The text of the server's frame at the start of `bytes`, and the frame's size, once it is whole.
pub fn parse(bytes: &[u8]) -> Result<Option<(&[u8], usize)>> {
    let [kind, code, rest @ ..] = bytes else {
        return Ok(None);
    };
    ensure!(
        *kind == FINAL_TEXT && code & MASKED == 0,
        "expected a text frame, got {}",
        excerpt(bytes)
    );
    let (length, rest) = match (code, rest) {
        (126, [high, low, rest @ ..]) => (usize::from(u16::from_be_bytes([*high, *low])), rest),
        (127, _) if let Some((length, rest)) = rest.split_first_chunk() => {
            (u64::from_be_bytes(*length) as usize, rest)
        }
        (126 | 127, _) => return Ok(None),
        _ => (usize::from(*code), rest),
    };
    let header = bytes.len() - rest.len();
    Ok(rest.get(..length).map(|text| (text, header + length)))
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
