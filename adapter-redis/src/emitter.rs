use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use socketio_tokio::IntoArgs;
use socketio_tokio::parser::{Event, Namespace, NamespaceError};
use socketio_tokio::server::IntoRooms;
use socketio_tokio::server::cluster::{Body, Emission, Flags, Message, Target};

use crate::channels::Publication;
use crate::directory::Directory;
use crate::error::Error;
use crate::limits::Limits;
use crate::options::Options;
use crate::router::Router;
use crate::topology::Route;

/// A primary that has become a replica still takes `PUBLISH`, so its role is asked for this often.
const PING_INTERVAL: Duration = Duration::from_millis(100);

/// Reaches a cluster's sockets from a process that has no server. It gets no acks.
///
/// Give it the servers' [`Mode`](crate::Mode) and prefix. In the classic mode it does what
/// @socket.io/redis-emitter does. Each call waits until Redis has the message. It reconnects, and
/// follows failovers and moved slots, if need be. Clones share the connections.
///
/// ```no_run
/// use socketio_adapter_redis::{Mode, RedisAdapter};
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let emitter = RedisAdapter::builder("redis://localhost:6379", Mode::Sharded).emitter().await?;
/// emitter.in_namespace("/shop").to("staff").emit("order", (17, "paid")).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Emitter {
    router: Arc<Router>,
    namespace: Result<Namespace, NamespaceError>,
    target: Target,
    flags: Flags,
}

impl Emitter {
    pub(crate) async fn connect(options: Options) -> Result<Self, Error> {
        let router = Router::new(Directory::discover(options).await?, PING_INTERVAL);
        router.reach(Route::Any).await?;
        Ok(Self {
            router: Arc::new(router),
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
        // Node.js servers know this id, and do not count its sender as a node.
        let message = Message::new("emitter".into(), self.namespace.clone()?, body);
        let directory = &self.router.directory;
        let options = &directory.options;
        let Some(publication) = options.publication(&message)? else {
            return Ok(());
        };
        let size = match publication {
            Publication::Channel(..) => publication.size().max(message.size()),
            Publication::Entry(_) => message.size(),
        };
        let limit = Limits::new(options, 0, None).message;
        if size > limit {
            return Err(Error::TooLarge { size, limit });
        }
        directory.refresh_if_old().await;
        let route = publication.route(options, &directory.topology());
        (self.router)
            .query(route, &publication.command(options), Duration::ZERO)
            .await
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
