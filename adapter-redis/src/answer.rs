//! Reading Redis's answers: maps, refusals and redirections.

use redis::{FromRedisValue, ServerError, Value};

use crate::address::Address;

/// How many `MOVED` and `ASK` redirections are followed without a pause. More than that means that
/// the Redis Cluster's servers disagree about the slot, and need time.
pub(crate) const MAX_REDIRECTS: usize = 5;

/// A value, or Redis's refusal of one command. The connection is fine in both cases.
pub(crate) type Answer = Result<Value, ServerError>;

pub(crate) fn from_value(value: Value) -> Answer {
    match value {
        Value::ServerError(refusal) => Err(refusal),
        value => Ok(value),
    }
}

/// The field `name` of a map that Redis sent. `None` if it is missing or is no `T`.
pub(crate) fn field<T: FromRedisValue>(map: &Value, name: &str) -> Option<T> {
    let is_named = |key: &Value| String::from_redis_value_ref(key).is_ok_and(|key| key == name);
    let (_, value) = map.as_map_iter()?.find(|(key, _)| is_named(key))?;
    T::from_redis_value_ref(value).ok()
}

/// Whether the same command may succeed later: the refusal is due to Redis's state, such as
/// loading, failing over or full memory, and not to the command or the user's permissions.
pub(crate) fn is_temporary(refusal: &ServerError) -> bool {
    matches!(
        refusal.code(),
        "ASK"
            | "BUSY"
            | "CLUSTERDOWN"
            | "LOADING"
            | "MASTERDOWN"
            | "MISCONF"
            | "MOVED"
            | "NOREPLICAS"
            | "OOM"
            | "READONLY"
            | "TRYAGAIN"
    )
}

/// A `MOVED` or `ASK` refusal, which names the server that the command belongs on.
pub(crate) struct Redirect {
    pub(crate) slot: u16,
    pub(crate) to: Address,
    /// For `ASK`: the slot is still being moved, so only this command goes to `to`, after an
    /// `ASKING`.
    pub(crate) is_ask: bool,
}

impl Redirect {
    pub(crate) fn parse(refusal: &ServerError, from: &Address) -> Option<Self> {
        let is_ask = match refusal.code() {
            "ASK" => true,
            "MOVED" => false,
            _ => return None,
        };
        let (slot, server) = refusal.details()?.split_once(' ')?;
        let (host, port) = server.rsplit_once(':')?;
        Some(Self {
            slot: slot.parse().ok()?,
            to: from.at(host, port.parse().ok()?),
            is_ask,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::{Mode, Options};

    #[test]
    fn a_redirection_may_name_any_kind_of_host_or_none() {
        let options = Options::new(String::new(), Mode::Sharded);
        let from = Address::parse(&options, "redis://old:1").unwrap();
        let parse = |line: &str| {
            let answer = redis::parse_redis_value(format!("-{line}\r\n").as_bytes());
            let redirect = Redirect::parse(&from_value(answer.unwrap()).unwrap_err(), &from)?;
            Some(format!(
                "{} {} {}",
                redirect.slot, redirect.to, redirect.is_ask
            ))
        };
        assert_eq!(parse("MOVED 7 new:2").unwrap(), "7 new:2 false");
        assert_eq!(parse("ASK 7 ::1:2").unwrap(), "7 ::1:2 true");
        assert_eq!(parse("MOVED 7 :2").unwrap(), "7 old:2 false");
        assert_eq!([parse("MOVED 7"), parse("ERR 7 new:2")], [None, None]);
    }
}
