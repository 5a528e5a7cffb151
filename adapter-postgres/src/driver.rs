//! The adapter's task: serves one server through a session, and opens another when that one fails.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use socketio_tokio::server::cluster::{Command, DropCause, Input, Link, Message, Topic};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, sleep_until};
use tokio_postgres::Notification;

use crate::connection::{self, Connection};
use crate::database::{Database, quote};
use crate::error::Error;
use crate::incoming;
use crate::outgoing::{Outgoing, Publication};
use crate::peers::Peers;
use crate::session::Session;

/// The pause before reconnecting doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How many notifications are read at once. Each may bring a row of `max_message` bytes.
const READ_BATCH: usize = 16;

pub(crate) struct Driver {
    database: Database,
    link: Link,
    /// Shared by the halves that publish and that receive, which run in one task.
    peers: Mutex<Peers>,
    /// Tells the publishing half that another node's `Hello` needs an answer.
    greeted: Notify,
}

/// What the publishing half keeps from one session to the next.
#[derive(Default)]
struct PublishState {
    /// The channels to listen on, with how many namespaces share each.
    channels: BTreeMap<String, usize>,
    outgoing: Outgoing,
}

impl Driver {
    pub(crate) fn new(database: Database, link: Link) -> Self {
        let mut peers = Peers::new(link.node().clone());
        // The server may make a request before this task first runs.
        link.deliver(peers.take_inputs());
        Self {
            database,
            link,
            peers: Mutex::new(peers),
            greeted: Notify::new(),
        }
    }

    /// Runs until the server is done.
    pub(crate) async fn run(self, session: Session) {
        tokio::select! {
            () = self.stay_connected(session) => {}
            never = self.clean_up() => match never {},
        }
    }

    async fn stay_connected(&self, mut session: Session) {
        let (mut state, mut pause) = (PublishState::default(), SHORTEST_PAUSE);
        loop {
            let began = Instant::now();
            let Err(error) = self.serve(session, &mut state).await else {
                return;
            };
            tracing::warn!(%error, "PostgreSQL is down");
            self.link.deliver([Input::Down]);
            if began.elapsed() > LONGEST_PAUSE {
                pause = SHORTEST_PAUSE;
            }
            session = loop {
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
                if self.link.is_closed() {
                    return;
                }
                match self.reopen(&state).await {
                    Ok(session) => break session,
                    Err(error) => tracing::debug!(%error, "PostgreSQL is still down"),
                }
            };
            self.with_peers(Peers::start_over);
            // `Missed` makes clients fetch their state again, so it waits until the database is
            // back.
            self.link.deliver([Input::Missed, Input::Up]);
        }
    }

    async fn reopen(&self, state: &PublishState) -> Result<Session, Error> {
        let session = Session::open(&self.database).await?;
        // The database may be a new one. Short messages work without the table.
        match self.database.table.create_if_missing(&session.worker).await {
            Err(error @ Error::Table { .. }) => self.fail("long messages cannot be sent", &error),
            created => created?,
        }
        let statements = Vec::from_iter(state.channels.keys().map(|it| listen(it)));
        self.change_channels(&session.listener, &statements).await?;
        Ok(session)
    }

    /// Ends when the server is done, or with the error that has ended the session.
    async fn serve(&self, mut session: Session, state: &mut PublishState) -> Result<(), Error> {
        let (listener, worker) = (&session.listener, &session.worker);
        tokio::select! {
            // A connection that is known to be lost must not be given the server's next messages.
            biased;
            error = listener.ping_until_lost() => Err(error),
            error = worker.ping_until_lost() => Err(error),
            done = self.publish(listener, worker, state) => done,
            error = self.receive(worker, &mut session.notifications) => Err(error),
        }
    }

    async fn publish(
        &self,
        listener: &Connection,
        worker: &Connection,
        state: &mut PublishState,
    ) -> Result<(), Error> {
        let mut commands = Vec::new();
        loop {
            // All is noted in `state` before the first wait, in which the session may end.
            let statements = self.queue(commands, state);
            self.change_channels(listener, &statements).await?;
            let dropped = |publication: Publication, cause: Error| {
                self.report_dropped(publication.size(), publication.message, &cause);
            };
            (state.outgoing.flush(&self.database, worker, dropped)).await?;

            let deadline = self.with_peers(|peers| peers.handle_published(Instant::now()));
            let timer = sleep_until(deadline.unwrap_or_else(Instant::now).into());
            commands = tokio::select! {
                commands = self.link.commands() => match commands {
                    Some(commands) => commands,
                    None => return Ok(()),
                },
                () = self.greeted.notified() => Vec::new(),
                () = timer, if deadline.is_some() => Vec::new(),
            };
        }
    }

