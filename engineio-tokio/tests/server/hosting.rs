//! The ways to mount a server, and its hooks.

use std::future::pending;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::{Extension, Router, routing::get};
use engineio_tokio::__private::server::intercept;
use engineio_tokio::Transport;
use engineio_tokio::server::{Accept, Peer, Refusal, RequestInfo, Server};
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::{POLLING, Running, bind, echo, soon, until};

#[tokio::test]
async fn serve_answers_its_path_and_nothing_else() {
    let running = Running::echo(|config| config).await;
    running.site.assert_echoes().await;
    assert_eq!(
        running
            .site
            .get("/engine.io?EIO=4&transport=polling")
            .await
            .0,
        200
    );
    assert_eq!(running.site.get("/elsewhere").await.0, 404);
    assert!(running.server.listen(running.site.0).await.is_err());
}

#[tokio::test]
async fn as_an_axum_layer_it_leaves_routes_alone_and_sees_extensions() {
    let server = Server::builder().build(|socket, messages| {
        assert_eq!(socket.request().extensions().get(), Some(&7_u8));
        echo(socket, messages)
    });
    let app = Router::new().route("/page", get(async || "page"));
    let app = app.layer(server.layer()).layer(Extension(7_u8));
    let (listener, site) = bind().await;
    tokio::spawn(axum::serve(listener, app).into_future());
    site.assert_echoes().await;
    assert_eq!(site.get("/page").await, (200, "page".into()));
}

#[tokio::test]
async fn as_a_hyper_service_it_is_told_its_peer() {
    let server = Server::builder().build(|socket, messages| {
        assert!(socket.request().is_secure() && socket.request().address().is_some());
        echo(socket, messages)
    });
    let (listener, site) = bind().await;
    tokio::spawn(async move {
        while let Ok((stream, address)) = listener.accept().await {
            let service = server.service().peer(Peer::new(address).secure(true));
            // Boxed, as a TLS stream would be: not a type that the server can take apart.
            let io = TokioIo::new(Box::new(stream));
            tokio::spawn(
                http1::Builder::new()
                    .serve_connection(io, service)
                    .with_upgrades(),
            );
        }
    });
    site.assert_echoes().await;
}

#[tokio::test]
async fn any_byte_stream_can_carry_a_session() {
    let mut running = Running::with(|config| config).await;
    let (mut client, io) = tokio::io::duplex(4096);
    client.write_all(b"\x010\x034hi").await.unwrap();
    running
        .server
        .serve_stream(io, Peer::default())
        .await
        .unwrap();
    let (socket, mut messages) = running.accept().await;
    assert_eq!(socket.transport(), Transport::STREAM);
    socket.send(soon(messages.next()).await.unwrap()).unwrap();
    socket.close();
    let mut written = Vec::new();
    soon(client.read_to_end(&mut written)).await.unwrap();
    assert!(written.ends_with(b"}\x034hi\x011"));
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_never_greets_is_refused() {
    let (_client, io) = tokio::io::duplex(64);
    let server = Server::builder().build(echo);
    assert_eq!(
        server.serve_stream(io, Peer::default()).await,
        Err(Refusal::timed_out())
    );
}

#[tokio::test]
async fn admission_sees_the_request_and_refusals_are_reported() {
    let (sender, refused) = mpsc::channel();
    let builder = Server::builder()
        .admission(
            async |request: Arc<RequestInfo>| match request.query("ticket").as_deref() {
                Some("bomb") => panic!("a bug in the check"),
                Some(ticket) => Ok(Accept::default().session_id(ticket)),
                None => Err(Refusal::forbidden("no ticket")),
            },
        )
        .on_refusal(move |request, refusal| {
            sender
                .send((request.address().is_some(), refusal.code()))
                .unwrap();
        });
    let mut running = Running::new(builder).await;
    for (query, status) in [
        ("", 403),
        ("&ticket=bomb", 403),
        ("&sid=x", 400),
        ("&ticket=t1", 200),
    ] {
        assert_eq!(
            running.site.get(&format!("{POLLING}{query}")).await.0,
            status
        );
    }
    assert_eq!(running.accept().await.0.id().as_str(), "t1");
    assert_eq!(
        Vec::from_iter(refused.try_iter()),
        [(true, 4), (true, 4), (true, 1)]
    );
    assert_eq!(running.server.stats().refusals, [(1, 1), (4, 2)].into());
}

#[tokio::test]
async fn an_admission_check_has_a_deadline() {
    let builder = Server::builder()
        .engine(|config| config.handshake_timeout(Duration::from_millis(20)))
        .admission(|_| pending::<Result<(), Refusal>>());
    let (mut client, io) = tokio::io::duplex(64);
    client.write_all(b"\x010").await.unwrap();
    let outcome = soon(builder.build(echo).serve_stream(io, Peer::default())).await;
    assert_eq!(outcome, Err(Refusal::timed_out()));
}

#[tokio::test]
async fn an_undecided_handshake_holds_a_place_and_is_answered_at_a_shutdown() {
    let (sender, checking) = mpsc::channel();
    let builder = Server::builder()
        .engine(|config| config.max_connections(1).handshake_timeout(Duration::MAX))
        .admission(move |_| {
            sender.send(()).unwrap();
            pending::<Result<(), Refusal>>()
        });
    let running = Running::new(builder).await;
    let mut undecided = running.site.start_get(POLLING).await;
    until(|| checking.try_recv().is_ok()).await;
    assert!(
        running
            .site
            .get(POLLING)
            .await
            .1
            .contains("Too many connections")
    );
    running.server.shutdown(Duration::ZERO).await;
    assert_eq!(undecided.reply().await.0, 503);
}

#[tokio::test]
async fn a_handshake_that_is_dropped_while_undecided_frees_its_place() {
    let server = Server::builder()
        .engine(|config| config.max_connections(1))
        .admission(|_| pending::<Result<(), Refusal>>())
        .build(echo);
    for _ in 0..2 {
        let (mut client, io) = tokio::io::duplex(64);
        client.write_all(b"\x010").await.unwrap();
        // One poll reads the greeting and starts the check. With no place, it would be refused.
        let outcome = server.serve_stream(io, Peer::default()).now_or_never();
        assert_eq!(outcome, None);
    }
}

#[tokio::test]
async fn a_request_is_answered_even_if_hooks_panic() {
    let builder = intercept(Server::builder(), |name, _| {
        Some(http::Response::new(
            name.strip_suffix(".txt").unwrap().to_owned().into(),
        ))
    })
    .on_refusal(|_, _| panic!("a bug in the hook"));
    let running = Running::new(builder).await;
    assert_eq!(
        running.site.get("/engine.io/a.txt").await,
        (200, "a".into())
    );
    assert_eq!(running.site.get("/engine.io/a.png").await.0, 400);
}

#[tokio::test]
async fn every_timeout_can_be_set_to_never() {
    let never = Duration::MAX;
    let running = Running::echo(|config| {
        let config = config
            .handshake_timeout(never)
            .upgrade_timeout(never)
            .body_timeout(never);
        config
            .ping_timeout(never)
            .close_timeout(never)
            .stall_timeout(never)
            .max_poll_hold(never)
    })
    .await;
    running.site.assert_echoes().await;
    soon(running.server.shutdown(never)).await;
}
