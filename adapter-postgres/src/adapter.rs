use std::fmt;
use std::time::Duration;

use socketio_tokio::server::cluster::{Adapter, Bus, Link};

use crate::database::Database;
use crate::driver::Driver;
use crate::error::Error;
use crate::peers::HEARTBEAT_INTERVAL;
use crate::session::Session;

/// The adapter for one server.
///
/// ```no_run
/// use socketio_adapter_postgres::PostgresAdapter;
///
/// # async fn run() -> Result<(), socketio_adapter_postgres::Error> {
/// let postgres = PostgresAdapter::builder("postgres://app:secret@localhost/app");
/// let io = socketio_tokio::Server::builder().adapter(postgres.connect().await?).build();
/// # Ok(()) }
/// ```
pub struct PostgresAdapter {
    database: Database,
    session: Session,
    max_payload: usize,
}

impl PostgresAdapter {
    pub(crate) async fn connect(database: Database) -> Result<Self, Error> {
        let session = Session::open(&database).await?;
        database.table.create_if_missing(&session.worker).await?;
        database.table.check_privileges(&session.worker).await?;
        Ok(Self {
            database,
            session,
            max_payload: 0,
        })
    }
}

impl fmt::Debug for PostgresAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PostgresAdapter")
            .field("prefix", &self.database.options.prefix)
            .finish_non_exhaustive()
    }
}

impl Adapter for PostgresAdapter {
    fn follow_max_payload(&mut self, max_payload: usize) {
        self.max_payload = max_payload;
    }

    fn bus(&self) -> Bus {
        // The only other node that the server knows is the stand-in of `peers`, which never goes.
        Bus::default()
            .heartbeat(HEARTBEAT_INTERVAL, Duration::MAX)
            .max_message(self.database.max_message(self.max_payload))
    }

    fn run(self, link: Link) -> impl Future<Output = ()> + Send + 'static {
        Driver::new(self.database, link).run(self.session)
    }
}
