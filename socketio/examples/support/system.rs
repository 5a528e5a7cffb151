//! What a state machine is handed, since it cannot reach for it.

use std::sync::LazyLock;
use std::time::Instant;

use socketio::engineio::{Random, Time};

pub(crate) fn now() -> Time {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Time::new(START.elapsed())
}

pub(crate) fn random() -> Random {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).expect("the operating system has randomness");
    Random::new(seed)
}
