//! A server's two connections, which are opened together and given up together.

use std::hash::{BuildHasher, RandomState};

use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_postgres::Notification;

use crate::connection::Connection;
use crate::database::{Database, quote};
use crate::error::Error;

/// How many notifications, of under 8 kB each, may wait to be decoded.
const NOTIFICATION_QUEUE: usize = 1024;

pub(crate) struct Session {
    /// Only listens. Were it to fetch rows too, they would be stuck behind the very notifications
    /// that wait for them.
    pub(crate) listener: Connection,
    /// Publishes, and fetches rows.
    pub(crate) worker: Connection,
    pub(crate) notifications: mpsc::Receiver<Notification>,
}

impl Session {
    pub(crate) async fn open(database: &Database) -> Result<Self, Error> {
        let (queue, notifications) = mpsc::channel(NOTIFICATION_QUEUE);
        let (listener, worker) = tokio::try_join!(
            Connection::open(database, Some(queue)),
            Connection::open(database, None)
        )?;
        let mut session = Self {
            listener,
            worker,
            notifications,
        };
        session.check_listen(database).await?;
        // A statement that waits for a lock then fails by itself, a little before the connection
        // would count as down. This comes after the check, since a pooler in transaction mode
        // would pass the setting on to its other clients.
        let millis = database.options.timeout.as_millis() * 4 / 5;
        let limit = format!("SET statement_timeout = {millis}");
        session.worker.execute(&limit).await?;
        Ok(session)
    }

    /// A pooler in transaction mode accepts `LISTEN`, and then loses the notifications. So only
    /// one that arrives, from another connection, shows that it works.
    async fn check_listen(&mut self, database: &Database) -> Result<(), Error> {
        let channel = format!("socket.io-check-{:x}", RandomState::new().hash_one(()));
        let listen = format!("LISTEN {}", quote(&channel));
        self.listener.execute(&listen).await?;
        self.worker.notify(&[&channel], &[""]).await?;
        let heard = timeout(database.options.timeout, self.notifications.recv()).await;
        self.listener.execute(&format!("UN{listen}")).await?;
        match heard {
            Ok(Some(notification)) if notification.channel() == channel => Ok(()),
            _ => Err(Error::Listen),
        }
    }
}
