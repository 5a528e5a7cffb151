//! `sio doctor`: checks a deployment from the outside, and says what to change.

mod cors;
mod http;
mod idle;
mod report;
mod routing;
mod server;
mod transports;

use std::ffi::OsString;
use std::time::Duration;

use socketio_tokio::Transport;
use socketio_tokio::http::HeaderValue;

use crate::exit::Outcome;
use crate::input;
use crate::target::{Target, TargetFlags};
use report::{Finding, Report};
use routing::Routing;
use transports::Handshakes;

const EXAMPLES: &str = "Examples:
  sio doctor https://example.com
  sio doctor https://example.com --path /live --origin https://app.example.com --idle";

/// Check a deployment, and say what to change
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Flags {
    #[command(flatten)]
    target: TargetFlags,
    /// Check that a page from this origin may connect
    #[arg(long, value_parser = cors::origin)]
    origin: Option<HeaderValue>,
    /// Check that a quiet connection is kept: past a whole heartbeat, or for this long
    #[arg(long, value_name = "SECONDS", require_equals = true)]
    #[arg(value_parser = input::positive_seconds)]
    idle: Option<Option<Duration>>,
    /// Print one JSON object for each check
    #[arg(long)]
    json: bool,
}

/// Rewrites `--idle 90` as `--idle=90`. An optional value has to be attached, or else clap would
/// take the URL in `--idle URL` for it.
pub(crate) fn attach_idle_value(words: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let mut joined: Vec<OsString> = Vec::new();
    for word in words {
        let is_number = word.to_str().is_some_and(|it| it.parse::<f64>().is_ok());
        match &mut joined[..] {
            [_, command, .., flag] if command == "doctor" && flag == "--idle" && is_number => {
                flag.push("=");
                flag.push(word);
            }
            _ => joined.push(word),
        }
    }
    joined
}

pub(crate) async fn run(flags: Flags) -> Outcome {
    let mut target = Target::new(flags.target)?;
    let mut report = Report::new(flags.json);
    let handshakes = Handshakes::make(&mut target).await;
    if let Some(error) = handshakes.total_failure() {
        let (check, finding) = server::unreachable(&target, error).await;
        report.add(check, finding)?;
        return report.finish();
    }

    // Before the revision is reported, as over WebSocket only the namespace's answer tells it.
    let open = handshakes.open_transports();
    let mut namespace = match open.last() {
        Some(&transport) => server::namespace(&mut target, transport).await,
        None => Finding::skip("it needs a transport that works"),
    };
    report.add("tls", server::tls(&target))?;
    report.add(
        "path",
        Finding::ok(format!("Engine.IO answers at {}/", target.path)),
    )?;
    if !open.is_empty() {
        report.add("revision", server::revision(&target))?;
    }

    let is_used = |it: &Transport| target.transports.is_empty() || target.transports.contains(it);
    let mut usable: Vec<_> = open.into_iter().filter(is_used).collect();
    let routing = match usable.contains(&Transport::POLLING) {
        true => routing::probe(&target).await,
        false => Routing::Unused,
    };
    if is_used(&Transport::POLLING) {
        report.add("polling", handshakes.polling(&target, &routing))?;
    }
    if is_used(&Transport::WEBSOCKET) {
        report.add("websocket", handshakes.websocket(&target))?;
    }
    report.add("sticky", routing.finding())?;
    let polls = usable.contains(&Transport::POLLING);
    usable.retain(|&it| it != Transport::POLLING || routing.works());
    report.add("upgrade", handshakes.upgrade(&target, &usable).await)?;

    if usable.is_empty() && !namespace.is_ok() {
        namespace = Finding::skip("it needs a transport that works");
    }
    let is_joined = namespace.is_ok();
    report.add("namespace", namespace)?;
    let cors = match &flags.origin {
        Some(origin) => cors::check(&target, origin, polls, &usable, &routing).await,
        None => Finding::skip("give --origin to check it"),
    };
    report.add("cors", cors)?;
    match (flags.idle, handshakes.any()) {
        (Some(hold), Some(handshake)) if is_joined && !usable.is_empty() => {
            for finding in idle::check(&target, &usable, handshake, hold).await {
                report.add("idle", finding)?;
            }
        }
        (Some(_), _) => {
            let finding = Finding::warn("not checked: it needs a socket in a namespace");
            report.add("idle", finding.fix("Settle the findings above first."))?;
        }
        (None, _) => report.add("idle", Finding::skip("give --idle to check it"))?,
    }
    report.finish()
}
