//! The floor: moves a workload's bytes over the same sockets, and parses none of them. It counts
//! the bytes that arrive, and writes replies that were made in advance.

use std::net::TcpListener;
use std::os::fd::AsRawFd;

use anyhow::Result;
use clap::Parser;
use load_benches::frame::{masked, plain};
use load_benches::http::{self, SWITCHING};
use load_benches::link::{Link, SCRATCH_BYTES, wait};
use load_benches::script::{AUTH, CONNECTED, Event, JOIN, OPEN, Ring, Script};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

const LISTENER: Token = Token(usize::MAX);

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
    #[arg(long)]
    event: Event,
    #[arg(long)]
    text_bytes: usize,
}

struct Peer {
    link: Link,
    /// The steps of the greeting that are done.
    greeted: usize,
    /// The bytes of the next request that have arrived.
    arrived: usize,
    answered: usize,
}

struct Floor {
    event: Event,
    /// For each step, the size of the request, and the reply.
    greeting: Vec<(usize, Vec<u8>)>,
    request_bytes: usize,
    replies: Ring,
    peers: Vec<Option<Peer>>,
    vacant: Vec<usize>,
}

impl Floor {
    fn new(flags: &Flags) -> Self {
        let script = Script::new(flags.event, flags.text_bytes);
        let mut greeting = vec![
            (
                http::upgrade(None).len(),
                [SWITCHING, &plain(OPEN)].concat(),
            ),
            (masked("40").len(), [plain(CONNECTED), plain(AUTH)].concat()),
        ];
        if flags.event == Event::Tick {
            greeting.push((masked(JOIN).len(), plain("431[]")));
        }
        Self {
            event: flags.event,
            greeting,
            request_bytes: masked(&script.requests[0]).len(),
            replies: Ring::new(&script.replies, plain),
            peers: Vec::new(),
            vacant: Vec::new(),
        }
    }

    fn add(&mut self, link: Link, poll: &Poll) -> Result<()> {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.peers.push(None);
            self.peers.len() - 1
        });
        link.register(poll, index)?;
        self.peers[index] = Some(Peer {
            link,
            greeted: 0,
            arrived: 0,
            answered: 0,
        });
        Ok(())
    }

    fn serve(&mut self, index: usize, scratch: &mut [u8]) -> Result<()> {
        let Some(peer) = &mut self.peers[index] else {
            return Ok(());
        };
        peer.link.flush()?;
        peer.link.receive(scratch, |bytes| {
            peer.arrived += bytes.len();
            Ok(Some(bytes.len()))
        })?;
        if let Some((size, reply)) = self.greeting.get(peer.greeted) {
            if peer.arrived == *size {
                (peer.greeted, peer.arrived) = (peer.greeted + 1, 0);
                peer.link.send(reply)?;
            }
            return Ok(());
        }
        let count = peer.arrived / self.request_bytes;
        let replies = self.replies.run(peer.answered, count);
        peer.arrived %= self.request_bytes;
        peer.answered += count;
        match self.event {
            _ if count == 0 => Ok(()),
            Event::Echo => peer.link.send(replies),
            Event::Tick => self
                .peers
                .iter_mut()
                .flatten()
                .try_for_each(|it| it.link.send(replies)),
        }
    }
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    let mut floor = Floor::new(&flags);
    let listener = TcpListener::bind(("127.0.0.1", flags.port))?;
    listener.set_nonblocking(true)?;
    let mut poll = Poll::new()?;
    let mut source = SourceFd(&listener.as_raw_fd());
    poll.registry()
        .register(&mut source, LISTENER, Interest::READABLE)?;
    let mut events = Events::with_capacity(1024);
    let mut scratch = vec![0; SCRATCH_BYTES];
    println!("listening");
    loop {
        wait(&mut poll, &mut events, None)?;
        for token in events.iter().map(|event| event.token()) {
            if token == LISTENER {
                while let Ok((stream, _)) = listener.accept() {
                    floor.add(Link::new(stream)?, &poll)?;
                }
            } else if floor.serve(token.0, &mut scratch).is_err() {
                floor.peers[token.0] = None;
                floor.vacant.push(token.0);
            }
        }
    }
}
