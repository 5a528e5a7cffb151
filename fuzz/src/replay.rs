//! Runs every target on its seeds, which needs neither libFuzzer nor a nightly compiler.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

macro_rules! replay {
    ($($target:ident),+ $(,)?) => {
        const TARGETS: &[&str] = &[$(stringify!($target)),+];
        $(
            #[test]
            fn $target() {
                replay(stringify!($target), crate::$target::run);
            }
        )+
    };
}

replay! {
    engine_client,
    engine_decode,
    engine_round_trip,
    engine_server,
    engine_stream,
    redis_decode,
    socket_client,
    socket_decode,
    socket_msgpack,
    socket_round_trip,
    socket_server,
    websocket_decode,
}

fn replay(target: &str, run: fn(&[u8])) {
    let seeds = files(Path::new("seeds").join(target));
    assert!(!seeds.is_empty(), "{target} has no seeds");
    for seed in seeds {
        println!("{}", seed.display());
        run(&fs::read(seed).unwrap());
    }
}

fn files(folder: impl AsRef<Path>) -> BTreeSet<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn every_target_is_replayed() {
    for file in files("fuzz_targets") {
        let name = file.file_stem().unwrap().to_str().unwrap();
        assert!(TARGETS.contains(&name), "add {name} to `replay!`");
    }
}
