//! One connection to PostgreSQL, on which every wait has a deadline.

#![cfg_attr(
    not(feature = "tls"),
    expect(
        clippy::clone_on_copy,
        reason = "`Tls` is `Copy` only without the feature"
    )
)]

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Notification, Row};

use crate::database::{Database, Tls};
use crate::error::Error;

const LONGEST_PING_INTERVAL: Duration = Duration::from_secs(1);
/// How long a dropped connection gets to tell PostgreSQL, which otherwise logs a reset.
const CLOSING_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Connection {
    client: Client,
    tls: Tls,
    timeout: Duration,
    /// How many answers and notifications have come.
    heard: Arc<AtomicU64>,
    /// Why the connection has ended, once it has.
    ended: watch::Receiver<Option<Error>>,
}

impl Connection {
    /// While `notifications` is full the connection is not read, and PostgreSQL keeps the rest.
    pub(crate) async fn open(
        database: &Database,
        notifications: Option<mpsc::Sender<Notification>>,
    ) -> Result<Self, Error> {
        let patience = database.options.timeout;
        let opened = timeout(patience, database.config.connect(database.tls.clone())).await;
        let opened = opened.map_err(|_| silence(patience))?;
        let (client, mut socket) = opened.map_err(|error| Error::postgres(&error))?;
        let ((report_end, ended), heard) = (watch::channel(None), Arc::<AtomicU64>::default());
        let count = heard.clone();
        tokio::spawn(async move {
            let read = async {
                loop {
                    match (poll_fn(|cx| socket.poll_message(cx)).await, &notifications) {
                        (Some(Ok(AsyncMessage::Notification(notification))), Some(queue)) => {
                            let _ = queue.send(notification).await;
                            count.fetch_add(1, Relaxed);
                        }
                        (Some(Ok(_)), _) => {}
                        (Some(Err(error)), _) => return Error::postgres(&error),
                        (None, _) => return closed(),
                    }
                }
            };
            let abandoned = async {
                report_end.closed().await;
                sleep(CLOSING_TIME).await;
            };
            tokio::select! {
                error = read => drop(report_end.send(Some(error))),
                () = abandoned => {}
            }
        });
        Ok(Self {
            client,
            tls: database.tls.clone(),
            timeout: patience,
            heard,
            ended,
        })
    }

    /// Replaces the builder's `timeout` for the statements on this connection.
    pub(crate) fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Fails if the connection is known to have ended.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.ended.borrow().clone().map_or(Ok(()), Err)
    }

    /// Runs statements that have no parameters, as one transaction.
    pub(crate) async fn execute(&self, statements: &str) -> Result<(), Error> {
        self.answer(self.client.batch_execute(statements)).await
    }

    /// Runs a statement without naming it, which takes one round trip and works through a pooler.
    pub(crate) async fn query(
        &self,
        statement: &str,
        parameters: &[(&(dyn ToSql + Sync), Type)],
    ) -> Result<Vec<Row>, Error> {
        self.answer(self.client.query_typed(statement, parameters))
            .await
    }

    /// Sends each payload on its channel, in order. Either all are sent or none.
    pub(crate) async fn notify(&self, channels: &[&str], payloads: &[&str]) -> Result<(), Error> {
        let statement = "SELECT pg_notify(c, p) FROM unnest($1, $2) AS batch (c, p)";
        let parameters: [(&(dyn ToSql + Sync), _); 2] =
            [(&channels, Type::TEXT_ARRAY), (&payloads, Type::TEXT_ARRAY)];
        let sent = self.client.execute_typed(statement, &parameters);
        self.answer(sent).await.map(drop)
    }

    /// Pings until the connection ends or falls silent, and gives the cause.
    pub(crate) async fn ping_until_lost(&self) -> Error {
        let interval = LONGEST_PING_INTERVAL.min(self.timeout / 2);
        let mut ended = self.ended.clone();
        loop {
            let _ = timeout(interval, ended.changed()).await;
            if let Err(error) = self.execute("SELECT 1").await {
                return error;
            }
        }
    }

    /// An answer comes behind earlier answers and notifications, of which there may be many. So it
    /// is given up only after a whole timeout in which nothing came.
    async fn answer<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, Error> {
        let mut request = pin!(request);
        loop {
            let heard = self.heard.load(Relaxed);
            match timeout(self.timeout, &mut request).await {
                Ok(answer) => {
                    self.heard.fetch_add(1, Relaxed);
                    return answer.map_err(|error| match self.check() {
                        Err(cause) if error.is_closed() => cause,
                        _ => Error::postgres(&error),
                    });
                }
                Err(_) if self.heard.load(Relaxed) != heard => {}
                Err(_) => {
                    self.cancel();
                    return Err(silence(self.timeout));
                }
            }
        }
    }

    /// A backend that waits for a lock does not notice that its client has gone. Left alone, such
    /// backends would use up `max_connections`.
    fn cancel(&self) {
        let (token, tls) = (self.client.cancel_token(), self.tls.clone());
        let cancel = async move { token.cancel_query(tls).await };
        tokio::spawn(timeout(self.timeout, cancel));
    }
}

pub(crate) fn silence(timeout: Duration) -> Error {
    Error::Connection(format!("no answer within {timeout:?}"))
}

pub(crate) fn closed() -> Error {
    Error::Connection("connection closed".into())
}
