//! Finds out the topology: from a lone Redis, from a server of a Redis Cluster, or from a sentinel.

use redis::{Value, cmd};

use crate::address::Address;
use crate::answer::field;
use crate::connection::Connection;
use crate::error::Error;
use crate::options::Options;
use crate::topology::Topology;

pub(crate) struct Discovery {
    /// The servers of the builder's URL and of its `seed` calls.
    seeds: Vec<Address>,
    /// The other servers of the Redis Cluster, or the other sentinels.
    learned: Vec<Address>,
    /// The servers that were tried since the last success, the latest last. The next attempt tries
    /// them after the others, so that one that hangs cannot use up the time of every attempt.
    asked: Vec<Address>,
    /// The server that answered last, and the connection to it. The address keeps the primary's
    /// credentials even for a sentinel, since the primary's address is derived from it.
    source: Option<(Address, Connection)>,
}

impl Discovery {
    pub(crate) fn new(options: &Options) -> Result<Self, Error> {
        let seeds = options.urls.iter().map(|url| Address::parse(options, url));
        Ok(Self {
            seeds: seeds.collect::<Result<_, _>>()?,
            learned: Vec::new(),
            asked: Vec::new(),
            source: None,
        })
    }

    /// Asks the server that answered last for the topology, or else each known server until one
    /// answers. `working` is the topology in use, if it has shown no fault. A primary that a
    /// sentinel names is checked to be one, unless it is the primary of `working`.
    pub(crate) async fn run(
        &mut self,
        options: &Options,
        working: Option<&Topology>,
    ) -> Result<Topology, Error> {
        if let Some((address, connection)) = self.source.take() {
            self.note_asked(&address);
            if let Ok(topology) = self.ask(options, address, connection, working).await {
                self.asked.clear();
                return Ok(topology);
            }
        }
        let learned = self.learned.iter().filter(|it| !self.seeds.contains(it));
        let mut candidates: Vec<_> = self.seeds.iter().chain(learned).cloned().collect();
        candidates.sort_by_key(|it| self.asked.iter().position(|asked| asked == it));
        let mut outcome = Err(Error::Config("there is no URL".into()));
        for address in candidates {
            self.note_asked(&address);
            outcome = match open(options, &address).await {
                Ok(connection) => self.ask(options, address, connection, working).await,
                Err(error) => Err(error),
            };
            if outcome.is_ok() {
                self.asked.clear();
                break;
            }
        }
        outcome
    }

    fn note_asked(&mut self, address: &Address) {
        self.asked.retain(|it| it != address);
        self.asked.push(address.clone());
    }

    async fn ask(
        &mut self,
        options: &Options,
        address: Address,
        connection: Connection,
        working: Option<&Topology>,
    ) -> Result<Topology, Error> {
        let topology = match &options.sentinel {
            Some(name) => {
                let topology = Topology::single(ask_sentinel(&address, &connection, name).await?);
                if working != Some(&topology) {
                    // A sentinel that is cut off from the others still names the old primary.
                    let primary = &topology.servers[0].address;
                    let primary = Connection::open(primary, options.timeout, None).await?;
                    if primary.hello().await?.is_replica {
                        return Err(Error::replica(primary.address()));
                    }
                    let others = other_sentinels(&address, &connection, name).await;
                    self.learned = others.unwrap_or_default();
                }
                topology
            }
            None => {
                let topology = ask_redis(&connection).await?;
                if !topology.is_cluster() {
                    return Ok(topology);
                }
                self.learned = topology
                    .servers
                    .iter()
                    .map(|it| it.address.clone())
                    .collect();
                topology
            }
        };
        self.source = Some((address, connection));
        Ok(topology)
    }
}

async fn open(options: &Options, address: &Address) -> Result<Connection, Error> {
    let open = async |address: &Address| Connection::open(address, options.timeout, None).await;
    if options.sentinel.is_none() {
        return open(address).await;
    }
    let own = &options.sentinel_credentials;
    match open(&address.as_sentinel(own)).await {
        // Sentinels often share the primary's password, so that is tried if they were given none.
        Err(Error::Auth(_)) if own.password.is_none() => {
            open(&address.as_sentinel(&address.credentials())).await
        }
        outcome => outcome,
    }
}

async fn ask_redis(connection: &Connection) -> Result<Topology, Error> {
    let (address, hello) = (connection.address(), connection.hello().await?);
    if hello.is_sentinel {
        let advice = "give the primary's name with `sentinel`";
        return Err(Error::Config(format!("{address} is a sentinel: {advice}")));
    }
    // A proxy in front of a Redis Cluster may have slots without saying that it is one.
    let slots: Vec<Vec<Value>> = match connection.query(cmd("CLUSTER").arg("SLOTS")).await {
        Ok(slots) => slots,
        Err(Error::Command(_)) if !hello.is_cluster && hello.is_replica => {
            return Err(Error::replica(address));
        }
        Err(Error::Command(_)) if !hello.is_cluster => {
            return Ok(Topology::single(address.clone()));
        }
        Err(error) => return Err(error),
    };
    let shards: Vec<Value> = match connection.query(cmd("CLUSTER").arg("SHARDS")).await {
        Err(Error::Command(_)) => Vec::new(),
        shards => shards?,
    };
    Topology::cluster(address, &slots, &shards)
        .ok_or_else(|| Error::Command("the Redis Cluster has no slots".into()))
}

async fn ask_sentinel(
    address: &Address,
    connection: &Connection,
    name: &str,
) -> Result<Address, Error> {
    let question = cmd("SENTINEL")
        .arg(("GET-MASTER-ADDR-BY-NAME", name))
        .take();
    let primary: Option<(String, u16)> = connection.query(&question).await?;
    let unknown = || Error::Config(format!("the sentinel {address} has no primary `{name}`"));
    let (host, port) = primary.ok_or_else(unknown)?;
    Ok(address.at(&host, port))
}

async fn other_sentinels(
    address: &Address,
    connection: &Connection,
    name: &str,
) -> Result<Vec<Address>, Error> {
    let others: Vec<Value> = connection
        .query(cmd("SENTINEL").arg(("SENTINELS", name)))
        .await?;
    let locate = |it| Some(address.at(&field::<String>(it, "ip")?, field(it, "port")?));
    Ok(others
        .iter()
        .filter_map(locate)
        .chain([address.clone()])
        .collect())
}
