use std::error::Error;
use std::fmt;
use std::sync::Arc;

use socketio::Namespace;
use socketio::client::ConnectError;
use socketio::engineio::client::{ConnectError as EngineError, ConnectErrorKind};

use super::emit::EmitTarget;
use super::machine::{ClientSocketEntry, ManagerMachine};
use super::options::{SocketOptions, socket_setters};
use super::runtime::{MaybeSend, MaybeSync, TaskHandle};
use super::socket::{Socket, SocketOwner};
use super::streams::{Events, ManagerEvents};

/// One connection to a server, which the sockets of several namespaces share, and which is made
/// again when it is lost. Upstream calls it a manager. Clones share it.
///
/// ```no_run
#[doc = concat!("use ", env!("CARGO_CRATE_NAME"), "::Client;")]
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let (socket, mut events) = Client::builder("http://localhost:3000").connect().await?;
/// let sum: i64 = socket.emit_with_ack("sum", (1, 2)).await?;
///
/// let (admin, _) = socket.client().socket("/admin").connect().await?; // The same connection.
/// admin.emit("report", &sum)?;
///
/// while let Some(event) = events.next().await {
///     println!("{} {:?}", event.name(), event.args());
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Client(pub(super) Arc<TaskHandle<ManagerMachine>>);

impl Socket {
    /// The client whose connection it uses.
    pub fn client(&self) -> Client {
        Client(self.0.driver.clone())
    }
}

impl Client {
    /// Sets up a socket for another namespace, on this connection.
    pub fn socket(&self, namespace: &str) -> SocketBuilder {
        SocketBuilder {
            client: self.clone(),
            namespace: Namespace::with_slash(namespace).map_err(bad_option),
            socket: SocketOptions::default(),
        }
    }

    /// What happens to the connection from now on.
    pub fn events(&self) -> ManagerEvents {
        let (sender, events) = ManagerEvents::channel();
        self.0.update(|this, _| this.listeners.push(sender));
        events
    }

    /// Turns reconnection on or off, from the next failure on.
    pub fn set_reconnection(&self, enabled: bool) {
        self.0.lock().machine.client.set_reconnection(enabled);
    }

    /// Drops the connection as though it had been lost, so that the client makes another. Use it
    /// when the machine's network has changed.
    pub fn drop_connection(&self) {
        self.0.update(|this, now| this.client.drop_connection(now));
    }

    /// Disconnects every socket.
    pub fn disconnect(&self) {
        self.0.update(ManagerMachine::disconnect_all);
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

/// Sets up a socket on a [`Client`] that exists.
#[must_use]
pub struct SocketBuilder {
    pub(super) client: Client,
    pub(super) namespace: Result<Namespace, ConnectError>,
    pub(super) socket: SocketOptions,
}

impl SocketBuilder {
    socket_setters!();

    /// Makes the socket, connects it, and waits until the namespace accepts it.
    pub async fn connect(self) -> Result<(Socket, Events), ConnectError> {
        let (socket, events) = self.build()?;
        socket.connect().await?;
        Ok((socket, events))
    }

    /// Makes the socket, which waits for [`Socket::connect`]. It fails if an option cannot be
    /// used, or if the client has a socket for the namespace.
    pub fn build(self) -> Result<(Socket, Events), ConnectError> {
        let (Client(driver), namespace, options) = (self.client, self.namespace?, self.socket);
        if let Some(cause) = options.bad_auth {
            return Err(ConnectError::Credentials(cause));
        }
        let key = driver.update(|this, _| {
            let config = options.config.clone();
            let key = this.client.add_socket(namespace.clone(), config)?;
            this.slots
                .insert(key, ClientSocketEntry::new(options.clone()));
            Some(key)
        });
        let taken = || bad_option(format!("the client already has a socket for {namespace}"));
        let (key, shared) = (key.ok_or_else(taken)?, Arc::clone(&**driver));
        let target = EmitTarget {
            shared: shared.clone(),
            key,
            outgoing: options.outgoing,
            ack_format: options.ack_format,
        };
        let owner = SocketOwner {
            driver,
            target,
            namespace,
        };
        Ok((Socket(Arc::new(owner)), Events { shared, key }))
    }
}

impl fmt::Debug for SocketBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SocketBuilder")
            .field("namespace", &self.namespace)
            .finish_non_exhaustive()
    }
}

pub(super) fn bad_option(cause: impl Into<Box<dyn Error + Send + Sync>>) -> ConnectError {
    EngineError::new(ConnectErrorKind::Config, cause).into()
}
