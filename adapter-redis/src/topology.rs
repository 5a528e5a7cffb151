//! Where the Redis masters are, which of them has which key, and how to reach one.

use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue,
    IntoConnectionInfo, ProtocolVersion, Value, cmd,
};

use crate::error::Error;
use crate::options::Options;

const SLOTS: u16 = 16_384;

/// Where the masters are. A lone Redis is one master with every slot.
#[derive(Clone)]
pub(crate) struct Topology {
    pub(crate) masters: Vec<Client>,
    /// The last slot of each range, and its master, in order.
    ranges: Vec<(u16, usize)>,
}

impl Topology {
    /// Asks the first node that answers: one of the URLs, or else one that was `known`.
    pub(crate) async fn discover(options: &Options, known: Option<&Self>) -> Result<Self, Error> {
        let seeds = options.urls.iter().map(|url| seed(options, url));
        let mut seeds = seeds.collect::<Result<Vec<_>, _>>()?;
        let known = known.filter(|known| known.masters.len() > 1);
        seeds.extend(known.iter().flat_map(|known| known.masters.clone()));
        let mut outcome = Err(Error::Config("there is no URL".into()));
        for seed in seeds {
            outcome = Self::ask(options, seed).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn ask(options: &Options, seed: Client) -> Result<Self, Error> {
        let mut connection = open(&seed, config(options)).await?;
        query::<()>(&mut connection, &cmd("PING")).await?;
        let slots: Vec<Vec<Value>> = match query(&mut connection, cmd("CLUSTER").arg("SLOTS")).await
        {
            Ok(slots) => slots,
            Err(Error::Command(_)) => {
                let (masters, ranges) = (vec![seed], vec![(SLOTS - 1, 0)]);
                return Ok(Self { masters, ranges });
            }
            Err(error) => return Err(error),
        };
        let mut slots: Vec<_> = slots.into_iter().filter_map(slot_range).collect();
        slots.sort_unstable();
        let (mut addresses, mut masters, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
        for (last, address) in slots {
            if !addresses.contains(&address) {
                masters.push(client(
                    options,
                    relocate(seed.get_connection_info(), &address),
                )?);
                addresses.push(address.clone());
            }
            ranges.extend(
                addresses
                    .iter()
                    .position(|it| *it == address)
                    .map(|at| (last, at)),
            );
        }
        match masters.is_empty() {
            true => Err(Error::Command("the Redis Cluster has no slots".into())),
            false => Ok(Self { masters, ranges }),
        }
    }

    pub(crate) fn master_of(&self, key: &str) -> usize {
        if self.masters.len() == 1 {
            return 0;
        }
        let slot = slot(key);
        let range = self.ranges.partition_point(|&(last, _)| last < slot);
        self.ranges.get(range).map_or(0, |&(_, master)| master)
    }

    /// A connection of its own to the master of `key`, for commands that take long.
    pub(crate) async fn dedicated(
        &self,
        options: &Options,
        key: &str,
    ) -> Result<MultiplexedConnection, Error> {
        open(&self.masters[self.master_of(key)], config(options)).await
    }
}

/// Only what is between the first braces counts, if there is anything.
fn slot(key: &str) -> u16 {
    let tag = key
        .split_once('{')
        .and_then(|(_, rest)| rest.split_once('}'));
    let hashed = tag.map(|(tag, _)| tag).filter(|tag| !tag.is_empty());
    crc16::State::<crc16::XMODEM>::calculate(hashed.unwrap_or(key).as_bytes()) % SLOTS
}

/// The last slot of one range of `CLUSTER SLOTS`, and its master's address.
fn slot_range(range: Vec<Value>) -> Option<(u16, (String, u16))> {
    let [_, Value::Int(last), Value::Array(master), ..] = &range[..] else {
        return None;
    };
    let [host, Value::Int(port), ..] = &master[..] else {
        return None;
    };
    let host = String::from_redis_value_ref(host).unwrap_or_default();
    Some(((*last).try_into().ok()?, (host, (*port).try_into().ok()?)))
}

/// The same credentials at another address. No host means the same one.
fn relocate(seed: &ConnectionInfo, (new_host, new_port): &(String, u16)) -> ConnectionInfo {
    let mut address = seed.addr().clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
        &mut address
    {
        *port = *new_port;
        if !new_host.is_empty() {
            host.clone_from(new_host);
        }
    }
    seed.clone().set_addr(address)
}

fn seed(options: &Options, url: &str) -> Result<Client, Error> {
    let info = url
        .into_connection_info()
        .map_err(|error| Error::Config(error.to_string()))?;
    // Only RESP3 brings sharded messages, and lets a subscriber be pinged like any connection.
    let mut settings = info
        .redis_settings()
        .clone()
        .set_protocol(ProtocolVersion::RESP3);
    if let Some(username) = &options.username {
        settings = settings.set_username(username);
    }
    if let Some(password) = &options.password {
        settings = settings.set_password(password);
    }
    let tcp = TcpSettings::default().set_nodelay(true);
    client(
        options,
        info.set_redis_settings(settings).set_tcp_settings(tcp),
    )
}

#[cfg_attr(not(feature = "tls"), expect(unused_variables))]
fn client(options: &Options, info: ConnectionInfo) -> Result<Client, Error> {
    let invalid = |error: redis::RedisError| Error::Config(error.to_string());
    #[cfg(feature = "tls")]
    {
        if matches!(info.addr(), ConnectionAddr::TcpTls { .. }) {
            // `redis` uses the process's provider, and panics if it cannot tell which that is.
            #[allow(deprecated, reason = "ring needs no C toolchain beyond a compiler")]
            let _ = rustls::crypto::ring::default_provider().install_default();
        }
        if let Some(certificates) = &options.certificates {
            return Client::build_with_tls(info, certificates.clone()).map_err(invalid);
        }
    }
    Client::open(info).map_err(invalid)
}

pub(crate) fn config(options: &Options) -> AsyncConnectionConfig {
    AsyncConnectionConfig::new()
        .set_connection_timeout(Some(options.timeout))
        .set_response_timeout(Some(options.timeout))
}

pub(crate) async fn open(
    client: &Client,
    config: AsyncConnectionConfig,
) -> Result<MultiplexedConnection, Error> {
    let opened = client.get_multiplexed_async_connection_with_config(&config);
    opened.await.map_err(|error| match Error::redis(error) {
        Error::Connection(cause) => {
            Error::Connection(format!("{}: {cause}", client.get_connection_info().addr()))
        }
        error => error,
    })
}

pub(crate) async fn query<T: FromRedisValue>(
    connection: &mut MultiplexedConnection,
    command: &Cmd,
) -> Result<T, Error> {
    command.query_async(connection).await.map_err(Error::redis)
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
