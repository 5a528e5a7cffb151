use std::error::Error;

use serde::Deserialize;
use socketio_web::client::{Event, Socket, Status};
use socketio_web::typed::{ToClient, ToServer};
use socketio_web::{Client, Transport};
use wasm_bindgen::prelude::*;
use web_sys::{Document, Element, HtmlInputElement};

const JOIN: ToServer<(String, String)> = ToServer::new("join");
const SAY: ToServer<(String,)> = ToServer::new("say");
const LINE: ToClient<(Line,)> = ToClient::new("line");
const NOTICE: ToClient<(String,)> = ToClient::new("notice");
const PEOPLE: ToClient<(Vec<String>,)> = ToClient::new("people");

type Outcome = Result<(), Box<dyn Error>>;

#[derive(Deserialize)]
struct Line {
    name: String,
    text: String,
}

pub(crate) async fn run() {
    report(chat().await);
}

async fn chat() -> Outcome {
    let server = element("chat").get_attribute("data-server");
    let (socket, mut events) = Client::builder(server.unwrap_or_default())
        // The chat server sets no CORS headers, which polling from another origin would need.
        .engine(|engine| engine.transports([Transport::WEBSOCKET]))
        .build()?;
    on("name", "change", &socket, join);
    on("say", "submit", &socket, say);
    // The events tell how each attempt ends.
    drop(socket.connect());
    while let Some(event) = events.next().await {
        report(show(&socket, &event));
    }
    Ok(())
}

fn join(socket: &Socket) -> Outcome {
    Ok(socket.tell(JOIN, ("lobby".to_owned(), input("name").value()))?)
}

fn say(socket: &Socket) -> Outcome {
    socket.tell(SAY, (input("text").value(),))?;
    input("text").set_value("");
    Ok(())
}

fn show(socket: &Socket, event: &Event) -> Outcome {
    if let Some(status) = event.status() {
        let is_connected = matches!(status, Status::Connected { .. });
        input("name").set_disabled(!is_connected);
        input("text").set_disabled(!is_connected);
        set_text(
            "status",
            if is_connected {
                "Connected"
            } else {
                "Connecting…"
            },
        );
        set_text("people", "");
        if is_connected {
            join(socket)?;
        }
    } else if let Some((Line { name, text },)) = event.args_of(LINE)? {
        add_line("said", &format!("{name}: {text}"));
    } else if let Some((notice,)) = event.args_of(NOTICE)? {
        add_line("notice", &notice);
    } else if let Some((people,)) = event.args_of(PEOPLE)? {
        set_text("people", &format!("In the lobby: {}", people.join(", ")));
    }
    Ok(())
}

fn report(outcome: Outcome) {
    if let Err(error) = outcome {
        set_text("status", &error.to_string());
    }
}

fn on(id: &str, name: &str, socket: &Socket, act: fn(&Socket) -> Outcome) {
    let socket = socket.clone();
    let listener = Closure::<dyn Fn(_)>::new(move |event: web_sys::Event| {
        event.prevent_default();
        report(act(&socket));
    });
    let listener = listener.into_js_value();
    let added = element(id).add_event_listener_with_callback(name, listener.unchecked_ref());
    added.unwrap_throw();
}

fn add_line(class: &str, text: &str) {
    let line = document().create_element("li").unwrap_throw();
    line.set_class_name(class);
    line.set_text_content(Some(text));
    element("lines").append_child(&line).unwrap_throw();
    line.scroll_into_view();
}

fn set_text(id: &str, text: &str) {
    element(id).set_text_content(Some(text));
}

fn input(id: &str) -> HtmlInputElement {
    element(id).unchecked_into()
}

fn element(id: &str) -> Element {
    document().get_element_by_id(id).unwrap_throw()
}

fn document() -> Document {
    web_sys::window()
        .and_then(|it| it.document())
        .unwrap_throw()
}
