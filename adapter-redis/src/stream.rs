//! Reading the stream: as it grows, and again for a client that recovers.

use std::time::{Duration, Instant};

use redis::aio::MultiplexedConnection;
use redis::{Cmd, Value, cmd};
use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{Backlog, Input, Link, Message, NodeId, Offset, RequestId};
use tokio::sync::mpsc;

use crate::error::Error;
use crate::options::Options;
use crate::topology::query;
use crate::wire::entry::Fields;

/// The most entries that are read at once.
const PAGE: usize = 512;
/// The most bytes of broadcasts that are gathered for one client that recovers.
const MAX_BACKLOG: usize = 64 << 20;

/// How many entries to ask for. The timeout covers a whole page, and entries may be large, so a
/// fixed size could fail again after every reconnection.
struct PageSize {
    count: usize,
    quick: Duration,
}

impl PageSize {
    /// A range starts with an entry that is already known.
    const LEAST: usize = 2;

    fn new(timeout: Duration) -> Self {
        Self {
            count: Self::LEAST,
            quick: timeout / 8,
        }
    }

    fn adapt(&mut self, len: usize, took: Duration) {
        if len >= self.count {
            let count = if took < self.quick {
                self.count * 4
            } else {
                self.count / 4
            };
            self.count = count.clamp(Self::LEAST, PAGE);
        }
    }
}

/// A client's request for what came after an offset.
pub(crate) struct Replay {
    pub(crate) request: RequestId,
    pub(crate) namespace: Namespace,
    pub(crate) after: Offset,
    pub(crate) asked: Instant,
}

/// Adds an entry that is no message, and gives its id: a place to read from, even in a new stream.
pub(crate) async fn add_marker(
    options: &Options,
    connection: &mut MultiplexedConnection,
) -> Result<Offset, Error> {
    let id: String = query(connection, options.append().arg(("marker", "1"))).await?;
    id.parse().map_err(|_| malformed())
}

fn malformed() -> Error {
    Error::Command("the answer is not a stream's".into())
}

fn entries(list: Value) -> Result<Vec<(Offset, Fields)>, Error> {
    let entry = |entry: Value| {
        let [Value::BulkString(id), Value::Array(fields)] =
            <[_; 2]>::try_from(entry.into_sequence().ok()?).ok()?
        else {
            return None;
        };
        let fields = fields.into_iter().map(|field| match field {
            Value::BulkString(bytes) => bytes,
            _ => Vec::new(),
        });
        Some((str::from_utf8(&id).ok()?.parse().ok()?, Fields::new(fields)))
    };
    let list = list.into_sequence().map_err(|_| malformed())?;
    list.into_iter()
        .map(|each| entry(each).ok_or_else(malformed))
        .collect()
}

fn range(options: &Options, from: Offset, count: usize) -> Cmd {
    cmd("XRANGE")
        .arg((options.stream(), from.to_string(), "+", "COUNT", count))
        .take()
}

/// Whether the stream still has this entry, and so all after it.
async fn has(
    options: &Options,
    connection: &mut MultiplexedConnection,
    offset: Offset,
) -> Result<bool, Error> {
    let first = entries(query(connection, &range(options, offset, 1)).await?)?;
    Ok(first.first().is_some_and(|(id, _)| *id == offset))
}

/// Visits the entries after `offset` that are still there. Gives the last one's id, unless some
/// were trimmed.
async fn scan(
    options: &Options,
    connection: &mut MultiplexedConnection,
    mut offset: Offset,
    mut visit: impl FnMut(Offset, Fields),
) -> Result<Option<Offset>, Error> {
    let (mut page_size, mut is_whole) = (PageSize::new(options.timeout), true);
    // Without a bound, this would never end on a stream that grows faster than it is read.
    let mut entries_left = options.max_len.saturating_add(PAGE).saturating_mul(4);
    while entries_left > 0 {
        let (count, asked) = (page_size.count, Instant::now());
        let page = entries(query(connection, &range(options, offset, count)).await?)?;
        page_size.adapt(page.len(), asked.elapsed());
        entries_left = entries_left.saturating_sub(page.len());
        let (is_last, mut page) = (page.len() < count, page.into_iter().peekable());
        is_whole &= page.next_if(|(first, _)| *first == offset).is_some();
        for (id, fields) in page {
            offset = id;
            visit(id, fields);
        }
        if is_last {
            return Ok(is_whole.then_some(offset));
        }
    }
    Ok(None)
}

/// The serial of a node's last message after `offset`, to tell which of its writes arrived.
pub(crate) async fn last_serial(
    options: &Options,
    connection: &mut MultiplexedConnection,
    node: &NodeId,
    offset: Offset,
) -> Result<Option<u64>, Error> {
    let mut last = None;
    scan(options, connection, offset, |_, fields| {
        last = last.max(fields.serial_of(node))
    })
    .await?;
    Ok(last)
}

/// Makes sure that reading can go on from `position`, or else says that messages were missed.
pub(crate) async fn resume(
    options: &Options,
    connection: &mut MultiplexedConnection,
    link: &Link,
    position: &mut Offset,
) -> Result<(), Error> {
    if !has(options, connection, *position).await? {
        // A stream that was lost starts again with lower ids, if Redis's clock is behind.
        *position = add_marker(options, connection).await?.min(*position);
        link.deliver([Input::Missed]);
    }
    Ok(())
}

