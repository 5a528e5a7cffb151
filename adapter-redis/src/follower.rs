//! Gives the server each entry of the stream once, whatever happens to the stream's server.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use socketio_tokio::server::cluster::{Input, Link, Offset};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::address::Address;
use crate::directory::Directory;
use crate::error::Error;
use crate::lock;
use crate::pool::Backoff;
use crate::replay::{self, Replay};
use crate::stream::{Stream, decode};
use crate::wire::entry::Fields;
use crate::writer::Writer;

/// The most nodes whose last serial is kept. Each restart of a node adds a new id, so the table is
/// emptied when it reaches this size.
const MAX_WRITERS: usize = 4096;

/// How far the stream has been delivered to the server.
pub(crate) struct Progress {
    pub(crate) offset: Offset,
    /// The serial of the last entry of this node's that was read back from the stream.
    echoed: Option<u64>,
    /// The serial of the last entry of each other Rust node, by the node's id.
    serials: BTreeMap<Vec<u8>, u64>,
}

impl Progress {
    /// Turns the next entry into the server's input. An `XADD` that timed out and was repeated can
    /// be in the stream twice. The second copy's serial is not above its node's last, so it only
    /// moves the position.
    fn take(&mut self, link: &Link, offset: Offset, fields: Fields) -> Input {
        self.offset = offset;
        if let Some(serial) = fields.serial_of(link.node()) {
            return match self.echoed < Some(serial) {
                true => Input::Echo(offset, *self.echoed.insert(serial)),
                false => Input::Position(offset),
            };
        }
        if let Some((node, serial)) = fields.author() {
            let has_room = self.serials.len() < MAX_WRITERS;
            match self.serials.get_mut(node) {
                Some(last) if serial <= *last => return Input::Position(offset),
                Some(last) => *last = serial,
                None if has_room => _ = self.serials.insert(node.into(), serial),
                None => self.serials.clear(),
            }
        }
        decode(fields).map_or(Input::Position(offset), |it| Input::Logged(offset, it))
    }
}

pub(crate) struct Follower {
    directory: Arc<Directory>,
    link: Link,
    max_replay_bytes: usize,
    progress: Arc<Mutex<Progress>>,
    /// The task that reads the stream. It is empty once that has failed.
    reader: JoinSet<()>,
    /// The stream's server and the id of the writer's connection to it, when that task started.
    server: Option<(Address, u64)>,
    /// A failover was seen, and `resume` has yet to report it as `Missed`.
    has_failed_over: bool,
    replays: Option<mpsc::UnboundedSender<Replay>>,
}

impl Follower {
    pub(crate) fn new(
        directory: Arc<Directory>,
        link: Link,
        start: Offset,
        max_replay_bytes: usize,
    ) -> Self {
        let progress = Progress {
            offset: start,
            echoed: None,
            serials: BTreeMap::new(),
        };
        Self {
            directory,
            link,
            max_replay_bytes,
            progress: Arc::new(Mutex::new(progress)),
            reader: JoinSet::new(),
            server: None,
            has_failed_over: false,
            replays: None,
        }
    }

    pub(crate) fn replay(&self, replay: Replay) {
        let request = replay.request;
        if (self.replays.as_ref()).is_none_or(|replays| replays.send(replay).is_err()) {
            self.link.deliver([Input::Backlog(request, None)]);
        }
    }

    /// Resolves when reading has failed. It is safe to cancel.
    pub(crate) async fn stopped(&mut self) {
        if self.reader.join_next().await.is_none() {
            std::future::pending().await
        }
    }

    /// Starts the reader if it is not running. Restarts it if the writer's connection to the
    /// stream's server was replaced: the reader's own connection is not pinged, so only the
    /// writer's notices a failover. Also restarts it if the writer must learn which of its entries
    /// arrived.
    pub(crate) async fn keep_reading(&mut self, writer: &mut Writer) -> Result<(), Error> {
        let connection = writer.pool.reach(self.directory.stream_route()).await;
        let server = connection.map(|it| (it.address().clone(), it.id()));
        let is_same = server.as_ref().ok() == self.server.as_ref();
        if is_same && !self.reader.is_empty() && !writer.has_unsettled_entries() {
            return Ok(());
        }
        self.reader.shutdown().await;
        self.replays = None;
        let server = server?;

        // If the stream's old server is gone, a replica took over, and may lack the last entries.
        // If the old server is still there, the slot was moved, which loses nothing.
        let topology = self.directory.topology();
        let is_gone = |old: &Address| topology.server(old).is_none_or(|it| it.is_failed);
        let is_replaced =
            (self.server.as_ref()).is_some_and(|(old, _)| *old != server.0 && is_gone(old));
        self.has_failed_over |= is_replaced | self.directory.take_demotion();
        let mut stream = Stream::new(self.directory.clone());
        self.resume(&mut stream, writer).await?;
        self.server = Some(server);

        let (link, progress) = (self.link.clone(), self.progress.clone());
        self.reader.spawn(async move {
            let Err(error) = follow(stream, &link, &progress).await;
            tracing::debug!(%error, "reading the stream has failed");
            // The driver restarts the reader as soon as this task ends, so a lasting error would
            // spin.
            tokio::time::sleep(Backoff::SHORTEST).await;
        });
        let (replays, requests) = mpsc::unbounded_channel();
        self.replays = Some(replays);
        tokio::spawn(replay::serve(
            self.directory.clone(),
            self.link.clone(),
            self.progress.clone(),
            self.max_replay_bytes,
            requests,
        ));
        Ok(())
    }

    /// Prepares to read on from the last offset. Reports `Missed` if entries may have been lost,
    /// and tells the writer which of its unconfirmed entries are in the stream, so that it repeats
    /// only the others.
    async fn resume(&mut self, stream: &mut Stream, writer: &mut Writer) -> Result<(), Error> {
        let (mut offset, mut arrived) = {
            let progress = lock(&self.progress);
            (progress.offset, progress.echoed)
        };
        stream.try_reading().await?;
        let is_whole = stream.has(offset).await?;
        if !is_whole {
            // A stream that was lost starts again with lower ids, if Redis's clock is behind.
            offset = stream.add_marker().await?.min(offset);
        }
        if writer.has_unsettled_entries() || writer.confirmed() > arrived {
            arrived = arrived.max(stream.last_serial(self.link.node(), offset).await?);
        }
        let has_failed_over = std::mem::take(&mut self.has_failed_over);
        let has_lost_entries = has_failed_over || !is_whole || writer.confirmed() > arrived;
        writer.settle(arrived, has_lost_entries);
        lock(&self.progress).offset = offset;
        if has_lost_entries {
            self.link.deliver([Input::Missed]);
        }
        Ok(())
    }
}

async fn follow(
    mut stream: Stream,
    link: &Link,
    progress: &Mutex<Progress>,
) -> Result<std::convert::Infallible, Error> {
    loop {
        let offset = lock(progress).offset;
        let page = stream.wait_for_page(offset).await?;
        let mut inputs = Vec::from_iter((!page.is_adjoining).then_some(Input::Missed));
        {
            let mut progress = lock(progress);
            let take = |(offset, fields)| progress.take(link, offset, fields);
            inputs.extend(page.entries.into_iter().map(take));
        }
        link.deliver(inputs);
    }
}
