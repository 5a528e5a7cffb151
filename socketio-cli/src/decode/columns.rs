//! Finds the frame in a row of a browser's table, as it was pasted or as a spreadsheet saved it.

use std::borrow::Cow;

use super::capture::Side;

/// What browsers and command-line WebSocket clients put before a frame.
const ARROWS: [(&str, Side); 8] = [
    ("↑", Side::Client),
    ("⬆", Side::Client),
    ("▲", Side::Client),
    (">", Side::Client),
    ("↓", Side::Server),
    ("⬇", Side::Server),
    ("▼", Side::Server),
    ("<", Side::Server),
];
const UNITS: [&str; 9] = ["B", "kB", "KB", "KiB", "MB", "MiB", "bytes", "AM", "PM"];
const HEADINGS: [&str; 4] = [DATA, "Length", "Size", "Time"];
const DATA: &str = "Data";
const DELIMITERS: [char; 3] = ['\t', ';', ','];

/// The delimiter, and which column holds the frames, once a row of headings has told.
#[derive(Default)]
pub(super) struct Columns(Option<(char, usize)>);

impl Columns {
    /// The row's frame and direction, unless it is blank, holds headings, or is the time that
    /// Chrome puts on a line of its own.
    pub(super) fn frame<'a>(&mut self, row: &'a str) -> Option<(Option<Side>, Cow<'a, str>)> {
        if self.read_headings(row) {
            return None;
        }
        let cell = match self.0 {
            Some((delimiter, column)) => cell(row, delimiter, column),
            None => None,
        };
        let (from, frame) = without_leading_columns(cell.unwrap_or(row));
        // No frame holds a tab: JSON escapes it.
        let frame =
            without_trailing_columns(frame.split('\t').next().unwrap_or_default().trim_end());
        let frame = match unquoted(frame) {
            Some(inner) => Cow::Owned(inner.trim().replace("\"\"", "\"")),
            None => Cow::Borrowed(frame),
        };
        (!frame.is_empty() && !is_time(&frame)).then_some((from, frame))
    }

    fn read_headings(&mut self, row: &str) -> bool {
        // This spares nearly all frames the search below.
        if row.contains(|it: char| it.is_ascii_digit()) {
            return false;
        }
        let layout = DELIMITERS
            .into_iter()
            .filter(|&it| row.contains(it))
            .find_map(|delimiter| {
                let mut names = row.split(delimiter).map(str::trim);
                Some((
                    delimiter,
                    names.position(|name| unquoted(name).unwrap_or(name) == DATA)?,
                ))
            });
        self.0 = layout.or(self.0);
        layout.is_some() || row.split_whitespace().all(|word| HEADINGS.contains(&word))
    }
}

/// In a cell that starts with a quote, a delimiter between quotes is text.
fn cell(row: &str, delimiter: char, column: usize) -> Option<&str> {
    let (mut is_start, mut is_quoted, mut is_inside) = (true, false, false);
    let mut cells = row.split(|character| {
        is_quoted = if is_start {
            character == '"'
        } else {
            is_quoted
        };
        is_inside ^= is_quoted && character == '"';
        is_start = character == delimiter && !is_inside;
        is_start
    });
    cells.nth(column)
}

fn unquoted(cell: &str) -> Option<&str> {
    cell.strip_prefix('"')?.strip_suffix('"')
}

/// Takes off an arrow, a time and a length, in any order.
fn without_leading_columns(line: &str) -> (Option<Side>, &str) {
    let (mut from, mut rest) = (None, line.trim());
    for _ in 0..3 {
        if let Some((arrow, side)) = arrow(rest) {
            // U+FE0F may follow the arrow, to show it as an emoji.
            let after = rest[arrow.len()..].trim_start_matches('\u{fe0f}');
            (from, rest) = (Some(side), after.trim_start());
        } else if let Some((first, after)) = rest.split_once(char::is_whitespace)
            && is_leading_column(first, after.trim_start())
        {
            rest = after.trim_start();
        }
    }
    (from, rest)
}

fn arrow(text: &str) -> Option<(&'static str, Side)> {
    ARROWS
        .into_iter()
        .find(|(arrow, _)| text.starts_with(arrow))
}

/// A number in front could also be a frame, such as the ping `2`. It is a length if what follows
/// has that length, or can only be a frame.
fn is_leading_column(word: &str, after: &str) -> bool {
    // In `40 09:41:07 42["a"]`, the time and what follows it decide.
    let after = match after.split_once(char::is_whitespace) {
        Some((time, rest)) if is_time(time) => rest.trim_start(),
        _ => after,
    };
    let has_length = || word.parse() == Ok(after.len()) && !after.contains(char::is_whitespace);
    let is_frame =
        || after.contains(['[', '{']) && (after.starts_with(['0', '4']) || arrow(after).is_some());
    is_time(word) || (is_number(word) && (has_length() || is_frame()))
}

/// Takes off lengths and times. No Socket.IO frame ends in white space and one of those.
fn without_trailing_columns(mut line: &str) -> &str {
    while let Some((before, last)) = line.rsplit_once(char::is_whitespace)
        && (is_number(last) || is_time(last) || UNITS.contains(&last))
    {
        line = before.trim_end();
    }
    line
}

fn is_number(word: &str) -> bool {
    word.starts_with(|it: char| it.is_ascii_digit())
        && word
            .bytes()
            .all(|it| matches!(it, b'0'..=b'9' | b'.' | b','))
}

/// `9:41:07` or `09:41:07.250`, perhaps after a date. No polling body looks like that.
fn is_time(word: &str) -> bool {
    let word = word.trim_end_matches('Z');
    let time = match word.split_at_checked("2000-01-01T".len()) {
        Some((date, time)) if date.ends_with('T') && date.split('-').count() == 3 => time,
        _ => word,
    };
    let time = time
        .strip_prefix(|it: char| it.is_ascii_digit())
        .unwrap_or_default();
    let time = time
        .strip_prefix(|it: char| it.is_ascii_digit())
        .unwrap_or(time);
    match time.as_bytes() {
        [
            b':',
            b'0'..=b'5',
            b'0'..=b'9',
            b':',
            b'0'..=b'5',
            b'0'..=b'9',
            rest @ ..,
        ] => match rest {
            [] => true,
            [b'.' | b',', fraction @ ..] => fraction.iter().all(u8::is_ascii_digit),
            _ => false,
        },
        _ => false,
    }
}
