//! A page for the `chat` example of `socketio-tokio`. docs/browser.md says how to build it.

#[cfg(target_arch = "wasm32")]
mod page;

fn main() {
    #[cfg(target_arch = "wasm32")]
    wasm_bindgen_futures::spawn_local(page::run());
}
