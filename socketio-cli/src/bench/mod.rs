//! `sio bench`: many clients, and events at a fixed rate.

mod clients;
mod load;
mod report;

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use socketio_tokio::Transport;
use socketio_tokio::parser::Event;

use crate::exit::{Code, Outcome, Stop};
use crate::input;
use crate::output::{note, print_report};
use crate::target::{Target, TargetFlags};
use clients::Clients;
use load::Load;
use report::Report;

const EXAMPLES: &str = r#"Clients use WebSocket alone unless --transport is given.

Examples:
  sio bench localhost:3000 sum 1 2 --clients 1000 --rate 5000 --seconds 30
  sio bench localhost:3000 --clients 10000 --rate 0
  sio bench localhost:3000 say '{"text":"hi"}' --no-ack --json | jq .events"#;

/// Hold many connections, send an event at a fixed rate, and report ack latency
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Flags {
    #[command(flatten)]
    target: TargetFlags,
    /// The event's name
    #[arg(default_value = "message")]
    event: String,
    /// Each is JSON if it parses, else a string; @FILE is binary
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    args: Vec<String>,
    /// How many connections to hold
    #[arg(short, long, value_name = "COUNT", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    clients: u32,
    /// Events a second, from all clients together; 0 only holds the connections
    #[arg(short, long, default_value_t = 100.0, value_parser = rate)]
    rate: f64,
    /// How long to send for
    #[arg(short, long, default_value = "10", value_parser = input::positive_seconds)]
    seconds: Duration,
    /// Ask for no acks, and so measure no latency
    #[arg(long)]
    no_ack: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
}

fn rate(text: &str) -> Result<f64, String> {
    match text.parse() {
        Ok(rate @ 0.0..=1e9) => Ok(rate),
        _ => Err("expected a number of events a second".to_owned()),
    }
}

pub(crate) async fn run(flags: Flags) -> Outcome {
    let args = input::arguments(&flags.args).map_err(Stop::usage)?;
    let load = Load {
        event: Event::new(&flags.event, args).map_err(Stop::usage)?,
        rate: flags.rate,
        duration: flags.seconds,
        wants_acks: !flags.no_ack,
    };
    let mut target = Target::new(flags.target)?;
    if target.transports.is_empty() {
        target.transports = vec![Transport::WEBSOCKET, Transport::POLLING];
    }
    let files = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(u64::MAX);
    if files < u64::from(flags.clients) + 16 {
        note(format!(
            "This process may open only {files} files: raise `ulimit -n`."
        ));
    }

    let (mut report, mut clients) = (Report::new(flags.clients), Clients::default());
    let bar = progress_bar();
    let measuring = async {
        clients.connect(&mut target, &mut report, &bar).await?;
        load.run(clients.sockets(), target.timeout, &mut report, &bar)
            .await;
        Outcome::Ok(())
    };
    // An interrupted run reports what it has measured so far.
    let outcome = tokio::select! {
        outcome = measuring => outcome,
        Ok(()) = tokio::signal::ctrl_c() => Ok(()),
    };
    bar.finish_and_clear();
    outcome?;
    clients.leave(&target, &mut report).await;

    match flags.json {
        true => print_report(report.to_json())?,
        false => print_report(report.to_text())?,
    }
    match report.has_errors() {
        true => Err(Stop::silent(Code::Faults)),
        false => Ok(()),
    }
}

/// It is drawn only if standard error is a terminal.
fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:10} {wide_bar} {pos}/{len} {msg}");
    ProgressBar::with_draw_target(None, ProgressDrawTarget::stderr_with_hz(10))
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
