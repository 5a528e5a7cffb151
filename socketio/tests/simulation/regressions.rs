//! Faults that the simulation and the fuzzers found, each cut down to its cause.

use std::time::Duration;

use socketio::client::{ClientEvent, SocketEvent};
use socketio::engineio::{Revision, Transport};
use socketio::server::cluster::Bus;
use socketio::server::{self, Recovery, Target};
use socketio::testing::{Cut, Network, accept_all};
use socketio::{AckError, Event, Flags, Namespace};

use crate::scenarios::{SECOND, client_reasons, network, numbers, over};

const ROOT: Namespace = Namespace::ROOT;

#[test]
fn a_client_whose_poll_is_dead_times_out_although_its_posts_are_answered() {
    let (mut net, server) = network();
    let config = over(&[Transport::POLLING]).engine(|engine| engine.revision(Revision::V3));
    let client = net.connect(server, config);
    net.cut(client, Cut::Silent);
    net.run_for(50 * SECOND);
    assert_eq!(client_reasons(&mut net, client), ["ping timeout"]);
}

#[test]
fn another_nodes_events_keep_their_order_behind_an_event_that_awaits_its_offset() {
    let mut net = Network::default();
    let config = server::Config::default().recovery(Recovery::default());
    let [here, there] = [(); 2].map(|()| net.add_server(config.clone(), accept_all));
    for node in [here, there] {
        net.join_cluster(node, Bus::default().shared_log());
    }
    let client = net.connect(here, Default::default());
    let (now, everyone, flags) = (net.now(), Target::default(), Flags::default());
    let event = |number: u32| Event::new("count", &number).unwrap();
    net.set_bus_delay(here, SECOND / 10);
    net.server(here)
        .hub_mut()
        .broadcast(now, &ROOT, &everyone, event(0), flags)
        .unwrap();
    let hub = net.server(there).hub_mut();
    hub.broadcast_with_ack(now, &ROOT, &everyone, event(1), flags)
        .unwrap();
    hub.broadcast(now, &ROOT, &everyone, event(2), flags)
        .unwrap();
    net.run_for(SECOND);
    assert_eq!(numbers(&mut net, client), [1, 2, 0]);
}

#[test]
fn an_upgrade_whose_probe_goes_unanswered_times_out_however_fast_polls_are_released() {
    let (mut net, server) = network();
    let client = net.add_client(server, Default::default(), Default::default());
    net.set_delay(client, SECOND / 10);
    // The server has seen the probe, and its answer is on its way.
    net.run_for(SECOND * 55 / 100);
    net.cut(client, Cut::SilentLinks);
    net.set_delay(client, Duration::ZERO);
    net.run_for(15 * SECOND);
    net.ask(client, "echo", ()).unwrap();
    assert!(client_reasons(&mut net, client).is_empty());
}

#[test]
fn closing_a_client_fails_the_acks_of_a_socket_that_never_connected() {
    let (mut net, server) = network();
    let (id, now) = (net.connect(server, Default::default()), net.now());
    let (client, event) = (net.client(id), Event::new("echo", ()).unwrap());
    let socket = client
        .add_socket(Namespace::new("/idle").unwrap(), Default::default())
        .unwrap();
    let request = client
        .emit_with_ack(now, socket, event, Flags::default())
        .unwrap();
    client.close(now);
    net.settle();
    let has_failed = |event: &ClientEvent| match event {
        ClientEvent::Socket(
            key,
            SocketEvent::Ack {
                request: id,
                result,
                ..
            },
        ) => (*key, *id, result) == (socket, request, &Err(AckError::Disconnected)),
        _ => false,
    };
    assert!(net.client_events(id).iter().any(has_failed));
}
