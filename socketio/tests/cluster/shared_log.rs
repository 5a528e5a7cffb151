//! Events that wait for their offsets in a shared log.

use socketio::Flags;
use socketio::server::cluster::Input;
use socketio::server::{Config, Recovery, Target};
use socketio::testing::Cut;

use crate::bus::{ROOT, SECOND, news};
use crate::recovery::{config, shared};

#[test]
fn a_held_event_keeps_its_place_before_later_packets() {
    let mut world = shared(config());
    let (client, socket) = world.connect(0, &["a"]);
    let (now, flags) = (world.net.now(), Flags::default());
    world.emit(0, "a", 1);
    world
        .hub(0)
        .emit_with_ack(now, socket, news(2), flags)
        .unwrap();
    world
        .hub(0)
        .broadcast(now, ROOT, &Target::default(), news(3), flags.local())
        .unwrap();
    world.hub(0).emit(now, socket, news(4), flags).unwrap();
    assert_eq!(world.numbers(client), [1, 2, 3, 4]);

    world.emit(0, "a", 5);
    world.hub(0).close(now, socket);
    assert_eq!(world.numbers(client), [5]);
}

#[test]
fn events_reach_a_client_in_the_order_of_the_log() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.emit(0, "a", 2);
    world.emit(1, "a", 1);
    world.settle();
    world.nodes[0].is_cut_off = false;
    assert_eq!(world.numbers(client), [1, 2]);
}

#[test]
fn a_stuck_bus_holds_an_event_for_a_second_and_a_dead_one_not_at_all() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.emit(0, "a", 1);
    assert!(world.numbers(client).is_empty());
    world.run_for(SECOND);
    assert_eq!(world.numbers(client), [1]);
    world.input(0, Input::Down);
    world.emit(0, "a", 2);
    assert_eq!(world.numbers(client), [2]);
    world.nodes[0].is_cut_off = false;
    world.input(0, Input::Up);
    assert!(world.numbers(client).is_empty());
}

#[test]
fn the_longest_hold_is_an_option() {
    let mut world = shared(Config::default().recovery(Recovery::default().max_hold(3 * SECOND)));
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.emit(0, "a", 1);
    world.run_for(2 * SECOND);
    assert!(world.numbers(client).is_empty());
    world.run_for(SECOND);
    assert_eq!(world.numbers(client), [1]);
}

#[test]
fn after_an_event_without_an_offset_only_a_later_offset_recovers() {
    for sees_later in [false, true] {
        let mut world = shared(config());
        let (client, _) = world.connect(0, &["a"]);
        world.input(0, Input::Down);
        world.emit(0, "a", 1);
        world.input(0, Input::Up);
        if sees_later {
            world.emit(1, "a", 2);
        }
        world.numbers(client);
        world.net.cut(client, Cut::SeenByClient);
        world.emit(1, "a", 3);
        assert_eq!(world.comeback(client), sees_later.then_some(vec![3]));
    }
}

#[test]
fn an_event_that_a_closing_connection_let_go_is_not_replayed() {
    let mut world = shared(config());
    let (client, socket) = world.connect(0, &["a"]);
    world.emit(0, "a", 1);
    let (now, out_of_turn) = (world.net.now(), String::from(r#"2/other,["x"]"#));
    world.hub(0).with_connection(socket, |connection, session| {
        connection.handle_message(now, session, out_of_turn.into());
    });
    assert_eq!(world.numbers(client), [1]);
    assert_eq!(world.comeback(client), None);
}

#[test]
fn a_look_up_that_the_bus_does_not_answer_ends_in_a_new_session() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.nodes[0].is_cut_off = true;
    world.net.cut(client, Cut::Reset);
    assert_eq!(world.comeback(client), None);
}
