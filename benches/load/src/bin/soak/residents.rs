//! The healthy clients that stay throughout. Each must get every tick of its room, once and in
//! order, and the answer to every question.

use std::time::Duration;

use anyhow::{Context, Result};
use load_benches::script::text;
use tokio::task::JoinSet;
use tokio::time::interval;

use crate::client::{Client, Transport};

const ROOMS: u32 = 100;
const TICK_BYTES: usize = 64;
/// How often each room gets a tick.
pub(crate) const PERIOD: Duration = Duration::from_secs(5);

/// Connects `count` residents, and starts sending each of them `ticks` ticks.
pub(crate) async fn start(
    port: u16,
    count: u32,
    ticks: u64,
    tasks: &mut JoinSet<Result<()>>,
) -> Result<()> {
    for index in 0..count {
        // A prime, so that every room has every transport.
        let transport = match index % 17 {
            0 => Transport::Polling,
            1 | 2 => Transport::Upgraded,
            _ => Transport::WebSocket,
        };
        let name = move || format!("resident {index}, on {transport:?}");
        let mut client = Client::connect(port, transport).await.with_context(name)?;
        client.join(&room(index % ROOMS)).await.with_context(name)?;
        tasks.spawn(async move { listen(client, ticks).await.with_context(name) });
    }
    tasks.spawn(async move { publish(port, ticks).await.context("the publisher") });
    Ok(())
}

fn room(index: u32) -> String {
    format!("room-{index}")
}

async fn listen(mut client: Client, ticks: u64) -> Result<()> {
    let text = text(TICK_BYTES);
    for number in 0..ticks {
        client.expect_tick(number, &text).await?;
        if number % 2 == 0 {
            client.echo().await?;
        }
    }
    client.send("41").await?;
    client.send("1").await
}

async fn publish(port: u16, ticks: u64) -> Result<()> {
    let mut client = Client::connect(port, Transport::WebSocket).await?;
    let mut pace = interval(PERIOD / ROOMS);
    for number in 0..ticks {
        for index in 0..ROOMS {
            pace.tick().await;
            client.tick(&room(index), number, TICK_BYTES).await?;
            client.answer().await?;
        }
    }
    Ok(())
}
