//! Base64 for binary messages on a transport that carries only text.

use alloc::vec::Vec;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurposeConfig};

use crate::error::{DecodeError, DecodeErrorKind};

/// As lenient as Node.js's `Buffer.from`, which needs no padding and ignores spare bits.
const CONFIG: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_decode_padding_mode(DecodePaddingMode::Indifferent)
    .with_decode_allow_trailing_bits(true);

#[cfg(all(
    feature = "std",
    any(
        target_arch = "x86_64",
        all(target_arch = "aarch64", target_feature = "neon")
    )
))]
static ENGINE: std::sync::LazyLock<base64::engine::Simd> =
    std::sync::LazyLock::new(|| base64::engine::Simd::standard(CONFIG));

#[cfg(not(all(
    feature = "std",
    any(
        target_arch = "x86_64",
        all(target_arch = "aarch64", target_feature = "neon")
    )
)))]
static ENGINE: base64::engine::GeneralPurpose =
    base64::engine::GeneralPurpose::new(&base64::alphabet::STANDARD, CONFIG);

pub(crate) fn encoded_len(bytes: &[u8]) -> usize {
    bytes.len().div_ceil(3) * 4
}

pub(crate) fn encode(bytes: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + encoded_len(bytes), 0);
    ENGINE
        .encode_slice(bytes, &mut out[start..])
        .expect("the room was just made");
}

pub(crate) fn decode(text: &[u8]) -> Result<Vec<u8>, DecodeError> {
    ENGINE.decode(text).or_else(|_| decode_dialect(text))
}

/// The second try, for what Node.js also reads: the wrapped lines of a MIME encoder, and the URL-safe
/// alphabet. It copies the text, so the standard form is tried first.
#[cold]
fn decode_dialect(text: &[u8]) -> Result<Vec<u8>, DecodeError> {
    let symbols = || {
        text.iter()
            .enumerate()
            .filter(|(_, byte)| !byte.is_ascii_whitespace())
    };
    let standard: Vec<u8> = symbols()
        .map(|(_, &byte)| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        })
        .collect();
    ENGINE.decode(standard).map_err(|error| {
        // The error's index is into `standard`, which lacks the white space of `text`.
        let culprit = match error {
            base64::DecodeError::InvalidByte(index, _) => symbols().nth(index),
            _ => None,
        };
        let offset = culprit.map_or(text.len(), |(offset, _)| offset);
        DecodeError::new(DecodeErrorKind::InvalidBase64, offset)
    })
}
