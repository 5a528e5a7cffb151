//! Servers joined by an adapter, and recovery, as handlers see them.

use std::pin::Pin;

use socketio_tokio::server::Recovery;
use socketio_tokio::server::cluster::{Adapter, ClusterEvent, Link, LocalBus};
use socketio_tokio::{AckError, Args, Refusal, Server, Socket};

use crate::support::{App, OnStage, in_time};

/// Two servers that have heard each other.
async fn pair() -> [App; 2] {
    let bus = LocalBus::default();
    let node = || App::with(Server::builder().adapter(bus.clone()));
    let apps = [node().await, node().await];
    for app in &apps {
        app.main.on_server_side("double", async |_, args: Args| {
            args.first().map(|n: u32| n * 2)
        });
    }
    for app in &apps {
        let double = || app.io.server_side_emit_with_ack::<u32>("double", &21);
        in_time(async {
            while double().await.unwrap() != [42] {
                tokio::task::yield_now().await;
            }
        })
        .await;
    }
    apps
}

#[tokio::test]
async fn a_remote_socket_can_be_joined_asked_and_disconnected() {
    let [here, there] = pair().await;
    let (mut client, socket) = there.join().await;
    let remote = here.io.fetch_sockets().await.unwrap().remove(0);
    remote.join_wait("red").await.unwrap();
    assert!(socket.rooms().contains(&"red".into()));
    let (answer, ()) = tokio::join!(remote.emit_with_ack::<u32>("ask", ()), client.answer("[7]"));
    assert_eq!(answer, Ok(7));
    here.io.to("red").emit("bye", ()).unwrap();
    remote.disconnect(false);
    assert_eq!(
        [client.hear().await, client.hear().await],
        [r#"42["bye"]"#, "41"]
    );
}

#[tokio::test]
async fn a_server_that_has_shut_down_is_not_waited_for() {
    let [here, there] = pair().await;
    there.io.shutdown(std::time::Duration::ZERO).await;
    assert!(here.io.fetch_sockets().await.unwrap().is_empty());
}

#[tokio::test]
async fn a_server_side_handlers_failure_reaches_the_error_hook() {
    let [here, mut there] = pair().await;
    here.io.server_side_emit("double", "text").unwrap();
    assert!(there.line().await.starts_with("double: "));
}

#[tokio::test]
async fn an_adapter_that_ends_leaves_the_cluster_down() {
    struct Quitter;
    impl Adapter for Quitter {
        fn run(self: Box<Self>, _: Link) -> Pin<Box<dyn Future<Output = ()> + Send>> {
            Box::pin(async {})
        }
    }

    let (events, mut seen) = tokio::sync::mpsc::unbounded_channel();
    let builder = Server::builder().adapter(Quitter);
    let io = builder
        .on_cluster(move |event| drop(events.send(event.clone())))
        .build();
    assert_eq!(in_time(seen.recv()).await, Some(ClusterEvent::Down));
    assert!(!io.is_cluster_up());
    assert_eq!(io.flush().await, Err(AckError::Unreachable));
}

#[tokio::test]
async fn middleware_runs_for_a_recovered_socket_unless_it_is_skipped() {
    for (skips, lines) in [(false, &["checked", "true"][..]), (true, &["true"])] {
        let recovery = Recovery::default().skip_middleware(skips);
        let mut app = App::with(Server::builder().recovery(recovery)).await;
        app.main
            .on_connect(async |socket: Socket| socket.note(socket.is_recovered()));
        app.main.middleware(async |socket: Socket| {
            socket.note("checked");
            Ok::<_, Refusal>(())
        });
        let mut old = app.open().await;
        old.say("40").await;
        let welcome = old.hear().await;
        app.expect(&["checked", "false"]).await;
        // The welcome has the private id, under the name that a client presents it by.
        let mut new = app.open().await;
        new.say(welcome.clone()).await;
        assert_eq!(new.hear().await, welcome);
        app.expect(lines).await;
    }
}
