//! `sio decode`: captured traffic, as packets.
//!
//! `encoding` makes UTF-8 of the file. `lines` or `har` then finds the Engine.IO packets in it, and
//! `transcript` reads the Socket.IO packets in those, which `printer` writes.

mod capture;
mod columns;
mod encoding;
mod har;
mod lines;
mod printer;
mod transcript;

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use socketio_tokio::Bytes;

use crate::exit::{Outcome, Stop};
use crate::input::read_file;
use crate::output::note;
use capture::Captured;
use printer::Printer;
use transcript::Transcript;

const EXAMPLES: &str = r#"Examples:
  echo '42/chat,7["say","hi"]' | sio decode
  sio decode frames.txt
  sio decode capture.har --json | jq 'select(.event == "say") | .args'"#;

/// Read frames pasted from a browser's tools, polling bodies, or a HAR export
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Flags {
    /// The capture, of up to 500 MB [default: standard input]
    file: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// Take each line for a MessagePack frame in base64. A HAR export needs no flag
    #[arg(long)]
    msgpack: bool,
}

pub(crate) fn run(flags: &Flags) -> Outcome {
    if flags.file.is_none() && io::stdin().is_terminal() {
        note("Paste the frames, then press Ctrl-D.");
    }
    let file = flags.file.as_deref().unwrap_or(Path::new("-"));
    let bytes = Bytes::from(read_file(file).map_err(Stop::usage)?);
    let mut transcript = Transcript::new(Printer::new(flags.json));
    let mut read = |captured: Captured| transcript.read(captured);

    if capture::is_binary_body(&bytes) {
        lines::of_binary_body(bytes).try_for_each(read)?;
    } else {
        let text = encoding::to_utf8(bytes).map_err(Stop::usage)?;
        match is_json(&text) {
            true => har::read(text)
                .map_err(Stop::usage)?
                .into_iter()
                .try_for_each(read)?,
            false => lines::read(&text, flags.msgpack).try_for_each(&mut read)?,
        }
    }
    transcript.finish()
}

/// Whether to read it as a HAR export. A paste can start with a brace too, if the start of its first
/// frame was not copied. Its next line is then a frame, which never starts as a line of JSON does.
fn is_json(text: &[u8]) -> bool {
    let mut lines = text.split(|it| b"\r\n".contains(it));
    let mut next_start = || lines.find_map(|line| line.trim_ascii_start().first());
    next_start() == Some(&b'{') && next_start().is_none_or(|it| b"\"{}[],:".contains(it))
}
