use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use socketio::client::{ConnectError, SocketKey};
use socketio::engineio::Transport;
use socketio::engineio::client::{ConnectError as EngineError, ConnectErrorKind};
use socketio::parser::EncodeError;
use socketio::parser::typed::{ArgsFor, ReadReply, ToServer};
use socketio::{EmitError, Flags, IntoArgs, Namespace, Payload};
use tokio::sync::oneshot;

use super::emit::{EmitTarget, Emitter};
use super::machine::ManagerMachine;
use super::reply::ReplyFuture;
use super::runtime::{MachineState, TaskHandle};
use crate::ack::AckFuture;

/// A client's place in one namespace, across reconnections. Clones share it.
///
/// Dropping the last clone disconnects it, after what it has sent. The connection and its task end
/// with their last socket.
///
/// ```
#[doc = concat!("use ", env!("CARGO_CRATE_NAME"), "::Client;")]
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let io = socketio_tokio::Server::builder().build();
/// # io.namespace("/").on("sum", async |_: socketio_tokio::Socket, a: i64, b: i64| a + b);
/// # let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// # let url = format!("http://{}", listener.local_addr()?);
/// # tokio::spawn(async move { io.serve(listener).await });
/// let (socket, _events) = Client::builder(url).connect().await?;
/// assert_eq!(socket.emit_with_ack::<i64>("sum", (1, 2)).await?, 3);
/// socket.emit("bye", ())?;
/// socket.disconnect();
/// socket.closed().await; // So that "bye" is written.
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Socket(pub(super) Arc<SocketOwner>);

pub(super) struct SocketOwner {
    pub(super) driver: Arc<TaskHandle<ManagerMachine>>,
    pub(super) target: EmitTarget,
    pub(super) namespace: Namespace,
}

impl Drop for SocketOwner {
    fn drop(&mut self) {
        let key = self.target.key;
        let _released = self.driver.update(|this, now| {
            this.disconnect(now, key);
            let lost = this
                .client
                .socket(key)
                .map_or(0, |socket| socket.buffered());
            if lost > 0 {
                tracing::warn!(
                    events = lost,
                    "a socket was dropped with events in its buffer"
                );
            }
            this.client.remove_socket(now, key);
            this.release(key)
        });
    }
}

impl Socket {
    fn key(&self) -> SocketKey {
        self.0.target.key
    }

    fn inspect<R>(&self, look: impl FnOnce(&socketio::client::Socket) -> R) -> Option<R> {
        self.0
            .driver
            .lock()
            .machine
            .client
            .socket(self.key())
            .map(look)
    }

