//! The testbed: plain application code on the public API, with no special path for tests.

#[cfg(feature = "actix")]
mod actix;
#[path = "../../adapter_flags.rs"]
mod adapter_flags;
mod client;
mod cluster;
mod events;
mod flags;
mod metrics;
mod server;

use std::process::ExitCode;

use clap::Parser;
use flags::Flags;
use socketio_tokio::server::HandlerResult;
use tokio::runtime::Builder;

fn main() -> ExitCode {
    let Err(error) = run(&Flags::parse()) else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {error}");
    ExitCode::FAILURE
}

fn run(flags: &Flags) -> HandlerResult {
    let runtime = match flags.threads.map(usize::from) {
        Some(1) => Builder::new_current_thread().enable_all().build(),
        Some(threads) => Builder::new_multi_thread()
            .worker_threads(threads)
            .enable_all()
            .build(),
        None => Builder::new_multi_thread().enable_all().build(),
    };
    match &flags.connect {
        Some(url) => runtime?.block_on(client::run(url, flags)),
        None => runtime?.block_on(server::run(flags)),
    }
}
