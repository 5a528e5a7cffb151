//! The connections of a run, from the first to open until the last has closed.

use std::time::Instant;

use futures_util::{StreamExt, stream};
use indicatif::ProgressBar;
use socketio_tokio::DisconnectReason;
use socketio_tokio::client::{ConnectError, Events, Socket, Status};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::report::Report;
use crate::exit::Outcome;
use crate::target::{Target, explain};

/// How many clients connect at a time. More could overflow a listener's backlog of 128, and each
/// connection that it drops waits a second to try again.
const CONNECTING: usize = 100;

#[derive(Default)]
pub(super) struct Clients {
    sockets: Vec<Socket>,
    /// Each gives how many events its client received, and why it disconnected.
    readers: JoinSet<(u64, Option<DisconnectReason>)>,
}

impl Clients {
    /// Fails only if the first client does, which also learns the server's revision.
    pub(super) async fn connect(
        &mut self,
        target: &mut Target,
        report: &mut Report,
        bar: &ProgressBar,
    ) -> Outcome {
        let (start, wanted) = (Instant::now(), report.wanted_connections);
        let first = target.connect().await?;
        first.0.upgraded().await;
        bar.set_length(wanted.into());
        bar.set_prefix("connecting");

        let others = stream::iter(1..wanted).map(async |_| {
            let (socket, events) = target.client().connect().await?;
            socket.upgraded().await;
            Ok::<_, ConnectError>((socket, events))
        });
        let mut attempts = stream::iter([Ok(first)]).chain(others.buffer_unordered(CONNECTING));
        while let Some(attempt) = attempts.next().await {
            match attempt {
                Ok((socket, events)) => {
                    self.sockets.push(socket);
                    self.readers.spawn(read(events));
                    report.connections += 1;
                }
                Err(error) => report.error(format_args!("connecting: {}", explain(&error)), 1),
            }
            report.connecting = start.elapsed();
            bar.inc(1);
        }
        Ok(())
    }

    pub(super) fn sockets(&self) -> &[Socket] {
        &self.sockets
    }

    pub(super) async fn leave(mut self, target: &Target, report: &mut Report) {
        self.sockets.iter().for_each(Socket::disconnect);
        while let Some(Ok((events, reason))) = self.readers.join_next().await {
            report.received += events;
            if let Some(reason) = reason.filter(|it| *it != DisconnectReason::IoClientDisconnect) {
                report.lost_connections += 1;
                report.error(format_args!("disconnected: {reason}"), 1);
            }
        }
        let closing = stream::iter(&self.sockets).for_each(Socket::closed);
        let _ = timeout(target.timeout, closing).await;
    }
}

async fn read(mut events: Events) -> (u64, Option<DisconnectReason>) {
    let mut count = 0;
    while let Some(event) = events.next().await {
        match event.status() {
            None => count += 1,
            Some(Status::Disconnected { reason, .. }) => return (count, Some(reason.clone())),
            Some(_) => {}
        }
    }
    (count, None)
}
