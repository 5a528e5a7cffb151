//! What the prompt and the pipe share: the socket, and the acks that are due each way.

use std::collections::BTreeMap;
use std::time::Instant;

use futures_util::future::LocalBoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use socketio_tokio::client::{Ack, Event, Events, Socket, Status};
use socketio_tokio::{AckError, Args, Revision};

use crate::exit::{Code, Stop, explain_ack};
use crate::json;
use crate::record::{Answered, Record};
use crate::target::explain;

/// How many of the server's requests for an ack can still be answered. Older ones are forgotten.
const MAX_REQUESTS: usize = 10_000;

/// Events are shown before acks. After this many in a row a ready ack goes first, so that a flood
/// of events cannot hide it.
const MAX_STREAK: usize = 10_000;

pub(super) struct Session {
    socket: Socket,
    events: Events,
    revision: Revision,
    calls: FuturesUnordered<LocalBoxFuture<'static, Reply>>,
    last_call: u64,
    /// By the number shown to the user. The library does not tell the id on the wire.
    requests: BTreeMap<u64, Ack>,
    last_request: u64,
    /// How many events have been shown since no ack was awaited.
    streak: usize,
    /// Why the session is over, while the last acks are shown.
    ending: Option<Stop>,
}

pub(super) enum Command {
    Emit(String, Args),
    /// Emits and asks for an ack, which is printed with this id or else the next free one.
    Call(String, Args, Option<u64>),
    /// Answers the request with this id, or else the oldest.
    Ack(Option<u64>, Args),
}

/// How a [`Command::Call`] ended.
pub(super) struct Reply {
    id: u64,
    event: String,
    millis: f64,
    ack: Result<Args, AckError>,
}

pub(super) enum Update {
    /// An event from the server, with a number if it asks for an ack.
    Event(Event, Option<u64>),
    Reply(Reply),
    /// A change in the connection, which goes on.
    Status(String),
    Ended(Stop),
}

impl Session {
    pub(super) fn new(socket: Socket, events: Events, revision: Revision) -> Self {
        Self {
            socket,
            events,
            revision,
            calls: FuturesUnordered::new(),
            last_call: 0,
            requests: BTreeMap::new(),
            last_request: 0,
            streak: 0,
            ending: None,
        }
    }

    pub(super) fn socket(&self) -> &Socket {
        &self.socket
    }

    pub(super) fn pending_calls(&self) -> usize {
        self.calls.len()
    }

    pub(super) fn perform(&mut self, command: Command) -> Result<(), String> {
        let sent = match command {
            Command::Emit(event, args) => self.socket.emit(&event, args),
            Command::Call(event, args, id) => {
                self.call(event, args, id);
                Ok(())
            }
            Command::Ack(id, args) => {
                let id = id.or(self.requests.keys().next().copied());
                let request = id.and_then(|id| self.requests.remove(&id));
                request
                    .ok_or("no such event is waiting for an ack")?
                    .send(args)
            }
        };
        sent.map_err(explain_ack)
    }

    fn call(&mut self, event: String, args: Args, id: Option<u64>) {
        self.last_call += 1;
        let (id, start) = (id.unwrap_or(self.last_call), Instant::now());
        let ack = self.socket.emit_with_ack::<Args>(&event, args);
        self.calls.push(Box::pin(async move {
            let ack = ack.args().await;
            let millis = start.elapsed().as_secs_f64() * 1000.0;
            Reply {
                id,
                event,
                millis,
                ack,
            }
        }));
    }

    /// Waits for something to show. It is safe to cancel.
    pub(super) async fn next(&mut self) -> Update {
        loop {
            if self.calls.is_empty()
                && let Some(stop) = self.ending.take()
            {
                return Update::Ended(stop);
            }
            if self.streak >= MAX_STREAK
                && let Some(Some(reply)) = self.calls.next().now_or_never()
            {
                return Update::Reply(reply);
            }
            // Events go first, so that an ack does not overtake those that the server sent before it.
            tokio::select! {
                biased;
                event = self.events.next(), if self.ending.is_none() => match self.receive(event) {
                    Update::Ended(stop) => self.ending = Some(stop),
                    update => return update,
                },
                Some(reply) = self.calls.next() => return Update::Reply(reply),
            }
        }
    }

    fn receive(&mut self, event: Option<Event>) -> Update {
        let Some(mut event) = event else {
            return Update::Ended(Stop::new(Code::Lost, "disconnected"));
        };
        if let Some(status) = event.status() {
            return self.change(status);
        }
        self.streak = if self.calls.is_empty() {
            0
        } else {
            self.streak + 1
        };
        let id = event.take_ack().map(|ack| {
            if self.requests.len() == MAX_REQUESTS {
                self.requests.pop_first();
            }
            self.last_request += 1;
            self.requests.insert(self.last_request, ack);
            self.last_request
        });
        Update::Event(event, id)
    }

    fn change(&mut self, status: &Status) -> Update {
        match status {
            Status::Connected { id, .. } => {
                let old = match self.revision {
                    Revision::V3 => " (Socket.IO 2.x)",
                    _ => "",
                };
                Update::Status(format!(
                    "connected to {} as {id}{old}",
                    self.socket.namespace()
                ))
            }
            Status::ConnectFailed {
                error, retrying, ..
            } => match retrying {
                true => Update::Status(format!("{}; trying again", explain(error))),
                false => Update::Ended(error.clone().into()),
            },
            Status::Disconnected {
                reason, retrying, ..
            } => {
                self.requests.clear();
                let message = format!("disconnected: {reason}");
                match retrying {
                    true => Update::Status(message),
                    false => Update::Ended(Stop::new(Code::Lost, message)),
                }
            }
            other => Update::Status(format!("{other:?}")),
        }
    }

    pub(super) fn event_record<'a>(&'a self, event: &'a Event, id: Option<u64>) -> Record<'a> {
        Record {
            kind: "event",
            namespace: Some(self.socket.namespace()),
            id,
            event: Some(event.name()),
            args: Some(json::of_args(event.args())),
            ..Record::default()
        }
    }

    /// The ack, or why there is none.
    pub(super) fn reply_record<'a>(&'a self, reply: &'a Reply) -> Result<Record<'a>, Stop> {
        let Reply {
            id,
            event,
            millis,
            ack,
        } = reply;
        let args = ack.as_ref().map_err(|error| {
            let code = Stop::from(error.clone()).code;
            Stop::new(
                code,
                format!("#{id} {event}: {}", explain_ack(error.clone())),
            )
        })?;
        let (line, millis) = (None, Some(*millis));
        Ok(Record {
            kind: "ack",
            namespace: Some(self.socket.namespace()),
            id: Some(*id),
            args: Some(json::of_args(args)),
            answers: Some(Answered {
                event,
                line,
                millis,
            }),
            ..Record::default()
        })
    }
}
