use yawc::DeflatePool;

/// The smallest size that `BytesMut` remembers when it has to start a new buffer.
const READ_BUFFER: usize = 1024;

#[derive(Clone)]
pub(crate) struct WebSocketOptions {
    pub(super) max_payload: usize,
    pub(super) deflate: Option<(usize, DeflatePool)>,
}

impl WebSocketOptions {
    /// With a `deflate_threshold`, permessage-deflate is negotiated.
    pub(crate) fn new(max_payload: usize, deflate_threshold: Option<usize>) -> Self {
        Self {
            max_payload,
            deflate: deflate_threshold.map(|least| (least, DeflatePool::new(16))),
        }
    }

    pub(super) fn for_library(&self) -> yawc::Options {
        // The library's limits are exclusive.
        let limit = self.max_payload.saturating_add(1).min(usize::MAX / 2);
        let options = yawc::Options::default()
            .with_limits(limit, limit)
            .with_read_buffer_capacity(READ_BUFFER)
            .with_write_buffer_capacity(0);
        match &self.deflate {
            // With no context kept between messages, connections share a few compressors. One
            // each would cost hundreds of kilobytes a connection.
            Some((_, pool)) => options
                .with_low_latency_compression()
                .server_no_context_takeover()
                .client_no_context_takeover()
                .with_deflate_pool(pool.clone()),
            None => options.without_compression(),
        }
    }
}
