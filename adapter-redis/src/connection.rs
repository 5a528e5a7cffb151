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

/// The most commands in one write. All their answers share one timeout, so a longer pipeline could
/// time out on a healthy server.
const MAX_PIPELINE: usize = 1024;

/// Is called, on the connection's own task, with each message that Redis pushes.
pub(crate) type Receiver = Arc<dyn Fn(PushInfo) + Send + Sync>;

/// Clones share one TCP connection, which closes when the last is dropped.
#[derive(Clone)]
pub(crate) struct Connection {
    redis: MultiplexedConnection,
    state: Arc<State>,
}

struct State {
    id: u64,
    address: Address,
    timeout: Duration,
    /// Why the connection was lost or closed. `None` while it works.
    loss: watch::Sender<Option<Error>>,
    endings: Mutex<Endings>,
    /// Notified each time Redis confirms an `UNSUBSCRIBE`: see `skip_pending_answers`.
    unsubscribed: Notify,
    /// Held by `hello` and by `leave_shard_channels`. After a refused `SUNSUBSCRIBE` the answers
    /// are out of step with the commands, and a ping sent then would get the wrong one.
    exclusive: tokio::sync::Mutex<()>,
}

/// Tells apart the two causes of Redis's `sunsubscribe` push: our own `SUNSUBSCRIBE`, and a channel
/// whose slot has moved to another server.
#[derive(Default)]
struct Endings {
    /// The channels that we are leaving, and whose confirmation has not come yet.
    asked: BTreeSet<Arc<str>>,
    /// The channels that Redis has ended by itself, and that must be subscribed to elsewhere.
    unasked: BTreeSet<Arc<str>>,
}

/// What a server's answer to `HELLO` says about its role.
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

    /// Unique in the process, so a changed id shows that a connection was replaced.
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

    /// Marks the connection as lost, so that `check` fails and its pushed messages are no longer
    /// delivered. Returns `error`, for the caller to pass on.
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

    /// Sends a `SUNSUBSCRIBE` for each name, and returns the first refusal if there is one. Further
    /// answers are then still on their way, and the caller must skip them.
    ///
    /// The `redis` crate treats the confirmation of a `SUNSUBSCRIBE` as a push and a refusal as an
    /// answer, so the number of answers is not known in advance. A `HELLO` follows the commands and
    /// one answer is awaited: the `HELLO`'s if none was refused.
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

    /// Waits until the answers that `send_sunsubscribes` left unread have come, which the `redis`
    /// crate discards. It sends an `UNSUBSCRIBE` from no real channel: that confirmation comes
    /// after all of them, and reaches `is_news` as a push even if a stale answer was taken for it.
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

    /// Handles the pushes that are about the connection: its end, and confirmed unsubscriptions.
    /// Returns whether to pass the push on to the `Receiver`.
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
            // A closed connection's subscriptions are made again on another, so passing on its
            // messages too would deliver them twice.
            _ => return self.loss.borrow().is_none(),
        }
        false
    }
}

fn hello() -> Cmd {
    cmd("HELLO").arg(3).take()
}

/// Reads the answer to `command` as a `T`. The error for a refusal names the command.
pub(crate) fn convert<T: FromRedisValue>(command: &Cmd, answer: Answer) -> Result<T, Error> {
    let value = answer.map_err(|refusal| Error::refused(command, &refusal))?;
    T::from_redis_value(value).map_err(|_| Error::of_command(command, "the answer makes no sense"))
}
