use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use socketio_tokio::server::cluster::{Adapter, Bus, Input, Link, Offset};

use crate::checks;
use crate::directory::Directory;
use crate::driver::Driver;
use crate::error::Error;
use crate::limits::Limits;
use crate::options::{Mode, Options};
use crate::router::Router;
use crate::stream::Stream;
use crate::topology::Route;

/// The adapter for one server.
///
/// ```no_run
/// use socketio_adapter_redis::{Mode, RedisAdapter};
///
/// # async fn run() -> Result<(), socketio_adapter_redis::Error> {
/// let redis = RedisAdapter::builder("redis://localhost:6379", Mode::Streams);
/// let io = socketio_tokio::Server::builder().adapter(redis.connect().await?).build();
/// # Ok(()) }
/// ```
pub struct RedisAdapter {
    directory: Arc<Directory>,
    /// In the streams mode, the marker entry that `connect` added. Reading starts after it.
    start: Option<Offset>,
    /// Redis's `client-output-buffer-limit` for subscribers, if it would tell.
    subscriber_buffer: Option<usize>,
    max_payload: usize,
}

// Released programs may rely on these, and `Directory`'s async lock lacks them. Nothing takes that
// lock until `run` has consumed the adapter.
impl UnwindSafe for RedisAdapter {}
impl RefUnwindSafe for RedisAdapter {}

impl RedisAdapter {
    pub(crate) async fn connect(options: Options) -> Result<Self, Error> {
        let directory = Directory::discover(options).await?;
        // `Duration::MAX`: the connection is used at once, so it needs no later ping.
        let router = Router::new(directory.clone(), Duration::MAX);
        let connection = router.reach(Route::Any).await?;
        let subscriber_buffer = checks::subscriber_buffer(&connection).await;
        checks::try_pub_sub(&directory.options, connection).await?;
        let mut start = None;
        if directory.options.mode == Mode::Streams {
            let stream = Stream::new(directory.clone());
            stream.try_reading().await?;
            let marker = stream.add_marker().await?;
            // Only tries `XRANGE`, so that a missing permission shows now.
            stream.has(marker).await?;
            start = Some(marker);
        }
        Ok(Self {
            directory,
            start,
            subscriber_buffer,
            max_payload: 0,
        })
    }

    fn limits(&self) -> Limits {
        Limits::new(
            &self.directory.options,
            self.max_payload,
            self.subscriber_buffer,
        )
    }
}

impl fmt::Debug for RedisAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut adapter = f.debug_struct("RedisAdapter");
        adapter
            .field("mode", &self.directory.options.mode)
            .finish_non_exhaustive()
    }
}

impl Adapter for RedisAdapter {
    fn follow_max_payload(&mut self, max_payload: usize) {
        self.max_payload = max_payload;
    }

    fn bus(&self) -> Bus {
        // Node.js servers send no heartbeats, so the nodes are counted by their subscriptions.
        let bus = Bus::default()
            .counts_peers()
            .max_message(self.limits().message);
        match self.directory.options.mode {
            Mode::Classic => bus,
            Mode::Sharded => bus.room_topics(),
            Mode::Streams => bus.shared_log(),
        }
    }

    fn run(self, link: Link) -> impl Future<Output = ()> + Send + 'static {
        link.deliver(self.start.map(Input::Position));
        Driver::new(self.directory.clone(), link, self.limits(), self.start).run()
    }
}
