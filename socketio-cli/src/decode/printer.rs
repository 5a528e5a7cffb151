//! Writes a capture's packets to standard output, and its faults to standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, Stderr, Stdout, Write};

use chrono::{DateTime, Timelike};

use super::capture::{Origin, Place, Side};
use crate::exit::{Code, Outcome, Stop};
use crate::json::Object;
use crate::output::{Colours, DIM, RED, escape, note};
use crate::record::Record;

/// Each stream is flushed before the other is written, so that they stay in order on a terminal.
pub(super) struct Printer {
    is_json: bool,
    records: BufWriter<Stdout>,
    record_colours: Colours,
    faults: BufWriter<Stderr>,
    fault_colours: Colours,
    has_faults: bool,
}

impl Printer {
    pub(super) fn new(is_json: bool) -> Self {
        Self {
            is_json,
            records: BufWriter::with_capacity(1 << 16, io::stdout()),
            record_colours: Colours::of_stdout(),
            faults: BufWriter::new(io::stderr()),
            fault_colours: Colours::of_stderr(),
            has_faults: false,
        }
    }

    pub(super) fn record(&mut self, origin: Origin, record: &Record<'_>) -> io::Result<()> {
        if !self.faults.buffer().is_empty() {
            let _ = self.faults.flush();
        }
        if self.is_json {
            return writeln!(self.records, "{}", record.to_json(origin_fields(origin)));
        }
        let (margin, colours) = (margin(origin), self.record_colours);
        writeln!(
            self.records,
            "{} {}",
            colours.paint(DIM, &margin),
            record.to_text(colours)
        )
    }

    pub(super) fn fault(&mut self, place: Place, cause: impl Display) -> io::Result<()> {
        self.records.flush()?;
        self.has_faults = true;
        let (place, cause) = (format!("{place}:"), cause.to_string());
        let place = self.fault_colours.paint(RED, &place);
        let _ = writeln!(self.faults, "{place} {}", escape(&cause));
        Ok(())
    }

    pub(super) fn finish(mut self, remark: Option<String>) -> Outcome {
        self.records.flush()?;
        let _ = self.faults.flush();
        remark.into_iter().for_each(note);
        match self.has_faults {
            true => Err(Stop::silent(Code::Faults)),
            false => Ok(()),
        }
    }
}

fn origin_fields(origin: Origin) -> Object {
    let from = origin.from.map(|side| match side {
        Side::Client => "client",
        Side::Server => "server",
    });
    let object = match origin.place {
        Place::Line(line) => Object::default().field("line", line),
        Place::Entry(entry, _) => Object::default().field("entry", entry),
    };
    object
        .field("time", origin.millis.map(|millis| millis.round() / 1000.0))
        .field("session", origin.session)
        .field("from", from)
}

/// The line's number, or the time in UTC and the session; then the direction.
fn margin(origin: Origin) -> String {
    let time = origin
        .millis
        .and_then(|it| DateTime::from_timestamp_millis(it.round() as i64));
    let session = origin.session.unwrap_or_default();
    let place = match (origin.place, time) {
        (Place::Line(line), _) => format!("{line:>4}"),
        (Place::Entry(entry, _), None) => format!("{entry:>4} [{session}]"),
        (Place::Entry(..), Some(time)) => {
            let (hour, minute, second) = (time.hour(), time.minute(), time.second());
            let millis = time.timestamp_subsec_millis();
            format!("{hour:02}:{minute:02}:{second:02}.{millis:03} [{session}]")
        }
    };
    let arrow = match origin.from {
        Some(Side::Client) => '↑',
        Some(Side::Server) => '↓',
        None => ' ',
    };
    format!("{place} {arrow}")
}
