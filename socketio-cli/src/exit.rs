//! How a command ends.

use std::fmt::Display;
use std::io;

use socketio_tokio::{AckError, EmitError};

pub(crate) type Outcome<T = ()> = Result<T, Stop>;

/// The process's exit code. `--help` and the manual list them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    Success = 0,
    Faults = 1,
    Usage = 2,
    NoConnection = 3,
    Refused = 4,
    Timeout = 5,
    Lost = 6,
}

/// Ends a command early, or with a code other than success.
#[derive(Debug)]
pub(crate) struct Stop {
    pub(crate) code: Code,
    pub(crate) message: Option<String>,
}

impl Stop {
    pub(crate) fn new(code: Code, message: impl Display) -> Self {
        let message = Some(message.to_string());
        Self { code, message }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(Code::Usage, message)
    }

    /// For a command that has already said what there is to say.
    pub(crate) fn silent(code: Code) -> Self {
        let message = None;
        Self { code, message }
    }
}

/// A failure to write standard output. A reader that has had enough, as `head` does, is no fault.
impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::silent(Code::Success),
            _ => Self::usage(format!("cannot write the output: {error}")),
        }
    }
}

impl From<AckError> for Stop {
    fn from(error: AckError) -> Self {
        let code = match error {
            AckError::Timeout => Code::Timeout,
            AckError::Disconnected | AckError::Emit(EmitError::Disconnected) => Code::Lost,
            _ => Code::Usage,
        };
        Self::new(code, explain_ack(error))
    }
}

/// The library's error, without its advice on options that this tool does not have.
pub(crate) fn explain_ack(error: impl Into<AckError>) -> String {
    let text = match error.into() {
        AckError::Timeout => return "no ack came in time (--timeout)".to_owned(),
        error => error.to_string(),
    };
    let advice = text.find(" (`").or(text.find(", or set `"));
    text[..advice.unwrap_or(text.len())].to_owned()
}
