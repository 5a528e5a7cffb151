use std::fmt;
use std::sync::Arc;

use socketio_tokio::IntoArgs;
use socketio_tokio::parser::{Event, Namespace, NamespaceError};
use socketio_tokio::server::IntoRooms;
use socketio_tokio::server::cluster::{Body, Emission, Flags, Message, Target};
use tokio::sync::Mutex;

use crate::connection::{Connection, silence};
use crate::database::Database;
use crate::error::Error;
use crate::outgoing::{Outgoing, Publication};
use crate::peers::EMITTER;

/// Reaches a cluster's sockets from a process that has no server. It gets no acks.
///
/// Give it the servers' prefix and table. Each call waits until PostgreSQL has the message, and
/// reconnects if need be. Clones share one connection, which may go through a pooler in any mode.
///
/// ```no_run
/// use socketio_adapter_postgres::PostgresAdapter;
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let emitter = PostgresAdapter::builder("postgres://app:secret@localhost/app").emitter().await?;
/// emitter.in_namespace("/shop").to("staff").emit("order", (17, "paid")).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Emitter {
    publisher: Arc<Publisher>,
    namespace: Result<Namespace, NamespaceError>,
    target: Target,
    flags: Flags,
}

struct Publisher {
    database: Database,
    /// `None` after a failure, until the next call.
    connection: Mutex<Option<Arc<Connection>>>,
}

impl Publisher {
    async fn connection(&self) -> Result<Arc<Connection>, Error> {
        let reconnect = async {
            let mut current = self.connection.lock().await;
            if let Some(open) = current.as_ref().filter(|it| it.check().is_ok()) {
                return Ok(open.clone());
            }
            let opened = Arc::new(Connection::open(&self.database, None).await?);
            Ok(current.insert(opened).clone())
        };
        // Callers take turns at reconnecting, and none may wait for all the turns before it.
        let patience = self.database.options.timeout;
        let connection = tokio::time::timeout(patience, reconnect).await;
        connection.map_err(|_| silence(patience))?
    }

    async fn publish(&self, message: Message) -> Result<(), Error> {
        let (size, limit) = (message.size(), self.database.max_message(0));
        if size > limit {
            return Err(Error::TooLarge { size, limit });
        }
        let (mut outgoing, mut outcome) = (Outgoing::default(), Ok(()));
        outgoing.push(Publication::new(&self.database, message)?);
        let connection = self.connection().await?;
        let flushed = outgoing.flush(&self.database, &connection, |_, cause| outcome = Err(cause));
        if let Err(error) = flushed.await {
            // If the lock is taken, another caller is replacing the connection already.
            if let Ok(mut current) = self.connection.try_lock() {
                current.take_if(|it| Arc::ptr_eq(it, &connection));
            }
            return Err(error);
        }
        outcome
    }
}

impl Emitter {
    pub(crate) async fn connect(database: Database) -> Result<Self, Error> {
        let connection = Connection::open(&database, None).await?;
        database.table.create_if_missing(&connection).await?;
        let connection = Mutex::new(Some(Arc::new(connection)));
        Ok(Self {
            publisher: Arc::new(Publisher {
                database,
                connection,
            }),
            namespace: Ok(Namespace::ROOT),
            target: Target::default(),
            flags: Flags::default(),
        })
    }

    /// The same selection in another namespace than `/`. A name that none can have fails each call.
    pub fn in_namespace(&self, name: &str) -> Self {
        Self {
            namespace: Namespace::with_slash(name),
            ..self.clone()
        }
    }

    /// Adds the sockets in these rooms. No room at all means everyone.
    pub fn to(&self, rooms: impl IntoRooms) -> Self {
        let target = self.target.clone().to(rooms);
        Self {
            target,
            ..self.clone()
        }
    }

    /// Leaves out the sockets in these rooms.
    pub fn except(&self, rooms: impl IntoRooms) -> Self {
        let target = self.target.clone().except(rooms);
        Self {
            target,
            ..self.clone()
        }
    }

    /// Drops the event for each client that cannot take it at once.
    pub fn volatile(&self) -> Self {
        let flags = self.flags.volatile();
        Self {
            flags,
            ..self.clone()
        }
    }

    /// Whether the event may be compressed, where the transport compresses. Default: `true`.
    pub fn compress(&self, compress: bool) -> Self {
        let flags = self.flags.compress(compress);
        Self {
            flags,
            ..self.clone()
        }
    }

    /// Emits to the sockets.
    pub async fn emit(&self, event: &str, args: impl IntoArgs) -> Result<(), Error> {
        let emission = Emission::new(self.target.clone(), Event::new(event, args)?, self.flags);
        self.publish(Body::Broadcast(emission)).await
    }

    /// Sends an event to every server.
    pub async fn server_side_emit(&self, event: &str, args: impl IntoArgs) -> Result<(), Error> {
        self.publish(Body::ServerSideEvent(Event::new(event, args)?))
            .await
    }

    /// Puts the sockets in these rooms.
    pub async fn sockets_join(&self, rooms: impl IntoRooms) -> Result<(), Error> {
        let join = Body::Join(self.target.clone(), rooms.into_rooms().collect());
        self.publish(join).await
    }

    /// Takes the sockets out of these rooms.
    pub async fn sockets_leave(&self, rooms: impl IntoRooms) -> Result<(), Error> {
        let leave = Body::Leave(self.target.clone(), rooms.into_rooms().collect());
        self.publish(leave).await
    }

    /// Disconnects the sockets and, with `close`, closes their connections.
    pub async fn disconnect_sockets(&self, close: bool) -> Result<(), Error> {
        self.publish(Body::Disconnect {
            target: self.target.clone(),
            close,
        })
        .await
    }

    async fn publish(&self, body: Body) -> Result<(), Error> {
        let message = Message::new(EMITTER.into(), self.namespace.clone()?, body);
        self.publisher.publish(message).await
    }
}

impl fmt::Debug for Emitter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Emitter")
            .field("namespace", &self.namespace)
            .field("target", &self.target)
            .finish_non_exhaustive()
    }
}
