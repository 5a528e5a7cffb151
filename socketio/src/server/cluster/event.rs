use std::collections::VecDeque;
use std::{fmt, mem};

/// How many events are queued as they are. Beyond that, a new event replaces the one of its kind.
const MAX_UNMERGED: usize = 1024;

/// A change in a node's link to its cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClusterEvent {
    /// The other nodes cannot be reached. Local delivery goes on, and messages are queued.
    Down,
    /// They can be reached again.
    Up,
    /// Messages to or from this node may have been lost.
    Missed,
    /// A message was not published, because it or the publish queue was too large, or the bus
    /// would not take it.
    #[non_exhaustive]
    Dropped {
        /// The bytes of the message, or those that the queue would have held.
        size: usize,
        /// The most that is allowed, or 0 if the cause is no limit.
        limit: usize,
        /// How many messages this stands for: more than one if events had piled up. The other
        /// fields are then those of the last.
        count: usize,
        /// Why.
        cause: DropCause,
    },
    /// A part of the bus has failed, such as one subscription or one of its servers. What does not
    /// need that part goes on.
    #[non_exhaustive]
    Failed {
        /// What has failed and why, for a log.
        cause: String,
    },
}

/// Why a message was not published.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropCause {
    /// It exceeded a size limit. This is the name of the option that raises the limit.
    Limit(&'static str),
    /// The bus refused it or could not be reached. This is the bus's error message.
    Bus(String),
}

impl fmt::Display for ClusterEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Down => f.write_str("the cluster cannot be reached"),
            Self::Up => f.write_str("the cluster can be reached again"),
            Self::Missed => f.write_str("cluster messages may have been missed"),
            Self::Dropped {
                size,
                limit,
                count,
                cause,
            } => {
                match count {
                    1 => f.write_str("a cluster message was dropped: it")?,
                    _ => write!(f, "{count} cluster messages were dropped: the last")?,
                }
                match cause {
                    DropCause::Limit(option) => write!(
                        f,
                        " needs {size} bytes, and the limit is {limit} (`{option}`)"
                    ),
                    DropCause::Bus(cause) => write!(f, " was not published: {cause}"),
                }
            }
            Self::Failed { cause } => write!(f, "a part of the cluster has failed: {cause}"),
        }
    }
}

/// A bounded queue of [`ClusterEvent`]s, for a reader that may be slow.
///
/// Beyond 1,024 it keeps only the latest of each kind, so the reader still learns whether the
/// cluster is up, that messages were missed, and how many were dropped.
#[derive(Debug, Default)]
pub struct ClusterEvents(VecDeque<ClusterEvent>);

impl ClusterEvents {
    /// Adds an event.
    pub fn push(&mut self, mut event: ClusterEvent) {
        let is_alike = |&at: &usize| mem::discriminant(&self.0[at]) == mem::discriminant(&event);
        // Remove the earlier one and append the new one, so that the last of `Up` and `Down` in the
        // queue is the present state.
        let earlier = (MAX_UNMERGED..self.0.len()).find(is_alike);
        if let Some(ClusterEvent::Dropped { count: more, .. }) =
            earlier.and_then(|at| self.0.remove(at))
            && let ClusterEvent::Dropped { count, .. } = &mut event
        {
            *count = count.saturating_add(more);
        }
        self.0.push_back(event);
    }

    /// Takes the oldest.
    pub fn pop(&mut self) -> Option<ClusterEvent> {
        self.0.pop_front()
    }

    /// Whether none waits.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
