//! What a window and a worker both have. `web-sys` gives each a type of its own.

use js_sys::{Function, Promise};
use socketio::engineio::CloseReason;
use wasm_bindgen::prelude::*;
use web_sys::{EventTarget, RequestInit};

#[wasm_bindgen]
extern "C" {
    pub(super) fn fetch(url: &str, options: &RequestInit) -> Promise;

    #[wasm_bindgen(js_name = setTimeout)]
    pub(super) fn set_timeout(callback: &Function, milliseconds: f64) -> JsValue;

    #[wasm_bindgen(js_name = clearTimeout)]
    pub(super) fn clear_timeout(timer: &JsValue);

    #[wasm_bindgen(js_namespace = performance, js_name = now)]
    pub(super) fn monotonic_milliseconds() -> f64;

    #[wasm_bindgen(js_namespace = crypto, js_name = getRandomValues)]
    pub(crate) fn fill_random(bytes: &mut [u8]);

    #[wasm_bindgen(js_name = String)]
    fn to_text(value: &JsValue) -> String;
}

pub(crate) fn origin() -> String {
    let origin = js_sys::Reflect::get(&js_sys::global(), &"origin".into());
    origin
        .ok()
        .and_then(|it| it.as_string())
        .unwrap_or_default()
}

/// The reason to give for an exception.
pub(super) fn failure(exception: JsValue) -> CloseReason {
    CloseReason::transport_error(to_text(&exception))
}

/// Listens to an event until it is dropped.
pub(super) struct Listener {
    target: EventTarget,
    event: &'static str,
    callback: Closure<dyn FnMut(JsValue)>,
}

impl Listener {
    pub(super) fn new(
        target: &EventTarget,
        event: &'static str,
        callback: Box<dyn FnMut(JsValue)>,
    ) -> Self {
        let callback = Closure::wrap(callback);
        // Neither this nor the removal throws when it is given a function.
        let _ = target.add_event_listener_with_callback(event, callback.as_ref().unchecked_ref());
        Self {
            target: target.clone(),
            event,
            callback,
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let callback = self.callback.as_ref().unchecked_ref();
        let _ = (self.target).remove_event_listener_with_callback(self.event, callback);
    }
}
