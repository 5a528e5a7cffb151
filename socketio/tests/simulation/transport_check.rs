//! The check for transport authors passes sound transports, and names what is wrong with others.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::rc::Rc;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use bytes::BytesMut;
use socketio::engineio::parser::{StreamDecoder, encode_stream_frame};
use socketio::engineio::{Frame, Transport};
use socketio::testing::{Check, Link, TransportFault, check_transport};

struct Tcp {
    stream: TcpStream,
    frames: mpsc::Receiver<io::Result<Option<Frame>>>,
}

impl Tcp {
    fn new(stream: TcpStream) -> io::Result<Self> {
        let (mut reader, (sender, frames)) = (stream.try_clone()?, mpsc::channel());
        let (mut decoder, mut buffer) = (StreamDecoder::new(1 << 20), BytesMut::new());
        let mut read_frame = move || loop {
            if let Some(frame) = decoder.decode(&mut buffer).map_err(io::Error::other)? {
                return Ok(Some(frame));
            }
            let mut chunk = [0; 4096];
            match reader.read(&mut chunk)? {
                0 => return Ok(None),
                size => buffer.extend_from_slice(&chunk[..size]),
            }
        };
        thread::spawn(move || {
            loop {
                let item = read_frame();
                let is_last = !matches!(item, Ok(Some(_)));
                if sender.send(item).is_err() || is_last {
                    break;
                }
            }
        });
        Ok(Self { stream, frames })
    }
}

impl Link for Tcp {
    fn send(&mut self, frame: Frame) -> io::Result<()> {
        let mut bytes = Vec::new();
        encode_stream_frame(&frame, &mut bytes);
        self.stream.write_all(&bytes)
    }

    fn receive(&mut self) -> io::Result<Option<Frame>> {
        let item = self.frames.recv_timeout(Duration::from_secs(60));
        item.map_err(io::Error::other)?
    }

    fn close(&mut self) -> io::Result<()> {
        self.stream.shutdown(Shutdown::Write)
    }
}

#[test]
fn stream_framing_over_tcp_passes() -> Result<(), TransportFault> {
    check_transport(Transport::STREAM, || {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let client = TcpStream::connect(listener.local_addr()?)?;
        Ok((Tcp::new(client)?, Tcp::new(listener.accept()?.0)?))
    })
}

/// `None` is the close.
type Queue = VecDeque<Option<Frame>>;
/// What an end does to its queue after each write.
type Flaw = fn(&mut Queue);

struct Memory {
    out: Rc<RefCell<Queue>>,
    incoming: Rc<RefCell<Queue>>,
    flaw: Flaw,
}

impl Memory {
    fn write(&mut self, item: Option<Frame>) -> io::Result<()> {
        self.out.borrow_mut().push_back(item);
        (self.flaw)(&mut self.out.borrow_mut());
        Ok(())
    }
}

impl Link for Memory {
    fn send(&mut self, frame: Frame) -> io::Result<()> {
        self.write(Some(frame))
    }

    fn receive(&mut self) -> io::Result<Option<Frame>> {
        let item = self.incoming.borrow_mut().pop_front();
        item.ok_or(io::ErrorKind::TimedOut.into())
    }

    fn close(&mut self) -> io::Result<()> {
        self.write(None)
    }
}

const MEMORY: Transport = Transport::framed("memory");
const SOUND: Flaw = |_| {};

fn check(transport: Transport, client: Flaw, server: Flaw) -> Result<(), TransportFault> {
    check_transport(transport, || {
        let (up, down) = (Rc::default(), Rc::default());
        let end = |out, incoming, flaw| Memory {
            out: Rc::clone(out),
            incoming: Rc::clone(incoming),
            flaw,
        };
        Ok((end(&up, &down, client), end(&down, &up, server)))
    })
}

/// The check that fails when the client's end has the flaw, and when the server's has.
fn failures(flaw: Flaw) -> [Check; 2] {
    [check(MEMORY, flaw, SOUND), check(MEMORY, SOUND, flaw)].map(|it| it.unwrap_err().check())
}

fn rewrite_last(queue: &mut Queue, rewrite: impl Fn(Frame) -> Option<Frame>) {
    match queue.pop_back() {
        Some(Some(frame)) => queue.extend(rewrite(frame).map(Some)),
        close => queue.extend(close),
    }
}

fn as_text(queue: &mut Queue) {
    rewrite_last(queue, |frame| {
        Some(
            String::from_utf8_lossy(frame.as_bytes())
                .into_owned()
                .into(),
        )
    });
}

#[test]
fn a_sound_transport_in_memory_passes_with_or_without_a_greeting() -> Result<(), TransportFault> {
    check(MEMORY, SOUND, SOUND)?;
    check(MEMORY.with_greeting(), SOUND, SOUND)
}

#[test]
fn a_transport_that_drops_doubles_or_reorders_fails() {
    let drops: Flaw = |queue| queue.truncate(100);
    let doubles: Flaw = |queue| queue.extend(queue.get(9).cloned().filter(|_| queue.len() == 10));
    let reorders: Flaw = |queue| {
        if queue.len() == 10 {
            queue.swap(8, 9);
        }
    };
    for flaw in [drops, doubles, reorders] {
        assert_eq!(failures(flaw), [Check::Order; 2]);
    }
}

#[test]
fn a_transport_that_turns_binary_into_text_fails_unless_it_says_so() {
    assert_eq!(failures(as_text), [Check::Binary; 2]);
    check(MEMORY.text_only(), as_text, as_text).unwrap();
}

#[test]
fn a_transport_that_skips_empty_frames_fails() {
    let flaw: Flaw = |queue| rewrite_last(queue, |frame| Some(frame).filter(|it| !it.is_empty()));
    assert_eq!(failures(flaw), [Check::Binary; 2]);
}

#[test]
fn a_transport_with_a_short_length_prefix_fails() {
    let flaw: Flaw = |queue| rewrite_last(queue, |frame| (frame.len() < 65_536).then_some(frame));
    assert_eq!(failures(flaw), [Check::LargeMessages; 2]);
}

#[test]
fn a_transport_that_swallows_heartbeats_fails() {
    let flaw: Flaw =
        |queue| queue.retain(|item| ![Some("2".into()), Some("3".into())].contains(item));
    assert_eq!(failures(flaw), [Check::Heartbeat; 2]);
}

#[test]
fn a_transport_that_loses_the_close_or_what_precedes_it_fails() {
    let loses_the_close: Flaw = |queue| queue.retain(Option::is_some);
    let closes_without_flushing: Flaw = |queue| {
        if queue.back() == Some(&None) {
            queue.retain(Option::is_none);
        }
    };
    for flaw in [loses_the_close, closes_without_flushing] {
        assert_eq!(failures(flaw), [Check::ClientClose, Check::ServerClose]);
    }
}

#[test]
fn a_fault_says_what_was_due_and_what_came() {
    let fault = check(MEMORY, SOUND, |queue| queue.truncate(7)).unwrap_err();
    assert_eq!(
        fault.to_string(),
        "the transport failed the Order check: the client was due 2 bytes of text that start \
         `41`, and got an error: timed out"
    );
}
