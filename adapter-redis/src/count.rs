//! Counts a namespace's nodes by their subscriptions, since Node.js servers send no heartbeats.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use redis::{Cmd, Value, cmd};
use socketio_tokio::parser::Namespace;

use crate::address::Address;
use crate::directory::Directory;
use crate::error::Error;
use crate::options::Mode;
use crate::pool::{Attempts, Pool};
use crate::topology::Route;

/// A count that is ready to run on a task of its own, so that no slow server holds up publishing.
pub(crate) struct Count {
    command: Cmd,
    servers: Vec<(Attempts, Role)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// The server that this node itself subscribes on.
    Own,
    Master,
    Replica,
    Failed,
}

impl Count {
    /// Picks the servers to ask. Each server of a Redis Cluster counts only its own subscribers,
    /// and a node can be on any that gets the channel's messages. That includes replicas: ioredis
    /// subscribes on them, and a failover turns a master into one. `own` is where this node
    /// subscribes.
    pub(crate) fn new(
        directory: &Directory,
        pool: &mut Pool,
        namespace: &Namespace,
        own: &Address,
    ) -> Self {
        let (options, topology) = (&directory.options, directory.topology());
        let channel = options.request_channel(namespace);
        let (verb, route) = match options.mode {
            Mode::Sharded => ("SHARDNUMSUB", topology.route(&channel)),
            _ => ("NUMSUB", Route::Any),
        };
        let masters = BTreeSet::from_iter(directory.candidates(route, None));
        let mut servers = vec![(pool.server(own), Role::Own)];
        for server in topology.servers.iter().filter(|it| it.address != *own) {
            let role = match (server.is_failed, server.master == server.address) {
                (true, _) => Role::Failed,
                (false, true) => Role::Master,
                (false, false) => Role::Replica,
            };
            if route == Route::Any
                || masters.contains(&server.master)
                || masters.contains(&server.address)
            {
                servers.push((pool.server(&server.address), role));
            }
        }
        let command = cmd("PUBSUB").arg((verb, channel)).take();
        Self { command, servers }
    }

    /// Returns the number of other nodes. It fails if a server that may have subscribers does not
    /// answer: with too low a count, a request would take some of the replies for all.
    pub(crate) async fn run(self) -> Result<usize, Error> {
        let counts = self
            .servers
            .into_iter()
            .map(|(server, role)| ask(&self.command, server, role));
        let nodes: Result<usize, _> = join_all(Vec::from_iter(counts)).await.into_iter().sum();
        // This node is one of the subscribers.
        Ok(nodes?.saturating_sub(1))
    }
}

async fn ask(command: &Cmd, server: Attempts, role: Role) -> Result<usize, Error> {
    let connection = match role {
        // A server that the Redis Cluster has given up is not worth waiting for.
        Role::Failed => server.current(),
        _ => server.connection().await,
    };
    let count = async { connection?.query::<(Value, usize)>(command).await };
    match (count.await, role) {
        (Ok((_, count)), _) => Ok(count),
        // A closed port shows that the server is not running, and so has no subscribers.
        (Err(error), Role::Master) if error.is_port_closed() => Ok(0),
        // Replicas may be closed to clients for good, so one that cannot be reached counts as empty.
        (Err(Error::Connection(_) | Error::Auth(_)), Role::Replica | Role::Failed) => Ok(0),
        (Err(error), _) => Err(error),
    }
}
