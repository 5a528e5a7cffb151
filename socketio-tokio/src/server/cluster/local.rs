use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::pin;

use futures_util::future::select;
use socketio::server::cluster::{Command, Input, Message};
use tokio::sync::broadcast::{self, error::RecvError};

use super::adapter::{Adapter, Link};

/// How many messages a server may fall behind before it misses some.
const CAPACITY: usize = 16_384;

/// Joins servers in one process, as for a test. Give each a clone.
///
/// ```
/// use socketio_tokio::server::cluster::LocalBus;
/// use socketio_tokio::{Server, server::Namespace};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let bus = LocalBus::default();
/// let first = Server::builder().adapter(bus.clone()).build();
/// let second = Server::builder().adapter(bus).build();
/// second.namespace("/").on_server_side("load", async |_: Namespace| 42);
///
/// // Nodes find each other in a moment.
/// while first.server_side_emit_with_ack::<u32>("load", ()).await.unwrap() != [42] {
///     tokio::task::yield_now().await;
/// }
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct LocalBus(broadcast::Sender<Message>);

// The channel has these only until some crate, such as actix-web, turns on Tokio's `parking_lot`.
impl UnwindSafe for LocalBus {}
impl RefUnwindSafe for LocalBus {}

impl Default for LocalBus {
    fn default() -> Self {
        Self(broadcast::Sender::new(CAPACITY))
    }
}

impl Adapter for LocalBus {
    fn run(self, link: Link) -> impl Future<Output = ()> + Send + 'static {
        // Outside the future, so that nothing is missed between `build` and the task's first poll.
        let mut messages = self.0.subscribe();
        async move {
            let publish = async {
                while let Some(commands) = link.commands().await {
                    for command in commands {
                        if let Command::Publish(message) = command {
                            let _ = self.0.send(message);
                        }
                    }
                    // `send` never waits, so let the receivers run before a burst passes
                    // `CAPACITY`.
                    tokio::task::yield_now().await;
                }
            };
            let receive = async {
                loop {
                    link.deliver([match messages.recv().await {
                        Ok(message) => Input::Message(message),
                        Err(RecvError::Lagged(_)) => Input::Missed,
                        Err(RecvError::Closed) => return,
                    }]);
                }
            };
            select(pin!(publish), pin!(receive)).await;
        }
    }
}
