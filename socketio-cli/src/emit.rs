//! `sio emit`: one event, and perhaps its ack.

use socketio_tokio::client::Socket;
use socketio_tokio::parser::Event;
use socketio_tokio::{AckError, Args};
use tokio::time::timeout;

use crate::exit::{Code, Outcome, Stop};
use crate::output::{escape, print};
use crate::target::{Target, TargetFlags, disconnection};
use crate::{input, json};

/// An event above this many bytes waits for the upgrade. Polling would make its binary a third
/// larger, and python-socketio loses a polling body that arrives in several reads.
const LARGE_EVENT: usize = 1024;

const EXAMPLES: &str = r#"Examples:
  sio emit localhost:3000 say lobby 'Hello there'
  sio emit localhost:3000/orders create '{"item":7}' --ack | jq '.[0].id'
  sio emit localhost:3000 upload photo.png @photo.png"#;

/// Send one event
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Flags {
    #[command(flatten)]
    target: TargetFlags,
    /// The event's name
    event: String,
    /// Each is JSON if it parses, else a string; @FILE is binary, and @- reads standard input
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    args: Vec<String>,
    /// Wait for the ack, and print its arguments as one JSON array
    #[arg(long)]
    ack: bool,
}

pub(crate) async fn run(flags: Flags) -> Outcome {
    let args = input::arguments(&flags.args).map_err(Stop::usage)?;
    let event = Event::new(&flags.event, args).map_err(Stop::usage)?;
    let mut target = Target::new(flags.target)?;
    let (socket, mut events) = target.connect().await?;

    let sending = async {
        if event.size() > LARGE_EVENT {
            socket.upgraded().await;
        }
        if flags.ack {
            let ack = socket.emit_with_ack::<Args>(&flags.event, event.args());
            return Ok(Some(ack.args().await?));
        }
        send(&target, &socket, &event).await.map(|()| None)
    };
    let finishing = async {
        let ack: Outcome<Option<Args>> = sending.await;
        target.leave(&socket).await;
        ack
    };
    // Events are read meanwhile, or the ack could be stuck behind them.
    let (ack, reason) = tokio::join!(finishing, disconnection(&mut events));
    match ack {
        Ok(Some(args)) => Ok(print(escape(&json::of_args(&args)))?),
        Ok(None) => Ok(()),
        Err(stop) if stop.code == Code::Lost => {
            Err(Stop::new(Code::Lost, format!("disconnected: {reason}")))
        }
        Err(stop) => Err(stop),
    }
}

/// Emits, and waits until the event is written.
async fn send(target: &Target, socket: &Socket, event: &Event) -> Outcome {
    socket
        .emit(&event.name(), event.args())
        .map_err(AckError::from)?;
    let written = timeout(target.timeout, socket.drained()).await;
    written.map_err(|_| Stop::new(Code::Timeout, "the event could not be written in time"))?;
    match socket.is_connected() {
        true => Ok(()),
        false => Err(Stop::silent(Code::Lost)),
    }
}
