//! The server among other things: axum, the browser bundle, faults and shutdown.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use axum::extract::State;
use axum::{Router, routing::get};
use futures_util::FutureExt;
use socketio_tokio::server::engine::{Refusal, RequestInfo};
use socketio_tokio::server::{ClientBundle, Cors};
use socketio_tokio::{DisconnectReason, Server, Socket, Transport};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::{App, Client, TestLog, in_time};

/// The whole response to a GET.
async fn fetch(address: SocketAddr, path: &str, headers: &str) -> String {
    let (mut stream, mut response) = (TcpStream::connect(address).await.unwrap(), String::new());
    let request =
        format!("GET {path} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n{headers}\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    in_time(stream.read_to_string(&mut response)).await.unwrap();
    response
}

#[tokio::test]
async fn an_axum_route_can_emit() {
    let io = Server::builder().build();
    let notify = get(async |State(io): State<Server>| io.emit("poked", ()).unwrap());
    let router = Router::new()
        .route("/poke", notify)
        .layer(io.layer())
        .with_state(io.clone());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let service = router.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, service).into_future());

    let mut client = Client::open(address).await;
    let socket = io.namespace("/").socket(client.enter("40").await).unwrap();
    assert!(
        fetch(address, "/poke", "")
            .await
            .starts_with("HTTP/1.1 200")
    );
    assert_eq!(client.hear().await, r#"42["poked"]"#);
    assert_eq!(socket.transport(), Transport::WEBSOCKET);
    assert_eq!(socket.handshake().headers()["host"], address.to_string());
    #[cfg(feature = "axum")]
    assert_eq!(socket.handshake().address().unwrap().ip(), address.ip());
}

#[tokio::test]
async fn as_an_axum_route_it_outlasts_a_later_merge_and_fallback() {
    let io = Server::builder().build();
    let router = Router::new()
        .route_service("/socket.io/", io.service())
        .merge(Router::new().route("/other", get(async || "other")))
        .fallback(async || "page");
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());

    let id = Client::open(address).await.enter("40").await;
    assert!(!id.is_empty());
    assert!(fetch(address, "/elsewhere", "").await.ends_with("page"));
}

#[tokio::test]
async fn the_bundle_is_served_with_cors_and_an_etag() {
    let bundle = ClientBundle::default()
        .file("socket.io.js", "script")
        .file("socket.io.js.map", "{}");
    let app = App::with(
        Server::builder()
            .serve_client(bundle)
            .engine(|engine| engine.cors(Cors::any())),
    )
    .await;
    let path = "/socket.io/socket.io.js?v=1";
    let response = fetch(app.address, path, "").await;
    for part in [
        "application/javascript",
        "access-control-allow-origin: *",
        "\r\n\r\nscript",
    ] {
        assert!(response.contains(part), "{response}");
    }
    let etag = response
        .lines()
        .find_map(|line| line.strip_prefix("etag: "))
        .unwrap();
    for (tags, status) in [
        (format!("\"old\", W/{etag}"), "304"),
        ("\"old\"".into(), "200"),
    ] {
        assert_eq!(
            &fetch(app.address, path, &format!("If-None-Match: {tags}\r\n")).await[9..12],
            status
        );
    }
    assert!(
        fetch(app.address, "/socket.io/socket.io.js.map", "")
            .await
            .contains("application/json")
    );
    app.join().await;
}

#[tokio::test]
async fn only_the_official_files_of_a_folder_are_served() {
    let folder =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("bundle-{}", std::process::id()));
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("private.js"), "private").unwrap();
    assert!(ClientBundle::from_dir(&folder).is_err());
    fs::write(folder.join("socket.io.min.js"), "script").unwrap();
    let app =
        App::with(Server::builder().serve_client(ClientBundle::from_dir(&folder).unwrap())).await;
    for (name, status) in [
        ("socket.io.min.js", "200"),
        ("private.js", "400"),
        ("x/../private.js", "400"),
    ] {
        assert_eq!(
            &fetch(app.address, &format!("/socket.io/{name}"), "").await[9..12],
            status
        );
    }
    fs::remove_dir_all(folder).unwrap();
}

#[tokio::test]
async fn admission_comes_before_any_namespace() {
    let (sender, refused) = std::sync::mpsc::channel();
    let builder = Server::builder()
        .admission(async |request: std::sync::Arc<RequestInfo>| {
            request
                .query("q")
                .map(drop)
                .ok_or(Refusal::forbidden("no q"))
        })
        .on_refusal(move |_, refusal| sender.send(refusal.to_string()).unwrap());
    let app = App::with(builder).await;
    assert!(
        fetch(app.address, "/socket.io/?EIO=4&transport=polling", "")
            .await
            .starts_with("HTTP/1.1 403")
    );
    assert_eq!(refused.try_recv().unwrap(), "no q");
    app.join().await;
}

#[tokio::test]
async fn a_clients_fault_is_reported_after_its_earlier_events_are_answered() {
    for (fault, code, reason) in [
        ("42{}".into(), 1002, "parse error"),
        ("4".repeat(101), 1009, "payload too large"),
    ] {
        let mut app = App::with(Server::builder().engine(|engine| engine.max_payload(100))).await;
        let (mut client, _) = app.join().await;
        client.say_all([r#"421["sync"]"#, &fault]).await;
        assert_eq!(
            [client.hear().await, client.hear().await],
            ["431[null]", &format!("close {code}")]
        );
        assert!(
            app.line()
                .await
                .starts_with(&format!("-: disconnected: {reason}"))
        );
        drop(client);
        app.emptied().await;
        assert_eq!(app.io.stats().engine.closes, [(reason, 1)].into());
    }
}

#[tokio::test]
async fn a_shutdown_drains_says_no_goodbye_and_waits_for_disconnect_handlers() {
    let mut app = App::new().await;
    app.main
        .on_disconnect(async |socket: Socket, reason: DisconnectReason| {
            socket.note(reason);
            socket.wait().await;
        });
    let (mut client, socket) = app.join().await;
    socket.emit("last", ()).unwrap();
    let io = app.io.clone();
    let shutdown = tokio::spawn(async move { io.shutdown(Duration::from_secs(600)).await });
    assert_eq!(
        [client.hear().await, client.hear().await],
        [r#"42["last"]"#, "close 1001"]
    );
    drop(client);
    app.expect(&["server shutting down"]).await;
    assert!(!shutdown.is_finished());
    app.release(1);
    in_time(shutdown).await.unwrap();
    app.emptied().await;
}

#[tokio::test]
async fn a_shutdown_finishes_though_its_caller_stops_waiting() {
    let io = Server::builder().build();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, served) = (listener.local_addr().unwrap(), io.clone());
    let serving = tokio::spawn(async move { served.serve(listener).await });
    let _client = Client::open(address).await;
    assert!(io.shutdown(Duration::ZERO).now_or_never().is_none());
    in_time(serving).await.unwrap().unwrap();
}

#[tokio::test]
async fn listen_fails_on_a_taken_address_and_serves_a_free_one_until_shutdown() {
    let io = Server::builder().build();
    let taken = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = taken.local_addr().unwrap();
    let error = in_time(io.listen(address)).await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::AddrInUse);

    drop(taken);
    let visit = async {
        Client::open(address).await.enter("40").await;
        io.shutdown(Duration::ZERO).await;
    };
    // The first poll binds the address, before the visit starts.
    let both = futures_util::future::join(io.listen(address), visit);
    in_time(both).await.0.unwrap();
}
