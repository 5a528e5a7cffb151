//! The entry point, and the scenarios for what only a browser has.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use serde_json::{Value, json};
use socketio_web::client::{Attempt, Builder, Event, Events, Socket, Status};
use socketio_web::http::{HeaderName, HeaderValue};
use socketio_web::typed::{Returns, ToClient, ToServer};
use socketio_web::{AckError, Bytes, Client, EmitError, MsgpackCodec, Revision, Transport};
use wasm_bindgen::prelude::*;

use crate::time::sleep;
use crate::{Outcome, scenarios};

const ECHO: ToServer<(String,), Returns<String>> = ToServer::new("message-with-ack");
const MESSAGE: ToServer<(u32, Bytes)> = ToServer::new("message");
const MESSAGE_BACK: ToClient<(u32, Bytes)> = ToClient::new("message-back");

// Leptos stores only what is both.
const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(Client, Socket, Events, Event)>();
};

#[wasm_bindgen]
extern "C" {
    /// Adds a line to those that the test reads.
    #[wasm_bindgen(js_namespace = console, js_name = log)]
    fn report(line: &str);

    /// Moves `Date.now()` an hour forward and leaves `performance.now()`, as a suspend does.
    #[wasm_bindgen(js_name = skipAnHour)]
    fn skip_an_hour();
}

/// Runs a scenario. `options` are words, such as `polling,websocket,msgpack`.
#[wasm_bindgen]
#[allow(unreachable_pub)] // `wasm_bindgen` exports only what is `pub`.
pub async fn run(scenario: &str, url: &str, options: &str) -> Result<(), String> {
    std::panic::set_hook(Box::new(|panic| report(&format!("failed: {panic}"))));
    let transports = options.split(',').filter_map(|word| match word {
        "polling" => Some(Transport::POLLING),
        "websocket" => Some(Transport::WEBSOCKET),
        "webtransport" => Some(Transport::WEBTRANSPORT),
        _ => None,
    });
    let last = transports.clone().next_back();
    let builder = Client::builder(url).engine(|engine| engine.transports(transports));
    let builder = options.split(',').fold(builder, apply);
    let outcome = match scenario {
        "exchange" => scenarios::exchange(builder, last, false).await,
        "parting" => scenarios::parting(builder).await,
        "recovery" => scenarios::recovery(builder).await,
        "retries" => scenarios::retries(builder).await,
        "slow" => scenarios::slow(builder).await,
        "typed" => typed(builder).await,
        "rooms" => rooms(builder).await,
        "suspend" => suspend(builder).await,
        "hooks" => hooks(builder).await,
        "watch" => watch(builder).await,
        "unread" => unread(builder).await,
        "pressure" => pressure(builder).await,
        _ => Err("no such scenario".into()),
    };
    outcome.map_err(|error| error.to_string())
}

fn apply(builder: Builder, option: &str) -> Builder {
    match option {
        "msgpack" => builder.codec(MsgpackCodec),
        "v2" => builder.engine(|engine| engine.revision(Revision::V3)),
        "credentials" => builder.network(|network| network.with_credentials(true)),
        "small" => builder.engine(|engine| engine.max_payload(1000)),
        "impatient" => builder.engine(|engine| engine.connect_timeout(Duration::from_millis(200))),
        "protocol" => builder.engine(|engine| engine.protocol(HeaderValue::from_static("chat"))),
        _ => builder,
    }
}

async fn typed(builder: Builder) -> Outcome {
    let (socket, mut events) = builder.connect().await?;
    assert_eq!(socket.call(ECHO, ("hello".to_owned(),)).await?, "hello");
    let sent = (7, Bytes::from_static(b"\x00\xff"));
    socket.tell(MESSAGE, sent.clone())?;
    let back = skip_to(&mut events, MESSAGE_BACK.name()).await?;
    assert_eq!(back.args_of(MESSAGE_BACK)?, Some(sent));
    let brief = socket.timeout(Duration::from_millis(50));
    let unanswered = brief.emit_with_ack::<Value>("unheard", ()).await;
    assert_eq!(unanswered, Err(AckError::Timeout));
    Ok(())
}

