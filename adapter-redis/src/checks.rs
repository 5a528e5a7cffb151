//! What `connect` tries, so that a node that could never work fails at its start.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use redis::{Cmd, Value, cmd};
use socketio_tokio::parser::Namespace;
use socketio_tokio::server::cluster::{NodeId, Topic};

use crate::answer::{Answer, field, is_temporary};
use crate::channels::Subscription;
use crate::connection::Connection;
use crate::error::Error;
use crate::options::{Mode, Options};

/// Tries the mode's publish and subscribe commands on the main namespace's channels, to find a
/// missing permission. It publishes only on the reply channel of a made-up node, so no real node
/// hears it. A Redis Cluster checks permissions before it redirects, so any of its servers will do.
///
/// It consumes the connection, because after a refused `SUNSUBSCRIBE` the answers no longer match
/// the commands.
pub(crate) async fn try_pub_sub(options: &Options, connection: Connection) -> Result<(), Error> {
    let node = NodeId::from(&*format!("{:016x}", RandomState::new().hash_one(())));
    let unheard: Arc<str> = options.reply_channel(&Namespace::ROOT, &node).into();
    let mut commands = vec![cmd(options.publish_verb()).arg((&*unheard, "")).take()];
    if options.mode == Mode::Sharded {
        commands.push(Subscription::Shard(unheard.clone()).command(true));
    } else {
        // Nodes are counted by these subscriptions. Redis runs the commands of one write without a
        // pause, so ending each at once keeps it out of every count.
        for subscription in options.subscriptions(&node, &Topic::new(Namespace::ROOT, None)) {
            commands.extend([true, false].map(|subscribe| subscription.command(subscribe)));
        }
    }
    for (command, answer) in commands.iter().zip(connection.run(commands.clone()).await?) {
        permitted(command, answer)?;
    }
    if options.mode == Mode::Sharded {
        permitted(
            &cmd("SUNSUBSCRIBE"),
            connection.send_sunsubscribes(&[unheard]).await?,
        )?;
    }
    Ok(())
}

fn permitted(command: &Cmd, answer: Answer) -> Result<(), Error> {
    match answer {
        Err(refusal) if !is_temporary(&refusal) => Err(Error::refused(command, &refusal)),
        _ => Ok(()),
    }
}

/// Redis's `client-output-buffer-limit` for subscribers: the bytes that it queues for one before it
/// disconnects it. `None` if `CONFIG GET` is refused, as on many managed servers.
pub(crate) async fn subscriber_buffer(connection: &Connection) -> Option<usize> {
    const SETTING: &str = "client-output-buffer-limit";
    let settings: Value = connection
        .query(cmd("CONFIG").arg(("GET", SETTING)))
        .await
        .ok()?;
    let limits: String = field(&settings, SETTING)?;
    // The value reads `normal 0 0 0 slave … pubsub HARD SOFT SECONDS`, and 0 means no limit.
    let mut words = limits.split(' ').skip_while(|&word| word != "pubsub");
    match words.nth(1)?.parse().ok()? {
        0 => Some(usize::MAX),
        bytes => Some(bytes),
    }
}
