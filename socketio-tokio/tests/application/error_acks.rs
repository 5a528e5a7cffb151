//! What a client is told when its event fails, and what the error hook can find out.

use std::error::Error as _;
use std::io;

use anyhow::Context;
use serde::Serialize;
use socketio_tokio::client::ConnectError;
use socketio_tokio::server::{Builder, ErrorKind, Event, HandlerResult, concurrent, fallible};
use socketio_tokio::typed::{AckFormat, FailureKind, Returns};
use socketio_tokio::{AckError, ArgError, Args, Binary, Refusal, Server, Socket};
use tokio::sync::mpsc;

use crate::support::{NotFound, connect, raw_ack};

const INTERNAL: &str = r#"{"failure":"internal","message":"internal error"}"#;
const TAGGED: AckFormat = AckFormat::custom(|outcome| match outcome {
    Ok(value) => Args::new(("ok", value)),
    Err(error) => Args::new(("error", error)),
})
.reader(|ack| {
    let (tag, content): (&str, _) = ack.decode()?;
    Ok(if tag == "ok" {
        Ok(content)
    } else {
        Err(content)
    })
});

#[derive(Serialize)]
struct OnlySerialize(u32);

/// Serde refuses a map whose keys are no strings.
fn unserializable() -> std::collections::BTreeMap<(u8, u8), u8> {
    [((1, 2), 3)].into()
}

async fn find(_: Socket, id: u32) -> Result<u32, NotFound> {
    tokio::task::yield_now().await;
    if id == 7 {
        Ok(id)
    } else {
        Err(NotFound { id })
    }
}

fn server(builder: Builder) -> Server {
    let io = builder.build();
    let secret = || io::Error::other("secret");
    io.namespace("/")
        .event_middleware(async move |_: Socket, event: Event| match event.name() {
            "stopped" => Err(secret().into()),
            "refused" => Err(Refusal::new("log in first").into()),
            "bomb" => panic!("secret"),
            _ => Ok(event),
        })
        .on("find", fallible(find))
        .on("find at once", concurrent(fallible(find)))
        .on("plain", async |_: Socket| 7)
        .on("text", async |_: Socket| Err::<(), _>("no"))
        .on("serialize", async |_: Socket| {
            Err::<(), _>(OnlySerialize(1))
        })
        .on("null", async |_: Socket| Err::<(), _>(()))
        .on("io", async move |_: Socket| Err::<(), _>(secret()))
        .on("boxed", async |_: Socket| -> HandlerResult {
            Err(NotFound { id: 1 }.into())
        })
        .on("panic", async |_: Socket| -> u32 { panic!("secret") })
        .on("bad value", async |_: Socket| unserializable())
        .on(
            "bad error",
            async |_: Socket| Err::<(), _>(unserializable()),
        )
        .on("raw", async |_: Socket, mut event: Event| event.ack((1, 2)))
        .on(
            "raw error",
            fallible(async |_: Socket, _: Event| Err::<(), _>(NotFound { id: 2 })),
        )
        .on("binary", async |_: Socket, bytes: Binary| {
            Err::<(), _>(bytes)
        });
    io
}

