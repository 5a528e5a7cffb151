//! Which Redis servers there are, and which of them has which key.

use std::collections::BTreeMap;

use redis::{FromRedisValue, Value};

use crate::address::Address;
use crate::answer::field;

const SLOTS: u16 = 16_384;

/// Where a command must go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Route {
    /// To the only server, or to any of a Redis Cluster.
    Any,
    /// To the master of this slot.
    Slot(u16),
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Server {
    pub(crate) address: Address,
    /// The server that it replicates, or its own address.
    pub(crate) master: Address,
    /// Whether the Redis Cluster has marked it as failed.
    pub(crate) is_failed: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Topology {
    /// The masters come first. Without a Redis Cluster, there is only the primary.
    pub(crate) servers: Vec<Server>,
    /// The first and last slot of each range, and its master, in order.
    ranges: Vec<(u16, u16, Address)>,
}

impl Topology {
    pub(crate) fn single(address: Address) -> Self {
        let server = Server {
            master: address.clone(),
            address,
            is_failed: false,
        };
        Self {
            servers: vec![server],
            ranges: Vec::new(),
        }
    }

    /// Builds it from `source`'s answers to `CLUSTER SLOTS` and `CLUSTER SHARDS`. `shards` adds the
    /// servers' health, masters without slots and new replicas; it is empty if that command was
    /// refused. `None` if no slot has a master.
    pub(crate) fn cluster(
        source: &Address,
        slots: &[Vec<Value>],
        shards: &[Value],
    ) -> Option<Self> {
        let (mut servers, mut ranges) = (BTreeMap::new(), Vec::new());
        for range in slots {
            let [Value::Int(first), Value::Int(last), holders @ ..] = &range[..] else {
                continue;
            };
            let holders: Vec<_> = holders.iter().map_while(|it| holder(source, it)).collect();
            let (_, master) = holders.first()?.clone();
            ranges.push((
                (*first).try_into().ok()?,
                (*last).try_into().ok()?,
                master.clone(),
            ));
            for (id, address) in holders {
                add(&mut servers, id, address, &master);
            }
        }
        for shard in shards {
            add_shard(&mut servers, source, shard);
        }
        let mut servers: Vec<_> = servers.into_values().collect();
        servers.sort_by_key(|it| (it.master != it.address, it.address.clone()));
        servers.dedup_by(|one, other| one.address == other.address);
        ranges.sort_unstable();
        (!ranges.is_empty()).then_some(Self { servers, ranges })
    }

    pub(crate) fn is_cluster(&self) -> bool {
        !self.ranges.is_empty()
    }

    /// The route of a key or a sharded channel.
    pub(crate) fn route(&self, key: &str) -> Route {
        match self.is_cluster() {
            true => Route::Slot(slot(key)),
            false => Route::Any,
        }
    }

    pub(crate) fn master_of(&self, slot: u16) -> Option<&Address> {
        let range = self.ranges.partition_point(|&(_, last, _)| last < slot);
        let (first, _, master) = self.ranges.get(range)?;
        (*first <= slot).then_some(master)
    }

    pub(crate) fn server(&self, address: &Address) -> Option<&Server> {
        self.servers.iter().find(|it| it.address == *address)
    }
}

/// A key's slot, as the Redis Cluster specification defines it. If the key has a hash tag (text
/// between its first `{` and the next `}`), only that is hashed.
fn slot(key: &str) -> u16 {
    let tag = key
        .split_once('{')
        .and_then(|(_, rest)| rest.split_once('}'));
    let hashed = tag.map(|(tag, _)| tag).filter(|tag| !tag.is_empty());
    crc16::State::<crc16::XMODEM>::calculate(hashed.unwrap_or(key).as_bytes()) % SLOTS
}

/// The id and the address of one server in a range of `CLUSTER SLOTS`.
fn holder(source: &Address, holder: &Value) -> Option<(String, Address)> {
    let [host, Value::Int(port), rest @ ..] = holder.as_sequence()? else {
        return None;
    };
    let text = |value| String::from_redis_value_ref(value).ok();
    let address = source.at(&text(host).unwrap_or_default(), (*port).try_into().ok()?);
    let id = rest.first().and_then(text);
    Some((id.unwrap_or_else(|| address.to_string()), address))
}

/// Adds a server unless it is known. Servers are keyed by id, so that one with two addresses is not
/// counted twice.
fn add<'a>(
    servers: &'a mut BTreeMap<String, Server>,
    id: String,
    address: Address,
    master: &Address,
) -> &'a mut Server {
    servers.entry(id).or_insert_with(|| Server {
        address,
        master: master.clone(),
        is_failed: false,
    })
}

fn add_shard(servers: &mut BTreeMap<String, Server>, source: &Address, shard: &Value) {
    let text = |node: &Value, name| field::<String>(node, name).unwrap_or_default();
    let mut nodes: Vec<Value> = field(shard, "nodes").unwrap_or_default();
    nodes.sort_by_key(|node| text(node, "role") != "master");
    let mut master = None;
    for node in &nodes {
        let (plain, tls) = (field(node, "port"), field(node, "tls-port"));
        let Some(port) = tls.filter(|_| source.is_tls()).or(plain) else {
            continue;
        };
        let address = source.at(&text(node, "endpoint"), port);
        let of = master.clone().unwrap_or_else(|| address.clone());
        let server = add(servers, text(node, "id"), address, &of);
        server.is_failed = text(node, "health").starts_with("fail");
        master.get_or_insert_with(|| server.address.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::slot;

    #[test]
    fn keys_hash_to_the_slots_of_the_cluster_specification() {
        assert_eq!(slot("123456789"), 0x31C3);
        assert_eq!(slot("{123456789}.following"), 0x31C3);
        assert_eq!(slot("foo{{bar}}zap"), slot("{bar"));
        assert_ne!(slot("foo{}{bar}"), slot("bar"));
    }
}