    fn emitter(&self) -> Emitter<'_> {
        Emitter {
            target: &self.0.target,
            flags: Flags::default(),
        }
    }

    /// Its namespace.
    pub fn namespace(&self) -> &str {
        self.0.namespace.as_str()
    }

    /// The id that the server gave it, while it is connected.
    pub fn id(&self) -> Option<String> {
        self.inspect(|socket| socket.id().map(str::to_owned))?
    }

    /// Whether it is in its namespace.
    pub fn is_connected(&self) -> bool {
        self.inspect(|socket| socket.is_connected()) == Some(true)
    }

    /// Whether it is connected, or the client is working to connect it.
    pub fn is_active(&self) -> bool {
        self.inspect(|socket| socket.is_active()) == Some(true)
    }

    /// Whether it is connected, and got its rooms, its data and its missed events back when it did.
    pub fn is_recovered(&self) -> bool {
        self.inspect(|socket| socket.is_recovered()) == Some(true)
    }

    /// How many events wait for it to connect or, with retries, for their turn or their ack.
    pub fn buffered(&self) -> usize {
        self.inspect(|socket| socket.buffered()).unwrap_or(0)
    }

    /// The transport in use, while there is a connection.
    pub fn transport(&self) -> Option<Transport> {
        let state = self.0.driver.lock();
        let engine = state.machine.client.engine();
        engine.transport().filter(|_| engine.is_open())
    }

    /// Queues an event, or buffers it while the socket connects. See [`Emitter::emit`].
    pub fn emit(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emitter().emit(event, args)
    }

    /// Like [`emit`](Self::emit), but waits for room in place of failing for lack of it.
    pub async fn emit_wait(&self, event: &str, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emitter().emit_wait(event, args).await
    }

    /// Asks the server something. See [`Emitter::emit_with_ack`].
    pub fn emit_with_ack<T>(&self, event: &str, args: impl IntoArgs) -> AckFuture<T> {
        self.emitter().emit_with_ack(event, args)
    }

    /// Asks the server something that may fail. See [`Emitter::emit_with_result`].
    pub fn emit_with_result<T, E>(
        &self,
        event: &str,
        args: impl IntoArgs,
    ) -> ReplyFuture<Result<T, E>> {
        self.emitter().emit_with_result(event, args)
    }

    /// Like [`emit`](Self::emit), for a [declared event](crate::typed).
    pub fn tell<A, R>(
        &self,
        event: ToServer<A, R>,
        args: impl ArgsFor<A>,
    ) -> Result<(), EmitError> {
        self.emitter().tell(event, args)
    }

    /// Sends a declared event, and gives its reply. See [`Emitter::call`].
    pub fn call<A, R: ReadReply>(
        &self,
        event: ToServer<A, R>,
        args: impl ArgsFor<A>,
    ) -> ReplyFuture<R> {
        self.emitter().call(event, args)
    }

    /// Emits `message`.
    pub fn send(&self, args: impl IntoArgs) -> Result<(), EmitError> {
        self.emitter().send(args)
    }

    /// Drops the next event if it cannot be written at once.
    pub fn volatile(&self) -> Emitter<'_> {
        self.emitter().volatile()
    }

    /// Whether the next event may be compressed.
    pub fn compress(&self, compress: bool) -> Emitter<'_> {
        self.emitter().compress(compress)
    }

    /// How long to wait for the next event's ack.
    pub fn timeout(&self, timeout: Duration) -> Emitter<'_> {
        self.emitter().timeout(timeout)
    }

    /// Replaces the auth, from the next attempt on. It has no effect beside `auth_with`.
    pub fn set_auth(&self, auth: &(impl Serialize + ?Sized)) -> Result<(), EncodeError> {
        let auth = Some(Payload::new(auth)?);
        let set = |this: &mut ManagerMachine, _| this.client.set_auth(self.key(), auth);
        self.0.driver.update(set);
        Ok(())
    }

    /// Starts to connect, whether or not the future is awaited. The future says how the next
    /// attempt ends; after a failure the client may well go on trying.
    pub fn connect(&self) -> impl Future<Output = Result<(), ConnectError>> + Send + use<> {
        let (key, (sender, outcome)) = (self.key(), oneshot::channel());
        self.0.driver.update(|this, now| {
            let is_connected = this.client.socket(key).is_some_and(|s| s.is_connected());
            match this.slots.get_mut(&key) {
                Some(slot) if !is_connected => {
                    slot.has_started = true;
                    slot.connecting.retain(|waiter| !waiter.is_closed());
                    slot.connecting.push(sender);
                    this.client.connect(now, key);
                }
                _ => drop(sender.send(Ok(()))),
            }
        });
        let cancelled = || EngineError::new(ConnectErrorKind::Cancelled, "the socket disconnected");
        async move { outcome.await.unwrap_or_else(|_| Err(cancelled().into())) }
    }

    /// Leaves the namespace after what has been sent, and stops reconnecting. Pending acks fail,
    /// and buffered events wait for the next [`connect`](Self::connect).
    pub fn disconnect(&self) {
        let leave = |this: &mut ManagerMachine, now| this.disconnect(now, self.key());
        self.0.driver.update(leave);
    }

    /// Waits until all that was emitted has been written and, with retries, acked or given up; or
    /// until the socket stops connecting.
    pub async fn drained(&self) {
        self.until(|state| {
            let client = &state.machine.client;
            client.socket(self.key()).is_none_or(|socket| {
                !socket.is_active() || (socket.buffered() == 0 && client.engine().is_flushed())
            })
        })
        .await;
    }

    /// Waits until the connection is on a framed transport; `None` if it is not going to be.
    pub async fn upgraded(&self) -> Option<Transport> {
        self.until(|state| !state.machine.client.engine().is_upgrading())
            .await;
        self.transport().filter(|transport| transport.is_framed())
    }

    /// Waits until the socket has stopped connecting and, if no other socket needs the connection,
    /// until its last bytes are written. Await it before the process exits.
    pub async fn closed(&self) {
        self.until(|state| {
            let mut sockets = state.machine.client.sockets();
            let is_shared = sockets.any(|(_, socket)| socket.is_active());
            !state.machine.is_active(self.key()) && (is_shared || state.is_quiet())
        })
        .await;
    }

    async fn until(&self, holds: impl Fn(&MachineState<ManagerMachine>) -> bool) {
        let driver = &self.0.driver;
        driver.until(|state, _| holds(state).then_some(())).await;
    }
}

impl PartialEq for Socket {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Socket {}

impl Hash for Socket {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl fmt::Debug for Socket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Socket")
            .field("namespace", &self.0.namespace)
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
