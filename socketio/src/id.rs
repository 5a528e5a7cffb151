/// Names a question of ours, such as an emit that wants an ack. Exactly one event answers it.
///
/// On a server, that of an emit to one socket is unique only within its connection: keep it with
/// the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub(crate) u64);
