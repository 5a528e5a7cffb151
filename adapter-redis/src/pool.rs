//! One connection to each Redis master.
//!
//! The `redis` crate's cluster client reconnects by itself, and would hide that messages were
//! missed. Here any fault ends the whole pool, and its owner starts again.

use std::sync::Arc;

use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, PushInfo, PushKind, Value, cmd};
use tokio::sync::watch;

use crate::error::Error;
use crate::options::Options;
use crate::topology::{Topology, config, open, query};

/// Clones share the connections, which close with the last.
#[derive(Clone)]
pub(crate) struct Pool {
    connections: Vec<MultiplexedConnection>,
    is_lost: watch::Sender<bool>,
}

impl Pool {
    /// `receive` gets what Redis sends unasked, and returns whether all is well.
    pub(crate) async fn open(
        options: &Options,
        topology: &Topology,
        receive: impl Fn(PushInfo) -> bool + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (is_lost, receive) = (watch::Sender::new(false), Arc::new(receive));
        let mut connections = Vec::new();
        for master in &topology.masters {
            let (is_lost, receive) = (is_lost.clone(), receive.clone());
            let config = config(options).set_push_sender(move |push: PushInfo| {
                if push.kind == PushKind::Disconnection || !receive(push) {
                    is_lost.send_replace(true);
                }
                Ok::<(), ()>(())
            });
            connections.push(open(master, config).await?);
        }
        Ok(Self {
            connections,
            is_lost,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.connections.len()
    }

    pub(crate) fn is_lost(&self) -> bool {
        *self.is_lost.borrow()
    }

    pub(crate) async fn query<T: FromRedisValue>(
        &mut self,
        master: usize,
        command: &Cmd,
    ) -> Result<T, Error> {
        query(&mut self.connections[master], command).await
    }

    /// Runs commands in order, each on its master, and gives their answers. Neighbours for one
    /// master go in one write.
    pub(crate) async fn run(&mut self, commands: Vec<(usize, Cmd)>) -> Result<Vec<Value>, Error> {
        self.run_some_optional(commands, &[]).await
    }

    /// Like [`run`](Self::run). A command at one of the `optional` indices that Redis will never
    /// take is logged and answers nil, since trying it again would hold up all the rest.
    pub(crate) async fn run_some_optional(
        &mut self,
        commands: Vec<(usize, Cmd)>,
        optional: &[usize],
    ) -> Result<Vec<Value>, Error> {
        let mut answers = Vec::with_capacity(commands.len());
        let mut commands = commands.into_iter().peekable();
        while let Some(&(master, _)) = commands.peek() {
            let mut pipeline = redis::pipe();
            while let Some((_, command)) = commands.next_if(|(next, _)| *next == master) {
                pipeline.add_command(command);
            }
            let run = self.connections[master].send_packed_commands(&pipeline, 0, pipeline.len());
            answers.extend(run.await.map_err(Error::redis)?);
        }
        let check = |(index, answer): (usize, Value)| match answer.extract_error() {
            Err(error)
                if optional.contains(&index)
                    && matches!(error.code(), Some("NOPERM" | "WRONGTYPE")) =>
            {
                tracing::warn!(%error, "Redis refuses a command, which is skipped");
                Ok(Value::Nil)
            }
            answer => answer.map_err(Error::redis),
        };
        answers.into_iter().enumerate().map(check).collect()
    }

    /// Runs `SUNSUBSCRIBE`s. `redis` takes their confirmations for news of a moved slot, and not
    /// for answers, so a `PING` behind them gives the one answer that is awaited.
    pub(crate) async fn run_unanswered(
        &mut self,
        master: usize,
        commands: Vec<Cmd>,
    ) -> Result<(), Error> {
        let mut pipeline = redis::pipe();
        for command in commands.into_iter().chain([cmd("PING")]) {
            pipeline.add_command(command);
        }
        let answers = self.connections[master]
            .send_packed_commands(&pipeline, 0, 1)
            .await;
        let answer = answers.and_then(|answers| Value::Array(answers).extract_error());
        answer.map(drop).map_err(Error::redis)
    }

    /// Pings every master until one fails or a connection is lost.
    pub(crate) async fn watch(mut self, options: &Options) -> Error {
        let mut is_lost = self.is_lost.subscribe();
        loop {
            let lost = is_lost.wait_for(|is_lost| *is_lost);
            if tokio::time::timeout(options.timeout / 2, lost)
                .await
                .is_ok()
            {
                return Error::Connection("the connection or a subscription was ended".into());
            }
            let pings = (0..self.len()).map(|master| (master, cmd("PING")));
            if let Err(error) = self.run(pings.collect()).await {
                return error;
            }
        }
    }
}
