use std::fmt;
use std::sync::Arc;

use engineio_tokio::server::RequestInfo;
use socketio::{Namespace as Name, Payload};

/// A client's wish to join a namespace that was not added by name: see
/// [`Server::dynamic_namespaces`](super::Server::dynamic_namespaces).
#[derive(Clone)]
pub struct NamespaceRequest {
    pub(super) name: Name,
    pub(super) auth: Payload,
    pub(super) request: Arc<RequestInfo>,
}

impl NamespaceRequest {
    /// The namespace's name, such as `/team-7`.
    pub fn name(&self) -> &str {
        self.name.as_str()
    }

    /// What the client sent with its CONNECT: an object, empty if it sent nothing.
    pub fn auth(&self) -> &Payload {
        &self.auth
    }

    /// The HTTP request that opened the connection.
    pub fn request(&self) -> &RequestInfo {
        &self.request
    }
}

/// Leaves out the credentials.
impl fmt::Debug for NamespaceRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NamespaceRequest")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}
