//! Recovery as handlers see it, and senders that are faster than a shared log.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use socketio_tokio::server::cluster::{Adapter, Bus, Command, Input, Link, Offset};
use socketio_tokio::server::{Recovery, RecoveryFailure};
use socketio_tokio::{Server, Socket};
use tokio::sync::Semaphore;

use crate::support::{App, TestLog, in_time, until};

/// A shared log that gives out one offset for each permit.
struct GatedLog(Arc<Semaphore>);

impl Adapter for GatedLog {
    fn bus(&self) -> Bus {
        Bus::default().counts_peers().shared_log()
    }

    async fn run(self, link: Link) {
        let mut offset = Offset::new(1, 0);
        link.deliver([Input::Position(offset)]);
        while let Some(commands) = link.commands().await {
            for command in commands {
                if let Command::Publish(message) = command {
                    self.0.acquire().await.unwrap().forget();
                    offset = offset.next();
                    link.deliver([Input::Echo(offset, message.serial.unwrap())]);
                }
            }
        }
    }
}

async fn on_gated_log() -> (App, Arc<Semaphore>) {
    let gate = Arc::new(Semaphore::new(0));
    let builder = Server::builder().recovery(Recovery::default().max_hold(Duration::MAX));
    (
        App::with(builder.adapter(GatedLog(gate.clone()))).await,
        gate,
    )
}

#[tokio::test]
async fn a_client_that_floods_a_shared_log_waits_and_others_do_not() {
    const BURST: usize = 20_000;
    let (app, gate) = on_gated_log().await;
    let echoed = Arc::new(AtomicUsize::new(0));
    let count = echoed.clone();
    app.main.on("echo", move |socket: Socket, number: usize| {
        count.fetch_add(1, Ordering::Relaxed);
        async move { socket.emit("echo", &number) }
    });
    let (mut flooder, mut other) = (app.open().await, app.open().await);
    flooder.enter("40").await;
    other.enter("40").await;
    (flooder.say_all((0..BURST).map(|number| format!(r#"42["echo",{number}]"#)))).await;
    until(|| echoed.load(Ordering::Relaxed) > 900).await;
    for _ in 0..10 {
        other.sync().await;
    }
    let ahead = echoed.load(Ordering::Relaxed);
    assert!(ahead < 1100, "{ahead} events wait for their offsets");

    other.say(r#"42["echo",0]"#).await;
    until(|| echoed.load(Ordering::Relaxed) > ahead).await;
    gate.add_permits(1100);
    assert!(other.hear().await.starts_with(r#"42["echo",0,"1-"#));
    gate.add_permits(BURST);
    for number in 0..BURST {
        let heard = flooder.hear().await;
        assert!(
            heard.starts_with(&format!(r#"42["echo",{number},"1-"#)),
            "{heard}"
        );
    }
}

#[tokio::test]
async fn an_emit_wait_that_is_cancelled_has_sent_nothing() {
    let (app, gate) = on_gated_log().await;
    let mut client = app.open().await;
    client.enter("40").await;
    let socket = app.main.sockets().remove(0);
    assert_eq!(socket.emit_wait("n", &1).now_or_never(), Some(Ok(())));
    assert_eq!(socket.emit_wait("n", &2).now_or_never(), None);
    let mut again = pin!(socket.emit_wait("n", &2));
    assert_eq!(again.as_mut().now_or_never(), None);
    gate.add_permits(10);
    in_time(again).await.unwrap();
    assert_eq!(client.hear().await, r#"42["n",1,"1-1"]"#);
    assert_eq!(client.hear().await, r#"42["n",2,"1-2"]"#);
    client.sync().await;
}

#[tokio::test]
async fn an_emit_wait_does_not_wait_for_a_bus_that_holds_nothing() {
    struct Stuck;
    impl Adapter for Stuck {
        async fn run(self, _link: Link) {
            std::future::pending().await
        }
    }

    let app = App::with(
        Server::builder()
            .recovery(Recovery::default())
            .adapter(Stuck),
    )
    .await;
    let mut client = app.open().await;
    client.enter("40").await;
    let socket = app.main.sockets().remove(0);
    for number in 0..3 {
        assert_eq!(socket.emit_wait("n", &number).now_or_never(), Some(Ok(())));
    }
}

#[tokio::test]
async fn the_cause_of_a_failed_recovery_is_on_the_socket_and_in_the_stats() {
    let mut app = App::with(Server::builder().recovery(Recovery::default())).await;
    app.main.on_connect(async |socket: Socket| {
        socket.note(format!("{:?}", socket.recovery_failure()));
    });
    let welcome = app.open().await.ask("40").await;
    app.expect(&["None"]).await;
    until(|| app.io.stats().sockets == 0).await;
    app.io.disconnect_sockets(false);
    let mut client = app.open().await;
    assert_ne!(client.ask(&welcome).await, welcome);
    app.expect(&["Some(Revoked)"]).await;
    let failed = app.io.stats().recoveries.failed;
    assert_eq!(failed, [(RecoveryFailure::Revoked, 1)].into());
}

#[tokio::test]
async fn a_slow_check_that_fails_puts_out_the_socket_that_has_recovered_meanwhile() {
    let app = App::with(Server::builder().recovery(Recovery::default())).await;
    app.main.on_connect(async |socket: Socket| {
        if !socket.is_recovered() {
            socket.wait().await;
            socket.disconnect(false);
        }
    });
    let (mut old, mut new) = (app.open().await, app.open().await);
    let welcome = old.ask("40").await;
    assert_eq!(new.ask(&welcome).await, welcome);
    app.release(1);
    assert_eq!(new.hear().await, "41");
}