#[tokio::test(start_paused = true)]
async fn every_way_to_fail_is_acked_and_only_a_serialised_error_shows_its_contents() {
    let failures = [
        ("find", r#"{"id":1}"#),
        ("find at once", r#"{"id":1}"#),
        ("raw error", r#"{"id":2}"#),
        ("text", r#""no""#),
        ("serialize", "1"),
        (
            "binary",
            r#"{"failure":"invalid_arguments","message":"argument 0 is invalid"}"#,
        ),
        (
            "other",
            r#"{"failure":"unknown_event","message":"unknown event"}"#,
        ),
        ("stopped", r#"{"failure":"refused","message":"refused"}"#),
        (
            "refused",
            r#"{"failure":"refused","message":"log in first"}"#,
        ),
    ];
    let hidden = [
        "null",
        "io",
        "boxed",
        "panic",
        "bomb",
        "bad value",
        "bad error",
    ];
    for (format, value, error) in [
        (
            AckFormat::DATA_OR_ERROR,
            r#"[{"data":7}]"#,
            r#"[{"error":ERROR}]"#,
        ),
        (AckFormat::ERROR_FIRST, "[null,7]", "[ERROR]"),
        (TAGGED, r#"["ok",7]"#, r#"["error",ERROR]"#),
        (AckFormat::PLAIN, "[7]", "Timeout"),
    ] {
        let (client, _) = connect(&server(Server::builder().ack_format(format))).await;
        for (event, shown) in failures.into_iter().chain(hidden.map(|it| (it, INTERNAL))) {
            assert_eq!(
                raw_ack(&client, event, &1).await,
                error.replace("ERROR", shown),
                "{event}"
            );
        }
        assert_eq!(raw_ack(&client, "find", &7).await, value);
        assert_eq!(raw_ack(&client, "plain", ()).await, value);
        assert_eq!(raw_ack(&client, "raw", ()).await, "[1,2]");
    }
}

#[tokio::test(start_paused = true)]
async fn the_client_reads_each_format_back_as_a_result() {
    for format in [AckFormat::DATA_OR_ERROR, AckFormat::ERROR_FIRST, TAGGED] {
        let (client, _) = connect(&server(Server::builder().ack_format(format))).await;
        let ask = |event, id: u32| client.emit_with_result::<u32, NotFound>(event, &id);
        assert_eq!(ask("find", 7).await, Ok(Ok(7)));
        assert_eq!(ask("find", 1).await, Ok(Err(NotFound { id: 1 })));
        assert!(matches!(ask("text", 1).await, Err(AckError::Args(_))));
        for (event, kind) in [
            ("binary", FailureKind::InvalidArguments),
            ("other", FailureKind::UnknownEvent),
            ("refused", FailureKind::Refused),
            ("panic", FailureKind::Internal),
        ] {
            assert!(matches!(ask(event, 1).await, Err(AckError::Failed(it)) if it.kind() == kind));
        }
        let bytes = Binary::from(vec![1, 2]);
        let echoed = client.emit_with_result::<(), Binary>("binary", &bytes);
        assert_eq!(echoed.await, Ok(Err(bytes)));
    }
}

#[test]
fn what_a_javascript_server_leaves_out_of_an_ack_reads_as_null() {
    let (object, error_first) = (AckFormat::DATA_OR_ERROR, AckFormat::ERROR_FIRST);
    for (format, ack, read) in [
        (object, "[]", Ok(None)),
        (object, "[{}]", Ok(None)),
        (object, r#"[{"data":1,"error":null}]"#, Ok(Some(1))),
        (
            object,
            r#"[{"error":"no","errorDetails":[]}]"#,
            Err("no".to_owned()),
        ),
        (error_first, "[]", Ok(None)),
        (error_first, r#"["no",null]"#, Err("no".to_owned())),
    ] {
        let ack = Args::from_json(ack, Vec::new()).unwrap();
        assert_eq!(
            format.read::<Result<Option<u8>, String>>(&ack),
            Ok(Ok(read))
        );
    }
    assert!(object.read::<Returns<u8>>(&Args::new(&1).unwrap()).is_err());
    assert!(
        error_first
            .read::<Returns<()>>(&Args::new("no").unwrap())
            .is_err()
    );
}

#[tokio::test(start_paused = true)]
async fn the_error_hooks_own_ack_comes_first() {
    let builder = Server::builder().ack_format(AckFormat::ERROR_FIRST);
    let io = server(builder.on_error(|mut error| error.ack("mine").unwrap()));
    assert_eq!(
        raw_ack(&connect(&io).await.0, "io", ()).await,
        r#"["mine"]"#
    );
}

#[tokio::test(start_paused = true)]
async fn a_format_that_panics_still_leaves_no_client_waiting() {
    let format = AckFormat::custom(|outcome| {
        let error = outcome.unwrap_err();
        assert!(error.is_object());
        Args::new(&error)
    });
    let (client, _) = connect(&server(Server::builder().ack_format(format))).await;
    for event in ["plain", "text"] {
        assert_eq!(raw_ack(&client, event, ()).await, format!("[{INTERNAL}]"));
    }
}

#[tokio::test(start_paused = true)]
async fn the_error_hook_finds_an_error_by_its_type_also_among_sources_and_in_anyhow() {
    #[derive(Debug, thiserror::Error)]
    #[error("cannot load")]
    struct Outer(#[source] NotFound);

    let (errors, mut told) = mpsc::unbounded_channel();
    let io = server(Server::builder().on_error(move |error| errors.send(error).unwrap()));
    let missing = || Err::<(), _>(NotFound { id: 1 });
    io.namespace("/")
        .on("source", async move |_: Socket| missing().map_err(Outer))
        .on("anyhow", async move |_: Socket| {
            missing().map_err(anyhow::Error::from)
        })
        .on("context", async move |_: Socket| {
            missing().context("loading")
        })
        .on("boxed context", async move |_: Socket| -> HandlerResult {
            Ok(missing().context("loading")?)
        });
    let (client, _) = connect(&io).await;
    for (event, source) in [
        ("find", "no such item"),
        ("boxed", "no such item"),
        ("source", "cannot load"),
        ("anyhow", "no such item"),
        ("context", "loading"),
        ("boxed context", "loading"),
    ] {
        client.emit(event, &1).unwrap();
        let error = told.recv().await.unwrap();
        assert_eq!(error.downcast_ref(), Some(&NotFound { id: 1 }), "{event}");
        assert_eq!(error.source().unwrap().to_string(), source);
        assert_eq!(error.kind().to_string(), source);
        assert!(error.downcast_ref::<io::Error>().is_none());
        if event == "boxed" {
            assert!(matches!(error.kind(), ErrorKind::Handler(it) if it.is::<NotFound>()));
        }
    }
    client.emit("find", "text").unwrap();
    assert!(
        told.recv()
            .await
            .unwrap()
            .downcast_ref::<ArgError>()
            .is_some()
    );
}

#[tokio::test(start_paused = true)]
async fn an_error_in_middleware_becomes_a_refusal() {
    #[derive(serde::Deserialize)]
    struct Auth {
        id: u32,
    }

    let io = Server::builder().build();
    io.namespace("/").middleware(async |socket: Socket| {
        let Auth { id } = socket.handshake().auth().decode()?;
        find(socket, id).await.map_err(Refusal::from_error)?;
        Ok(())
    });
    for (auth, message) in [
        (serde_json::json!({}), "invalid auth: missing field `id`"),
        (serde_json::json!({ "id": 1 }), "no such item"),
    ] {
        let refused = io.test_client().auth(&auth).connect().await.unwrap_err();
        assert!(
            matches!(&refused, ConnectError::Refused(it) if it.message() == message),
            "{refused}"
        );
    }
}
