//! A session on a terminal: events are printed above a prompt.

use std::io::Write;

use rustyline_async::{Readline, ReadlineError, ReadlineEvent};
use serde::de::IgnoredAny;

use super::session::{Command, Session, Update};
use crate::exit::{Outcome, Stop};
use crate::input::arguments;
use crate::output::{Colours, DIM, RED};

const HELP: &str = "\
EVENT [ARG...]         emit an event
/call EVENT [ARG...]   emit, and print the ack
/ack [#ID] [ARG...]    answer the event with that number, or else the oldest
/quit                  leave, as Ctrl-C and Ctrl-D do
An argument is JSON if it parses, else a string; @FILE is binary. Up and Down recall lines.";

enum Line {
    Blank,
    Help,
    Quit,
    Command(Command),
}

pub(super) async fn run(mut session: Session) -> Outcome {
    let broken = |error: ReadlineError| Stop::usage(format!("cannot use the terminal: {error}"));
    let (mut editor, mut screen) = Readline::new("> ".to_owned()).map_err(broken)?;
    let colours = Colours::of_stdout();
    let complaint = |message: &str| colours.paint(RED, message).to_string();
    writeln!(
        screen,
        "{}",
        colours.paint(DIM, "Type /help for the commands.")
    )?;
    let outcome = loop {
        // The editor goes first: it prints what was written to `screen`, whose queue is bounded.
        let text = tokio::select! {
            biased;
            typed = editor.readline() => {
                let ReadlineEvent::Line(typed) = typed.map_err(broken)? else {
                    break Ok(());
                };
                let line = parse(&typed);
                editor.add_history_entry(typed);
                match line {
                    Ok(Line::Blank) => continue,
                    Ok(Line::Help) => HELP.to_owned(),
                    Ok(Line::Quit) => break Ok(()),
                    Ok(Line::Command(command)) => match session.perform(command) {
                        Ok(()) => continue,
                        Err(error) => complaint(&error),
                    },
                    Err(error) => complaint(&error),
                }
            }
            update = session.next() => match update {
                Update::Event(event, id) => session.event_record(&event, id).to_text(colours),
                Update::Reply(reply) => match session.reply_record(&reply) {
                    Ok(record) => record.to_text(colours),
                    Err(stop) => complaint(&stop.message.unwrap_or_default()),
                },
                Update::Status(status) => colours.paint(DIM, &status).to_string(),
                Update::Ended(stop) => break Err(stop),
            },
        };
        screen.write_all((text + "\n").as_bytes())?;
    };
    editor.flush().map_err(broken)?;
    outcome
}

fn parse(line: &str) -> Result<Line, String> {
    let name = |word: &str| serde_json::from_str(word).unwrap_or_else(|_| word.to_owned());
    let command = match words(line)?[..] {
        [] => return Ok(Line::Blank),
        ["/help" | "?"] => return Ok(Line::Help),
        ["/quit" | "/exit"] => return Ok(Line::Quit),
        ref words if words.contains(&"@-") => {
            return Err("@- would read this terminal: name a file".to_owned());
        }
        ["/call", event, ref args @ ..] => Command::Call(name(event), arguments(args)?, None),
        ["/ack", id, ref args @ ..] if id.starts_with('#') => {
            let id = id[1..]
                .parse()
                .map_err(|_| format!("{id} is no event's number"))?;
            Command::Ack(Some(id), arguments(args)?)
        }
        ["/ack", ref args @ ..] => Command::Ack(None, arguments(args)?),
        [word, ..] if word.starts_with('/') => {
            return Err(format!("cannot do {word} like this: see /help"));
        }
        [event, ref args @ ..] => Command::Emit(name(event), arguments(args)?),
    };
    Ok(Line::Command(command))
}

/// Splits at white space, but not inside a JSON string, array or object.
fn words(line: &str) -> Result<Vec<&str>, String> {
    let (mut words, mut rest) = (Vec::new(), line.trim());
    while !rest.is_empty() {
        let end = if rest.starts_with(['"', '[', '{']) {
            let mut values = serde_json::Deserializer::from_str(rest).into_iter::<IgnoredAny>();
            if let Some(Err(error)) = values.next() {
                return Err(format!("{rest} is not JSON: {error}"));
            }
            values.byte_offset()
        } else {
            rest.find(char::is_whitespace).unwrap_or(rest.len())
        };
        words.push(&rest[..end]);
        rest = rest[end..].trim_start();
    }
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> String {
        match parse(line) {
            Ok(Line::Command(Command::Emit(event, args))) => format!("emit {event} {args:?}"),
            Ok(Line::Command(Command::Call(event, args, _))) => format!("call {event} {args:?}"),
            Ok(Line::Command(Command::Ack(id, args))) => format!("ack {id:?} {args:?}"),
            Ok(_) => "no command".to_owned(),
            Err(error) => error,
        }
    }

    #[test]
    fn json_may_hold_spaces() {
        let line = r#" say lobby "a b"  {"c": [1, "}"]} 007 -1 "#;
        assert_eq!(
            read(line),
            r#"emit say ["lobby","a b",{"c":[1,"}"]},"007",-1]"#
        );
        assert_eq!(read(r#"/call "/new line" é"#), r#"call /new line ["é"]"#);
    }

    #[test]
    fn an_ack_names_its_event_only_with_a_hash() {
        assert_eq!(read("/ack 2 3"), "ack None [2,3]");
        assert_eq!(read("/ack #2 3"), "ack Some(2) [3]");
        assert_eq!(read("/ack #two"), "#two is no event's number");
    }

    #[test]
    fn a_slip_sends_nothing() {
        assert!(read(r#"say {"a": 1"#).contains("is not JSON"));
        assert!(read("/cal sum").contains("/help"));
        assert!(read("upload @-").contains("name a file"));
        assert!(read("/call").contains("/help"));
    }
}
