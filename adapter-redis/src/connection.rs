//! One connection to one Redis server.
//!
//! It never reconnects. The `redis` crate's cluster and Sentinel clients do, and would hide that
//! messages were missed.

use std::collections::BTreeSet;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Cmd, FromRedisValue, PushInfo, PushKind, Value, cmd};
use tokio::sync::{Notify, watch};

use crate::address::Address;
use crate::answer::{self, Answer, field};
use crate::error::Error;
use crate::lock;

/// How many commands go in one write, which has one timeout.
const MAX_PIPELINE: usize = 1024;

/// Takes what Redis sends unasked, on the connection's own task.
pub(crate) type Receiver = Arc<dyn Fn(PushInfo) + Send + Sync>;

/// Clones share it, and it closes with the last.
#[derive(Clone)]
pub(crate) struct Connection {
    redis: MultiplexedConnection,
    state: Arc<State>,
}

struct State {
    id: u64,
    address: Address,
    timeout: Duration,
    /// Why it is no longer used.
    loss: watch::Sender<Option<Error>>,
    endings: Mutex<Endings>,
    /// Is told of each confirmed `UNSUBSCRIBE`.
    unsubscribed: Notify,
    /// Keeps pings out while the answers may not match the commands.
    exclusive: tokio::sync::Mutex<()>,
}

/// Redis says `sunsubscribe` both when it is asked to, and when a channel's slot has moved away.
#[derive(Default)]
struct Endings {
    asked: BTreeSet<Arc<str>>,
    unasked: BTreeSet<Arc<str>>,
}

/// What a server says it is.
pub(crate) struct Hello {
    pub(crate) is_cluster: bool,
    pub(crate) is_sentinel: bool,
    pub(crate) is_replica: bool,
}

