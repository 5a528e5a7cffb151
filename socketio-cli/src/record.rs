//! One packet as `sio connect` and `sio decode` print it, for people or as JSON.

use std::fmt::Write;

use anstyle::Style;

use crate::json::Object;
use crate::output::{CYAN, Colours, DIM, GREEN, RED, YELLOW, escape};

#[derive(Default)]
pub(crate) struct Record<'a> {
    /// The packet's type: `event`, `ack`, `ping` and so on.
    pub(crate) kind: &'static str,
    pub(crate) namespace: Option<&'a str>,
    /// The id that an event and its ack share.
    pub(crate) id: Option<u64>,
    pub(crate) event: Option<&'a str>,
    /// The arguments of an event or an ack, as JSON.
    pub(crate) args: Option<String>,
    /// What another type of packet carries, as JSON.
    pub(crate) data: Option<String>,
    pub(crate) answers: Option<Answered<'a>>,
    /// How many attachments a capture lacks. Their placeholders stay in `args`.
    pub(crate) missing_attachments: Option<usize>,
}

/// The event that an ack answers.
pub(crate) struct Answered<'a> {
    pub(crate) event: &'a str,
    /// Its line in the input.
    pub(crate) line: Option<usize>,
    /// How long it waited for the ack.
    pub(crate) millis: Option<f64>,
}

impl Record<'_> {
    /// Adds its fields to `object`.
    pub(crate) fn to_json(&self, object: Object) -> Object {
        let answers = self.answers.as_ref().map(|answered| {
            Object::default()
                .field("event", answered.event)
                .field("line", answered.line)
                .field("ms", answered.millis.map(|it| (it * 10.0).round() / 10.0))
        });
        object
            .field("type", self.kind)
            .field("namespace", self.namespace)
            .field("id", self.id)
            .field("event", self.event)
            .verbatim("args", self.args.as_ref())
            .verbatim("data", self.data.as_ref())
            .verbatim("answers", answers)
            .field("missing_attachments", self.missing_attachments)
    }

    pub(crate) fn to_text(&self, colours: Colours) -> String {
        let mut text = String::new();
        let mut add = |style: Style, part: &str| {
            let space = if text.is_empty() { "" } else { " " };
            let _ = write!(text, "{space}{}", colours.paint(style, part));
        };
        if let Some(namespace) = self.namespace {
            add(DIM, namespace);
        }
        let style = match self.kind {
            "event" => Style::new(),
            "ack" | "connect" => GREEN,
            "connect_error" | "disconnect" | "close" | "http_error" => RED,
            _ => DIM,
        };
        add(style, self.kind);
        if let Some(id) = self.id {
            add(YELLOW, &format!("#{id}"));
        }
        if let Some(event) = self.event {
            add(CYAN, &quote_if_unclear(event));
        }
        if let Some(json) = self.args.as_ref().or(self.data.as_ref()) {
            add(Style::new(), json);
        }
        if let Some(answered) = &self.answers {
            let event = quote_if_unclear(answered.event);
            let detail = match (answered.millis, answered.line) {
                (Some(millis), _) => format!(", after {millis:.1} ms"),
                (_, Some(line)) => format!(", line {line}"),
                _ => String::new(),
            };
            add(DIM, &format!("(answers {event}{detail})"));
        }
        if let Some(count) = self.missing_attachments {
            add(DIM, &format!("(attachments not in the capture: {count})"));
        }
        text
    }
}

/// An event's name, in quotes if it could be taken for another part of the line.
fn quote_if_unclear(name: &str) -> String {
    let is_word = name.starts_with(char::is_alphanumeric) && !name.contains(char::is_whitespace);
    match is_word && escape(name) == name {
        true => name.to_owned(),
        false => serde_json::Value::from(name).to_string(),
    }
}
