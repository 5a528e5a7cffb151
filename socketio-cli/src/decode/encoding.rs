//! Text files, as editors and shells save them.

use socketio_tokio::Bytes;

/// The text in UTF-8, without a byte-order mark. Bytes that are in no Unicode encoding are left as
/// they are, so that only the lines that hold them are faults.
pub(super) fn to_utf8(bytes: Bytes) -> Result<Bytes, String> {
    // Without a mark, the zero bytes of ASCII characters near the start tell the encoding. A single
    // one is rather a damaged frame, unless the file is one character.
    let mut zeros = (0..bytes.len().min(16)).filter(|&at| bytes[at] == 0);
    let first_zero = zeros
        .next()
        .filter(|_| zeros.next().is_some() || bytes.len() == 2);
    let text = match (&bytes[..], first_zero.map(|at| at % 2)) {
        ([0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..], _) => {
            return Err("the capture is compressed: unpack it first".to_owned());
        }
        ([_, _, 0, 0, ..], _) => utf32(&bytes, u32::from_le_bytes),
        ([0, 0, ..], _) => utf32(&bytes, u32::from_be_bytes),
        ([0xfe, 0xff, ..], _) => utf16(&bytes, u16::from_be_bytes),
        ([0xff, 0xfe, ..], _) | (_, Some(1)) => utf16(&bytes, u16::from_le_bytes),
        (_, Some(_)) => utf16(&bytes, u16::from_be_bytes),
        (_, None) => bytes,
    };
    Ok(text.slice_ref(without_marks(&text)))
}

/// Marks also start the lines at which files were joined.
pub(super) fn without_marks(mut text: &[u8]) -> &[u8] {
    while let Some(rest) = text.strip_prefix("\u{feff}".as_bytes()) {
        text = rest;
    }
    text
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Bytes {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    collect(char::decode_utf16(units).map(Result::ok))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Bytes {
    collect(
        bytes
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(unit)
            .map(char::from_u32),
    )
}

fn collect(characters: impl Iterator<Item = Option<char>>) -> Bytes {
    let characters = characters.map(|it| it.unwrap_or(char::REPLACEMENT_CHARACTER));
    characters.collect::<String>().into()
}
