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

/// Tries the mode's commands on the main namespace's channels, in a way that no node notices.
/// A Redis Cluster checks permissions before it redirects, so any of its servers will do.
/// The connection is of no use afterwards.
pub(crate) async fn try_pub_sub(options: &Options, connection: Connection) -> Result<(), Error> {
    let node = NodeId::from(&*format!("{:016x}", RandomState::new().hash_one(())));
    let unheard: Arc<str> = options.reply_channel(&Namespace::ROOT, &node).into();
    let mut commands = vec![cmd(options.publish_verb()).arg((&*unheard, "")).take()];
    if options.mode == Mode::Sharded {
        commands.push(Subscription::Shard(unheard.clone()).command(true));
    } else {
        // Redis runs what one write holds without a pause, so no node counts these subscriptions.
        for subscription in options.subscriptions(&node, &Topic::new(Namespace::ROOT, None)) {
            commands.extend([true, false].map(|more| subscription.command(more)));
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

/// The bytes that Redis buffers for a subscriber before it disconnects that, if it tells.
pub(crate) async fn subscriber_buffer(connection: &Connection) -> Option<usize> {
    const SETTING: &str = "client-output-buffer-limit";
    let settings: Value = connection
        .query(cmd("CONFIG").arg(("GET", SETTING)))
        .await
        .ok()?;
    let limits: String = field(&settings, SETTING)?;
    let mut words = limits.split(' ').skip_while(|&word| word != "pubsub");
    match words.nth(1)?.parse().ok()? {
        0 => Some(usize::MAX),
        bytes => Some(bytes),
    }
}
