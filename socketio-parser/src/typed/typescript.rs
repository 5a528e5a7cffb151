//! The TypeScript of declared events. ts-rs describes the types; this adds the two interfaces.

use alloc::{
    collections::{BTreeMap, BTreeSet},
    format,
    string::String,
    vec::Vec,
};
use core::any::TypeId;

use ts_rs::{Config, TS, TypeVisitor};

use super::{
    ack_format::AckFormat,
    declaration::{NoAck, Returns, Sealed, ToClient, ToServer},
    failure::FailureKind,
};
use crate::{binary::Binary, payload::Payload, value::Value};

const TO_SERVER: &str = "ClientToServerEvents";
const TO_CLIENT: &str = "ServerToClientEvents";

/// Writes the `ClientToServerEvents` and `ServerToClientEvents` that socket.io-client takes, and
/// every type that they name.
///
/// ```
/// use socketio_parser::typed::{AckFormat, Returns, ToServer, TypeScript};
///
/// const SUM: ToServer<(i64, i64), Returns<i64>> = ToServer::new("sum");
///
/// let source = TypeScript::new(AckFormat::PLAIN).event(SUM).render()?;
/// assert!(source.contains(r#""sum": (arg0: number, arg1: number, ack: ServerAck<number, never>) => void;"#));
/// # Ok::<(), socketio_parser::typed::TypeScriptError>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct TypeScript {
    /// The types declared so far, so that a recursive type is visited once.
    visited: BTreeSet<TypeId>,
    /// The declaration of each type, by its name.
    types: BTreeMap<String, String>,
    /// The signature of each event, by its interface and its name.
    events: BTreeMap<(&'static str, &'static str), String>,
    /// Kept for `render`, so that calls to `event` can be chained.
    error: Option<TypeScriptError>,
}

/// Why the TypeScript would not describe what is on the wire.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TypeScriptError {
    /// Two different types have this name.
    #[error("two types are named `{0}`: rename one with `#[ts(rename = \"…\")]`")]
    DuplicateType(String),
    /// Two different events of one direction have this name.
    #[error("two events are named {0:?}")]
    DuplicateEvent(&'static str),
    /// A `Bytes` travels as binary, but ts-rs describes it as an array of numbers.
    #[error(
        "ts-rs takes `Bytes` for an array: use `Binary`, or mark the field `#[ts(as = \"Binary\")]`"
    )]
    Bytes,
}

/// JSON has no `bigint`, so a 64-bit integer arrives as a number.
fn config() -> Config {
    Config::new().with_large_int("number")
}

impl TypeScript {
    /// Starts with no events, for a server that acks in this format.
    pub fn new(acks: AckFormat) -> Self {
        let kinds = FailureKind::ALL
            .map(|kind| format!("{:?}", kind.as_str()))
            .join(" | ");
        let types = [
            (
                "AckFailure",
                format!("export type AckFailure = {{ failure: {kinds}, message: string }};"),
            ),
            (
                "AckCallback",
                format!("export type AckCallback<T, E> = {};", acks.typescript),
            ),
            (
                "ServerAck",
                "export type ServerAck<T, E> = AckCallback<T, E | AckFailure>;".into(),
            ),
        ];
        Self {
            visited: BTreeSet::new(),
            types: types
                .map(|(name, declaration)| (name.into(), declaration))
                .into(),
            events: BTreeMap::new(),
            error: None,
        }
    }

    /// Adds an event of either direction.
    pub fn event(mut self, event: impl TypeScriptEvent) -> Self {
        event.add_to(&mut self);
        self
    }

    /// The text of a `.ts` or `.d.ts` file.
    pub fn render(self) -> Result<String, TypeScriptError> {
        if let Some(error) = self.error {
            return Err(error);
        }
        let mut source =
            String::from("// Generated from the events' Rust declarations. Do not edit.\n");
        source.extend(
            self.types
                .values()
                .map(|declaration| format!("\n{declaration}\n")),
        );
        for interface in [TO_SERVER, TO_CLIENT] {
            source += &format!("\nexport interface {interface} {{\n");
            let events = self.events.iter().filter(|((of, _), _)| *of == interface);
            for ((_, name), signature) in events {
                source += &format!("  {}: {signature};\n", serde_json::Value::from(*name));
            }
            source += "}\n";
        }
        Ok(source)
    }

