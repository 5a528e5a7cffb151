//! Reading an error together with its sources.

use std::error::Error;
use std::iter;

fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| error.source())
}

/// The first error of this type among an error and its sources.
pub(super) fn find<'a, E: Error + 'static>(error: &'a (dyn Error + 'static)) -> Option<&'a E> {
    chain(error).find_map(|error| error.downcast_ref())
}

/// An error and its sources in one line: hyper's errors say little by themselves.
pub(super) fn describe(error: &(dyn Error + 'static)) -> String {
    let parts: Vec<_> = chain(error).map(ToString::to_string).collect();
    parts.join(": ")
}