    /// Queues the messages that these commands call for, and gives the `LISTEN` and `UNLISTEN`
    /// statements that must run before those are published.
    fn queue(&self, commands: Vec<Command>, state: &mut PublishState) -> Vec<String> {
        let (mut statements, mut from_server, now) = (Vec::new(), Vec::new(), Instant::now());
        let messages = self.with_peers(|peers| {
            for command in commands {
                match command {
                    Command::Subscribe(Topic { namespace, .. }) => {
                        statements.extend(state.listen(self.database.channel(&namespace)));
                        peers.join(namespace);
                    }
                    Command::Unsubscribe(Topic { namespace, .. }) => {
                        statements.extend(state.unlisten(&self.database.channel(&namespace)));
                        peers.leave(namespace);
                    }
                    Command::Publish(it) => from_server.extend(peers.handle_outgoing(now, it)),
                    _ => {}
                }
            }
            [peers.hellos(), from_server, peers.take_announcements()]
        });
        for message in messages.into_iter().flatten() {
            match Publication::new(&self.database, message) {
                Ok(publication) => state.outgoing.push(publication),
                Err(error) => {
                    tracing::warn!(%error, "a cluster message cannot be encoded, and is dropped");
                }
            }
        }
        statements
    }

    async fn change_channels(
        &self,
        listener: &Connection,
        statements: &[String],
    ) -> Result<(), Error> {
        if statements.is_empty() {
            return Ok(());
        }
        match listener.execute(&statements.join(";")).await {
            Err(Error::Command(_)) => {}
            done => return done,
        }
        // One name can fail them all, as with a character that the database's encoding lacks.
        for statement in statements {
            match listener.execute(statement).await {
                Err(refusal @ Error::Command(_)) => self.fail("a namespace is not heard", &refusal),
                done => done?,
            }
        }
        Ok(())
    }

    async fn receive(
        &self,
        worker: &Connection,
        notifications: &mut mpsc::Receiver<Notification>,
    ) -> Error {
        let mut batch = Vec::new();
        while notifications.recv_many(&mut batch, READ_BATCH).await > 0 {
            let inputs =
                match incoming::read(&self.database, worker, self.link.node(), &batch).await {
                    Ok(inputs) => inputs,
                    Err(error) => return error,
                };
            batch.clear();
            self.with_peers(|peers| {
                let now = Instant::now();
                for input in inputs {
                    peers.handle_incoming(now, input);
                }
                if peers.owes_heartbeats() {
                    self.greeted.notify_one();
                }
            });
            // A long run of notifications must not hold up the other halves of this task.
            tokio::task::yield_now().await;
        }
        connection::closed()
    }

    /// Deleting can take long, so it has a connection of its own, which holds up no message.
    async fn clean_up(&self) -> Infallible {
        let (database, interval) = (&self.database, self.database.options.cleanup_interval);
        let delete = async || {
            let connection = Connection::open(database, None).await?;
            let connection = connection.with_timeout(interval.max(database.options.timeout));
            database.table.delete_older(&connection, interval).await
        };
        loop {
            sleep(interval).await;
            match delete().await {
                Ok(()) => {}
                // An outage is reported as `Down`.
                Err(error @ Error::Connection(_)) => tracing::warn!(%error, "old rows remain"),
                Err(error) => self.fail("old rows cannot be deleted", &error),
            }
        }
    }

    /// Runs `change` on `Peers`, and then delivers the inputs that it produced to the server.
    fn with_peers<T>(&self, change: impl FnOnce(&mut Peers) -> T) -> T {
        let mut peers = self.peers.lock().unwrap_or_else(PoisonError::into_inner);
        let (result, inputs) = (change(&mut peers), peers.take_inputs());
        drop(peers);
        if !inputs.is_empty() {
            self.link.deliver(inputs);
        }
        result
    }

    fn fail(&self, consequence: &str, cause: &Error) {
        (self.link).deliver([Input::Failed(format!("{consequence}: {cause}"))]);
    }

    fn report_dropped(&self, size: usize, message: Message, cause: &Error) {
        self.link.deliver([Input::Dropped {
            message,
            size,
            limit: 0,
            cause: DropCause::Bus(cause.to_string()),
        }]);
    }
}

impl PublishState {
    /// Gives the statement to run, if the channel is new.
    fn listen(&mut self, channel: String) -> Option<String> {
        let statement = listen(&channel);
        let namespaces = self.channels.entry(channel).or_default();
        *namespaces += 1;
        (*namespaces == 1).then_some(statement)
    }

    /// Gives the statement to run, if no other namespace has the channel.
    fn unlisten(&mut self, channel: &str) -> Option<String> {
        let namespaces = self.channels.get_mut(channel)?;
        *namespaces -= 1;
        if *namespaces > 0 {
            return None;
        }
        self.channels.remove(channel);
        Some(format!("UNLISTEN {}", quote(channel)))
    }
}

fn listen(channel: &str) -> String {
    format!("LISTEN {}", quote(channel))
}
