//! Compressing and inflating a message (RFC 7692, 7.2).
//!
//! zlib's state takes hundreds of kilobytes, so it belongs to the thread and not to a link. Each
//! message starts it afresh, and is done with it before another link's turn.

use std::cell::RefCell;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use engineio::CloseReason;
use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use super::extension::{Agreement, MAX_WINDOW_BITS};
use super::violation::Violation;

/// zlib cannot compress with the smallest window of RFC 7692, which has 8 bits.
pub(super) const MIN_WINDOW_BITS: u8 = 9;
const MAX_WINDOW: usize = 1 << MAX_WINDOW_BITS;
/// The end of the empty block that ends every message, which the sender leaves out.
const TAIL: [u8; 4] = [0, 0, 0xff, 0xff];
/// An empty final block. zlib reports the end of a stream for it only if it comes where a block
/// may begin, which shows that the message before it was whole.
const FINAL_BLOCK: [u8; 2] = [3, 0];
/// The most final blocks in one message. Each can be as short as two bytes, and going on after one
/// costs a copy of the window, so without a limit a small message could take very long.
const MAX_FINAL_BLOCKS: usize = 256;

thread_local! {
    /// One compressor for each window size in use, indexed by its bits: the size is fixed when a
    /// compressor is made.
    static COMPRESSORS: RefCell<[Option<Compress>; MAX_WINDOW_BITS as usize + 1]> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompress> = RefCell::new(Decompress::new(false));
}

/// Compresses a message into a frame's payload. `None` if that would be no smaller than the
/// message, which is then sent as it is: a payload that grew could pass the peer's size limit.
pub(super) fn compress(message: &[u8], window_bits: u8) -> Option<Arc<[u8]>> {
    let too_long = message.len() + TAIL.len();
    let mut output = Vec::with_capacity(too_long);
    COMPRESSORS.with_borrow_mut(|compressors| {
        // `false`: raw DEFLATE, without zlib's header and checksum.
        let new = || Compress::new_with_window_bits(Compression::fast(), false, window_bits);
        let zlib = compressors[usize::from(window_bits)].get_or_insert_with(new);
        zlib.reset();
        // A sync flush ends the output with `TAIL`, which is then removed (7.2.1).
        zlib.compress_vec(message, &mut output, FlushCompress::Sync)
            .ok()
    })?;
    // Output that fills the buffer may have been cut short, and is no smaller anyway.
    let payload = output
        .strip_suffix(&TAIL)
        .filter(|_| output.len() < too_long);
    payload.map(Arc::from)
}

pub(super) struct Inflater {
    /// The end of the earlier messages, if the peer takes its context over and may refer to them.
    history: Option<Vec<u8>>,
}

impl Inflater {
    pub(super) fn new(agreed: Agreement) -> Self {
        Self {
            history: agreed.peer_keeps_context.then(Vec::new),
        }
    }

    /// Inflates one message. It stops as soon as the output passes `limit`, so that a small payload
    /// that would inflate to a huge message costs little.
    pub(super) fn inflate(&mut self, payload: &[u8], limit: usize) -> Result<Bytes, CloseReason> {
        let history = self.history.as_deref().unwrap_or_default();
        let mut message =
            DECOMPRESSOR.with_borrow_mut(|zlib| inflate(zlib, history, payload, limit))?;
        if let Some(history) = &mut self.history {
            // Only the last window is needed. Trimming at twice that saves moving it for each
            // message.
            if history.len() > 2 * MAX_WINDOW {
                history.drain(..history.len() - MAX_WINDOW);
            }
            history.extend_from_slice(window(&message));
        }
        // The message may wait in a queue that counts its length, not its capacity.
        message.shrink_to_fit();
        Ok(message.into())
    }
}

fn inflate(
    zlib: &mut Decompress,
    history: &[u8],
    mut payload: &[u8],
    limit: usize,
) -> Result<Vec<u8>, CloseReason> {
    let mut message = Vec::new();
    // zlib stops at a final block, but a message may go on after one (7.2.1).
    for _ in 0..=MAX_FINAL_BLOCKS {
        if payload.is_empty() {
            return Ok(message);
        }
        zlib.reset(false);
        // The reset has emptied the window, and the next block may refer to earlier output. Each
        // `set_dictionary` appends to the window.
        for earlier in [history, &message] {
            if !earlier.is_empty() {
                let outcome = zlib.set_dictionary(window(earlier));
                outcome.map_err(|_| Violation::InvalidDeflate)?;
            }
        }
        if !feed(zlib, &mut payload, &mut message, limit)? {
            // The payload is used up: add the `TAIL` that the sender left out (7.2.2). Either that
            // ends a final block, or `FINAL_BLOCK` must be accepted next. Otherwise the payload was
            // cut short.
            let (mut tail, mut end) = (&TAIL[..], &FINAL_BLOCK[..]);
            let has_ended = feed(zlib, &mut tail, &mut message, limit)?
                || feed(zlib, &mut end, &mut message, limit)? && end.is_empty();
            return match has_ended && tail.is_empty() {
                true => Ok(message),
                false => Err(Violation::InvalidDeflate.into()),
            };
        }
    }
    Err(Violation::TooManyFinalBlocks.into())
}

/// Inflates `input` into `message`, and advances it past what was used. Returns `true` if it
/// stopped at the end of a final block, and `false` if it ran out of input.
fn feed(
    zlib: &mut Decompress,
    input: &mut &[u8],
    message: &mut Vec<u8>,
    limit: usize,
) -> Result<bool, CloseReason> {
    loop {
        if message.len() == message.capacity() {
            // At least double the buffer, but never to more than one byte past `limit`, which is
            // enough to see that the message is too large.
            let guess = message.len().max(input.len().saturating_mul(4)).max(1024);
            message.reserve_exact(guess.min((limit - message.len()).saturating_add(1)));
        }
        let before = zlib.total_in();
        let status = zlib.decompress_vec(input, message, FlushDecompress::None);
        let status = status.map_err(|_| Violation::InvalidDeflate)?;
        input.advance((zlib.total_in() - before) as usize);
        if message.len() > limit {
            let (size, limit) = (message.len() as u64, limit as u64);
            return Err(CloseReason::PayloadTooLarge { size, limit });
        }
        // If zlib left room in the output, it has used all the input.
        if status == Status::StreamEnd || message.len() < message.capacity() {
            return Ok(status == Status::StreamEnd);
        }
    }
}

/// The last 32 KiB of `bytes`, which is as far back as DEFLATE can refer.
fn window(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len().saturating_sub(MAX_WINDOW)..]
}
