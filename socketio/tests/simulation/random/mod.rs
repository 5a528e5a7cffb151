//! One seed makes a small world of clients and servers, does random things to it, and compares all
//! that they report with a model.
//!
//! `SEEDS=17` replays one seed with a trace, and `SEEDS=0..1000000` runs a range.

mod actions;
mod at_client;
mod at_server;
mod dice;
mod ending;
mod model;
mod put_out;
mod revocations;
mod setup;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::catch_unwind;

use world::World;

const USUAL_SEEDS: Range<u64> = 0..2000;

/// What the usual seeds must each get to at least once, or they prove less than they seem to.
const MILESTONES: &[&str] = &[
    "event at the server",
    "event at the client",
    "buffered event flushed",
    "upgrade",
    "upgrade failed",
    "reconnection",
    "socket refused",
    "socket abandoned in middleware",
    "event started after its socket left",
    "event dropped: socket put out",
    "event dropped: socket put out after it left",
    "dynamic namespace",
    "2.x client",
    "recovery",
    "recovery with missed events",
    "recovery on another node",
    "recovery from a live connection",
    "recovery declined",
    "recovery revoked",
    "client's ack answered",
    "client's ack timed out",
    "client's ack cut off",
    "server's ack answered",
    "server's ack timed out",
    "server's ack cut off",
    "all acks gathered",
    "some acks missing",
    "broadcast from another node",
    "bus messages missed",
    "drained at shutdown",
    "ping timeout",
    "transport close",
    "transport error",
    "send queue full",
    "server shutting down",
    "client namespace disconnect",
    "server namespace disconnect",
    "ended by deadlines alone",
];

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SEEDS") else {
        return USUAL_SEEDS;
    };
    let number = |text: &str| text.parse().expect("SEEDS is a number, or FIRST..END");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn random_histories_agree_with_the_model() {
    let seeds = seeds();
    let is_traced = seeds.end - seeds.start == 1;
    let (mut reached, mut failed) = (BTreeMap::<_, u64>::new(), Vec::new());
    for seed in seeds.clone() {
        match catch_unwind(|| World::new(seed, is_traced).run().reached) {
            Ok(milestones) => {
                (milestones.into_iter()).for_each(|name| *reached.entry(name).or_default() += 1);
            }
            Err(_) => {
                println!(
                    "replay with: SEEDS={seed} cargo test -p socketio --test simulation random_h"
                );
                failed.push(seed);
            }
        }
        if failed.len() == 10 {
            break;
        }
    }
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    println!("of {seeds:?}, this many seeds reached: {reached:#?}");
    if seeds.end - seeds.start >= USUAL_SEEDS.end {
        let missed = MILESTONES
            .iter()
            .filter(|&name| !reached.contains_key(name));
        assert_eq!(
            missed.collect::<Vec<_>>(),
            [""; 0].each_ref(),
            "never reached"
        );
    }
}

#[test]
fn a_seed_gives_the_same_history_every_time() {
    for seed in 0..20 {
        let [first, second] = [(); 2].map(|()| World::new(seed, false).recorded().run().record);
        assert!(first.is_some() && first == second, "seed {seed} differs");
    }
}
