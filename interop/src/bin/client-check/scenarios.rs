//! `interop/web` compiles this file for the browser too, so it uses nothing of Tokio but `sleep`.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use socketio_tokio::Transport;
use socketio_tokio::client::{Builder, ConnectError, Event, Events};

use crate::Outcome;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct File {
    name: String,
    parts: Vec<Bytes>,
}

#[derive(Deserialize)]
struct Answer<T> {
    value: T,
}

async fn next(events: &mut Events, name: &str) -> Outcome<Event> {
    loop {
        let event = events.next().await.ok_or("the events ended")?;
        match event.name() {
            found if found == name => return Ok(event),
            "disconnect" => return Err(format!("waiting for {name}: {event:?}").into()),
            _ => {}
        }
    }
}

pub(crate) async fn exchange(
    builder: Builder,
    last: Option<Transport>,
    any_order: bool,
) -> Outcome {
    let (socket, mut events) = builder.connect().await?;
    // Sent at once, so that it crosses the upgrade if there is one.
    for number in 0..500_u16 {
        socket.send((number, Bytes::from(vec![4; usize::from(number % 3)])))?;
    }
    let mut numbers = Vec::new();
    for _ in 0..500 {
        let event = next(&mut events, "message-back").await?;
        let (back, bytes): (u16, Bytes) = event.args().decode()?;
        assert_eq!(bytes.len(), usize::from(back % 3));
        numbers.push(back);
    }
    if any_order {
        numbers.sort_unstable();
    }
    assert_eq!(numbers, Vec::from_iter(0..500));
    socket.upgraded().await;
    assert_eq!(socket.transport(), last);

    for text in ["", "é€👋\n\"\\\u{1e}", &"long 👋".repeat(20_000)] {
        let back: String = socket.emit_with_ack("message-with-ack", text).await?;
        assert_eq!(back, text);
    }
    let parts = [&b"\x04\x00\xff"[..], b"", b"4hello", &[7; 100_000]];
    let file = File {
        name: "👋".to_owned(),
        parts: parts.map(Bytes::copy_from_slice).into(),
    };
    let back = socket.emit_with_ack("message-with-ack", (&file, [1, 2]));
    let (back, pair): (File, [u8; 2]) = back.args().await?.decode()?;
    assert_eq!((&back, pair), (&file, [1, 2]));

    let asked = socket.emit_with_ack("ask", (30_000, &file));
    let mut question = next(&mut events, "question").await?;
    question.ack(question.args().clone())?;
    let Answer::<File> { value } = asked.await?;
    assert_eq!(value, file);

    let private = |token| {
        socket
            .client()
            .socket("/private")
            .auth(&json!({ "token": token }))
    };
    match private("wrong").connect().await {
        Err(ConnectError::Refused(refusal)) => assert_eq!(refusal.message(), "not authorized"),
        other => return Err(format!("expected a refusal: {other:?}").into()),
    }
    let (private, _) = private("secret").connect().await?;
    let back: Value = private.emit_with_ack("message-with-ack", &[1]).await?;
    assert_eq!(back, json!([1]));

    socket.client().disconnect();
    socket.closed().await;
    Ok(())
}

pub(crate) async fn parting(builder: Builder) -> Outcome {
    // Long enough for a server on a busy machine to have read the events by themselves.
    let builder = builder.disconnect_delay(Duration::from_millis(500));
    let (socket, _) = builder.connect().await?;
    (0..100).try_for_each(|number| socket.emit("log", &number))?;
    socket.disconnect();
    socket.closed().await;
    Ok(())
}

pub(crate) async fn retries(builder: Builder) -> Outcome {
    let builder = builder
        .retries(10)
        .reconnection_delay(Duration::from_millis(50));
    let (socket, _) = builder.connect().await?;
    for number in 0..300 {
        socket.emit("log", &number)?;
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    socket.drained().await;
    assert_eq!(socket.buffered(), 0);
    Ok(())
}

pub(crate) async fn recovery(builder: Builder) -> Outcome {
    let (socket, mut events) = builder.connect().await?;
    let id = socket.id();
    socket.emit("tick-while-away", ())?;
    for expected in 0..4 {
        if expected == 1 {
            socket.client().drop_connection();
            next(&mut events, "disconnect").await?;
        }
        assert_eq!(
            next(&mut events, "tick").await?.args().first::<u8>()?,
            expected
        );
    }
    assert!(socket.is_recovered());
    assert_eq!(socket.id(), id);
    Ok(())
}

pub(crate) async fn slow(builder: Builder) -> Outcome {
    let builder = builder.engine(|engine| engine.max_receive_queue(10_000));
    let (socket, mut events) = builder.connect().await?;
    socket.emit("flood", &500)?;
    tokio::time::sleep(Duration::from_secs(5)).await;
    for expected in 0..500 {
        assert_eq!(
            next(&mut events, "flood").await?.args().first::<u16>()?,
            expected
        );
    }
    Ok(socket.emit_with_ack("message-with-ack", ()).await?)
}
