//! How a handler's value or error is written in an ack, and read back.

use alloc::{collections::BTreeMap, string::String};

use serde::{
    Serialize, Serializer,
    de::{DeserializeOwned, Error as _},
};

use super::{
    declaration::{Returns, Sealed},
    failure::Failure,
};
use crate::{
    args::Args,
    error::{ArgError, EncodeError},
    payload::Payload,
};

/// What an ack says: the handler's value, or else an error. That is the application's own, or a
/// [`Failure`].
pub type Outcome = Result<Payload, Payload>;

type WriteAck = fn(Outcome) -> Result<Args, EncodeError>;
type ReadAck = fn(&Args) -> Result<Outcome, ArgError>;

/// How a server acks its handlers' results. Its clients must read them in the same way, so keep it
/// in a constant beside the events.
///
/// | Format | `Ok(7)` | `Err("no")` |
/// |---|---|---|
/// | [`PLAIN`](Self::PLAIN), the default | `[7]` | No ack |
/// | [`DATA_OR_ERROR`](Self::DATA_OR_ERROR) | `[{"data":7}]` | `[{"error":"no"}]` |
/// | [`ERROR_FIRST`](Self::ERROR_FIRST) | `[null,7]` | `["no"]` |
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct AckFormat {
    /// `None` for `PLAIN`, which then spares each ack the detour through a `Payload`.
    write: Option<WriteAck>,
    /// `None` if the first argument is the value.
    read: Option<ReadAck>,
    #[cfg_attr(not(feature = "typescript"), allow(dead_code))]
    pub(super) typescript: &'static str,
}

impl AckFormat {
    /// A value is the ack's one argument, and an error is not acked.
    pub const PLAIN: Self = Self {
        write: None,
        read: None,
        typescript: "(value: T) => void",
    };

    /// One object: `{data}` or `{error}`.
    pub const DATA_OR_ERROR: Self = Self::custom(write_object)
        .reader(read_object)
        .typescript("(response: { data: T } | { error: E }) => void");

    /// As in a Node.js callback: `(error, result)`.
    pub const ERROR_FIRST: Self = Self::custom(write_error_first)
        .reader(read_error_first)
        .typescript("(error: E | null, result: T) => void");

    /// A format of your own.
    ///
    /// ```
    /// use socketio_parser::{Args, typed::AckFormat};
    ///
    /// const ACKS: AckFormat = AckFormat::custom(|outcome| match outcome {
    ///     Ok(value) => Args::new(("ok", value)),
    ///     Err(error) => Args::new(("error", error)),
    /// });
    /// ```
    pub const fn custom(write: fn(Outcome) -> Result<Args, EncodeError>) -> Self {
        Self {
            write: Some(write),
            read: None,
            typescript: "(...ack: unknown[]) => void",
        }
    }

    /// How a Rust client reads a custom format. Default: the first argument is the value.
    pub const fn reader(mut self, read: fn(&Args) -> Result<Outcome, ArgError>) -> Self {
        self.read = Some(read);
        self
    }

    /// The TypeScript type of a custom format's callback, for a value `T` and an error `E`.
    pub const fn typescript(mut self, callback: &'static str) -> Self {
        self.typescript = callback;
        self
    }

    /// The function that writes an ack, or `None` for [`PLAIN`](Self::PLAIN).
    #[inline]
    pub fn writer(&self) -> Option<fn(Outcome) -> Result<Args, EncodeError>> {
        self.write
    }

    /// Reads an ack as the declared reply `R`, or as the server's [`Failure`].
    pub fn read<R: ReadReply>(&self, ack: &Args) -> Result<Result<R::Output, Failure>, ArgError> {
        let Some(read) = self.read else {
            return Ok(Ok(R::from_value(ack.first()?)));
        };
        Ok(match read(ack)? {
            Ok(value) => Ok(R::from_value(value.decode()?)),
            Err(error) => match Failure::from_payload(&error) {
                Some(failure) => Err(failure),
                None => Ok(R::from_error(&error)?),
            },
        })
    }
}

impl Default for AckFormat {
    fn default() -> Self {
        Self::PLAIN
    }
}

fn write_object(outcome: Outcome) -> Result<Args, EncodeError> {
    Args::new(&OutcomeObject(outcome))
}

struct OutcomeObject(Outcome);

impl Serialize for OutcomeObject {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([match &self.0 {
            Ok(value) => ("data", value),
            Err(error) => ("error", error),
        }])
    }
}

/// A JavaScript server may ack with nothing, or leave `data` out, if there is no value.
fn read_object(ack: &Args) -> Result<Outcome, ArgError> {
    let fields: Option<BTreeMap<String, Payload>> = ack.first()?;
    let mut field = {
        let mut fields = fields.unwrap_or_default();
        move |name| fields.remove(name).unwrap_or_default()
    };
    Ok(outcome(field("error"), field("data")))
}

fn write_error_first(outcome: Outcome) -> Result<Args, EncodeError> {
    match outcome {
        Ok(value) => Args::new(((), value)),
        Err(error) => Args::new((error,)),
    }
}

fn read_error_first(ack: &Args) -> Result<Outcome, ArgError> {
    let mut args = ack.iter();
    Ok(outcome(
        args.next().unwrap_or_default(),
        args.next().unwrap_or_default(),
    ))
}

fn outcome(error: Payload, value: Payload) -> Outcome {
    if error.is_null() {
        Ok(value)
    } else {
        Err(error)
    }
}

/// A declared reply that a client can wait for: [`Returns<T>`] or `Result<T, E>`. The trait is
/// sealed.
#[diagnostic::on_unimplemented(
    message = "the event declares `{Self}`, which is no reply to wait for",
    note = "send an event without a reply with `tell`; declare a reply as `Returns<T>` or `Result<T, E>`"
)]
pub trait ReadReply: Sealed {
    /// What the caller gets: `T`, or the `Result`.
    type Output;
    #[doc(hidden)]
    type Value: DeserializeOwned;

    #[doc(hidden)]
    fn from_value(value: Self::Value) -> Self::Output;
    #[doc(hidden)]
    fn from_error(error: &Payload) -> Result<Self::Output, ArgError>;
}

impl<T: DeserializeOwned> ReadReply for Returns<T> {
    type Output = T;
    type Value = T;

    fn from_value(value: T) -> T {
        value
    }

    fn from_error(error: &Payload) -> Result<T, ArgError> {
        let error = error.json();
        Err(ArgError::custom(format_args!(
            "no error is declared, but got {error}"
        )))
    }
}

impl<T: DeserializeOwned, E: DeserializeOwned> ReadReply for Result<T, E> {
    type Output = Self;
    type Value = T;

    fn from_value(value: T) -> Self {
        Ok(value)
    }

    fn from_error(error: &Payload) -> Result<Self, ArgError> {
        error.decode().map(Err)
    }
}
