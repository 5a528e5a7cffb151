use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::oneshot;
use wasm_bindgen::prelude::*;
use web_sys::{MessageChannel, MessagePort};

use super::global::{self, Listener};

/// `setTimeout` fires at once for anything longer.
const LONGEST_MILLISECONDS: u128 = i32::MAX as u128;

/// A timer that ends through a `MessageChannel`, so that the next one is not set from within this
/// one's callback. In a hidden tab, Chromium runs such a chain of timers only once a minute, and
/// other timers once a second.
pub(crate) struct Sleep {
    timer: JsValue,
    port: MessagePort,
    ended: oneshot::Receiver<()>,
    _on_timer: Closure<dyn FnMut(JsValue)>,
    _on_message: Listener,
}

impl Sleep {
    pub(crate) fn new(duration: Duration) -> Self {
        let channel = MessageChannel::new().expect_throw("there is no MessageChannel");
        let (sending_port, port) = (channel.port1(), channel.port2());
        let (sender, ended) = oneshot::channel();
        let mut sender = Some(sender);
        let on_message = Listener::new(&port, "message", Box::new(move |_| drop(sender.take())));
        port.start();
        let post = move |_| drop(sending_port.post_message(&JsValue::NULL));
        let on_timer = Closure::wrap(Box::new(post) as Box<dyn FnMut(JsValue)>);
        // `setTimeout` drops the fraction, and would be early.
        let milliseconds = duration.as_millis().min(LONGEST_MILLISECONDS - 1) as u32 + 1;
        Self {
            timer: global::set_timeout(on_timer.as_ref().unchecked_ref(), milliseconds.into()),
            port,
            ended,
            _on_timer: on_timer,
            _on_message: on_message,
        }
    }

    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        Pin::new(&mut self.ended).poll(cx).map(drop)
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        global::clear_timeout(&self.timer);
        self.port.close();
    }
}
