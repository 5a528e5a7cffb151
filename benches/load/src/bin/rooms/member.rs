//! A client that is its own transport, so that nearly all of the process's work is the server's.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, Waker};

use futures_core::Stream;
use futures_sink::Sink;
use load_benches::script::note;
use socketio_tokio::Frame;

/// The members of a room speak in turn, each when it has heard the one before it. Each checks
/// every byte of what it hears, and the order.
pub(crate) struct Member {
    seat: usize,
    /// What is heard from each seat.
    lines: Arc<[String]>,
    speaker: usize,
    say: Frame,
    /// Into a second room, and out of it.
    changes: [Frame; 2],
    change_every: u64,
    /// What it has yet to send, last first.
    unsent: Vec<Frame>,
    reader: Waker,
    said: Arc<AtomicU64>,
}

impl Member {
    /// The members of the room with this number. The last speaks as soon as it has joined.
    pub(crate) fn of_room(room: usize, size: usize, change_every: u64) -> Vec<Self> {
        let line = |seat| format!(r#"42["said",{}]"#, note(seat, 64));
        let lines: Arc<[String]> = (0..size).map(line).collect();
        let event = |name, argument: &str| Frame::from(format!(r#"42["{name}",{argument}]"#));
        let (own, other) = (format!(r#""room-{room}""#), format!(r#""side-{room}""#));
        let member = |seat| {
            let say = event("say", &format!("{own},{}", note(seat, 64)));
            let first_turn = (seat == size - 1).then(|| say.clone());
            let greeting = [event("join", &own), "40".into()];
            Self {
                seat,
                lines: lines.clone(),
                speaker: size - 1,
                say,
                changes: [event("leave", &other), event("join", &other)],
                change_every,
                unsent: first_turn.into_iter().chain(greeting).collect(),
                reader: Waker::noop().clone(),
                said: Arc::default(),
            }
        };
        (0..size).map(member).collect()
    }

    /// How many turns it has had.
    pub(crate) fn said(&self) -> Arc<AtomicU64> {
        self.said.clone()
    }

    fn speak(&mut self) {
        self.unsent.push(self.say.clone());
        let said = self.said.load(Ordering::Relaxed) + 1;
        self.said.store(said, Ordering::Relaxed);
        if said.is_multiple_of(self.change_every) {
            let change = &self.changes[(said / self.change_every % 2) as usize];
            self.unsent.push(change.clone());
        }
        self.reader.wake_by_ref();
    }
}

impl Stream for Member {
    type Item = Result<Frame, Infallible>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.reader.clone_from(cx.waker());
        (self.unsent.pop()).map_or(Poll::Pending, |frame| Poll::Ready(Some(Ok(frame))))
    }
}

impl Sink<Frame> for Member {
    type Error = io::Error;

    fn start_send(mut self: Pin<&mut Self>, frame: Frame) -> io::Result<()> {
        match frame.as_bytes() {
            line if line == self.lines[self.speaker].as_bytes() => {
                self.speaker = (self.speaker + 1) % self.lines.len();
                if self.speaker == self.seat {
                    self.speak();
                }
            }
            b"2" => {
                self.unsent.push("3".into());
                self.reader.wake_by_ref();
            }
            [b'0', ..] | [b'4', b'0', ..] => {}
            _ => return Err(io::Error::other(format!("unexpected {frame:?}"))),
        }
        Ok(())
    }

    fn poll_ready(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
