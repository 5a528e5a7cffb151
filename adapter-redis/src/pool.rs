//! Connections that are pinged and reopened in the background, one for each server in use. So a
//! server that is down holds up nothing that goes to the others.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use crate::address::Address;
use crate::connection::{Connection, Receiver};
use crate::directory::{Directory, no_server};
use crate::error::Error;
use crate::topology::Route;

const LONGEST_PING_INTERVAL: Duration = Duration::from_secs(1);

/// The pause before the next attempt, which doubles each time.
pub(crate) struct Backoff(Duration);

impl Backoff {
    pub(crate) const SHORTEST: Duration = Duration::from_millis(50);
    const LONGEST: Duration = Duration::from_secs(2);

    pub(crate) fn new() -> Self {
        Self(Self::SHORTEST)
    }

    pub(crate) fn next(&mut self) -> Duration {
        let longer = Self::LONGEST.min(self.0 * 2);
        std::mem::replace(&mut self.0, longer)
    }
}

pub(crate) struct Pool {
    directory: Arc<Directory>,
    /// Notified whenever a connection opens or fails.
    changed: Arc<Notify>,
    receiver: Option<Receiver>,
    servers: BTreeMap<Address, Attempts>,
    /// The server that [`Route::Any`] went to last.
    usual: Option<Address>,
}

/// The result of the latest attempt to connect to one server. It is `None` during the first.
#[derive(Clone)]
pub(crate) struct Attempts(watch::Receiver<Option<Result<Connection, Error>>>);

impl Attempts {
    /// The connection, or why there is none. It waits only for the first attempt to connect, so a
    /// server that is down does not hold the caller up again at every retry.
    pub(crate) async fn connection(mut self) -> Result<Connection, Error> {
        let _ = self.0.wait_for(Option::is_some).await;
        self.current()
    }

    pub(crate) fn current(&self) -> Result<Connection, Error> {
        let unopened = || Err(Error::Connection("there is no connection yet".into()));
        let connection = self.0.borrow().clone().unwrap_or_else(unopened)?;
        connection.check().map(|()| connection)
    }
}

impl Pool {
    pub(crate) fn new(
        directory: Arc<Directory>,
        changed: Arc<Notify>,
        receiver: Option<Receiver>,
    ) -> Self {
        Self {
            directory,
            changed,
            receiver,
            servers: BTreeMap::new(),
            usual: None,
        }
    }

    pub(crate) async fn reach(&mut self, route: Route) -> Result<Connection, Error> {
        let mut last_error = None;
        for address in self.directory.candidates(route, self.usual.as_ref()) {
            match self.server(&address).connection().await {
                Ok(connection) => {
                    if route == Route::Any {
                        self.usual = Some(address);
                    }
                    return Ok(connection);
                }
                Err(error) => last_error = Some(error),
            }
        }
        Err(last_error.unwrap_or_else(no_server))
    }

    /// Starts keeping a connection to this server, if there is none. Its task ends when the pool
    /// and every `Attempts` have let go of it.
    pub(crate) fn server(&mut self, address: &Address) -> Attempts {
        let start = || {
            let (latest, attempts) = watch::channel(None);
            let reconnector = Reconnector {
                directory: self.directory.clone(),
                changed: self.changed.clone(),
                receiver: self.receiver.clone(),
                address: address.clone(),
                latest,
            };
            tokio::spawn(async move {
                tokio::select! {
                    () = reconnector.latest.closed() => {}
                    () = reconnector.run() => {}
                }
            });
            Attempts(attempts)
        };
        self.servers
            .entry(address.clone())
            .or_insert_with(start)
            .clone()
    }

    /// Closes the connections to servers that are no longer in the topology.
    pub(crate) fn close_unknown(&mut self) {
        self.servers.retain(|address, attempts| {
            let is_known = self.directory.knows(address);
            if let (false, Ok(connection)) = (is_known, attempts.current()) {
                connection.close(Error::Connection(format!("{address} is no longer in use")));
            }
            is_known
        });
    }
}

struct Reconnector {
    directory: Arc<Directory>,
    changed: Arc<Notify>,
    receiver: Option<Receiver>,
    address: Address,
    latest: watch::Sender<Option<Result<Connection, Error>>>,
}

impl Reconnector {
    async fn run(&self) {
        let mut backoff = Backoff::new();
        loop {
            let began = Instant::now();
            let Err(error) = self.connect_and_ping().await;
            tracing::debug!(%error, "a connection to Redis has failed");
            self.publish(Err(error));
            self.directory.refresh_soon();
            // A connection that fails right after it opens must not reset the pause.
            if began.elapsed() > Backoff::LONGEST {
                backoff = Backoff::new();
            }
            sleep(backoff.next()).await;
        }
    }

    async fn connect_and_ping(&self) -> Result<std::convert::Infallible, Error> {
        let patience = self.directory.options.timeout;
        let connection = Connection::open(&self.address, patience, self.receiver.clone()).await?;
        self.directory.ping(&connection).await?;
        self.publish(Ok(connection.clone()));
        loop {
            let _ = timeout(LONGEST_PING_INTERVAL.min(patience / 2), connection.lost()).await;
            connection.check()?;
            self.directory.ping(&connection).await?;
        }
    }

    fn publish(&self, outcome: Result<Connection, Error>) {
        self.latest.send_replace(Some(outcome));
        self.changed.notify_one();
    }
}
