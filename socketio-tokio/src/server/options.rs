//! The options that are about running application code, and so are not the state machines'.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::time::Duration;

use socketio::parser::Encoding;
use socketio::parser::typed::AckFormat;
use socketio::server::cluster::ClusterEvent;

use super::around::AroundHook;
use super::error::Error;

/// At most one value of each type.
pub(super) type TypeMap = BTreeMap<TypeId, Box<dyn Any + Send + Sync>>;

pub(super) struct HandlerOptions {
    pub(super) max_event_queue: usize,
    pub(super) max_concurrent_handlers: usize,
    pub(super) disconnect_timeout: Duration,
    pub(super) ack_format: AckFormat,
    /// The codec's. Emits and acks are serialised in it, so that the codec need not transcode them.
    pub(super) encoding: Encoding,
    pub(super) around_handlers: Option<AroundHook>,
    pub(super) on_error: Box<dyn Fn(Error) + Send + Sync>,
    pub(super) on_cluster: Box<dyn Fn(&ClusterEvent) + Send + Sync>,
    /// `None` if the server reports no metrics.
    #[cfg(feature = "metrics")]
    pub(super) metrics_interval: Option<Duration>,
    pub(super) state: TypeMap,
}

impl Default for HandlerOptions {
    fn default() -> Self {
        Self {
            max_event_queue: 4 << 20,
            max_concurrent_handlers: 1024,
            disconnect_timeout: Duration::from_secs(60),
            ack_format: AckFormat::PLAIN,
            encoding: Encoding::default(),
            around_handlers: None,
            on_error: Box::new(|error| tracing::warn!("{error}")),
            on_cluster: Box::new(|event| tracing::warn!("{event}")),
            #[cfg(feature = "metrics")]
            metrics_interval: None,
            state: TypeMap::new(),
        }
    }
}
