use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::Poll;

use socketio::Namespace as Name;
use socketio::server::cluster::{Bus, Command, Input, NodeId};

use crate::server::shared::Shared;

/// The most commands that are handed over at once.
const BATCH: usize = 256;

/// A message bus between servers, with an optional store of sessions.
///
/// An adapter only moves messages. The server decides what they mean, and counts the replies.
/// [`LocalBus`](super::LocalBus) is a complete example. A bus that leaves the process can write
/// and read each [`Message`](super::Message) with the `encoding` module, behind the feature
/// `cluster-encoding`, and gives those that it receives to [`Link::deliver`]. A kind of message
/// that a later release adds goes only to a [`Bus`] that asks for it.
///
/// ```
/// use socketio_tokio::server::cluster::{Adapter, Command, Link};
///
/// /// Reaches no other node, and shows what they would be told.
/// struct Printer;
///
/// impl Adapter for Printer {
///     async fn run(self, link: Link) {
///         while let Some(commands) = link.commands().await {
///             for command in commands {
///                 if let Command::Publish(message) = command {
///                     println!("{message:?}");
///                 }
///             }
///         }
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let io = socketio_tokio::Server::builder().adapter(Printer).build();
/// assert_eq!(io.flush_cluster().await, Ok(()));
/// # }
/// ```
pub trait Adapter: Send + 'static {
    /// Called with the server's `max_payload`, before [`bus`](Self::bus). An adapter can derive
    /// from it the size limits that the user has not set.
    fn follow_max_payload(&mut self, max_payload: usize) {
        let _ = max_payload;
    }

    /// What it can do beyond bringing every message to every node.
    fn bus(&self) -> Bus {
        Bus::default()
    }

    /// Serves one server, until [`Link::commands`] gives `None`. It is called while the server is
    /// built, and the future gets its own task.
    fn run(self, link: Link) -> impl Future<Output = ()> + Send + 'static;
}

/// An [`Adapter`]'s end of its server. Clones share it, and none keeps the server alive.
#[derive(Clone)]
pub struct Link {
    shared: Weak<Shared>,
    node: NodeId,
}

impl Link {
    /// The server's id in the cluster.
    pub fn node(&self) -> &NodeId {
        &self.node
    }

    /// Waits for the next commands, which the adapter must carry out in order. `None` once the
    /// server has shut down and none is left, or once it has been dropped.
    ///
    /// Call this from one task, and only after the last commands have been carried out: the server
    /// takes each call as the sign that they have. Meanwhile further commands wait in its bounded
    /// queue. It is safe to cancel.
    pub async fn commands(&self) -> Option<Vec<Command>> {
        poll_fn(|cx| {
            let Some(shared) = self.shared.upgrade() else {
                return Poll::Ready(None);
            };
            shared.with(|state| {
                let commands = std::iter::from_fn(|| state.hub.poll_cluster());
                let commands: Vec<_> = commands.take(BATCH).collect();
                state
                    .adapter
                    .note_taken(&commands, state.hub.has_cluster_commands());
                match (commands.is_empty(), state.adapter.is_closed()) {
                    (false, _) => Poll::Ready(Some(commands)),
                    (true, true) => Poll::Ready(None),
                    (true, false) => {
                        state.adapter.park(cx.waker());
                        Poll::Pending
                    }
                }
            })
        })
        .await
    }

    /// Gives the server what came from the bus.
    pub fn deliver(&self, inputs: impl IntoIterator<Item = Input>) {
        if let Some(shared) = self.shared.upgrade() {
            // Collected first, so that no code of the adapter's runs under the server's lock.
            let (inputs, now) = (Vec::from_iter(inputs), shared.now());
            shared.with(|state| {
                for input in inputs {
                    state.hub.handle_cluster(now, input);
                }
            });
        }
    }

    /// Whether a broadcast to this one room could matter here. If not, it need not be decoded.
    pub fn needs_room(&self, namespace: &Name, room: &str) -> bool {
        let shared = self.shared.upgrade();
        shared.is_some_and(|shared| shared.with(|state| state.hub.needs_room(namespace, room)))
    }

    /// Whether the server has shut down or been dropped, so that reconnecting is pointless.
    pub fn is_closed(&self) -> bool {
        let shared = self.shared.upgrade();
        shared.is_none_or(|shared| shared.with(|state| state.adapter.is_closed()))
    }
}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Link").field(&self.node).finish()
    }
}

impl Link {
    /// Joins the cluster, and starts the adapter's task.
    pub(in crate::server) fn start(shared: &Arc<Shared>, mut adapter: impl Adapter) {
        let max_payload = shared.with(|state| state.hub.config().get_engine().get_max_payload());
        adapter.follow_max_payload(max_payload);
        let (now, bus) = (shared.now(), adapter.bus());
        let link = Self {
            shared: Arc::downgrade(shared),
            node: shared.with(|state| state.hub.join_cluster(now, bus)),
        };
        let task = tokio::spawn(adapter.run(link.clone()));
        // An adapter that ends, or panics, must not leave the server looking healthy.
        tokio::spawn(async move {
            let _ = task.await;
            if !link.is_closed() {
                link.deliver([Input::Down]);
            }
        });
        shared.start_timer_task();
    }
}
