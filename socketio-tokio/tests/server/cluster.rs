//! Servers joined by an adapter, and recovery, as handlers see them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use socketio_tokio::server::cluster::{Adapter, Bus, ClusterEvent, Command, Link, LocalBus};
use socketio_tokio::server::{Namespace, Recovery};
use socketio_tokio::{AckError, Args, Refusal, Server, Socket};
use tokio::net::TcpListener;
use tokio::sync::{Barrier, Notify};

use crate::support::{App, TestLog, in_time};

/// Two servers that have heard each other.
pub(crate) async fn pair() -> [App; 2] {
    let bus = LocalBus::default();
    let node = || App::with(Server::builder().adapter(bus.clone()));
    let apps = [node().await, node().await];
    for app in &apps {
        app.main
            .on_server_side("double", async |_: Namespace, n: u32| n * 2);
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
    there.io.shutdown(Duration::ZERO).await;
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
        async fn run(self, _: Link) {}
    }

    let (events, mut seen) = tokio::sync::mpsc::unbounded_channel();
    let builder = Server::builder().adapter(Quitter);
    let io = builder
        .on_cluster(move |event| drop(events.send(event.clone())))
        .build();
    assert_eq!(in_time(seen.recv()).await, Some(ClusterEvent::Down));
    assert!(!io.is_cluster_up());
    assert_eq!(io.flush_cluster().await, Err(AckError::Unreachable));
}

#[tokio::test]
async fn a_flush_ends_with_its_own_commands_though_the_queue_never_empties() {
    struct Manual(tokio::sync::oneshot::Sender<Link>);
    impl Adapter for Manual {
        async fn run(self, link: Link) {
            let _ = self.0.send(link);
            std::future::pending().await
        }
    }

    let (sender, link) = tokio::sync::oneshot::channel();
    let io = Server::builder().adapter(Manual(sender)).build();
    let link = link.await.unwrap();
    let emit = |count| (0..count).for_each(|_| io.emit("tick", ()).unwrap());
    io.namespace("/");
    emit(1000);
    let (mut flush, mut carried_out) = (Box::pin(io.flush_cluster()), 0);
    assert_eq!((&mut flush).now_or_never(), None);
    loop {
        emit(500);
        let batch = link.commands().await.unwrap();
        match (&mut flush).now_or_never() {
            Some(outcome) => break assert!(outcome.is_ok() && carried_out >= 1000),
            None => assert!(carried_out < 1500, "it waits for later commands"),
        }
        carried_out += (batch.iter().filter(|it| matches!(it, Command::Publish(_)))).count();
    }
}