    fn add_event<A: Parameters>(
        &mut self,
        interface: &'static str,
        name: &'static str,
        ack: Option<String>,
    ) {
        let args = A::names(self).into_iter().enumerate();
        let args = args.map(|(index, name)| format!("arg{index}: {name}"));
        let parameters: Vec<_> = args.chain(ack.map(|ack| format!("ack: {ack}"))).collect();
        let signature = format!("({}) => void", parameters.join(", "));
        let earlier = self.events.insert((interface, name), signature.clone());
        if earlier.is_some_and(|earlier| earlier != signature) {
            self.error = Some(TypeScriptError::DuplicateEvent(name));
        }
    }

    /// Declares `T` and every type that it refers to, and returns its name for a signature.
    fn name_of<T: TS + 'static>(&mut self) -> String {
        Declarer(self).visit::<T>();
        T::name(&config())
    }
}

/// Adds to `TypeScript::types` the declaration of each type that ts-rs visits.
struct Declarer<'a>(&'a mut TypeScript);

impl TypeVisitor for Declarer<'_> {
    fn visit<T: TS + 'static + ?Sized>(&mut self) {
        if !self.0.visited.insert(TypeId::of::<T>()) {
            return;
        }
        if TypeId::of::<T>() == TypeId::of::<bytes::Bytes>() {
            self.0.error = Some(TypeScriptError::Bytes);
        }
        // Only a type that has a declaration of its own has a path.
        if T::output_path().is_some() {
            let (name, docs) = (T::ident(&config()), T::docs().unwrap_or_default());
            let declaration = format!("{docs}export {}", T::decl(&config()));
            let earlier = self.0.types.insert(name.clone(), declaration.clone());
            if earlier.is_some_and(|earlier| earlier != declaration) {
                self.0.error = Some(TypeScriptError::DuplicateType(name));
            }
        }
        T::visit_dependencies(self);
        T::visit_generics(self);
    }
}

/// A [`ToServer`] or [`ToClient`] whose arguments and reply all implement [`TS`]. The trait is
/// sealed.
pub trait TypeScriptEvent: Sealed {
    #[doc(hidden)]
    fn add_to(self, output: &mut TypeScript);
}

impl<A: Parameters> TypeScriptEvent for ToServer<A, NoAck> {
    fn add_to(self, output: &mut TypeScript) {
        output.add_event::<A>(TO_SERVER, self.name(), None);
    }
}

impl<A: Parameters, T: TS + 'static> TypeScriptEvent for ToServer<A, Returns<T>> {
    fn add_to(self, output: &mut TypeScript) {
        let ack = format!("ServerAck<{}, never>", output.name_of::<T>());
        output.add_event::<A>(TO_SERVER, self.name(), Some(ack));
    }
}

impl<A: Parameters, T: TS + 'static, E: TS + 'static> TypeScriptEvent
    for ToServer<A, Result<T, E>>
{
    fn add_to(self, output: &mut TypeScript) {
        let ack = format!(
            "ServerAck<{}, {}>",
            output.name_of::<T>(),
            output.name_of::<E>()
        );
        output.add_event::<A>(TO_SERVER, self.name(), Some(ack));
    }
}

impl<A: Parameters> TypeScriptEvent for ToClient<A, NoAck> {
    fn add_to(self, output: &mut TypeScript) {
        output.add_event::<A>(TO_CLIENT, self.name(), None);
    }
}

impl<A: Parameters, T: TS + 'static> TypeScriptEvent for ToClient<A, Returns<T>> {
    fn add_to(self, output: &mut TypeScript) {
        let ack = format!("(value: {}) => void", output.name_of::<T>());
        output.add_event::<A>(TO_CLIENT, self.name(), Some(ack));
    }
}

/// A tuple of declared arguments.
pub trait Parameters {
    fn names(output: &mut TypeScript) -> Vec<String>;
}

impl Parameters for () {
    fn names(_: &mut TypeScript) -> Vec<String> {
        Vec::new()
    }
}

macro_rules! tuples {
    () => {};
    ($head:ident $($tail:ident)*) => {
        impl<$head: TS + 'static, $($tail: TS + 'static),*> Parameters for ($head, $($tail,)*) {
            fn names(output: &mut TypeScript) -> Vec<String> {
                [output.name_of::<$head>(), $(output.name_of::<$tail>()),*].into()
            }
        }
        tuples!($($tail)*);
    };
}

tuples!(A B C D E F G H);

macro_rules! described_as {
    ($($type:ty => $name:literal,)*) => {$(
        impl TS for $type {
            type WithoutGenerics = Self;
            type OptionInnerType = Self;

            fn name(_: &Config) -> String {
                $name.into()
            }

            fn inline(_: &Config) -> String {
                $name.into()
            }
        }
    )*};
}

described_as! {
    // A browser receives the first, and Node.js a `Buffer`, which is the second.
    Binary => "ArrayBuffer | Uint8Array",
    Payload => "unknown",
    Value => "unknown",
}
