//! Publishes messages in order: a short one as a notification, and any other as a row of the table
//! and a notification with that row's id.

use std::collections::VecDeque;

use socketio_tokio::server::cluster::{Message, encoding};
use socketio_tokio::{Bytes, EncodeError};

use crate::connection::Connection;
use crate::database::Database;
use crate::error::Error;

/// A statement takes messages until it has this many bytes, so that it ends well within the timeout.
const BATCH_BYTES: usize = 1 << 20;
/// A row whose insertion has met this many lost connections may be their cause, and is given up.
const MAX_INSERTS: u8 = 2;

pub(crate) struct Publication {
    pub(crate) message: Message,
    channel: String,
    /// What is notified. It is empty until `row` has been inserted.
    text: String,
    row: Option<Bytes>,
    inserts: u8,
}

impl Publication {
    pub(crate) fn new(database: &Database, message: Message) -> Result<Self, EncodeError> {
        let encoded = encoding::encode(&message)?;
        let (text, row) = match str::from_utf8(&encoded) {
            Ok(json) if json.len() <= database.options.payload_threshold => (json.into(), None),
            // Node.js reads a row only as MessagePack.
            Ok(_) => (String::new(), Some(encoding::encode_msgpack(&message)?)),
            // A MessagePack map starts with a byte that no UTF-8 text starts with.
            Err(_) => (String::new(), Some(encoded)),
        };
        Ok(Self {
            channel: database.channel(&message.namespace),
            message,
            text,
            row,
            inserts: 0,
        })
    }

    pub(crate) fn size(&self) -> usize {
        self.row.as_ref().map_or(self.text.len(), Bytes::len)
    }

    fn point_to_row(&mut self, id: i64) {
        // The id is a string, as Node's `pg` gives it. `uid` is first, as in a whole message.
        let uid = serde_json::Value::from(self.message.node.as_str());
        self.text = format!(r#"{{"uid":{uid},"attachmentId":"{id}"}}"#);
        self.row = None;
    }
}

/// What is yet to be published. It outlasts a lost connection.
#[derive(Default)]
pub(crate) struct Outgoing(VecDeque<Publication>);

impl Outgoing {
    pub(crate) fn push(&mut self, publication: Publication) {
        self.0.push_back(publication);
    }

    /// Publishes all, and gives `dropped` each one that PostgreSQL refuses. It fails only if the
    /// connection does. Then, or if it is cancelled, what was certainly not sent stays queued.
    pub(crate) async fn flush(
        &mut self,
        database: &Database,
        connection: &Connection,
        mut dropped: impl FnMut(Publication, Error),
    ) -> Result<(), Error> {
        while !self.0.is_empty() {
            let mut count = self.batch_len();
            if let Some(refusal) = self.insert_rows(count, database, connection).await? {
                let batch: Vec<_> = self.0.drain(..count).collect();
                let (long, short): (Vec<_>, _) = batch.into_iter().partition(|it| it.row.is_some());
                long.into_iter().for_each(|it| dropped(it, refusal.clone()));
                count = short.len();
                short.into_iter().rev().for_each(|it| self.0.push_front(it));
            }
            connection.check()?;
            // They leave the queue first. If no answer comes they may have been sent, and nothing
            // may arrive twice.
            let batch: Vec<_> = self.0.drain(..count).collect();
            match notify(connection, &batch).await {
                // One message can fail the statement, as with a character that the database's
                // encoding lacks. The others must not go with it.
                Err(Error::Command(_)) => {
                    for one in batch {
                        match notify(connection, std::slice::from_ref(&one)).await {
                            Err(refusal @ Error::Command(_)) => dropped(one, refusal),
                            sent => sent?,
                        }
                    }
                }
                sent => sent?,
            }
        }
        Ok(())
    }

    fn batch_len(&self) -> usize {
        let mut bytes = 0;
        let has_room = |next: &&Publication| {
            let before = bytes;
            bytes += next.size();
            before < BATCH_BYTES
        };
        self.0.iter().take_while(has_room).count()
    }

    /// Inserts the rows of the first `count` messages, or gives the reason why they are refused.
    /// Nobody reads a row until it is notified, so inserting one again after an outage is safe.
    async fn insert_rows(
        &mut self,
        count: usize,
        database: &Database,
        connection: &Connection,
    ) -> Result<Option<Error>, Error> {
        let batch = self.0.range_mut(..count);
        let mut long: Vec<_> = batch.filter(|it| it.row.is_some()).collect();
        if long.is_empty() {
            return Ok(None);
        }
        if long.iter().any(|it| it.inserts == MAX_INSERTS) {
            let cause = "the connection was lost each time that the message was stored";
            return Ok(Some(Error::Connection(cause.into())));
        }
        long.iter_mut().for_each(|it| it.inserts += 1);
        let rows: Vec<_> = long.iter().filter_map(|it| it.row.as_deref()).collect();
        let ids = match database.table.insert(connection, &rows).await {
            Err(refusal @ Error::Command(_)) => return Ok(Some(refusal)),
            ids => ids?,
        };
        for (publication, id) in long.into_iter().zip(ids) {
            publication.point_to_row(id);
        }
        Ok(None)
    }
}

/// PostgreSQL merges equal notifications of one transaction. A server's messages are never equal,
/// since each has its serial.
async fn notify(connection: &Connection, batch: &[Publication]) -> Result<(), Error> {
    let parts = batch.iter().map(|it| (&*it.channel, &*it.text));
    let (channels, payloads): (Vec<_>, Vec<_>) = parts.unzip();
    connection.notify(&channels, &payloads).await
}
