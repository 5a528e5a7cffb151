//! The clients that come and go: some healthy, and some that fail in each way that real ones do.

use std::time::Duration;

use anyhow::{Result, ensure};
use load_benches::{frame, http};
use tokio::time::sleep;

use crate::client::{Client, Transport, Wire};
use crate::subject::RELEASE_TIME;

/// Longer than the server's upgrade timeout.
const UPGRADE_EXPIRY: Duration = Duration::from_secs(4);
/// Gives the server time to park a poll.
const PARKING: Duration = Duration::from_millis(100);
/// With [`BACKLOG_TICK_BYTES`], more than the kernel's buffers take.
const BACKLOG_TICKS: u64 = 80;
const BACKLOG_TICK_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Visit {
    Healthy(Transport),
    /// Upgrades with acks on their way, and must get them all.
    UpgradeInTraffic,
    /// Never finishes its upgrade, and must be able to go on polling.
    UpgradeExpired,
    /// Makes an event's handler panic, and later its disconnect handler. It must still be served.
    Panic,
    ResetInFrame,
    ResetInUpgrade,
    AbortedPoll,
    SilentPoller,
    SilentInUpgrade,
    SilentInBody,
    SilentInHead,
    StalledReader,
}

impl Visit {
    /// The kind of the visit with this number.
    pub(crate) fn nth(number: u64) -> Self {
        const COMMON: [Visit; 13] = [
            Visit::Healthy(Transport::WebSocket),
            Visit::Healthy(Transport::Polling),
            Visit::Healthy(Transport::Upgraded),
            Visit::UpgradeInTraffic,
            Visit::UpgradeExpired,
            Visit::Panic,
            Visit::ResetInFrame,
            Visit::ResetInUpgrade,
            Visit::AbortedPoll,
            Visit::SilentPoller,
            Visit::SilentInUpgrade,
            Visit::SilentInBody,
            Visit::SilentInHead,
        ];
        match number % 200 {
            // Rare, since each moves megabytes.
            0 => Self::StalledReader,
            _ => COMMON[number as usize % COMMON.len()],
        }
    }

    pub(crate) async fn pay(self, port: u16, number: u64) -> Result<()> {
        let transport = match self {
            Self::Healthy(transport) => transport,
            Self::Panic | Self::ResetInFrame | Self::StalledReader => Transport::WebSocket,
            _ => Transport::Polling,
        };
        let mut client = Client::connect(port, transport).await?;
        let room = format!("visit-{number}");
        client.enter(&format!("/{room},")).await?;
        client.join(&room).await?;
        match self {
            Self::Healthy(_) => finish(client).await?,
            Self::UpgradeInTraffic => upgrade_in_traffic(client).await?,
            Self::UpgradeExpired => {
                let _probed = client.probe().await?;
                sleep(UPGRADE_EXPIRY).await;
                finish(client).await?;
            }
            Self::Panic => {
                client.send(r#"42["panic"]"#).await?;
                finish(client).await?;
            }
            Self::ResetInFrame => {
                client.ask(r#""echo",1"#).await?;
                client
                    .wire
                    .write(&frame::masked(r#"42["echo",2]"#)[..9])
                    .await?;
                client.wire.reset()?;
            }
            Self::ResetInUpgrade => client.probe().await?.reset()?,
            Self::AbortedPoll => {
                client.wire.write(http::get(Some(&client.sid()?))).await?;
                sleep(PARKING).await;
            }
            Self::SilentPoller => fall_silent(client),
            Self::SilentInUpgrade => fall_silent((client.probe().await?, client)),
            Self::SilentInBody => {
                let post = http::post(&client.sid()?, r#"42["echo",1]"#);
                client.wire.write(&post[..post.len() - 4]).await?;
                fall_silent(client);
            }
            Self::SilentInHead => {
                let mut wire = Wire::connect(port).await?;
                wire.write(&http::get(None)[..20]).await?;
                fall_silent(wire);
            }
            Self::StalledReader => {
                for tick in 0..BACKLOG_TICKS {
                    client.tick(&room, tick, BACKLOG_TICK_BYTES).await?;
                }
                fall_silent(client);
            }
        }
        Ok(())
    }
}

async fn finish(mut client: Client) -> Result<()> {
    for _ in 0..3 {
        client.echo().await?;
    }
    client.send("1").await
}

async fn upgrade_in_traffic(mut client: Client) -> Result<()> {
    for value in 0..8 {
        if value == 4 {
            client.upgrade().await?;
        }
        client.ask(&format!(r#""echo",{value}"#)).await?;
    }
    for value in 0..8 {
        let reply = client.answer().await?;
        ensure!(reply == value.to_string(), "expected {value}, got {reply}");
    }
    finish(client).await
}

/// Keeps connections open for longer than the soak waits at its end, so that only the server's own
/// deadlines can free them.
fn fall_silent(connections: impl Send + 'static) {
    tokio::spawn(async move {
        sleep(RELEASE_TIME * 3 / 2).await;
        drop(connections);
    });
}
