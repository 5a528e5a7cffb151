use std::fmt;
use std::sync::Arc;

use engineio_tokio::server::RequestInfo;
use socketio::{Namespace as Name, Payload};

use super::namespace::Namespace;
use super::reply::BoxFuture;

/// One call of `Server::dynamic_namespaces`: `allows` decides whether a client may join a name, and
/// `set_up` gives a new namespace its handlers.
pub(super) struct DynamicRule {
    pub(super) allows: Box<dyn Fn(NamespaceRequest) -> BoxFuture<bool> + Send + Sync>,
    pub(super) set_up: Box<dyn Fn(&Namespace) + Send + Sync>,
}

/// A client's request to join a namespace that was not added by name: see
/// [`Server::dynamic_namespaces`](super::Server::dynamic_namespaces).
#[derive(Clone)]
pub struct NamespaceRequest {
    name: Name,
    auth: Payload,
    request: Arc<RequestInfo>,
}

impl NamespaceRequest {
    pub(super) fn new(name: Name, auth: Payload, request: Arc<RequestInfo>) -> Self {
        Self {
            name,
            auth,
            request,
        }
    }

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
