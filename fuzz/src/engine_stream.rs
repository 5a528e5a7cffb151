//! Any bytes as a WebTransport stream: the frames and the error are the same however it is cut, and
//! the frames survive being written again.

use bytes::BytesMut;
use engineio_parser::{DecodeError, Frame, StreamDecoder, encode_stream_frame};

/// Runs the target once.
pub fn run(data: &[u8]) {
    for limit in [100, usize::MAX] {
        let whole = read([data], limit);
        assert_eq!(read(data.chunks(1), limit), whole);
        // Cuts that the fuzzer can move.
        assert_eq!(
            read(data.split_inclusive(|byte| byte % 8 == 0), limit),
            whole
        );

        let (frames, end) = whole;
        assert!(frames.iter().all(|frame| frame.len() <= limit));
        assert!(end.err().is_none_or(|error| error.offset() < data.len()));
        let mut wire = Vec::new();
        frames
            .iter()
            .for_each(|frame| encode_stream_frame(frame, &mut wire));
        assert_eq!(read([&wire[..]], limit), (frames, Ok(0)));
    }
}

/// The frames, and then either the bytes left over or the fault.
fn read<'a>(
    chunks: impl IntoIterator<Item = &'a [u8]>,
    limit: usize,
) -> (Vec<Frame>, Result<usize, DecodeError>) {
    let (mut decoder, mut input, mut frames) =
        (StreamDecoder::new(limit), BytesMut::new(), Vec::new());
    let end = chunks.into_iter().try_for_each(|chunk| {
        input.extend_from_slice(chunk);
        while let Some(frame) = decoder.decode(&mut input)? {
            frames.push(frame);
        }
        Ok(())
    });
    (frames, end.map(|()| input.len()))
}
