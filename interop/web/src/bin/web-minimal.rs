//! The least that a client does: it connects, emits with an ack, and reads events. Its size is the
//! one in docs/browser.md.

fn main() {
    #[cfg(target_arch = "wasm32")]
    wasm_bindgen_futures::spawn_local(async {
        let Ok((socket, mut events)) = socketio_web::Client::builder("/").connect().await else {
            return;
        };
        while let Some(event) = events.next().await {
            let echo = socket.emit_with_ack::<String>("message-with-ack", event.name());
            if let Ok(name) = echo.await {
                let _ = socket.emit("log", &name);
            }
        }
    });
}
