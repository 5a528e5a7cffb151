use std::ops::AddAssign;

/// A count of messages and their bytes. Heartbeats, framing and compression play no part in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// The messages that were received. A Socket.IO attachment is one of its own.
    pub messages_in: u64,
    /// Their bytes.
    pub bytes_in: u64,
    /// The messages that were queued to be sent.
    pub messages_out: u64,
    /// Their bytes.
    pub bytes_out: u64,
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.messages_in += other.messages_in;
        self.bytes_in += other.bytes_in;
        self.messages_out += other.messages_out;
        self.bytes_out += other.bytes_out;
    }
}
