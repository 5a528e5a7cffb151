/// Identifies a request, such as an emit that wants an ack. Exactly one event answers it.
///
/// On a server, the id of an emit to one socket is unique only within that socket's connection, so
/// store it together with the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub(crate) u64);
