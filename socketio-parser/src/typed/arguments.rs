//! Which values may be sent as an event's declared arguments.

use alloc::{string::String, vec::Vec};

use serde::Serialize;

use crate::args::IntoArgs;

/// What can be sent where a `T` is declared: a `T` or a reference to one, a `&str` for a `String`,
/// and a slice for a `Vec`.
#[diagnostic::on_unimplemented(
    message = "the event declares `{T}` here, not `{Self}`",
    label = "expected `{T}`, or a reference to one"
)]
pub trait ArgFor<T>: Serialize {}

#[diagnostic::do_not_recommend]
impl<T: Serialize> ArgFor<T> for T {}

#[diagnostic::do_not_recommend]
impl<T: Serialize> ArgFor<T> for &T {}

#[diagnostic::do_not_recommend]
impl ArgFor<String> for &str {}

#[diagnostic::do_not_recommend]
impl<T: Serialize> ArgFor<Vec<T>> for &[T] {}

/// What can be sent as the declared arguments `A`: a tuple with an [`ArgFor`] each, or a reference
/// if there is just one.
#[diagnostic::on_unimplemented(
    message = "the event declares the arguments `{A}`, not `{Self}`",
    label = "expected a tuple like `{A}`",
    note = "one argument is `(value,)` or `&value`, and none is `()`"
)]
pub trait ArgsFor<A>: IntoArgs {}

impl<'a, T, U: Serialize + ?Sized> ArgsFor<(T,)> for &'a U where &'a U: ArgFor<T> {}

macro_rules! tuple {
    ($($declared:ident $given:ident),*) => {
        impl<$($declared, $given: ArgFor<$declared>),*> ArgsFor<($($declared,)*)> for ($($given,)*) {}
    };
}

tuple!();
tuple!(A S);
tuple!(A S, B T);
tuple!(A S, B T, C U);
tuple!(A S, B T, C U, D V);
tuple!(A S, B T, C U, D V, E W);
tuple!(A S, B T, C U, D V, E W, F X);
tuple!(A S, B T, C U, D V, E W, F X, G Y);
tuple!(A S, B T, C U, D V, E W, F X, G Y, H Z);
