use std::time::Duration;

use js_sys::{Function, Promise};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = setTimeout)]
    fn set_timeout(callback: &Function, milliseconds: u32);
}

pub(crate) async fn sleep(duration: Duration) {
    let mut start = |resolve, _| set_timeout(&resolve, duration.as_millis() as u32);
    let _ = JsFuture::from(Promise::new(&mut start)).await;
}
