//! Both parsers beside socketioxide's and bare serde_json: `cargo bench -p parser-benches`.
//!
//! Before a case is timed, every contender must give the same result for it.

mod contenders;
mod engineio;
mod payloads;
mod report;
mod socketio;

use std::{
    path::Path,
    time::{Duration, SystemTime},
};

use criterion::Criterion;

fn main() {
    let results = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("criterion");
    let started = SystemTime::now();
    let mut criterion = Criterion::default()
        .output_directory(&results)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .nresamples(10_000)
        .configure_from_args();
    socketio::events(&mut criterion);
    socketio::many_values(&mut criterion);
    socketio::msgpack(&mut criterion);
    socketio::attachment(&mut criterion);
    engineio::polling(&mut criterion);
    report::print(&results, started);
}