#[test]
fn the_servers_deadlines_outlive_the_runtime_of_its_first_connection() {
    let recovery = Recovery::default().max_disconnection(Duration::from_secs(60));
    let io = Server::builder().recovery(recovery).build();
    io.namespace("/");
    for _ in 0..2 {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_all().start_paused(true).build().unwrap();
        runtime.block_on(async {
            let _client = io.test_client().connect().await.unwrap();
            let asking = io.timeout(Duration::from_secs(1));
            let answers = in_time(asking.emit_with_ack::<()>("never answered", ())).await;
            assert!(answers.is_err());
        });
    }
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

#[tokio::test]
async fn a_remote_socket_is_asked_at_the_call_and_can_give_all_its_arguments() {
    let [here, there] = pair().await;
    let (mut client, _) = there.join().await;
    let remote = here.io.fetch_sockets().await.unwrap().remove(0);
    let answer = remote.timeout(Duration::MAX).emit_with_ack("ask", ());
    remote.emit("later", ()).unwrap();
    client.answer("[1,2]").await;
    assert_eq!(client.hear().await, r#"42["later"]"#);
    assert_eq!(answer.args().await.unwrap().to_json(), "[1,2]");
}

#[tokio::test]
async fn a_server_side_handler_can_take_all_arguments_and_reach_the_state() {
    let bus = LocalBus::default();
    let [here, there] =
        [1_usize, 10].map(|it| Server::builder().adapter(bus.clone()).state(it).build());
    let count = async |main: Namespace, args: Args| args.len() * main.state::<usize>();
    there.namespace("/").on_server_side("count", count);
    in_time(async {
        while here
            .server_side_emit_with_ack::<usize>("count", (0, 0))
            .await
            .unwrap()
            != [20]
        {
            tokio::task::yield_now().await;
        }
    })
    .await;
    assert_eq!(*here.state::<usize>(), 1);
}

#[tokio::test]
async fn joins_that_wait_hold_on_every_node_when_they_return() {
    let [here, there] = pair().await;
    let (_client, socket) = there.join().await;
    socket.join_wait("red").await.unwrap();
    here.io.to("red").sockets_join_wait("blue").await.unwrap();
    assert!(socket.rooms().contains(&"blue".into()));
}

#[tokio::test]
async fn a_sockets_join_waits_until_the_adapter_has_subscribed() {
    /// Meets the test when it starts to subscribe to `red`, and again to finish.
    struct Gated(Arc<Barrier>);
    impl Adapter for Gated {
        fn bus(&self) -> Bus {
            Bus::default().room_topics()
        }

        async fn run(self, link: Link) {
            let red = Some("red".into());
            while let Some(commands) = link.commands().await {
                let is_red = |it: &Command| matches!(it, Command::Subscribe(it) if it.room == red);
                if commands.iter().any(is_red) {
                    self.0.wait().await;
                    self.0.wait().await;
                }
            }
        }
    }

    let gate = Arc::new(Barrier::new(2));
    let app = App::with(Server::builder().adapter(Gated(gate.clone()))).await;
    let (_client, socket) = app.join().await;
    let mut joined = std::pin::pin!(socket.join_wait("red"));
    assert_eq!(joined.as_mut().now_or_never(), None);
    in_time(gate.wait()).await;
    assert_eq!(joined.as_mut().now_or_never(), None);
    gate.wait().await;
    assert_eq!(in_time(joined).await, Ok(()));
}

#[tokio::test(start_paused = true)]
async fn serving_goes_on_until_a_shutdown_has_left_the_cluster() {
    struct Slow(Arc<Notify>);
    impl Adapter for Slow {
        async fn run(self, link: Link) {
            self.0.notified().await;
            while link.commands().await.is_some() {}
        }
    }

    let go = Arc::new(Notify::new());
    let builder = Server::builder().cluster_timeout(Duration::from_secs(3600));
    let io = builder.adapter(Slow(go.clone())).build();
    let (listener, serving) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), io.clone());
    let serving = tokio::spawn(async move { serving.serve(listener).await });
    tokio::spawn(async move { io.shutdown(Duration::ZERO).await });
    tokio::time::sleep(Duration::from_secs(60)).await;
    assert!(!serving.is_finished());
    go.notify_one();
    in_time(serving).await.unwrap().unwrap();
}

#[tokio::test]
async fn a_client_cannot_call_a_server_side_handler_nor_a_server_a_clients() {
    let [here, mut there] = pair().await;
    (there.main).on("secret", async |socket: Socket| socket.note("secret"));
    let (mut client, _) = there.join().await;
    client.say(r#"427["double",21]"#).await;
    here.io.server_side_emit("secret", ()).unwrap();
    let doubled = here.io.server_side_emit_with_ack::<u32>("double", &1);
    assert_eq!(doubled.await.unwrap(), [2]);
    client.sync().await;
    there.assert_quiet();
}

#[tokio::test]
async fn notices_for_a_slow_cluster_hook_are_bounded_and_count_every_dropped_message() {
    const EMITS: usize = 20_000;
    struct Stuck;
    impl Adapter for Stuck {
        async fn run(self, _link: Link) {
            std::future::pending().await
        }
    }

    let gate = Arc::new(std::sync::Barrier::new(2));
    let (counts, mut told) = tokio::sync::mpsc::unbounded_channel();
    let (first, in_hook) = (std::sync::Once::new(), gate.clone());
    let builder = Server::builder().adapter(Stuck).max_publish_queue(1000);
    let builder = builder.on_cluster(move |event| {
        first.call_once(|| _ = [in_hook.wait(), in_hook.wait()]);
        if let ClusterEvent::Dropped { count, .. } = event {
            counts.send(*count).unwrap();
        }
    });
    let io = builder.build();
    let emit = move || io.emit("news", &"x".repeat(1000)).unwrap();
    let blocked = std::thread::spawn(emit.clone());
    gate.wait();
    (1..EMITS).for_each(|_| emit());
    gate.wait();
    blocked.join().unwrap();

    let (mut notices, mut dropped) = (0, 0);
    while dropped < EMITS {
        (notices, dropped) = (notices + 1, dropped + in_time(told.recv()).await.unwrap());
    }
    assert_eq!((notices, dropped), (1026, EMITS));
}
