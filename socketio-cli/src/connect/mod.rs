//! `sio connect`: a session, at a prompt or in a pipe.

mod pipe;
mod prompt;
mod session;

use std::io::{self, IsTerminal};
use std::time::Duration;

use tokio::time::timeout;

use crate::exit::Outcome;
use crate::input;
use crate::target::{Target, TargetFlags};
use session::Session;

/// How long the first line waits for the upgrade, after which larger binary fits in an event.
const UPGRADE_PATIENCE: Duration = Duration::from_secs(3);

const EXAMPLES: &str = r#"At the prompt:
  say lobby "Hello there"    emit an event
  /call sum 1 2              emit, and print the ack
  /ack {"ok":true}           answer the server's oldest request for an ack

Examples:
  sio connect localhost:3000/chat --reconnect
  sio connect localhost:3000 --listen | jq 'select(.event == "news") | .args[0]'
  echo '{"event":"sum","args":[1,2],"ack":true}' | sio connect localhost:3000"#;

/// Watch events and emit them: at a prompt on a terminal, as JSON lines in a pipe
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Flags {
    #[command(flatten)]
    target: TargetFlags,
    /// Use JSON lines on a terminal too
    #[arg(long)]
    json: bool,
    /// Connect again when the connection is lost
    #[arg(long)]
    reconnect: bool,
    /// How long to go on listening once the input has ended and its acks have come
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = input::seconds)]
    wait: Duration,
    /// Go on listening after the input has ended, until interrupted
    #[arg(long, conflicts_with = "wait")]
    listen: bool,
}

pub(crate) async fn run(flags: Flags) -> Outcome {
    let mut target = Target::new(flags.target)?;
    // Reconnection is on only from here, so that a wrong address is an error at once.
    let (socket, events) = target.connect().await?;
    socket.client().set_reconnection(flags.reconnect);
    let _ = timeout(UPGRADE_PATIENCE, socket.upgraded()).await;

    let session = Session::new(socket.clone(), events, target.revision);
    let outcome = match io::stdin().is_terminal() && io::stdout().is_terminal() && !flags.json {
        true => prompt::run(session).await,
        false => pipe::run(session, (!flags.listen).then_some(flags.wait)).await,
    };
    target.leave(&socket).await;
    outcome
}
