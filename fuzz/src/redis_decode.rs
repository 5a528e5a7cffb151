//! Any bytes as what Redis brings: a message in each format, and a stored session. What is accepted
//! survives being written again, and a node that acts on it keeps nothing for good.

use std::time::Duration;

use engineio::{ChannelId, Random, Time, Transport};
use socketio::server::cluster::{Backlog, Body, Bus, Command, Input, Offset};
use socketio::server::{Config, Recovery, Server, ServerEvent};
use socketio::testing::accept_all;
use socketio_adapter_redis::fuzzing::{Format, decode_session, encode_session};

const LINK: ChannelId = ChannelId(0);

/// Runs the target once.
pub fn run(data: &[u8]) {
    for format in Format::ALL {
        let Some(message) = format.decode(data) else {
            continue;
        };
        if let Some(written) = format.encode(&message)
            && let Some(again) = format.decode(&written)
        {
            assert_eq!(format.encode(&again), Some(written));
        }
        let input = match message.body {
            Body::Broadcast(_) => Input::Logged(Offset::new(2, 0), message),
            _ => Input::Message(message),
        };
        let mut node = node("40");
        node.hub_mut().handle_cluster(Time::ZERO, input);
        finish(node);
    }

    if let Some(record) = decode_session(data) {
        let written = encode_session(&record);
        let again = written
            .as_ref()
            .map(|text| decode_session(text.as_bytes()).unwrap());
        assert_eq!(again.and_then(|again| encode_session(&again)), written);
        let mut node = node(r#"40{"pid":"P","offset":"6-0"}"#);
        while let Some(command) = node.hub_mut().poll_cluster() {
            let answer = match command {
                Command::TakeSession { request, .. } => {
                    Input::Session(request, Some(Box::new(record.clone())))
                }
                Command::ReadLog { request, after, .. } => {
                    Input::Backlog(request, Some(Backlog::new(Vec::new(), after)))
                }
                _ => continue,
            };
            node.hub_mut().handle_cluster(Time::ZERO, answer);
        }
        finish(node);
    }
}

/// A node with one client, which has sent `connect`.
fn node(connect: &str) -> Server {
    let config = Config::default().recovery(Recovery::default());
    let (mut node, now) = (Server::new(config, Random::new([0; 32])), Time::ZERO);
    node.hub_mut()
        .join_cluster(now, Bus::default().counts_peers().shared_log());
    node.hub_mut()
        .handle_cluster(now, Input::Position(Offset::new(1, 0)));
    node.handle_link(now, LINK, Transport::framed("own"), Default::default());
    drain(&mut node, now);
    node.handle_input(now, LINK, engineio::Input::Frame(connect.into()));
    drain(&mut node, now);
    node
}

fn drain(node: &mut Server, now: Time) {
    let next = |node: &mut Server| -> Option<ServerEvent> {
        while node.poll_transmit().is_some() {}
        node.poll_event()
    };
    while let Some(event) = next(node) {
        accept_all(now, node, &event);
    }
}

fn finish(mut node: Server) {
    drain(&mut node, Time::ZERO);
    node.handle_input(Time::ZERO, LINK, engineio::Input::Closed);
    drain(&mut node, Time::ZERO);
    node.handle_timeout(Time::new(Duration::from_secs(3600)));
    assert!(node.is_idle() && node.hub().room_count() == 0);
}