impl Connection {
    pub(crate) async fn open(
        address: &Address,
        timeout: Duration,
        receiver: Option<Receiver>,
    ) -> Result<Self, Error> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let state = Arc::new(State {
            id: LAST_ID.fetch_add(1, Ordering::Relaxed),
            address: address.clone(),
            timeout,
            loss: watch::Sender::new(None),
            endings: Mutex::default(),
            unsubscribed: Notify::new(),
            exclusive: tokio::sync::Mutex::new(()),
        });
        let shared = state.clone();
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(timeout))
            .set_response_timeout(Some(timeout))
            .set_push_sender(move |push: PushInfo| {
                if shared.is_news(&push)
                    && let Some(receiver) = &receiver
                {
                    receiver(push);
                }
                Ok::<(), ()>(())
            });
        let client = address.client()?;
        let opened = client.get_multiplexed_async_connection_with_config(&config);
        let redis = opened.await.map_err(|error| Error::redis(address, error))?;
        Ok(Self { redis, state })
    }

    /// No other connection has it.
    pub(crate) fn id(&self) -> u64 {
        self.state.id
    }

    pub(crate) fn address(&self) -> &Address {
        &self.state.address
    }

    /// Fails once it is lost or closed.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.state.loss.borrow().clone().map_or(Ok(()), Err)
    }

    /// Resolves when [`check`](Self::check) begins to fail.
    pub(crate) async fn lost(&self) {
        let _ = self.state.loss.subscribe().wait_for(Option::is_some).await;
    }

    /// Stops its use, and the delivery of its messages. Gives the error back.
    pub(crate) fn close(&self, error: Error) -> Error {
        self.state.close(error.clone());
        error
    }

    /// Runs commands in order, and gives an answer for each. An error closes the connection, and
    /// any of them may then have been carried out.
    pub(crate) async fn run(&self, commands: Vec<Cmd>) -> Result<Vec<Answer>, Error> {
        self.run_blocking(commands, Duration::ZERO).await
    }

    /// Like [`run`](Self::run), for commands that may take `wait` longer.
    pub(crate) async fn run_blocking(
        &self,
        commands: Vec<Cmd>,
        wait: Duration,
    ) -> Result<Vec<Answer>, Error> {
        let (mut answers, mut commands) = (Vec::new(), commands.into_iter());
        while commands.len() > 0 {
            let count = commands.len().min(MAX_PIPELINE);
            let values = self
                .send(commands.by_ref().take(count), count, wait)
                .await?;
            answers.extend(values.into_iter().map(answer::from_value));
        }
        Ok(answers)
    }

    /// Runs one command. The error for a refusal names it.
    pub(crate) async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        let answer = self.run(vec![command.clone()]).await?.pop();
        convert(command, answer.unwrap_or(Ok(Value::Nil)))
    }

    /// Serves as the ping. Unlike `PING`, `HELLO` needs no permission, is answered after a failed
    /// save, and tells the role. A server that refuses it is alive, and is taken for a primary.
    pub(crate) async fn hello(&self) -> Result<Hello, Error> {
        let _exclusive = self.state.exclusive.lock().await;
        let answer = self.run(vec![hello()]).await?.pop();
        let map = answer.and_then(Result::ok).unwrap_or(Value::Nil);
        let is = |name, value: &str| field::<String>(&map, name).is_some_and(|it| it == value);
        Ok(Hello {
            is_cluster: is("mode", "cluster"),
            is_sentinel: is("mode", "sentinel"),
            is_replica: is("role", "replica"),
        })
    }

    /// Ends sharded subscriptions. If one cannot be ended, it closes the connection.
    pub(crate) async fn leave_shard_channels(&self, names: &[Arc<str>]) -> Result<(), Error> {
        let _exclusive = self.state.exclusive.lock().await;
        for names in names.chunks(MAX_PIPELINE) {
            lock(&self.state.endings).asked = names.iter().cloned().collect();
            if self.send_sunsubscribes(names).await?.is_err() {
                self.skip_pending_answers().await?;
            }
            // One whose slot had moved away is refused with `MOVED`, but has ended all the same.
            let mut endings = lock(&self.state.endings);
            let remains = !endings.asked.is_subset(&endings.unasked);
            endings.asked.clear();
            for name in names {
                endings.unasked.remove(name);
            }
            if remains {
                return Err(self.close(Error::Command("SUNSUBSCRIBE was refused".into())));
            }
        }
        Ok(())
    }

    /// Gives the first refusal, after which further answers are still on their way.
    ///
    /// `redis` does not take the confirmation of a `SUNSUBSCRIBE` for an answer, though it takes a
    /// refusal for one. So one answer is awaited: that of a `HELLO` behind them, if all goes well.
    pub(crate) async fn send_sunsubscribes(&self, names: &[Arc<str>]) -> Result<Answer, Error> {
        let leave = |name: &Arc<str>| cmd("SUNSUBSCRIBE").arg(&**name).take();
        let commands: Vec<_> = names.iter().map(leave).chain([hello()]).collect();
        let first = self.send(commands, 1, Duration::ZERO).await?.pop();
        Ok(answer::from_value(first.unwrap_or(Value::Nil)))
    }

    /// The sharded channels whose subscriptions Redis has ended by itself.
    pub(crate) fn take_ended_channels(&self) -> BTreeSet<Arc<str>> {
        mem::take(&mut lock(&self.state.endings).unasked)
    }

    /// `redis` discards answers that nobody awaits. The confirmation of an `UNSUBSCRIBE` comes
    /// behind them all, and is seen whether it is awaited or not.
    async fn skip_pending_answers(&self) -> Result<(), Error> {
        let confirmed = self.state.unsubscribed.notified();
        self.run(vec![cmd("UNSUBSCRIBE").arg("").take()]).await?;
        let waited = tokio::time::timeout(self.state.timeout, confirmed).await;
        waited.map_err(|_| self.close(Error::Command("UNSUBSCRIBE was not confirmed".into())))
    }

    async fn send(
        &self,
        commands: impl IntoIterator<Item = Cmd>,
        answers: usize,
        wait: Duration,
    ) -> Result<Vec<Value>, Error> {
        let (mut redis, mut pipeline) = (self.redis.clone(), redis::pipe());
        redis.set_response_timeout(self.state.timeout + wait);
        for command in commands {
            pipeline.add_command(command);
        }
        let values = redis.send_packed_commands(&pipeline, 0, answers).await;
        values.map_err(|error| self.close(Error::redis(self.address(), error)))
    }
}

impl State {
    fn close(&self, error: Error) {
        self.loss.send_modify(|loss| _ = loss.get_or_insert(error));
    }

    /// Notes what concerns the connection itself. Gives whether the receiver must hear of it.
    fn is_news(&self, push: &PushInfo) -> bool {
        match push.kind {
            PushKind::Disconnection => {
                let address = &self.address;
                self.close(Error::Connection(format!(
                    "{address}: the connection was ended"
                )));
            }
            PushKind::Unsubscribe => self.unsubscribed.notify_waiters(),
            PushKind::SUnsubscribe => {
                let name = push.data.first().map(String::from_redis_value_ref);
                let name: Arc<str> = name.and_then(Result::ok).unwrap_or_default().into();
                let mut endings = lock(&self.endings);
                return !endings.asked.remove(&name) && endings.unasked.insert(name);
            }
            // Once it is closed, another connection brings the same messages.
            _ => return self.loss.borrow().is_none(),
        }
        false
    }
}

fn hello() -> Cmd {
    cmd("HELLO").arg(3).take()
}

/// The value of an answer to `command`.
pub(crate) fn convert<T: FromRedisValue>(command: &Cmd, answer: Answer) -> Result<T, Error> {
    let value = answer.map_err(|refusal| Error::refused(command, &refusal))?;
    T::from_redis_value(value).map_err(|_| Error::of_command(command, "the answer makes no sense"))
}
