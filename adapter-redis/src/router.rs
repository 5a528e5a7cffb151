//! Runs single commands where they belong, on connections that are opened when they are needed.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use redis::{Cmd, FromRedisValue, Value, cmd};

use crate::address::Address;
use crate::answer::{MAX_REDIRECTS, Redirect};
use crate::connection::{Connection, convert};
use crate::directory::{Directory, no_server};
use crate::error::Error;
use crate::lock;
use crate::topology::Route;

/// One server's connection, and when it was last pinged. The lock is held while connecting, so that
/// concurrent callers share one attempt.
type Shared = Arc<tokio::sync::Mutex<Option<(Connection, Instant)>>>;

pub(crate) struct Router {
    pub(crate) directory: Arc<Directory>,
    /// A connection is pinged before use if it has not been for this long.
    ping_interval: Duration,
    connections: Mutex<BTreeMap<Address, Shared>>,
    /// The server that [`Route::Any`] went to last.
    usual: Mutex<Option<Address>>,
}

impl Router {
    pub(crate) fn new(directory: Arc<Directory>, ping_interval: Duration) -> Self {
        Self {
            directory,
            ping_interval,
            connections: Mutex::default(),
            usual: Mutex::default(),
        }
    }

    /// Runs a command that may block for `wait`. It is sent again only if Redis has refused it,
    /// so it is carried out at most once.
    pub(crate) async fn query<T: FromRedisValue>(
        &self,
        route: Route,
        command: &Cmd,
        wait: Duration,
    ) -> Result<T, Error> {
        let (mut connection, mut is_ask) = (self.reach(route).await?, false);
        let mut redirects = 0..MAX_REDIRECTS;
        loop {
            let asking = is_ask.then(|| cmd("ASKING"));
            let commands = asking.into_iter().chain([command.clone()]).collect();
            let answer = connection.run_blocking(commands, wait).await?.pop();
            let answer = answer.unwrap_or(Ok(Value::Nil));
            let (Err(refusal), Some(_)) = (&answer, redirects.next()) else {
                return convert(command, answer);
            };
            if let Some(redirect) = Redirect::parse(refusal, connection.address()) {
                self.directory.note_redirect(&redirect);
                connection = self.in_time(self.connect(&redirect.to)).await?;
                is_ask = redirect.is_ask;
            } else if refusal.code() == "READONLY" {
                self.directory.note_demotion(&connection);
                (connection, is_ask) = (self.reach(route).await?, false);
            } else {
                return convert(command, answer);
            }
        }
    }

    /// Connects to the route's server. If that fails, refreshes the topology and tries the server
    /// that has taken its place, if any has.
    pub(crate) async fn reach(&self, route: Route) -> Result<Connection, Error> {
        let version = self.directory.version();
        let outcome = self.try_candidates(route).await;
        if outcome.is_err() {
            let _ = self.in_time(self.directory.refresh(true)).await;
            if self.directory.version() != version {
                return self.try_candidates(route).await;
            }
        }
        outcome
    }

    async fn try_candidates(&self, route: Route) -> Result<Connection, Error> {
        let (usual, mut last_error) = (lock(&self.usual).clone(), None);
        for address in self.directory.candidates(route, usual.as_ref()) {
            match self.in_time(self.connect(&address)).await {
                Ok(connection) => {
                    if route == Route::Any {
                        *lock(&self.usual) = Some(address);
                    }
                    return Ok(connection);
                }
                Err(error) => last_error = Some(error),
            }
        }
        Err(last_error.unwrap_or_else(no_server))
    }

    async fn connect(&self, address: &Address) -> Result<Connection, Error> {
        let shared = {
            let mut connections = lock(&self.connections);
            if !connections.contains_key(address) {
                connections.retain(|address, _| self.directory.knows(address));
            }
            connections.entry(address.clone()).or_default().clone()
        };
        let mut kept = shared.lock().await;
        if let Some((connection, pinged)) = kept.as_mut().filter(|(it, _)| it.check().is_ok()) {
            if pinged.elapsed() < self.ping_interval {
                return Ok(connection.clone());
            }
            if self.directory.ping(connection).await.is_ok() {
                *pinged = Instant::now();
                return Ok(connection.clone());
            }
        }
        *kept = None;
        let connection = Connection::open(address, self.directory.options.timeout, None).await?;
        self.directory.ping(&connection).await?;
        *kept = Some((connection.clone(), Instant::now()));
        Ok(connection)
    }

    /// Bounds a wait for a lock plus the work under it. Callers take turns at connecting, so in an
    /// outage each would otherwise wait longer than the one before.
    async fn in_time<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let max_wait = self.directory.options.timeout * 2;
        let late = |_| Error::Connection(format!("no connection within {max_wait:?}"));
        tokio::time::timeout(max_wait, work).await.map_err(late)?
    }
}
