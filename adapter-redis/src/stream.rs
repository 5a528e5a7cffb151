//! Reads the stream, a page at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use redis::{Cmd, FromRedisValue, Value, cmd};
use socketio_tokio::server::cluster::{Message, NodeId, Offset};

use crate::directory::Directory;
use crate::error::Error;
use crate::options::Options;
use crate::router::Router;
use crate::wire::entry::Fields;
use crate::wire::log_skipped;

/// The most entries that are read at once.
const PAGE: usize = 512;
/// How long one `XREAD` waits for entries.
const BLOCK: Duration = Duration::from_millis(2500);
/// Redis ends that wait on its next tick, and its lowest `hz` is one tick a second.
const LONGEST_TICK: Duration = Duration::from_secs(1);

/// How many entries to ask for at once. One timeout covers a whole page and entries may be large,
/// so a page of a fixed size could time out again after every reconnection. The size therefore
/// starts small, grows while full pages come quickly, and shrinks when they come slowly.
struct PageSize {
    count: usize,
    /// A page that takes less than this is quick: an eighth of the timeout, so that one four times
    /// as large still has time to spare.
    quick: Duration,
}

impl PageSize {
    /// `XRANGE` starts with the entry that is already known, so a page of one would make no
    /// progress.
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

/// The entries that follow a known one.
pub(crate) struct Page {
    pub(crate) entries: Vec<(Offset, Fields)>,
    /// Whether the known entry was still in the stream. If not, entries after it may have been
    /// trimmed.
    pub(crate) is_adjoining: bool,
    /// Whether it reaches the end of the range.
    pub(crate) is_last: bool,
}

/// The stream, on connections of its own, so that no read delays publishing.
pub(crate) struct Stream {
    router: Router,
    page_size: PageSize,
}

impl Stream {
    pub(crate) fn new(directory: Arc<Directory>) -> Self {
        Self {
            page_size: PageSize::new(directory.options.timeout),
            router: Router::new(directory, Duration::MAX),
        }
    }

    /// Adds an entry that is no message, and gives its id: a place to read from, even in a new stream.
    pub(crate) async fn add_marker(&self) -> Result<Offset, Error> {
        let add = self.options().append().arg(("marker", "1")).take();
        let id: String = self.query(&add, Duration::ZERO).await?;
        id.parse().map_err(|_| malformed())
    }

    /// Fails if [`wait_for_page`](Self::wait_for_page) would be refused.
    pub(crate) async fn try_reading(&self) -> Result<(), Error> {
        let read = cmd("XREAD")
            .arg(("STREAMS", self.options().stream(), "$"))
            .take();
        self.query(&read, Duration::ZERO).await
    }

    /// The next entries after `offset`, as soon as there are any. It gives none if that takes long.
    pub(crate) async fn wait_for_page(&mut self, offset: Offset) -> Result<Page, Error> {
        let (count, asked) = (
            self.page_size.count.min(self.options().max_len),
            Instant::now(),
        );
        let mut read = cmd("XREAD");
        read.arg(("COUNT", count, "BLOCK", BLOCK.as_millis() as u64));
        read.arg(("STREAMS", self.options().stream(), offset.to_string()));
        let entries = match self.query(&read, BLOCK + LONGEST_TICK).await? {
            Value::Map(mut streams) => entries(streams.pop().ok_or_else(malformed)?.1)?,
            Value::Nil => Vec::new(),
            _ => return Err(malformed()),
        };
        self.page_size.adapt(entries.len(), asked.elapsed());
        // Redis keeps at least `max_len` entries, and `count` is no more than that. So a page that
        // is not full cannot have lost entries to trimming, and needs no check.
        let is_last = entries.len() < count;
        Ok(Page {
            entries,
            is_adjoining: is_last || self.has(offset).await?,
            is_last,
        })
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
    pub(crate) async fn has(&self, offset: Offset) -> Result<bool, Error> {
        let id = offset.to_string();
        Ok(!self.range(&id, &id, 1).await?.is_empty())
    }

    /// Whether the stream has no entry up to this offset.
    pub(crate) async fn starts_after(&self, offset: Offset) -> Result<bool, Error> {
        Ok(self.range("-", &offset.to_string(), 1).await?.is_empty())
    }

    /// How many entries a read to the end may take. Without a bound, it would never end on a
    /// stream that grows faster than it is read.
    pub(crate) fn longest_read(&self) -> usize {
        self.options()
            .max_len
            .saturating_add(PAGE)
            .saturating_mul(4)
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

    async fn range(
        &self,
        from: &str,
        to: &str,
        count: usize,
    ) -> Result<Vec<(Offset, Fields)>, Error> {
        let mut range = cmd("XRANGE");
        range.arg((self.options().stream(), from, to, "COUNT", count));
        entries(self.query(&range, Duration::ZERO).await?)
    }

    async fn query<T: FromRedisValue>(&self, command: &Cmd, wait: Duration) -> Result<T, Error> {
        let route = self.router.directory.stream_route();
        self.router.query(route, command, wait).await
    }

    fn options(&self) -> &Options {
        &self.router.directory.options
    }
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

pub(crate) fn decode(fields: Fields) -> Option<Message> {
    fields.decode().map_err(log_skipped).ok()?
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
