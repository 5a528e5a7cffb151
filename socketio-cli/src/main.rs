//! `sio`, a command-line tool for Socket.IO. `docs/cli.md` in the repository is its manual.

mod bench;
mod connect;
mod decode;
mod doctor;
mod emit;
mod exit;
mod input;
mod json;
mod output;
mod record;
mod target;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::Builder;

use exit::{Code, Outcome, Stop};

const AFTER_HELP: &str = r#"Examples:
  sio emit localhost:3000 sum 1 2 --ack
  sio connect localhost:3000/chat --auth '{"token":"secret"}'
  sio decode capture.har
  sio doctor https://example.com --origin https://app.example.com
  sio bench localhost:3000 sum 1 2 --clients 1000 --rate 5000

Exit codes:
  0  success
  1  doctor found a fault, a frame or a line was bad, or bench met errors
  2  bad usage, or a file that cannot be read or written
  3  no connection
  4  the namespace refused
  5  a timeout
  6  the connection was lost"#;

/// Talks to, decodes, checks and load-tests any Socket.IO server
#[derive(Parser)]
#[command(name = "sio", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Emit(emit::Flags),
    Connect(connect::Flags),
    Decode(decode::Flags),
    Doctor(doctor::Flags),
    Bench(bench::Flags),
    /// Print a shell's completions
    #[command(after_help = "Examples:\n  source <(sio completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let cli = Cli::parse_from(doctor::attach_idle_value(std::env::args_os()));
    match run(cli.command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Stop { code, message }) => {
            if let Some(message) = message {
                output::complain(message);
            }
            ExitCode::from(code as u8)
        }
    }
}

fn run(command: Command) -> Outcome {
    let mut one_thread = Builder::new_current_thread();
    match command {
        Command::Emit(flags) => block_on(&mut one_thread, emit::run(flags)),
        Command::Doctor(flags) => block_on(&mut one_thread, doctor::run(flags)),
        Command::Bench(flags) => block_on(&mut one_thread, bench::run(flags)),
        // The worker keeps the heartbeat up while the main thread waits for a slow reader.
        Command::Connect(flags) => block_on(
            Builder::new_multi_thread().worker_threads(1),
            connect::run(flags),
        ),
        Command::Decode(flags) => decode::run(&flags),
        Command::Completions { shell } => {
            // The generator panics if its writer fails, so it writes to memory.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "sio", &mut script);
            Ok(output::print(String::from_utf8_lossy(&script).trim_end())?)
        }
    }
}

fn block_on(builder: &mut Builder, command: impl Future<Output = Outcome>) -> Outcome {
    let runtime = builder.enable_all().build();
    let runtime = runtime.map_err(|error| Stop::new(Code::Usage, error))?;
    let outcome = runtime.block_on(command);
    // A plain drop would wait for a DNS look-up that outlived its timeout.
    runtime.shutdown_background();
    outcome
}
