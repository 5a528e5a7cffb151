//! What the application revokes holds for a client that is away, or on its way back.

use socketio::server::{RecoveryFailure, Target};
use socketio::testing::Cut;
use socketio::{Flags, Namespace};

use crate::bus::{ROOT, SECOND, World};
use crate::recovery::{config, shared, worlds};

fn leave(world: &mut World, node: usize, target: Target, room: &str) {
    (world.hub(node)).sockets_leave(ROOT, &target, room, Flags::default());
}

fn disconnect(world: &mut World, node: usize, target: Target, flags: Flags) {
    let now = world.net.now();
    (world.hub(node)).disconnect_sockets(now, ROOT, &target, false, flags);
}

fn to(room: &str) -> Target {
    Target::default().to(room)
}

#[test]
fn an_absent_client_recovers_unless_a_revocation_would_have_changed_something() {
    type Revoke = fn(&mut World, usize, &str);
    let cases: [(Revoke, bool); 8] = [
        (|it, node, _| leave(it, node, to("user"), "a"), false),
        (|it, node, id| leave(it, node, to(id), "a"), false),
        (|it, node, _| leave(it, node, Target::default(), "a"), false),
        (
            |it, node, _| disconnect(it, node, to("user"), Flags::default()),
            false,
        ),
        (
            |it, node, id| disconnect(it, node, to(id), Flags::default()),
            false,
        ),
        (|it, node, _| leave(it, node, to("user"), "b"), true),
        (
            |it, node, _| leave(it, node, to("a").except("user"), "a"),
            true,
        ),
        (
            |it, node, _| disconnect(it, node, to("other"), Flags::default()),
            true,
        ),
    ];
    for (case, (revoke, recovers)) in cases.into_iter().enumerate() {
        for is_by_old_node in [false, true] {
            for (mut world, back) in worlds(config()) {
                let (client, socket) = world.connect(0, &["user", "a"]);
                let id = world.hub(0).id(socket).unwrap().to_string();
                world.route(client, back);
                world.net.cut(client, Cut::Reset);
                world.settle();
                let node = if is_by_old_node {
                    0
                } else {
                    world.nodes.len() - 1
                };
                revoke(&mut world, node, &id);
                world.settle();
                world.emit(0, "a", 1);
                assert_eq!(
                    world.comeback(client),
                    recovers.then_some(vec![1]),
                    "{case}"
                );
                let cause = (!recovers).then_some(RecoveryFailure::Revoked);
                assert_eq!(world.failure(back), cause, "{case}");
            }
        }
    }
}

#[test]
fn a_revocation_holds_on_a_node_that_started_after_it() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.route(client, 1);
    world.net.cut(client, Cut::Reset);
    world.settle();
    // Such a node has only the shared log to learn it from.
    world.nodes[1].is_cut_off = true;
    leave(&mut world, 0, to("a"), "a");
    world.settle();
    world.nodes[1].inbox.clear();
    world.nodes[1].is_cut_off = false;
    assert_eq!(world.comeback(client), None);
    assert_eq!(world.failure(1), Some(RecoveryFailure::Revoked));
}

#[test]
fn what_was_revoked_before_a_client_dropped_does_not_count_against_it() {
    for flags in [Flags::default(), Flags::default().local()] {
        for (mut world, back) in worlds(config()) {
            let (absent, _) = world.connect(0, &[]);
            world.net.stall(absent);
            world.net.cut(absent, Cut::Reset);
            world.settle();
            disconnect(&mut world, 0, to("a"), flags);
            let (client, socket) = world.connect(0, &["a"]);
            world.hub(0).sockets_leave(ROOT, &to("a"), "a", flags);
            world.hub(0).join(socket, "a");
            world.settle();
            world.route(client, back);
            world.net.cut(client, Cut::Reset);
            assert_eq!(world.comeback(client), Some(vec![]));
        }
    }
}

#[test]
fn a_local_revocation_holds_on_its_node() {
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.settle();
        disconnect(&mut world, back, to("a"), Flags::default().local());
        assert_eq!(world.comeback(client), None);
    }
}

#[test]
fn a_room_that_is_taken_during_middleware_is_gone_with_its_later_events() {
    for drops_again in [false, true] {
        for (mut world, back) in worlds(config()) {
            let (client, _) = world.connect(0, &["a"]);
            world.accepts.set(false);
            world.route(client, back);
            world.net.cut(client, Cut::Reset);
            world.emit(0, "a", 1);
            world.run_for(2 * SECOND);
            let socket = world.newest_socket(back);
            leave(&mut world, 0, to("a"), "a");
            world.emit(0, "a", 2);
            world.settle();
            if drops_again {
                world.accepts.set(true);
                world.net.cut(client, Cut::Reset);
                assert_eq!(world.comeback(client), None);
            } else {
                assert!(world.hub(back).accept(socket));
                assert_eq!(world.hub(back).rooms_of(socket).len(), 1);
                assert_eq!(world.comeback(client), Some(vec![1]));
            }
        }
    }
}

#[test]
fn a_recovering_socket_is_disconnected_during_middleware() {
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &["a"]);
        world.accepts.set(false);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.emit(0, "a", 1);
        world.run_for(2 * SECOND);
        let socket = world.newest_socket(back);
        disconnect(&mut world, 0, to("a"), Flags::default());
        world.settle();
        assert!(!world.hub(back).accept(socket));
        assert!(world.numbers(client).is_empty());
    }
}

#[test]
fn a_revocation_holds_while_the_log_is_being_read() {
    let mut world = shared(config());
    let (client, _) = world.connect(0, &["a"]);
    world.route(client, 1);
    world.net.cut(client, Cut::Reset);
    world.keeps_backlogs = Some(Vec::new());
    world.run_for(2 * SECOND);
    leave(&mut world, 0, to("a"), "a");
    world.settle();
    let backlog = world.keeps_backlogs.take().unwrap().pop().unwrap();
    world.input(1, backlog);
    assert_eq!(world.comeback(client), None);
    assert_eq!(world.failure(1), Some(RecoveryFailure::Revoked));
}

#[test]
fn a_namespace_that_was_removed_and_added_again_has_no_old_sessions() {
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.settle();
        world.hub(back).remove_namespace(ROOT);
        world.hub(back).add_namespace(Namespace::ROOT);
        assert_eq!(world.comeback(client), None);
    }
}

#[test]
fn removing_an_empty_namespace_revokes_nothing() {
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &[]);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.settle();
        world.hub(back).remove_namespace_if_empty(ROOT);
        assert!(!world.hub(back).has_namespace(ROOT));
        world.hub(back).add_namespace(Namespace::ROOT);
        assert_eq!(world.comeback(client), Some(vec![]));
    }
}
