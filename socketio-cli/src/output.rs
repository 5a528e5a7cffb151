//! Writing to standard output and standard error, either of which may be a terminal.

use std::borrow::Cow;
use std::fmt::{self, Display, Write as _};
use std::io::{self, Write as _};

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const RED: Style = AnsiColor::Red.on_default().bold();
pub(crate) const GREEN: Style = AnsiColor::Green.on_default().bold();
pub(crate) const YELLOW: Style = AnsiColor::Yellow.on_default().bold();
pub(crate) const CYAN: Style = AnsiColor::Cyan.on_default().bold();

/// Whether a stream takes colour: it is a terminal, and `NO_COLOR` is not set.
#[derive(Clone, Copy)]
pub(crate) struct Colours(bool);

impl Colours {
    pub(crate) fn of_stdout() -> Self {
        Self(AutoStream::choice(&io::stdout()) != ColorChoice::Never)
    }

    pub(crate) fn of_stderr() -> Self {
        Self(AutoStream::choice(&io::stderr()) != ColorChoice::Never)
    }

    /// `text`, [escaped](escape), in `style`.
    pub(crate) fn paint(self, style: Style, text: &str) -> impl Display {
        let style = if self.0 { style } else { Style::new() };
        fmt::from_fn(move |f| write!(f, "{style}{}{style:#}", escape(text)))
    }
}

/// Writes as `\uXXXX` each character that a terminal would act on, or that would break or reorder a
/// line. JSON without white space keeps its meaning, since these can then only be in its strings.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 16);
    for character in text.chars() {
        if is_unsafe(character) {
            let _ = write!(escaped, "\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

fn is_unsafe(character: char) -> bool {
    // The line and paragraph separators, and Unicode's bidirectional controls.
    character.is_control()
        || matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        )
}

/// Writes a line of results, in which the caller has escaped what the server said.
pub(crate) fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{line}")
}

/// Like [`print()`], for a command whose exit code matters even if nobody reads its report.
pub(crate) fn print_report(line: impl Display) -> io::Result<()> {
    match print(line) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

/// Says what is going on, on standard error.
pub(crate) fn note(message: impl Display) {
    let message = message.to_string();
    let _ = writeln!(
        io::stderr(),
        "{}",
        Colours::of_stderr().paint(DIM, &message)
    );
}

/// Says what went wrong, on standard error.
pub(crate) fn complain(message: impl Display) {
    let (name, message) = (Colours::of_stderr().paint(RED, "sio:"), message.to_string());
    let _ = writeln!(io::stderr(), "{name} {}", escape(&message));
}
