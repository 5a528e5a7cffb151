//! Everyone returns at once, and each client costs only what it missed.

use std::time::Duration;

use socketio::engineio::Transport;
use socketio::server::cluster::Bus;
use socketio::server::{self, Recovery, Target};
use socketio::{Flags, Namespace};

use crate::assert_linear;
use crate::sockets::{Scene, room};

fn scene(clients: usize, is_shared: bool) -> Scene {
    let config = server::Config::default().recovery(Recovery::default());
    let bus = is_shared.then(|| Bus::default().counts_peers().shared_log());
    Scene::on_bus(config, bus, Transport::WEBSOCKET, clients)
}

fn storm(clients: usize, is_shared: bool) {
    let mut scene = scene(clients, is_shared);
    for number in 0..clients {
        let socket = scene.sockets[number];
        scene.hub().join(socket, room(number));
    }
    scene.cut();
    for number in 0..clients {
        let target = Target::default().to(room(number));
        (scene.hub()).sockets_leave(&Namespace::ROOT, &target, "elsewhere", Flags::default());
        (0..3).for_each(|_| scene.broadcast(target.clone()));
    }
    scene.net.run_for(Duration::from_secs(2));
    assert_eq!(scene.received(), 3 * clients);
    assert_eq!(scene.hub().recovery_stats().recovered, clients as u64);
}

#[test]
fn clients_that_missed_events_of_their_own() {
    assert_linear(15, |clients| storm(clients, false));
}

#[test]
fn clients_that_missed_events_in_a_shared_log() {
    assert_linear(15, |clients| storm(clients, true));
}

#[test]
fn clients_that_missed_events_which_name_all_their_rooms() {
    assert_linear(15, |clients| {
        for is_shared in [false, true] {
            let mut scene = scene(clients, is_shared);
            for number in 0..clients {
                let socket = scene.sockets[number];
                scene.hub().join(socket, room(number));
            }
            scene.cut();
            let target = Target::default().to(Vec::from_iter((0..clients).map(room)));
            (0..10).for_each(|_| scene.broadcast(target.clone()));
            scene.net.run_for(Duration::from_secs(2));
            assert_eq!(scene.received(), 10 * clients);
        }
    });
}

/// The clients return, and are accepted one round trip to the bus later. The events are emitted
/// in between, so they are still held then.
fn return_among_held_events(scene: &mut Scene, events: usize) {
    let step = Duration::from_millis(10);
    scene.net.set_bus_delay(scene.server, 10 * step);
    scene.cut();
    while scene.hub().socket_count() < scene.clients.len() {
        scene.net.run_for(step);
    }
    scene.net.run_for(30 * step);
    (0..events).for_each(|number| scene.broadcast(Target::default().to(room(number))));
    scene.net.run_for(15 * step);
    let recovered = scene.hub().recovery_stats().recovered;
    assert_eq!(recovered, scene.clients.len() as u64);
    assert_eq!(scene.hub().held_events().released, 0);
    scene.net.run_for(30 * step);
    assert_eq!(scene.received(), events);
}

#[test]
fn rooms_of_a_client_that_returns_among_held_events() {
    assert_linear(50, |count| {
        let mut scene = scene(1, true);
        let socket = scene.sockets[0];
        (scene.hub()).join(socket, Vec::from_iter((0..count).map(room)));
        return_among_held_events(&mut scene, count);
    });
}

#[test]
fn clients_that_return_among_held_events() {
    assert_linear(15, |clients| {
        let mut scene = scene(clients, true);
        for number in 0..clients {
            let socket = scene.sockets[number];
            scene.hub().join(socket, room(number));
        }
        return_among_held_events(&mut scene, clients);
    });
}
