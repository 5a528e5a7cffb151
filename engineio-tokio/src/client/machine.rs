//! The sans-IO client as the driver runs it, with the messages and the outcome that wait for the
//! application.

use engineio::client::{Client, ClientEvent, ConnectError, Transmit};
use engineio::{ChannelId, CloseReason, Input, Message, Time};
use http::{HeaderMap, StatusCode};

use super::driver::{DeliveryQueue, Machine};

/// The bytes that each queued message counts for on top of its payload. Without it, empty messages
/// could be queued without limit.
const MESSAGE_OVERHEAD: usize = 64;

#[derive(Debug)]
pub(super) struct EngineMachine {
    pub(super) client: Client,
    pub(super) messages: DeliveryQueue<Message>,
    /// Why connecting failed, until `Socket::connect` takes it.
    pub(super) failure: Option<ConnectError>,
    pub(super) close_reason: Option<CloseReason>,
}

impl EngineMachine {
    pub(super) fn new(client: Client) -> Self {
        Self {
            client,
            messages: DeliveryQueue::default(),
            failure: None,
            close_reason: None,
        }
    }

    /// Whether `messages` is over `max_receive_queue`.
    pub(super) fn is_behind(&self) -> bool {
        self.messages.bytes() > self.client.config().get_max_receive_queue()
    }
}

impl Machine for EngineMachine {
    crate::__private::delegate_to_client!();

    fn deliver(&mut self) {
        while let Some(event) = self.client.poll_event() {
            match event {
                ClientEvent::Message(message) => {
                    let size = message.len() + MESSAGE_OVERHEAD;
                    self.messages.push(message, size);
                }
                ClientEvent::ConnectFailed(error) => self.failure = Some(error),
                ClientEvent::Closed(reason) => {
                    self.close_reason = Some(reason);
                    // A reader that waits for a message must learn that the stream has ended.
                    self.messages.wake();
                }
                ClientEvent::UpgradeFailed(transport, reason) => {
                    tracing::debug!(%transport, %reason, "upgrade failed");
                }
                _ => {}
            }
        }
        // The client's own queue has just been emptied, so it must be told when `messages` is full.
        self.client.set_paused(self.is_behind());
    }

    fn stop(&mut self, _: Time) {
        self.client.abort(CloseReason::ForcedClose);
    }
}
