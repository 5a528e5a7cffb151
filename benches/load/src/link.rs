//! A TCP stream that holds on to what it could not yet write or parse.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

/// The longest that a server may stay silent while it owes a reply.
pub const PATIENCE: Duration = Duration::from_secs(20);
/// A size for the read buffer that all links of a thread share.
pub const SCRATCH_BYTES: usize = 256 << 10;

/// Blocks, for setting up, until it is [registered](Self::register).
#[derive(Debug)]
pub struct Link {
    stream: TcpStream,
    unparsed: Vec<u8>,
    unsent: Vec<u8>,
}

impl Link {
    /// Turns Nagle's algorithm off.
    pub fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self {
            stream,
            unparsed: Vec::new(),
            unsent: Vec::new(),
        })
    }

    /// Connects on loopback. The link ends with a reset, so that its port is free again at once.
    pub fn connect(port: u16) -> Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port)).context("cannot connect")?;
        stream.set_read_timeout(Some(PATIENCE))?;
        rustix::net::sockopt::set_socket_linger(&stream, Some(Duration::ZERO))?;
        Self::new(stream)
    }

    /// Stops blocking, and reports readiness to `poll` as `index`.
    pub fn register(&self, poll: &Poll, index: usize) -> Result<()> {
        self.stream.set_nonblocking(true)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        let mut source = SourceFd(&self.stream.as_raw_fd());
        Ok(poll
            .registry()
            .register(&mut source, Token(index), interest)?)
    }

    /// Writes what the socket takes now, and keeps the rest for [`flush`](Self::flush).
    pub fn send(&mut self, bytes: &[u8]) -> Result<()> {
        let written = if self.is_flushed() {
            write(&self.stream, bytes)?
        } else {
            0
        };
        self.unsent.extend_from_slice(&bytes[written..]);
        Ok(())
    }

    /// Writes more of what was kept.
    pub fn flush(&mut self) -> Result<()> {
        let written = write(&self.stream, &self.unsent)?;
        self.unsent.drain(..written);
        Ok(())
    }

    /// Whether the socket has taken everything.
    pub fn is_flushed(&self) -> bool {
        self.unsent.is_empty()
    }

    /// Reads all that is ready. `take` handles the first item of its input and gives the item's
    /// size, or `None` if it is not whole.
    pub fn receive(
        &mut self,
        scratch: &mut [u8],
        mut take: impl FnMut(&[u8]) -> Result<Option<usize>>,
    ) -> Result<()> {
        while let Some(count) = self.read(scratch)? {
            if self.unparsed.is_empty() {
                let taken = take_all(&scratch[..count], &mut take)?;
                self.unparsed.extend_from_slice(&scratch[taken..count]);
            } else {
                self.unparsed.extend_from_slice(&scratch[..count]);
                let taken = take_all(&self.unparsed, &mut take)?;
                self.unparsed.drain(..taken);
            }
            // A short read has emptied the socket: another would only fail.
            if count < scratch.len() {
                break;
            }
        }
        Ok(())
    }

    /// Blocks until `parse` finds an item, and gives its content.
    pub fn wait_for(
        &mut self,
        parse: impl Fn(&[u8]) -> Result<Option<(&[u8], usize)>>,
    ) -> Result<Vec<u8>> {
        let mut scratch = [0; 1024];
        loop {
            if let Some((content, size)) = parse(&self.unparsed)? {
                let content = content.to_vec();
                self.unparsed.drain(..size);
                return Ok(content);
            }
            let count = self.read(&mut scratch)?.context("the server is silent")?;
            self.unparsed.extend_from_slice(&scratch[..count]);
        }
    }

    fn read(&mut self, scratch: &mut [u8]) -> Result<Option<usize>> {
        match self.stream.read(scratch) {
            Ok(0) => bail!("the peer closed the connection"),
            Ok(count) => Ok(Some(count)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

/// Waits for `events`. A tracer that attaches ends the wait early, with none.
pub fn wait(poll: &mut Poll, events: &mut Events, timeout: Option<Duration>) -> Result<()> {
    match poll.poll(events, timeout) {
        Err(error) if error.kind() != ErrorKind::Interrupted => Err(error.into()),
        _ => Ok(()),
    }
}

fn write(mut stream: &TcpStream, bytes: &[u8]) -> Result<usize> {
    let mut written = 0;
    while written < bytes.len() {
        match stream.write(&bytes[written..]) {
            Ok(count) => written += count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(written)
}

fn take_all(bytes: &[u8], take: &mut impl FnMut(&[u8]) -> Result<Option<usize>>) -> Result<usize> {
    let mut taken = 0;
    while taken < bytes.len()
        && let Some(size) = take(&bytes[taken..])?
    {
        taken += size;
    }
    Ok(taken)
}
