//! Reads each value that a client may have chosen by itself, so that a bad one costs no other.

use crate::{Payload, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use super::error::Undecodable;

/// Twice what a client may send by default, since applications wrap what they pass on. Node.js
/// accepts any depth, but reading a value as a recursive type takes stack for each level.
const MAX_DEPTH: usize = 256;

/// Fails if the value nests too deep to be read safely.
pub fn limit_depth(value: Payload) -> Result<Payload, Undecodable> {
    // Each level takes two brackets, which spares most values the scan.
    if value.size() > 2 * MAX_DEPTH && value.depth() > MAX_DEPTH {
        return Err(Undecodable(format!("it nests deeper than {MAX_DEPTH}")));
    }
    Ok(value)
}

/// `None` for a value that is too deep or is no `T`. Node.js takes any value for a room's name,
/// and its applications put what they like in a handshake.
#[derive(Serialize)]
#[serde(transparent)]
pub(super) struct Lenient<T>(pub(super) Option<T>);

impl<T> Lenient<T> {
    pub(super) fn new(value: T) -> Self {
        Self(Some(value))
    }

    pub(super) fn is_none(&self) -> bool {
        self.0.is_none()
    }
}

impl<T> Default for Lenient<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Lenient<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = limit_depth(Payload::deserialize(deserializer)?);
        let value = value.map_err(|error| error.log_value()).ok();
        Ok(Self(value.and_then(|it| it.lossy().decode().ok())))
    }
}

impl Lenient<Value> {
    /// As JavaScript's `if` takes it.
    pub(super) fn is_truthy(&self) -> bool {
        match &self.0 {
            None | Some(Value::Null | Value::Bool(false)) => false,
            Some(Value::String(text)) => !text.is_empty(),
            Some(Value::Number(number)) => number.as_f64() != Some(0.0),
            Some(_) => true,
        }
    }

    /// A number, or a string that holds one, which is what `setTimeout` takes.
    pub(super) fn to_number(&self) -> Option<f64> {
        match self.0.as_ref()? {
            Value::String(text) => text.trim().parse().ok(),
            Value::Number(number) => number.as_f64(),
            _ => None,
        }
    }
}

pub(super) fn lenient_list<T: Clone>(values: &[T]) -> Vec<Lenient<T>> {
    values.iter().cloned().map(Lenient::new).collect()
}

pub(super) fn readable<T>(values: Vec<Lenient<T>>) -> Vec<T> {
    values.into_iter().filter_map(|value| value.0).collect()
}