/// Delivers each entry after `position`, until the connection fails.
pub(crate) async fn follow(
    options: &Options,
    mut connection: MultiplexedConnection,
    link: &Link,
    position: &mut Offset,
) -> Result<(), Error> {
    let block = (options.timeout / 2).as_millis() as u64;
    let mut page_size = PageSize::new(options.timeout);
    loop {
        let (count, asked) = (page_size.count.min(options.max_len), Instant::now());
        let mut read = cmd("XREAD");
        read.arg((
            "COUNT",
            count,
            "BLOCK",
            block,
            "STREAMS",
            options.stream(),
            position.to_string(),
        ));
        let page = match query(&mut connection, &read).await? {
            Value::Map(mut streams) => entries(streams.pop().ok_or_else(malformed)?.1)?,
            Value::Nil => continue,
            _ => return Err(malformed()),
        };
        page_size.adapt(page.len(), asked.elapsed());
        // A page that is not full reached the end, and the stream keeps more than a page.
        if page.len() >= count && !has(options, &mut connection, *position).await? {
            link.deliver([Input::Missed]);
        }
        *position = page.last().map_or(*position, |(id, _)| *id);
        link.deliver(page.into_iter().map(
            |(offset, fields)| match fields.serial_of(link.node()) {
                Some(serial) => Input::Echo(offset, serial),
                None => {
                    decode(fields).map_or(Input::Position(offset), |it| Input::Logged(offset, it))
                }
            },
        ));
    }
}

/// Answers requests for replays, on a connection of its own so that none delays publishing.
pub(crate) async fn replay(
    options: &Options,
    mut connection: MultiplexedConnection,
    link: &Link,
    mut requests: mpsc::Receiver<Replay>,
) -> Result<(), Error> {
    while let Some(replay) = requests.recv().await {
        // After a mass reconnection, those that the server has given up must not hold up the rest.
        let backlog = match replay.asked.elapsed() < options.timeout {
            true => backlog(options, &mut connection, &replay).await?,
            false => None,
        };
        link.deliver([Input::Backlog(replay.request, backlog)]);
    }
    Ok(())
}

async fn backlog(
    options: &Options,
    connection: &mut MultiplexedConnection,
    replay: &Replay,
) -> Result<Option<Backlog>, Error> {
    let (mut messages, mut size) = (Vec::new(), 0);
    let end = scan(options, connection, replay.after, |offset, fields| {
        if size <= MAX_BACKLOG
            && fields.is_broadcast_in(&replay.namespace)
            && let Some(message) = decode(fields)
        {
            size += message.size();
            messages.push((offset, message));
        }
    });
    let end = end.await?.filter(|_| size <= MAX_BACKLOG);
    Ok(end.map(|end| Backlog::new(messages, end)))
}

fn decode(fields: Fields) -> Option<Message> {
    fields.decode().map_err(|error| error.log()).ok()?
}

#[cfg(test)]
mod tests {
    use socketio_tokio::Server;
    use socketio_tokio::server::cluster::{Adapter, Bus, Command};

    use super::*;

    #[tokio::test]
    async fn a_replay_that_has_waited_out_the_timeout_does_not_ask_redis() {
        struct LinkSender(mpsc::UnboundedSender<Link>);
        impl Adapter for LinkSender {
            fn bus(&self) -> Bus {
                Bus::default().counts_peers()
            }

            async fn run(self, link: Link) {
                self.0.send(link).unwrap();
                std::future::pending().await
            }
        }

        let (sender, mut links) = mpsc::unbounded_channel();
        let io = Server::builder().adapter(LinkSender(sender)).build();
        let link = links.recv().await.unwrap();
        // Only a server makes the ids of requests.
        tokio::spawn(async move { io.fetch_sockets().await });
        let id = |command| match command {
            Command::CountPeers { request, .. } => Some(request),
            _ => None,
        };
        let mut request = None;
        while request.is_none() {
            request = link.commands().await.unwrap().into_iter().find_map(id);
        }
        let info = redis::RedisConnectionInfo::default().set_skip_set_lib_name();
        for (timeout, asks) in [(Duration::ZERO, false), (Duration::MAX, true)] {
            // Nothing drives this connection, so asking fails.
            let stream = tokio::io::duplex(1).0;
            let (connection, _) = MultiplexedConnection::new(&info, stream).await.unwrap();
            let (replays, requests) = mpsc::channel(1);
            let request = Replay {
                request: request.unwrap(),
                namespace: Namespace::ROOT,
                after: Offset::default(),
                asked: Instant::now(),
            };
            assert!(replays.try_send(request).is_ok());
            drop(replays);
            let mut options = Options::new(String::new(), crate::Mode::Streams);
            options.timeout = timeout;
            let outcome = replay(&options, connection, &link, requests).await;
            assert_eq!(outcome.is_err(), asks, "{outcome:?}");
        }
    }

    #[test]
    fn pages_grow_only_while_they_are_full_and_quick() {
        let (quick, slow) = (Duration::from_millis(1), Duration::from_secs(2));
        let mut page_size = PageSize::new(Duration::from_secs(5));
        let mut after = |len: Option<usize>, took| {
            page_size.adapt(len.unwrap_or(page_size.count), took);
            page_size.count
        };
        assert_eq!([after(None, slow), after(Some(1), quick)], [2, 2]);
        assert_eq!([(); 5].map(|()| after(None, quick)), [8, 32, 128, 512, 512]);
        assert_eq!([after(Some(1), slow), after(None, slow)], [512, 128]);
    }
}