/// Recovers a room, and the broadcast that it missed, from the testbed.
async fn rooms(builder: Builder) -> Outcome {
    let (socket, mut events) = builder.clone().reconnection(false).connect().await?;
    let (other, _) = builder.connect().await?;
    let id = socket.id();
    let room = json!({ "to": id.as_ref().map(|id| format!("room-{id}")) });
    let () = socket.emit_with_ack("join", &room["to"]).await?;
    for number in 0..3_u8 {
        if number == 1 {
            socket.client().drop_connection();
            socket.closed().await;
        }
        let () = other.emit_with_ack("broadcast", (&room, number)).await?;
        socket.connect().await?;
        let news = skip_to(&mut events, "news").await?;
        assert_eq!(news.args().first::<u8>()?, number);
    }
    assert!(socket.is_recovered());
    assert_eq!(socket.id(), id);
    Ok(())
}

/// An event that is emitted after a suspend waits for a new connection.
async fn suspend(builder: Builder) -> Outcome {
    let builder = builder.reconnection_delay(Duration::from_millis(50));
    let (socket, _) = builder.connect().await?;
    socket.upgraded().await;
    let id = socket.id();
    skip_an_hour();
    assert_eq!(socket.call(ECHO, ("awake".to_owned(),)).await?, "awake");
    assert_ne!(socket.id(), id);
    Ok(())
}

async fn skip_to(events: &mut Events, name: &str) -> Outcome<Event> {
    loop {
        let event = events.next().await.ok_or("the events ended")?;
        if event.name() == name {
            return Ok(event);
        }
    }
}

/// The hooks hold an `Rc` and await a promise, and neither is `Send`.
async fn hooks(builder: Builder) -> Outcome {
    let (token, emitted) = (Rc::<str>::from("secret"), Rc::new(Cell::new(0)));
    let counter = emitted.clone();
    let (socket, _) = builder
        .namespace("/private")
        .auth_with(async move || {
            sleep(Duration::from_millis(5)).await;
            Ok(json!({ "token": *token }))
        })
        .before_attempt(async || {
            let name = HeaderName::from_static("x-ticket");
            Ok(Attempt::default().header(name, HeaderValue::from_static("1")))
        })
        .on_any_outgoing(move |_, _| counter.set(counter.get() + 1))
        .connect()
        .await?;
    let me: Value = socket.emit_with_ack("whoami", ()).await?;
    assert_eq!(me["headers"]["x-ticket"], "1");
    assert_eq!(emitted.get(), 1);
    Ok(())
}

/// Reports each event, and obeys a few.
async fn watch(builder: Builder) -> Outcome {
    let builder = builder.reconnection_delay(Duration::from_millis(50));
    let (socket, mut events) = builder.connect().await?;
    socket.upgraded().await;
    while let Some(mut event) = events.next().await {
        match event.status() {
            Some(Status::Disconnected { reason, .. }) => report(&format!("disconnect: {reason}")),
            Some(Status::Connected { recovered, .. }) if *recovered => report("recovered"),
            _ => report(event.name()),
        }
        event.ack(event.args().clone())?;
        if event.name() == "drop" {
            break;
        }
    }
    Ok(())
}

/// Reads nothing until the connection has failed, and then finds all that was accepted.
async fn unread(builder: Builder) -> Outcome {
    let (socket, mut events) = builder
        .reconnection(false)
        .engine(|engine| engine.max_receive_queue(10_000))
        .network(|network| network.max_unread(100_000))
        .connect()
        .await?;
    socket.emit("flood", &500)?;
    socket.closed().await;
    let mut count = 0;
    while let Some(event) = events.next().await {
        if let Some(Status::Disconnected { reason, .. }) = event.status() {
            report(&reason.to_string());
        } else if event.name() == "flood" {
            assert_eq!(event.args().first::<u32>()?, count);
            count += 1;
        }
    }
    assert!((50..=100).contains(&count), "{count} events");
    Ok(())
}

/// Emits to a server that is not reading until there is no room, and then waits for room.
async fn pressure(builder: Builder) -> Outcome {
    let builder = builder.engine(|engine| engine.max_send_queue(1 << 20));
    let (socket, _) = builder.connect().await?;
    let (chunk, mut sent) = (Bytes::from(vec![7; 500_000]), 0);
    loop {
        match socket.emit("chunk", &chunk) {
            Ok(()) => sent += 1,
            Err(EmitError::Send(_)) => break,
            Err(error) => return Err(error.into()),
        }
        assert!(sent < 200, "nothing bounds the browser's buffer");
        sleep(Duration::from_millis(1)).await;
    }
    report("full");
    for _ in 0..20 {
        socket.emit_wait("chunk", &chunk).await?;
    }
    assert_eq!(socket.emit_with_ack::<u32>("count", ()).await?, sent + 20);
    Ok(())
}
