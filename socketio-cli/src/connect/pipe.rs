//! A session as JSON lines, in and out.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read};
use std::pin::pin;
use std::time::Duration;
use std::{str, thread};

use socketio_tokio::{Args, Payload};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::session::{Command, Session, Update};
use crate::exit::{Code, Outcome, Stop};
use crate::json::{self, Object};
use crate::output::{complain, note, print};

const MAX_LINE: u64 = 100_000_000;
/// Input is not read while this many calls wait for their acks.
const MAX_CALLS: usize = 1000;
/// After this many bytes of input, what they queued must be written before more are read. So a fast
/// producer waits, and does not overflow the send queue.
const MAX_UNWRITTEN: usize = 256 * 1024;
/// What `sio decode --json` prints beside an event, so that its lines can be sent again.
const IGNORED_FIELDS: [&str; 8] = [
    "type",
    "namespace",
    "answers",
    "line",
    "entry",
    "time",
    "from",
    "session",
];

/// Runs until `wait` after the input has ended and its acks have come, or with `None` for good.
pub(super) async fn run(mut session: Session, wait: Option<Duration>) -> Outcome {
    let (socket, mut lines) = (session.socket().clone(), read_lines());
    let mut interrupted = pin!(tokio::signal::ctrl_c());
    let (mut number, mut unwritten, mut has_input) = (0, 0, true);
    let (mut deadline, mut worst) = (None, None);
    loop {
        let is_done = !has_input && unwritten == 0 && session.pending_calls() == 0;
        if is_done && deadline.is_none() {
            deadline = wait.map(|wait| Instant::now() + wait);
        }
        let must_write = unwritten > MAX_UNWRITTEN || (unwritten > 0 && !has_input);
        let takes_input = has_input && !must_write && session.pending_calls() < MAX_CALLS;
        tokio::select! {
            update = session.next() => match update {
                Update::Event(event, id) => {
                    print(session.event_record(&event, id).to_json(Object::default()))?;
                }
                Update::Reply(reply) => match session.reply_record(&reply) {
                    Ok(record) => print(record.to_json(Object::default()))?,
                    Err(stop) => {
                        complain(stop.message.unwrap_or_default());
                        worst = Some(stop.code);
                    }
                },
                Update::Status(status) => note(status),
                Update::Ended(stop) => return Err(stop),
            },
            line = lines.recv(), if takes_input => {
                let Some(line) = line else {
                    has_input = false;
                    continue;
                };
                let unreadable = |error| Stop::usage(format!("cannot read the input: {error}"));
                let line = line.map_err(unreadable)?;
                (number, unwritten) = (number + 1, unwritten + line.len());
                if let Err(error) = perform(&mut session, &line) {
                    complain(format!("line {number}: {error}"));
                    worst = worst.or(Some(Code::Faults));
                }
            }
            () = socket.drained(), if must_write => unwritten = 0,
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => break,
            _ = &mut interrupted => break,
        }
    }
    worst.map_or(Ok(()), |code| Err(Stop::silent(code)))
}

/// Reads on a thread of its own, which the process does not wait for when it exits.
fn read_lines() -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, lines) = mpsc::channel(16);
    thread::spawn(move || {
        let mut stdin = io::stdin().lock();
        loop {
            let mut line = Vec::new();
            let line = match stdin.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
                Ok(0) => return,
                Ok(size) if size as u64 == MAX_LINE => {
                    let limit = MAX_LINE / 1_000_000;
                    Err(io::Error::other(format!(
                        "a line is longer than {limit} MB"
                    )))
                }
                read => read.map(|_| line),
            };
            if sender.blocking_send(line).is_err() {
                return;
            }
        }
    });
    lines
}

fn perform(session: &mut Session, line: &[u8]) -> Result<(), String> {
    let line = str::from_utf8(line).map_err(|_| "it is not UTF-8")?;
    match line.trim_start_matches('\u{feff}').trim() {
        "" => Ok(()),
        line => session.perform(command(line)?),
    }
}

fn command(line: &str) -> Result<Command, String> {
    const EXPECTED: &str = r#"expected {"event":NAME,"args":[…]} or {"id":ID,"args":[…]}"#;
    let fields = json::parse(line)?.decode::<BTreeMap<String, Payload>>();
    let (mut event, mut args, mut id, mut wants_ack) = (None, Args::default(), None, false);
    for (name, value) in fields.map_err(|_| EXPECTED)? {
        let wrong = |expected| format!("\"{name}\" must be {expected}");
        match &*name {
            "event" => event = Some(value.decode().map_err(|_| wrong("a string"))?),
            "args" => args = value.try_into().map_err(|_| wrong("an array"))?,
            "id" => id = Some(value.decode().map_err(|_| wrong("a whole number"))?),
            "ack" => wants_ack = value.decode().map_err(|_| wrong("true or false"))?,
            name if IGNORED_FIELDS.contains(&name) => {}
            name => return Err(format!("unknown field \"{name}\": {EXPECTED}")),
        }
    }
    match (event, id) {
        (Some(event), None) if !wants_ack => Ok(Command::Emit(event, args)),
        (Some(event), id) => Ok(Command::Call(event, args, id)),
        (None, Some(id)) => Ok(Command::Ack(Some(id), args)),
        (None, None) => Err(EXPECTED.to_owned()),
    }
}
