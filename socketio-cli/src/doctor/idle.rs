//! Whether something on the way cuts a connection that carries nothing but the heartbeat.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::join_all;
use socketio_tokio::client::engine::Handshake;
use socketio_tokio::client::{ManagerEvent, Status};
use socketio_tokio::{DisconnectReason, Transport};
use tokio::time::{Instant, sleep};

use super::report::Finding;
use crate::output::note;
use crate::target::{Target, explain};

/// Bounds the wait, since the heartbeat's periods are the server's to choose.
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// Holds a connection on each transport for `hold`, or else until a whole ping interval has passed.
pub(super) async fn check(
    target: &Target,
    transports: &[Transport],
    handshake: &Handshake,
    hold: Option<Duration>,
) -> Vec<Finding> {
    // By then a client has also noticed a connection that was dropped without a word.
    let heartbeat = handshake
        .ping_interval
        .saturating_add(handshake.ping_timeout)
        .min(LONGEST_WAIT);
    let wait = Wait {
        longest: hold.unwrap_or(heartbeat + Duration::from_secs(1)),
        ends_early: hold.is_none(),
        interval: handshake.ping_interval,
        heartbeat,
    };
    note(format!(
        "Keeping quiet for up to {:.0} s.",
        wait.longest.as_secs_f64()
    ));
    join_all(
        transports
            .iter()
            .map(|&transport| wait.on(target, transport)),
    )
    .await
}

struct Wait {
    longest: Duration,
    /// Whether the second ping ends the wait.
    ends_early: bool,
    interval: Duration,
    /// The ping interval and the ping timeout together.
    heartbeat: Duration,
}

impl Wait {
    async fn on(&self, target: &Target, transport: Transport) -> Finding {
        let (socket, mut events) = match target.over(transport).connect().await {
            Ok(connected) => connected,
            Err(error) => return Finding::fail(format!("{transport}: {}", explain(&error))),
        };
        let (mut connection, start) = (socket.client().events(), Instant::now());
        let (mut end, mut pings) = (pin!(sleep(self.longest)), 0);
        let (mut last_event, mut quiet) = (start, Duration::ZERO);
        let cut = loop {
            tokio::select! {
                () = &mut end => break None,
                Some(event) = connection.next() => {
                    pings += usize::from(event == ManagerEvent::Ping);
                    if pings == 2 && self.ends_early {
                        break None;
                    }
                }
                Some(event) = events.next() => {
                    if let Some(Status::Disconnected { reason, .. }) = event.status() {
                        break Some(reason.clone());
                    }
                    quiet = quiet.max(last_event.elapsed());
                    last_event = Instant::now();
                }
            }
        };
        let (held, quiet) = (
            start.elapsed().as_secs_f64(),
            quiet.max(last_event.elapsed()),
        );
        target.leave(&socket).await;
        match cut {
            None if quiet >= self.interval => Finding::ok(format!(
                "{transport} stayed up for {held:.1} s, with nothing but the heartbeat"
            )),
            None => Finding::warn(format!(
                "{transport} stayed up, but was quiet for only {:.1} s of the {:.1} s between pings",
                quiet.as_secs_f64(),
                self.interval.as_secs_f64()
            )),
            Some(DisconnectReason::IoServerDisconnect) => Finding::warn(format!(
                "on {transport}, the application disconnected the socket after {held:.1} s"
            )),
            Some(reason) => {
                let reason = reason.to_string();
                let reason = reason.split(", saying \"<").next().unwrap_or_default();
                let enough = self.heartbeat.as_secs() + 1;
                Finding::fail(format!("{transport} was cut after {held:.1} s: {reason}"))
                    .fix("A proxy's timeout must be longer than pingInterval + pingTimeout. In nginx:")
                    .fix(format!("    proxy_read_timeout {}s;", enough.max(60)))
            }
        }
    }
}
