//! Reading the stream: a page at a time, and as it grows.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use redis::aio::MultiplexedConnection;
use redis::{Value, cmd};
use socketio_tokio::server::cluster::{Input, Link, Message, NodeId, Offset};

use crate::error::Error;
use crate::options::Options;
use crate::topology::query;
use crate::wire::entry::Fields;

/// The most entries that are read at once.
const PAGE: usize = 512;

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

/// The last entry that the server has been given. Clones share it.
#[derive(Clone)]
pub(crate) struct Position(Arc<Mutex<Offset>>);

impl Position {
    pub(crate) fn new(offset: Offset) -> Self {
        Self(Arc::new(Mutex::new(offset)))
    }

    pub(crate) fn get(&self) -> Offset {
        *self.lock()
    }

    fn lock(&self) -> MutexGuard<'_, Offset> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The entries that follow a known one.
pub(crate) struct Page {
    pub(crate) entries: Vec<(Offset, Fields)>,
    /// Whether the known one was still there, so that none between can have been trimmed.
    pub(crate) is_adjoining: bool,
    /// Whether it reaches the end of the range.
    pub(crate) is_last: bool,
}

/// Reads ranges of the stream.
pub(crate) struct Ranges {
    options: Arc<Options>,
    connection: MultiplexedConnection,
    page_size: PageSize,
}

impl Ranges {
    pub(crate) fn new(options: Arc<Options>, connection: MultiplexedConnection) -> Self {
        let page_size = PageSize::new(options.timeout);
        Self {
            options,
            connection,
            page_size,
        }
    }

    /// The next entries after `offset`, up to `last` or to the stream's end.
    pub(crate) async fn page(
        &mut self,
        offset: Offset,
        last: Option<Offset>,
    ) -> Result<Page, Error> {
        let (count, asked) = (self.page_size.count, Instant::now());
        let last = last.map_or("+".into(), |last| last.to_string());
        let mut entries = self.range(&offset.to_string(), &last, count).await?;
        self.page_size.adapt(entries.len(), asked.elapsed());
        let is_last = entries.len() < count;
        let is_adjoining = entries.first().is_some_and(|(first, _)| *first == offset);
        entries.drain(..usize::from(is_adjoining));
        Ok(Page {
            entries,
            is_adjoining,
            is_last,
        })
    }

    /// Whether the stream still has this entry, and so all after it.
    pub(crate) async fn has(&mut self, offset: Offset) -> Result<bool, Error> {
        let id = offset.to_string();
        Ok(!self.range(&id, &id, 1).await?.is_empty())
    }

    /// Whether the stream has no entry up to this offset.
    pub(crate) async fn starts_after(&mut self, offset: Offset) -> Result<bool, Error> {
        Ok(self.range("-", &offset.to_string(), 1).await?.is_empty())
    }

    /// How many entries a read to the end may take. Without a bound, it would never end on a
    /// stream that grows faster than it is read.
    pub(crate) fn longest_read(&self) -> usize {
        self.options.max_len.saturating_add(PAGE).saturating_mul(4)
    }

    /// The serial of a node's last message after `offset`, to tell which of its writes arrived.
    pub(crate) async fn last_serial(
        &mut self,
        node: &NodeId,
        mut offset: Offset,
    ) -> Result<Option<u64>, Error> {
        let (mut last, mut entries_left) = (None, self.longest_read());
        loop {
            let page = self.page(offset, None).await?;
            entries_left = entries_left.saturating_sub(page.entries.len());
            for (id, fields) in page.entries {
                (offset, last) = (id, last.max(fields.serial_of(node)));
            }
            if page.is_last || entries_left == 0 {
                return Ok(last);
            }
        }
    }

    /// Makes sure that reading can go on from `position`, or else says that messages were missed.
    pub(crate) async fn resume(&mut self, link: &Link, position: &Position) -> Result<(), Error> {
        if !self.has(position.get()).await? {
            // A stream that was lost starts again with lower ids, if Redis's clock is behind.
            let marker = add_marker(&self.options, &mut self.connection).await?;
            *position.lock() = marker.min(position.get());
            link.deliver([Input::Missed]);
        }
        Ok(())
    }

    async fn range(
        &mut self,
        from: &str,
        to: &str,
        count: usize,
    ) -> Result<Vec<(Offset, Fields)>, Error> {
        let mut range = cmd("XRANGE");
        range.arg((self.options.stream(), from, to, "COUNT", count));
        entries(query(&mut self.connection, &range).await?)
    }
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

/// Delivers each entry after `position`, until the connection fails.
pub(crate) async fn follow(
    mut ranges: Ranges,
    link: &Link,
    position: &Position,
) -> Result<(), Error> {
    let options = ranges.options.clone();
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
            position.get().to_string(),
        ));
        let page = match query(&mut ranges.connection, &read).await? {
            Value::Map(mut streams) => entries(streams.pop().ok_or_else(malformed)?.1)?,
            Value::Nil => continue,
            _ => return Err(malformed()),
        };
        page_size.adapt(page.len(), asked.elapsed());
        // A page that is not full reached the end, and the stream keeps more than a page.
        if page.len() >= count && !ranges.has(position.get()).await? {
            link.deliver([Input::Missed]);
        }
        if let Some((last, _)) = page.last() {
            *position.lock() = *last;
        }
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

pub(crate) fn decode(fields: Fields) -> Option<Message> {
    fields.decode().map_err(|error| error.log()).ok()?
}

#[cfg(test)]
mod tests {
    use super::*;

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
