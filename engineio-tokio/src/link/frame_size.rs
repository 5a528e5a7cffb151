//! Watches WebSocket frame headers go by. The library refuses an oversized frame without saying
//! how large it was, and that is what an operator needs to know.

#[derive(Default)]
pub(super) struct FrameSize {
    header: [u8; 10],
    header_len: u8,
    /// What is left of the current frame's payload.
    skip: u64,
    largest: u64,
}

impl FrameSize {
    /// The largest payload that a frame has declared.
    pub(super) fn largest(&self) -> u64 {
        self.largest
    }

    pub(super) fn watch(&mut self, mut bytes: &[u8]) {
        loop {
            let skipped = self.skip.min(bytes.len() as u64);
            self.skip -= skipped;
            let Some((&byte, rest)) = bytes[skipped as usize..].split_first() else {
                return;
            };
            bytes = rest;
            self.header[usize::from(self.header_len)] = byte;
            self.header_len += 1;
            if let Some((payload, mask)) = lengths(&self.header[..usize::from(self.header_len)]) {
                self.largest = self.largest.max(payload);
                self.skip = payload.saturating_add(mask);
                self.header_len = 0;
            }
        }
    }
}

/// The lengths of the payload and of the mask, once `header` reaches the end of the length.
fn lengths(header: &[u8]) -> Option<(u64, u64)> {
    let [_, second, extended @ ..] = header else {
        return None;
    };
    let payload = match second & 0x7f {
        126 => u16::from_be_bytes(extended.try_into().ok()?).into(),
        127 => u64::from_be_bytes(extended.try_into().ok()?),
        short => short.into(),
    };
    Some((payload, if second & 0x80 == 0 { 0 } else { 4 }))
}

#[cfg(test)]
mod tests {
    use super::FrameSize;

    #[test]
    fn finds_the_largest_frame_however_the_stream_is_cut() {
        let masked_short = [&[0x81, 0x82, 1, 2, 3, 4][..], &[0xff; 2]].concat();
        let medium = [&[0x82, 126, 1, 0][..], &[0xff; 256]].concat();
        let huge = [&[0x82, 0xff][..], &5_000_000_u64.to_be_bytes()].concat();
        let stream = [masked_short, vec![0x89, 0], medium, huge].concat();
        for cut in 1..=stream.len() {
            let mut sizes = FrameSize::default();
            stream.chunks(cut).for_each(|chunk| sizes.watch(chunk));
            assert_eq!(sizes.largest(), 5_000_000);
        }
    }
}
