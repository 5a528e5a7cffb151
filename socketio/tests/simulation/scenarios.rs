//! One story each, with a real client and a real server.

use std::time::Duration;

use bytes::Bytes;
use socketio::client::{ClientEvent, Config, ManagerEvent, SocketEvent};
use socketio::engineio::{Revision, Time, Transport};
use socketio::server::{self, Server, ServerEvent, Target};
use socketio::testing::{ClientId, Cut, Network, ServerId, accept_all};
use socketio::{AckError, Event, Flags, Namespace};

pub(crate) const SECOND: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(10);

/// Acks an event with its own arguments, and broadcasts one that wants no ack.
pub(crate) fn echo(now: Time, server: &mut Server, event: &ServerEvent) {
    let ServerEvent::Event {
        socket, event, ack, ..
    } = event
    else {
        return accept_all(now, server, event);
    };
    let (hub, everyone) = (server.hub_mut(), Target::default());
    let _ = match *ack {
        Some(ack) => hub.ack(*socket, ack, event.args().clone()),
        None => hub.broadcast(
            now,
            &Namespace::ROOT,
            &everyone,
            event.clone(),
            Flags::default(),
        ),
    };
}

pub(crate) fn over(transports: &[Transport]) -> Config {
    Config::default().engine(|engine| engine.transports(transports.iter().copied()))
}

pub(crate) fn network() -> (Network, ServerId) {
    let mut net = Network::default();
    let config = server::Config::default();
    let config = config.engine(|engine| engine.allow_eio3(true).max_send_queue(100_000));
    let server = net.add_server(config, echo);
    (net, server)
}

pub(crate) fn numbers(net: &mut Network, client: ClientId) -> Vec<u32> {
    let number = |event: &Event| event.args().first().unwrap();
    net.received(client).iter().map(number).collect()
}

pub(crate) fn server_reasons(net: &mut Network, server: ServerId) -> Vec<&'static str> {
    let reason = |event| match event {
        ServerEvent::Disconnect { reason, .. } => Some(reason.as_str()),
        _ => None,
    };
    net.server_events(server)
        .into_iter()
        .filter_map(reason)
        .collect()
}

pub(crate) fn client_reasons(net: &mut Network, client: ClientId) -> Vec<&'static str> {
    let reason = |event| match event {
        ClientEvent::Socket(_, SocketEvent::Disconnected { reason, .. }) => Some(reason.as_str()),
        _ => None,
    };
    net.client_events(client)
        .into_iter()
        .filter_map(reason)
        .collect()
}

#[test]
fn text_and_binary_make_the_round_trip_on_every_transport_and_revision() {
    let older = |config: Config| config.engine(|engine| engine.revision(Revision::V3));
    let (polling, websocket) = (over(&[Transport::POLLING]), over(&[Transport::WEBSOCKET]));
    let configs = [
        older(polling.clone()),
        older(websocket.clone()),
        polling,
        websocket,
    ];
    for config in configs.into_iter().chain([over(&[Transport::STREAM])]) {
        let (mut net, server) = network();
        let client = net.connect(server, config);
        let sent = ("é😀".to_owned(), Bytes::from_static(b"\x04\xff"));
        let answer = net.ask(client, "echo", sent.clone()).unwrap();
        assert_eq!(answer.decode(), Ok(sent));
    }
}

#[test]
fn a_round_trip_takes_twice_the_delay() {
    let (mut net, server) = network();
    let client = net.connect(server, Config::default());
    net.set_delay(client, SECOND);
    net.ask(client, "echo", ()).unwrap();
    assert_eq!(net.now(), Time::new(2 * SECOND));
}

#[test]
fn events_keep_their_order_through_an_upgrade_whose_channels_overtake_each_other() {
    let (mut net, server) = network();
    let client = net.add_client(server, Config::default(), Default::default());
    net.set_jitter(client, 10 * TICK);
    for number in 0..200 {
        net.emit(client, "count", &number).unwrap();
        net.run_for(TICK);
    }
    net.run_for(SECOND);
    assert_eq!(numbers(&mut net, client), Vec::from_iter(0..200));
    let upgrade = ClientEvent::Manager(ManagerEvent::Upgrade(Transport::WEBSOCKET));
    assert!(net.client_events(client).contains(&upgrade));
}

