//! Keeps the subscriptions, and decodes their messages for the server.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use redis::{PushInfo, PushKind, Value};
use socketio_tokio::server::cluster::{Input, Link, Message};

use crate::channels::Subscription;
use crate::error::Error;
use crate::options::{Mode, Options};
use crate::pool::Pool;
use crate::topology::Topology;
use crate::wire::{self, Undecodable, classic, typed};

/// How many subscriptions go in one write, which has one timeout.
const BATCH: usize = 1024;

/// What the server listens to, each with the number of topics that need it.
#[derive(Default)]
pub(crate) struct Subscriptions(BTreeMap<Subscription, usize>);

impl Subscriptions {
    /// Returns whether Redis must be told.
    pub(crate) fn count(&mut self, subscription: &Subscription, more: bool) -> bool {
        match (self.0.entry(subscription.clone()), more) {
            (Entry::Vacant(first), true) => *first.insert(1) == 1,
            (Entry::Vacant(_), false) => false,
            (Entry::Occupied(last), false) if *last.get() == 1 => last.remove() == 1,
            (Entry::Occupied(mut count), _) => {
                *count.get_mut() = count.get().saturating_add_signed(if more { 1 } else { -1 });
                false
            }
        }
    }
}

pub(crate) struct Subscriber {
    pub(crate) pool: Pool,
    /// A Redis Cluster also ends subscriptions unasked, when their slot moves.
    unsubscribing: Arc<AtomicUsize>,
}

impl Subscriber {
    /// Connects, and subscribes to all that `subscriptions` has.
    pub(crate) async fn open(
        options: &Arc<Options>,
        topology: &Topology,
        link: &Link,
        subscriptions: &Subscriptions,
    ) -> Result<Self, Error> {
        let unsubscribing = Arc::new(AtomicUsize::new(0));
        let (shared, link, expected) = (options.clone(), link.clone(), unsubscribing.clone());
        let pool = Pool::open(options, topology, move |push| {
            if push.kind == PushKind::SUnsubscribe {
                let one_less = |count: usize| count.checked_sub(1);
                return expected
                    .fetch_update(Ordering::SeqCst, Ordering::SeqCst, one_less)
                    .is_ok();
            }
            // On the connection's own task: a server that falls behind stops reading.
            match decode(&shared, &link, push) {
                Ok(message) => link.deliver(message.map(Input::Message)),
                Err(error) => error.log(),
            }
            true
        });
        let mut subscriber = Self {
            pool: pool.await?,
            unsubscribing,
        };
        let all = subscriptions
            .0
            .keys()
            .map(|subscription| (subscription.clone(), true));
        subscriber.change(topology, all.collect()).await?;
        Ok(subscriber)
    }

    /// Subscribes (`true`) and unsubscribes. Each subscription is in force when this returns.
    pub(crate) async fn change(
        &mut self,
        topology: &Topology,
        changes: Vec<(Subscription, bool)>,
    ) -> Result<(), Error> {
        let (mut confirmed, mut unconfirmed) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (subscription, subscribe) in changes {
            let (master, command) = subscription.command(topology, subscribe);
            match (subscription, subscribe) {
                (Subscription::Shard(_), false) => {
                    unconfirmed.entry(master).or_default().push(command)
                }
                _ => confirmed.push((master, command)),
            }
        }
        for (master, commands) in unconfirmed {
            self.unsubscribing
                .fetch_add(commands.len(), Ordering::SeqCst);
            self.pool.run_unanswered(master, commands).await?;
        }
        confirmed.sort_by_key(|&(master, _)| master);
        for batch in confirmed.chunks(BATCH) {
            self.pool.run(batch.to_vec()).await?;
        }
        Ok(())
    }
}

/// `None` for what is no message, is the server's own, or is for a room that it does not have.
fn decode(
    options: &Options,
    link: &Link,
    mut push: PushInfo,
) -> Result<Option<Message>, Undecodable> {
    let is_message = matches!(
        push.kind,
        PushKind::Message | PushKind::PMessage | PushKind::SMessage
    );
    let (true, Some(Value::BulkString(payload))) = (is_message, push.data.pop()) else {
        return Ok(None);
    };
    if wire::is_from(link.node(), &payload) {
        return Ok(None);
    }
    let name = |index: usize| match push.data.get(index) {
        Some(Value::BulkString(name)) => String::from_utf8_lossy(name),
        _ => "".into(),
    };
    if options.mode != Mode::Classic {
        return typed::decode(payload.into());
    }
    if push.kind != PushKind::PMessage {
        return match options.parse_request(&name(0)) {
            Some(namespace) => classic::decode_request(namespace, payload.into()),
            None => classic::decode_response(payload.into()),
        };
    }
    match options.parse_broadcast(&name(0), &name(1)) {
        Some((namespace, room)) if room.is_none_or(|room| link.needs_room(&namespace, room)) => {
            classic::decode_broadcast(namespace, payload.into())
        }
        _ => Ok(None),
    }
}
