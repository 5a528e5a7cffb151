//! The cause of a failed recovery, on the socket and in the counts.

use socketio::server::cluster::{Bus, Input};
use socketio::server::{Config, Recovery, RecoveryFailure as Failure};
use socketio::testing::Cut;

use crate::bus::{SECOND, World};
use crate::recovery::{config, crowd_out, shared, small_log, worlds};

/// Has a client drop unnoticed, and gives the cause with which it comes back after `meanwhile`.
#[track_caller]
fn cause(mut world: World, back: usize, meanwhile: impl Fn(&mut World)) -> Failure {
    let (client, _) = world.connect(0, &["a"]);
    assert_eq!(world.hub(0).recovery_stats(), Default::default());
    world.route(client, back);
    world.net.stall(client);
    world.net.cut(client, Cut::Reset);
    world.settle();
    meanwhile(&mut world);
    world.net.resume(client);
    world.run_for(50 * SECOND);
    assert_eq!(world.comeback(client), None);
    let (cause, stats) = (
        world.failure(back).unwrap(),
        world.hub(back).recovery_stats(),
    );
    assert_eq!((stats.recovered, stats.failed), (0, [(cause, 1)].into()));
    cause
}

fn alone(recovery: Recovery) -> World {
    World::new(1, Config::default().recovery(recovery), None)
}

#[test]
fn a_session_that_is_gone_is_told_from_one_that_never_was() {
    let brief = alone(Recovery::default().max_disconnection(SECOND));
    let wait = |world: &mut World| world.run_for(2 * SECOND);
    assert_eq!(cause(brief, 0, wait), Failure::Expired);
    let tiny = alone(Recovery::default().max_session_bytes(1));
    assert_eq!(cause(tiny, 0, |_| {}), Failure::Evicted);
    let apart = World::new(2, config(), Some(Bus::default()));
    assert_eq!(cause(apart, 1, |_| {}), Failure::UnknownSession);
}

#[test]
fn a_replay_that_cannot_be_whole_names_what_is_missing() {
    for (world, back) in worlds(small_log()) {
        assert_eq!(cause(world, back, crowd_out), Failure::LogTrimmed);
    }
    for (world, back) in worlds(config().engine(|engine| engine.max_send_queue(5000))) {
        let flood = |world: &mut World| (0..200).for_each(|number| world.emit(0, "a", number));
        assert_eq!(cause(world, back, flood), Failure::ReplayTooLarge);
    }
    let plain = World::new(1, config(), Some(Bus::default()));
    let miss = |world: &mut World| world.input(0, Input::Missed);
    assert_eq!(cause(plain, 0, miss), Failure::EventNotLogged);
}

#[test]
fn a_store_that_is_down_or_silent_is_unreachable() {
    let fail = |world: &mut World| world.input(0, Input::Down);
    assert_eq!(cause(shared(config()), 0, fail), Failure::Unreachable);
    let hang = |world: &mut World| world.nodes[0].is_cut_off = true;
    assert_eq!(cause(shared(config()), 0, hang), Failure::Unreachable);
}

#[test]
fn rooms_that_changed_too_often_are_named() {
    for (mut world, back) in worlds(config()) {
        let (client, socket) = world.connect(0, &["a"]);
        world.route(client, back);
        world.net.cut(client, Cut::SeenByClient);
        world.emit(0, "a", 1);
        (world.hub(0)).join(socket, Vec::from_iter((0..200).map(|it| it.to_string())));
        assert_eq!(world.comeback(client), None);
        assert_eq!(world.failure(back), Some(Failure::TooManyRoomChanges));
    }
}

#[test]
fn a_recovery_is_counted_when_its_socket_is_accepted() {
    for (mut world, back) in worlds(config()) {
        let (client, _) = world.connect(0, &["a"]);
        world.accepts.set(false);
        world.route(client, back);
        world.net.cut(client, Cut::Reset);
        world.run_for(2 * SECOND);
        let socket = world.newest_socket(back);
        assert_eq!(world.hub(back).recovery_stats().recovered, 0);
        assert!(world.hub(back).accept(socket));
        let stats = world.hub(back).recovery_stats();
        assert_eq!((stats.recovered, stats.failed.len()), (1, 0));
        assert_eq!(world.hub(back).recovery_failure(socket), None);
    }
}
