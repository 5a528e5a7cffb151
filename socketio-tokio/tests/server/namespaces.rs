use socketio_tokio::server::NamespaceRequest;
use socketio_tokio::{Server, Socket};

use crate::support::{App, TestLog};

const INVALID: &str = r#"{"message":"Invalid namespace"}"#;

fn allow_teams(io: &Server) {
    io.dynamic_namespaces(
        async |wanted: NamespaceRequest| {
            assert_ne!(wanted.name(), "/bomb");
            wanted.name().starts_with("/team-") && wanted.auth().json() == "{}"
        },
        |team| {
            team.on_connect(async |socket: Socket| socket.note(socket.namespace().name()));
            team.middleware(async |socket: Socket| match socket.namespace().name() {
                "/team-closed" => Err("closed".into()),
                _ => Ok(()),
            });
        },
    );
}

#[tokio::test]
async fn namespaces_share_a_connection_and_nothing_else() {
    let app = App::new().await;
    app.io
        .add_namespace("chat", |chat| _ = chat.on("sync", async |_: Socket| "chat"))
        .unwrap();
    let (mut client, _) = app.join().await;
    client.enter("40/chat,").await;
    assert_eq!(
        client.ask(r#"42/chat,1["sync"]"#).await,
        r#"43/chat,1["chat"]"#
    );
    app.io.in_namespace("/nowhere").emit("lost", ()).unwrap();
    app.io.in_namespace("/chat").emit("news", ()).unwrap();
    assert_eq!(client.hear().await, r#"42/chat,["news"]"#);
    client.sync().await;
    assert_eq!(
        (
            app.io.client_count(),
            app.io.stats().sockets,
            app.io.namespaces().len()
        ),
        (1, 2, 2)
    );
}

#[test]
fn a_name_with_a_comma_cannot_be_registered() {
    assert!(
        Server::builder()
            .build()
            .add_namespace("/a,b", |_| {})
            .is_err()
    );
}

#[tokio::test]
async fn a_dynamic_namespace_asks_about_each_client_and_goes_with_the_last() {
    let mut app = App::new().await;
    allow_teams(&app.io);
    let (mut first, mut second) = (app.open().await, app.open().await);
    first.enter("40/team-a,").await;
    for (name, auth) in [
        ("/team-a", r#"{"banned":true}"#),
        ("/other", ""),
        ("/bomb", ""),
    ] {
        assert_eq!(
            second.ask(&format!("40{name},{auth}")).await,
            format!("44{name},{INVALID}")
        );
    }
    assert!(second.ask("40/team-closed,").await.contains(r#""closed""#));
    second.enter("40/team-a,").await;
    app.expect(&["/team-a"]).await;
    assert!(app.line().await.starts_with("-: panicked"));
    app.expect(&["/team-a"]).await;
    assert_eq!(app.io.namespaces().len(), 2);
    drop((first, second));
    app.emptied().await;
    app.assert_quiet();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn clients_that_race_to_make_and_leave_a_dynamic_namespace_each_get_its_handlers() {
    let mut app = App::new().await;
    allow_teams(&app.io);
    for _ in 0..4 {
        let mut client = app.open().await;
        tokio::spawn(async move {
            for _ in 0..100 {
                client.enter("40/team-a,").await;
                client.say("41/team-a,").await;
            }
        });
    }
    app.expect(&["/team-a"; 400]).await;
    app.emptied().await;
    app.assert_quiet();
}

#[tokio::test]
async fn a_disconnect_handler_may_remove_its_own_namespace() {
    let app = App::new().await;
    let io = app.io.clone();
    app.io
        .namespace("/game")
        .on_disconnect(async move |_: Socket, _| io.remove_namespace("/game"));
    let (mut host, mut guest) = (app.open().await, app.open().await);
    host.enter("40/game,").await;
    guest.enter("40/game,").await;
    drop(host);
    assert_eq!(guest.hear().await, "41/game,");
    assert_eq!(guest.ask("40/game,").await, format!("44/game,{INVALID}"));
    drop(guest);
    app.emptied().await;
}
