//! What the fuzzer's sessions reach. `examples/fuzzing` has it find a planted bug.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use socketio_tokio::server::{ErrorKind, Event, Fuzzer, HandlerCall};
use socketio_tokio::socketio::engineio::Random;
use socketio_tokio::typed::ToServer;
use socketio_tokio::{Binary, Payload, Server, Socket};

const PUT: ToServer<(String, Vec<u16>, Binary)> = ToServer::new("put");

fn inputs() -> impl Iterator<Item = [u8; 400]> {
    let mut random = Random::new([1; 32]);
    std::iter::repeat_with(move || random.bytes()).take(200)
}

fn failure(fuzzer: &Fuzzer, bytes: &[u8]) -> Option<String> {
    let panic = catch_unwind(AssertUnwindSafe(|| fuzzer.run(bytes))).err()?;
    Some(*panic.downcast().unwrap())
}

#[test]
fn most_events_get_past_decoding_and_every_kind_of_step_occurs() {
    let counts = Arc::new(Mutex::new(BTreeMap::<String, usize>::new()));
    let shared = counts.clone();
    let note = move |what: &str| *shared.lock().unwrap().entry(what.into()).or_default() += 1;
    let server = move || {
        let [hook, refuse, put, other, leave] = [(); 5].map(|()| note.clone());
        let builder = Server::builder().on_error(move |error| {
            hook(if matches!(error.kind(), ErrorKind::Args(_)) {
                "wrong argument"
            } else {
                "fault"
            })
        });
        let io = builder.build();
        io.namespace("/shop")
            .middleware(async move |socket: Socket| {
                let auth = socket.handshake().auth();
                auth.json()
                    .contains("user")
                    .then(|| refuse(auth.json()))
                    .ok_or_else(|| {
                        refuse("refused");
                        "no".into()
                    })
            })
            .handle_concurrently(PUT, async move |socket, _, _, _| {
                put("handled");
                let asked = socket
                    .timeout(Duration::from_secs(1))
                    .emit_with_ack::<Payload>("?", ());
                put(&asked
                    .await
                    .map_or_else(|error| format!("{error:?}"), |_| "acked".into()));
            })
            .fallback(async move |_: Socket, _: Event| other("unknown event"))
            .on_disconnect(
                async move |_: Socket, reason: socketio_tokio::DisconnectReason| {
                    leave(reason.as_str())
                },
            );
        io
    };
    let fuzzer = Fuzzer::new(server).namespace("/shop").event(PUT);
    let fuzzer = fuzzer
        .auth(&BTreeMap::from([("user", 1)]))
        .auth(&BTreeMap::from([("user", 2)]));
    inputs().for_each(|bytes| fuzzer.run(&bytes));
    let counts = counts.lock().unwrap();
    for what in [
        r#"{"user":1}"#,
        r#"{"user":2}"#,
        "refused",
        "wrong argument",
        "unknown event",
        "acked",
        "Timeout",
        "parse error",
        "client namespace disconnect",
        "transport close",
    ] {
        assert!(counts.contains_key(what), "no {what} in {counts:?}");
    }
    assert!(
        counts["handled"] > 3 * counts["wrong argument"],
        "{counts:?}"
    );
}

#[test]
fn a_panic_fails_the_run_wherever_it_is_and_whatever_the_error_hook_does() {
    let set_ups: [fn(&Server); 4] = [
        |io| {
            _ = io
                .namespace("/")
                .middleware(async |_: Socket| panic!("planted"))
        },
        |io| {
            _ = io
                .namespace("/")
                .on_disconnect(async |_: Socket, _| -> u8 { panic!("planted") })
        },
        |io| _ = io.namespace("/").on("put", async |_: Socket, _: bool| ()),
        |io| {
            io.namespace("/").on("put", async |_: Socket| -> u8 {
                tokio::time::sleep(Duration::from_secs(30)).await;
                panic!("planted")
            });
        },
    ];
    for set_up in set_ups {
        let fuzzer = Fuzzer::new(move || {
            let hook = |error: socketio_tokio::server::Error| {
                assert!(!matches!(error.kind(), ErrorKind::Args(_)), "planted")
            };
            let io = Server::builder().on_error(hook).build();
            set_up(&io);
            io
        });
        assert!(
            failure(&fuzzer.event(PUT), &[0])
                .unwrap()
                .contains("panicked: planted")
        );
    }
}

#[test]
fn a_server_that_lets_nobody_in_fails_the_run() {
    let fuzzer = Fuzzer::new(|| Server::builder().build());
    assert_eq!(failure(&fuzzer, &[0; 10]), None);
    assert!(
        failure(&fuzzer.namespace("/other"), &[])
            .unwrap()
            .contains("let no client in")
    );
}

#[test]
fn a_hook_that_replaces_a_handlers_error_hides_no_panic() {
    let fuzzer = Fuzzer::new(|| {
        let hook = async |call: HandlerCall| {
            drop(call.run().await);
            Err("failed".into())
        };
        let io = Server::builder().around_handlers(hook).build();
        (io.namespace("/")).on("put", async |_: Socket| -> u8 { panic!("planted") });
        io
    });
    let report = failure(&fuzzer.event(PUT), &[0]).unwrap();
    assert!(report.contains("panicked: planted"), "{report}");
}

#[test]
fn its_clients_can_log_in_with_a_header_and_a_query() {
    let fuzzer = Fuzzer::new(|| {
        let io = Server::builder().build();
        io.namespace("/").middleware(async |socket: Socket| {
            let request = socket.handshake().request();
            let has_both = request.headers().contains_key("cookie") && request.query("a").is_some();
            has_both.then_some(()).ok_or("no".into())
        });
        io
    });
    let fuzzer = fuzzer.header("Cookie", "login=1");
    assert!(failure(&fuzzer, &[]).is_some());
    assert_eq!(failure(&fuzzer.url("/socket.io/?a=1"), &[]), None);
}