#[test]
fn polling_goes_on_when_the_probe_is_cut() {
    let (mut net, server) = network();
    let client = net.add_client(server, Config::default(), Default::default());
    net.set_delay(client, TICK);
    net.run_for(5 * TICK);
    net.cut(client, Cut::Links);
    net.ask(client, "echo", ()).unwrap();
    assert_eq!(
        net.client(client).engine().transport(),
        Some(Transport::POLLING)
    );
    assert!(client_reasons(&mut net, client).is_empty());
}

#[test]
fn a_short_stall_loses_nothing() {
    let (mut net, server) = network();
    let [speaker, listener] = [(); 2].map(|()| net.connect(server, Config::default()));
    net.stall(listener);
    (0..3).for_each(|number| net.emit(speaker, "count", &number).unwrap());
    net.run_for(SECOND);
    assert!(numbers(&mut net, listener).is_empty());
    net.resume(listener);
    net.settle();
    assert_eq!(numbers(&mut net, listener), [0, 1, 2]);
}

#[test]
fn a_stalled_reader_is_closed_and_holds_up_nobody() {
    let (mut net, server) = network();
    let [speaker, stalled] = [(); 2].map(|()| net.connect(server, Config::default()));
    net.stall(stalled);
    for number in 0..30 {
        net.emit(speaker, "count", (number, "x".repeat(10_000)))
            .unwrap();
        net.settle();
    }
    assert_eq!(numbers(&mut net, speaker), Vec::from_iter(0..30));
    assert_eq!(server_reasons(&mut net, server), ["send queue full"]);
}

#[test]
fn a_side_that_is_not_told_of_a_cut_finds_out_by_its_heartbeat() {
    let (told, untold) = ("transport error", "ping timeout");
    for (cut, at_client, at_server) in [
        (Cut::Reset, told, told),
        (Cut::SeenByClient, told, untold),
        (Cut::SeenByServer, untold, told),
        (Cut::Silent, untold, untold),
    ] {
        let (mut net, server) = network();
        let client = net.connect(server, Config::default());
        net.cut(client, cut);
        net.run_for(60 * SECOND);
        assert_eq!(client_reasons(&mut net, client), [at_client]);
        assert_eq!(server_reasons(&mut net, server), [at_server]);
        net.ask(client, "reconnected", ()).unwrap();
    }
}

#[test]
fn an_ack_fails_when_the_connection_dies_under_it() {
    let (mut net, server) = network();
    let client = net.connect(server, Config::default());
    net.cut(client, Cut::Silent);
    assert_eq!(net.ask(client, "echo", ()), Err(AckError::Disconnected));
}

#[test]
fn an_event_emitted_after_a_long_suspend_waits_for_the_next_connection() {
    let (mut net, server) = network();
    let client = net.connect(server, Config::default());
    net.jump(3600 * SECOND);
    net.ask(client, "echo", ()).unwrap();
    assert_eq!(client_reasons(&mut net, client), ["ping timeout"]);
}

#[test]
fn a_client_moves_to_another_server_when_the_first_shuts_down() {
    let (mut net, first) = network();
    let second = net.add_server(Default::default(), echo);
    let (client, now) = (net.connect(first, Config::default()), net.now());
    net.route(client, second);
    net.server(first).shutdown(now, SECOND);
    net.run_for(10 * SECOND);
    assert_eq!(server_reasons(&mut net, first), ["server shutting down"]);
    assert!(net.server(first).is_idle());
    assert_eq!(net.server(second).hub().socket_count(), 1);
}

#[test]
fn the_network_is_idle_only_when_the_last_client_has_gone() {
    let (mut net, server) = network();
    let (client, now) = (net.connect(server, Config::default()), net.now());
    assert!(!net.is_idle());
    net.client(client).close(now);
    net.settle();
    assert!(net.is_idle());
}
