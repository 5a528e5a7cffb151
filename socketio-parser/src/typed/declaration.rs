//! An event's name, direction, arguments and reply.

use core::{fmt, marker::PhantomData};

/// Declares that an event has no reply.
#[derive(Debug)]
pub enum NoAck {}

/// Declares that an event is answered with a `T`. Only its type is used.
#[derive(Debug)]
pub struct Returns<T>(PhantomData<fn() -> T>);

/// Cannot be named outside this crate, so neither can a trait that requires it be implemented.
#[allow(unreachable_pub)]
pub trait Sealed {}

impl<T> Sealed for Returns<T> {}
impl<T, E> Sealed for Result<T, E> {}
impl<A, R> Sealed for ToServer<A, R> {}
impl<A, R> Sealed for ToClient<A, R> {}

macro_rules! declaration {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<A, R = NoAck> {
            name: &'static str,
            types: PhantomData<fn() -> (A, R)>,
        }

        impl<A, R> $name<A, R> {
            /// The event that has this name on the wire.
            pub const fn new(name: &'static str) -> Self {
                Self { name, types: PhantomData }
            }

            /// Its name on the wire.
            pub const fn name(&self) -> &'static str {
                self.name
            }
        }

        impl<A, R> Clone for $name<A, R> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<A, R> Copy for $name<A, R> {}

        impl<A, R> fmt::Debug for $name<A, R> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.name).finish()
            }
        }
    };
}

declaration! {
    /// An event that clients send to the server.
    ///
    /// `A` is the tuple of its arguments, up to eight. `R` is its reply: [`NoAck`], [`Returns<T>`],
    /// or a `Result<T, E>` whose error reaches the client in an [`AckFormat`](super::AckFormat).
    ToServer
}

declaration! {
    /// An event that the server sends to clients.
    ///
    /// `A` is the tuple of its arguments, up to eight. `R` is its reply: [`NoAck`] or [`Returns<T>`].
    ToClient
}
