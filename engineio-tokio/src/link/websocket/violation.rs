use engineio::CloseReason;

/// How a peer broke the rules of framing. Each closes its connection with 1002.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Violation {
    #[error("a frame has the reserved opcode {0}")]
    ReservedOpcode(u8),
    #[error("a frame has a reserved bit set")]
    ReservedBit,
    #[error("a frame's length is not in its shortest form")]
    PaddedLength,
    #[error("a frame's length has its highest bit set")]
    LengthOverflow,
    #[error("a client's frame is not masked")]
    Unmasked,
    #[error("a server's frame is masked")]
    Masked,
    #[error("a control frame is too long")]
    LongControlFrame,
    #[error("a control frame is fragmented")]
    FragmentedControlFrame,
    #[error("a continuation frame has no message to continue")]
    StrayContinuation,
    #[error("a message began before the last one ended")]
    UnfinishedMessage,
    #[error("a close frame has half a status code")]
    ShortCloseCode,
    #[error("a close frame has the invalid status code {0}")]
    InvalidCloseCode(u16),
    #[error("a compressed message is damaged or cut short")]
    InvalidDeflate,
    #[error("a compressed message has too many final blocks")]
    TooManyFinalBlocks,
}

impl From<Violation> for CloseReason {
    #[cold]
    fn from(violation: Violation) -> Self {
        Self::transport_error(violation)
    }
}
