//! Declared events, in every call that takes them. No closure here names a type.

use std::sync::Arc;

use socketio_tokio::typed::{AckFormat, Returns, ToClient, ToServer};
use socketio_tokio::{Binary, Server, Socket};
use tokio::sync::Notify;

use crate::support::{NotFound, connect, raw_ack};

const SUM: ToServer<(i64, Option<i64>), Returns<i64>> = ToServer::new("sum");
const WORDS: ToServer<(String,), Returns<Vec<String>>> = ToServer::new("words");
const TOTAL: ToServer<(Vec<u8>, Binary), Returns<usize>> = ToServer::new("total");
const FIND: ToServer<(u32,), Result<String, NotFound>> = ToServer::new("find");
const PARSE: ToServer<(String,), Result<u32, String>> = ToServer::new("parse");
const SAY: ToServer<(String,)> = ToServer::new("say");
const LINE: ToClient<(String, u32)> = ToClient::new("line");
const AGREE: ToClient<(), Returns<bool>> = ToClient::new("agree?");

fn server(format: AckFormat) -> Server {
    let io = Server::builder().ack_format(format).build();
    io.namespace("/")
        .handle(SUM, async |_, a, b| a + b.unwrap_or(0))
        .handle(WORDS, async |_, text| {
            text.split(' ').map(Into::into).collect()
        })
        .handle(
            TOTAL,
            |_, list, bytes| async move { list.len() + bytes.len() },
        )
        .handle(FIND, async |socket, id| {
            (id == 7).then_some(()).ok_or(NotFound { id })?;
            Ok(socket.namespace().name().into())
        })
        .handle(PARSE, async |_, text| text.parse().map_err(|_| text))
        .handle(SAY, async |socket, line| {
            socket.tell(LINE, (&line, line.parse::<u32>()?))?;
            Ok(())
        });
    io
}

#[tokio::test(start_paused = true)]
async fn a_call_gives_the_declared_reply_in_each_format() {
    for format in [
        AckFormat::PLAIN,
        AckFormat::DATA_OR_ERROR,
        AckFormat::ERROR_FIRST,
    ] {
        let (client, _) = connect(&server(format)).await;
        assert_eq!(client.call(SUM, (1, Some(2))).await, Ok(3));
        assert_eq!(client.compress(false).call(SUM, (&1, None)).await, Ok(1));
        assert_eq!(client.call(WORDS, "a b").await.unwrap(), ["a", "b"]);
        let (list, bytes): (&[u8], _) = (&[1, 2], Binary::from(vec![3]));
        assert_eq!(client.call(TOTAL, (list, bytes)).await, Ok(3));
        assert_eq!(client.call(FIND, &7).await, Ok(Ok("/".into())));
        if format.writer().is_some() {
            assert_eq!(client.call(FIND, (1,)).await, Ok(Err(NotFound { id: 1 })));
            assert_eq!(client.call(PARSE, "x").await, Ok(Err("x".into())));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn declared_and_string_events_are_the_same_on_the_wire() {
    let io = server(AckFormat::PLAIN);
    let (client, mut events) = connect(&io).await;
    assert_eq!(raw_ack(&client, "sum", (1, 2, "extra")).await, "[3]");
    assert_eq!(raw_ack(&client, "say", "5").await, "[null]");
    assert_eq!(events.next().await.unwrap().args().to_json(), r#"["5",5]"#);
    io.namespace("/").on("sum", async |_: Socket, a: i64| -a);
    assert_eq!(client.call(SUM, (1, None)).await, Ok(-1));

    io.emit("line", &1).unwrap();
    let event = events.next().await.unwrap();
    assert!(event.args_of(LINE).is_err());
    assert_eq!(event.args_of(AGREE), Ok(None));
}

#[tokio::test(start_paused = true)]
async fn every_emitter_of_the_server_takes_a_declaration() {
    let io = server(AckFormat::DATA_OR_ERROR);
    let (client, mut events) = connect(&io).await;
    let main = io.namespace("/");
    let (socket, remote) = (
        main.sockets().remove(0),
        io.fetch_sockets().await.unwrap().remove(0),
    );
    socket.tell(LINE, ("a", 0)).unwrap();
    socket.compress(false).tell(LINE, ("a", 1)).unwrap();
    remote.tell(LINE, ("a", 2)).unwrap();
    main.tell(LINE, ("a", 3)).unwrap();
    io.tell(LINE, ("a", 4)).unwrap();
    io.to(socket.id()).tell(LINE, ("a", 5)).unwrap();
    client.tell(SAY, "6").unwrap();
    for number in 0..=6 {
        assert_eq!(
            events
                .next()
                .await
                .unwrap()
                .args_of(LINE)
                .unwrap()
                .unwrap()
                .1,
            number
        );
    }

    tokio::spawn(async move {
        while let Some(mut event) = events.next().await {
            let other = ToClient::<(), Returns<u8>>::new("other");
            assert_eq!(event.ack_of(other, 1), Ok(false));
            assert_eq!(event.ack_of(AGREE, true), Ok(event.name() == AGREE.name()));
        }
    });
    assert_eq!(socket.call(AGREE, ()).await, Ok(true));
    assert_eq!(remote.call(AGREE, ()).await, Ok(true));
    assert_eq!(io.call(AGREE, ()).await, Ok(vec![true]));
}

#[tokio::test(start_paused = true)]
async fn a_declared_handler_can_be_concurrent_and_a_sockets_own() {
    let (io, go) = (server(AckFormat::PLAIN), Arc::new(Notify::new()));
    let ((client, _), waiting) = (connect(&io).await, go.clone());
    let socket = io.namespace("/").sockets().remove(0);
    socket.handle(SAY, async move |_, _| go.notify_one());
    socket.handle_concurrently(SUM, async move |_, a, _| {
        waiting.notified().await;
        a
    });
    let sum = client.call(SUM, (1, Some(2)));
    client.tell(SAY, "go").unwrap();
    assert_eq!(sum.await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_result_that_is_declared_as_the_value_comes_back_whole() {
    type Parsed = Result<u32, String>;
    const VALUE: ToServer<(String,), Returns<Parsed>> = ToServer::new("value");
    const NESTED: ToServer<(String,), Result<Parsed, NotFound>> = ToServer::new("nested");
    for format in [AckFormat::PLAIN, AckFormat::DATA_OR_ERROR] {
        let io = server(format);
        io.namespace("/")
            .handle(VALUE, async |_, text| text.parse().map_err(|_| text))
            .handle(NESTED, async |_, text| Ok(text.parse().map_err(|_| text)));
        let (client, _) = connect(&io).await;
        for (text, parsed) in [("7", Ok(7)), ("x", Err("x".to_owned()))] {
            assert_eq!(client.call(VALUE, text).await, Ok(parsed.clone()));
            assert_eq!(client.call(NESTED, text).await, Ok(Ok(parsed)));
        }
    }
}
