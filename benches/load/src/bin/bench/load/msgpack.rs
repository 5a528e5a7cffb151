//! The same scripts for a server that speaks MessagePack.

use anyhow::{Result, ensure};
use load_benches::link::Link;
use load_benches::script::{FIRST_ID, SLOTS, Script};
use load_benches::{frame, http};
use serde_json::{Value, json};

use super::connect::expect;
use crate::workload::CLIENTS;

const CONNECT: u8 = 0;
const EVENT: u8 = 2;
const ACK: u8 = 3;

/// The rest of a greeting may hold JavaScript's `undefined`, which `Value` has no room for.
#[derive(serde::Deserialize)]
struct Head {
    r#type: u8,
}

/// Opens the WebSockets, and makes the script in which `event` is acked with its `argument`.
///
/// Servers differ in the order of a packet's fields. So each reply is fetched and decoded once,
/// and from then on must be the same in every byte.
pub(crate) fn open(port: u16, event: &str, argument: &Value) -> Result<(Vec<Link>, Script)> {
    let links = (0..CLIENTS).map(|_| connect(port));
    let mut links = links.collect::<Result<Vec<_>>>()?;
    let exchange = |id| {
        let request = json!({"type": EVENT, "nsp": "/", "id": id, "data": [event, argument]});
        let request = rmp_serde::to_vec(&request)?;
        links[0].send(&frame::masked_binary(&request))?;
        let reply = next_packet(&mut links[0])?;
        let packet: Value = rmp_serde::from_slice(&reply)?;
        let expected = json!({"type": ACK, "nsp": "/", "id": id, "data": [argument]});
        ensure!(packet == expected, "wrong reply {}", frame::excerpt(&reply));
        Ok((request, reply))
    };
    let exchanges = (FIRST_ID..FIRST_ID + SLOTS).map(exchange);
    let script = Script::binary(exchanges.collect::<Result<_>>()?);
    Ok((links, script))
}

fn connect(port: u16) -> Result<Link> {
    let mut link = Link::connect(port)?;
    link.send(http::upgrade(None).as_bytes())?;
    link.wait_for(|bytes| http::parse(bytes, 101))?;
    expect(&mut link, "0{")?;
    let connect = rmp_serde::to_vec(&json!({"type": CONNECT, "nsp": "/"}))?;
    link.send(&frame::masked_binary(&connect))?;
    // The second is the event `auth`.
    for kind in [CONNECT, EVENT] {
        let bytes = next_packet(&mut link)?;
        let packet: Head = rmp_serde::from_slice(&bytes)?;
        ensure!(
            packet.r#type == kind,
            "unexpected {}",
            frame::excerpt(&bytes)
        );
    }
    Ok(link)
}

/// Answers the ping with which socketioxide starts its heartbeat.
fn next_packet(link: &mut Link) -> Result<Vec<u8>> {
    loop {
        match link.wait_for(frame::parse_binary)? {
            ping if ping == b"2" => link.send(&frame::masked("3"))?,
            packet => return Ok(packet),
        }
    }
}
