//! A frame's header (RFC 6455, 5.2), and masking (5.3).

use bytes::{BufMut, BytesMut};

use super::violation::Violation;

pub(super) const MAX_CONTROL_PAYLOAD: usize = 125;

// The first byte.
const FIN: u8 = 0x80;
const RSV1: u8 = 0x40;
const RSV2_AND_RSV3: u8 = 0x30;
const OPCODE: u8 = 0x0f;
// The second byte: this bit, then the payload's length, or how many bits of length follow.
const MASK: u8 = 0x80;
const LENGTH_16: u8 = 126;
const LENGTH_64: u8 = 127;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Opcode {
    Continuation = 0,
    Text = 1,
    Binary = 2,
    Close = 8,
    Ping = 9,
    Pong = 10,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Header {
    pub(super) is_final: bool,
    /// RSV1, as permessage-deflate uses it.
    pub(super) is_compressed: bool,
    pub(super) opcode: Opcode,
    pub(super) mask: Option<[u8; 4]>,
    pub(super) payload_len: u64,
}

impl Header {
    /// The header at the start of `bytes` and its size, once it is whole.
    #[inline]
    pub(super) fn parse(bytes: &[u8]) -> Result<Option<(Self, usize)>, Violation> {
        let &[first, second, ref rest @ ..] = bytes else {
            return Ok(None);
        };
        let opcode = match first & OPCODE {
            0 => Opcode::Continuation,
            1 => Opcode::Text,
            2 => Opcode::Binary,
            8 => Opcode::Close,
            9 => Opcode::Ping,
            10 => Opcode::Pong,
            reserved => return Err(Violation::ReservedOpcode(reserved)),
        };
        // No supported extension uses these. The decoder checks RSV1, which depends on the
        // handshake.
        if first & RSV2_AND_RSV3 != 0 {
            return Err(Violation::ReservedBit);
        }
        // A length must be in its shortest form: `least` is the smallest that needs this one.
        let (payload_len, least, rest) = match (second & !MASK, rest) {
            (LENGTH_16, &[high, low, ref rest @ ..]) => {
                (u16::from_be_bytes([high, low]).into(), 126, rest)
            }
            (LENGTH_16, _) => return Ok(None),
            (LENGTH_64, _) => match rest.split_first_chunk() {
                Some((&len, rest)) => (u64::from_be_bytes(len), 1 << 16, rest),
                None => return Ok(None),
            },
            (len, _) => (len.into(), 0, rest),
        };
        if payload_len < least {
            return Err(Violation::PaddedLength);
        } else if payload_len >= 1 << 63 {
            return Err(Violation::LengthOverflow);
        }
        let (mask, rest) = match rest.split_first_chunk() {
            _ if second & MASK == 0 => (None, rest),
            Some((&mask, rest)) => (Some(mask), rest),
            None => return Ok(None),
        };
        let header = Self {
            is_final: first & FIN != 0,
            is_compressed: first & RSV1 != 0,
            opcode,
            mask,
            payload_len,
        };
        Ok(Some((header, bytes.len() - rest.len())))
    }

    #[inline(always)]
    pub(super) fn write(self, out: &mut BytesMut) {
        let bit = |is_set, bit| if is_set { bit } else { 0 };
        let first = bit(self.is_final, FIN) | bit(self.is_compressed, RSV1) | self.opcode as u8;
        let masked = bit(self.mask.is_some(), MASK);
        match u16::try_from(self.payload_len).map(u16::to_be_bytes) {
            Ok([0, len @ ..LENGTH_16]) => out.extend_from_slice(&[first, masked | len]),
            Ok([high, low]) => out.extend_from_slice(&[first, masked | LENGTH_16, high, low]),
            Err(_) => {
                out.extend_from_slice(&[first, masked | LENGTH_64]);
                out.put_u64(self.payload_len);
            }
        }
        if let Some(mask) = self.mask {
            out.extend_from_slice(&mask);
        }
    }
}

/// Masks a payload, or unmasks it.
#[inline]
pub(super) fn apply_mask(payload: &mut [u8], mask: [u8; 4]) {
    // The compiler turns a loop over words into vector instructions, and unrolls it for a block.
    let (blocks, rest) = payload.as_chunks_mut::<256>();
    for block in blocks {
        mask_words(block, mask);
    }
    // Blocks and words are multiples of four bytes, so the rest starts at the mask's first byte.
    for (byte, key) in mask_words(rest, mask).iter_mut().zip(mask) {
        *byte ^= key;
    }
}

/// Masks four bytes at a time, and gives the up to three that are left over, still unmasked.
#[inline(always)]
fn mask_words(bytes: &mut [u8], mask: [u8; 4]) -> &mut [u8] {
    let (words, rest) = bytes.as_chunks_mut();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(mask)).to_ne_bytes();
    }
    rest
}
