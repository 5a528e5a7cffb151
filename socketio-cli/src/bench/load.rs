//! Sends events on a schedule that does not wait for the server.
//!
//! Event `n` is due `n / rate` seconds after the start, and its latency counts from then. So a
//! stall, in the server or here, shows in the latency of every event that it delayed.

use std::pin::pin;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use indicatif::ProgressBar;
use socketio_tokio::client::Socket;
use socketio_tokio::parser::Event;
use socketio_tokio::{AckError, Args, EmitError};
use tokio::task::yield_now;
use tokio::time::{Instant, interval, sleep_until, timeout_at};

use super::report::Report;
use crate::exit::explain_ack;

/// How many overdue events are queued before the connections get a turn to write them.
const BATCH: usize = 256;
/// Bounds the memory that a server which has stopped answering can cost.
const MAX_PENDING: usize = 1_000_000;
const REDRAW: Duration = Duration::from_millis(100);

pub(super) struct Load {
    pub(super) event: Event,
    pub(super) rate: f64,
    pub(super) duration: Duration,
    pub(super) wants_acks: bool,
}

impl Load {
    /// Takes `duration`, and up to `patience` more for events that are overdue, and as much again
    /// for their acks.
    pub(super) async fn run(
        &self,
        sockets: &[Socket],
        patience: Duration,
        report: &mut Report,
        bar: &ProgressBar,
    ) {
        let (name, args) = (self.event.name(), self.event.args());
        let total = (self.rate * self.duration.as_secs_f64()).round() as u64;
        let start = Instant::now();
        let end = start + self.duration;
        let due = |number: u64| match number < total {
            true => start + Duration::from_secs_f64(number as f64 / self.rate),
            false => end,
        };
        let (mut next, mut senders) = (0, sockets.iter().cycle());
        let mut pending = FuturesUnordered::new();
        let (mut timer, mut redraw) = (pin!(sleep_until(start)), interval(REDRAW));
        let mut is_over = false;
        bar.set_prefix("sending");
        bar.set_length(self.duration.as_secs_f64().ceil() as u64);

        while !is_over || !pending.is_empty() {
            tokio::select! {
                biased;
                Some((due, ack)) = pending.next() => note_ack(report, due, ack),
                _ = redraw.tick() => {
                    report.sending = start.elapsed();
                    bar.set_message(format!("s, {}", report.progress()));
                    bar.set_position(report.sending.min(self.duration).as_secs());
                }
                () = &mut timer, if !is_over => {
                    let now = Instant::now();
                    if now > end + patience && next < total {
                        report.error("not sent: sio could not keep up with --rate", total - next);
                        next = total;
                    }
                    for _ in 0..BATCH {
                        let due = due(next);
                        let Some(socket) = (next < total && due <= now).then(|| senders.next()).flatten() else {
                            break;
                        };
                        next += 1;
                        report.lag = report.lag.max(now - due);
                        if !self.wants_acks {
                            match socket.emit(&name, args) {
                                Ok(()) => report.sent += 1,
                                Err(error) => report.error(not_sent(error), 1),
                            }
                        } else if pending.len() < MAX_PENDING {
                            let ack = socket.emit_with_ack::<Args>(&name, args).args();
                            pending.push(ack.map(move |ack| (due, ack.map(drop))));
                            report.sent += 1;
                        } else {
                            report.error("not sent: too many acks are outstanding", 1);
                        }
                    }
                    is_over = next == total && now >= end;
                    timer.as_mut().reset(due(next));
                    if due(next) <= now {
                        yield_now().await;
                    }
                }
            }
        }
        for socket in sockets {
            if timeout_at(end + 2 * patience, socket.drained())
                .await
                .is_err()
            {
                report.error("a client's last events could not be written in time", 1);
            }
        }
        report.sending = start.elapsed();
    }
}

fn note_ack(report: &mut Report, due: Instant, ack: Result<(), AckError>) {
    match ack {
        Ok(()) => report.ack(due.elapsed()),
        Err(AckError::Emit(error)) => {
            report.sent -= 1;
            report.error(not_sent(error), 1);
        }
        Err(error) => report.error(explain_ack(error), 1),
    }
}

fn not_sent(error: EmitError) -> String {
    format!("not sent: {}", explain_ack(error))
}
