//! What `io.namespace(name)` opens, and what it does not.

use socketio_tokio::server::{Namespace, NamespaceRequest};
use socketio_tokio::{Server, Socket};
use tokio::net::TcpListener;

use crate::support::{App, Client};

const MEMBER: &str = r#"{"member":true}"#;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Guard {
    InAllows,
    InMiddleware,
    NoRule,
}

fn guard_teams(io: &Server, guard: Guard) {
    if guard == Guard::NoRule {
        return;
    }
    io.dynamic_namespaces(
        async move |wanted: NamespaceRequest| {
            let passes = guard == Guard::InMiddleware || wanted.auth().json() == MEMBER;
            wanted.name().starts_with("/team-") && passes
        },
        move |team| {
            team.middleware(async move |socket: Socket| {
                let passes = guard == Guard::InAllows || socket.handshake().auth().json() == MEMBER;
                passes.then_some(()).ok_or("members only".into())
            });
        },
    );
}

/// Ends set-up, and gives a client that is connected.
async fn serve(io: &Server) -> Client {
    let (listener, io) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), io.clone());
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move { io.serve(listener).await });
    Client::open(address).await
}

async fn is_let_in(client: &mut Client, name: &str) -> bool {
    client.ask(&format!("40{name},")).await.starts_with("40")
}

const SELECTIONS: [fn(&Namespace); 8] = [
    |team| team.emit("news", ()).unwrap(),
    |team| team.to("room").volatile().emit("news", ()).unwrap(),
    |team| drop(team.emit_with_ack::<()>("news", ())),
    |team| team.server_side_emit("news", ()).unwrap(),
    |team| team.disconnect_sockets(true),
    |team| team.sockets_join("room"),
    |team| assert!(team.socket("id").is_none() && team.clone().sockets().is_empty()),
    |team| assert!(team.rooms().is_empty()),
];

#[tokio::test]
async fn naming_a_namespace_to_reach_its_sockets_opens_nothing_and_leaves_nothing() {
    for guard in [Guard::InAllows, Guard::InMiddleware, Guard::NoRule] {
        for select in SELECTIONS {
            let io = Server::builder().build();
            guard_teams(&io, guard);
            if guard != Guard::NoRule {
                select(&io.namespace("/team-6"));
            }
            let mut client = serve(&io).await;
            select(&io.namespace("/team-7"));
            assert_eq!((io.stats().namespaces, io.namespaces().len()), (1, 1));
            for name in ["/team-6", "/team-7"] {
                assert!(!is_let_in(&mut client, name).await, "{guard:?}");
            }
        }
    }
}

#[tokio::test]
async fn a_handle_that_is_kept_opens_nothing_and_reaches_the_members_who_come() {
    for guard in [Guard::InAllows, Guard::InMiddleware] {
        let app = App::new().await;
        guard_teams(&app.io, guard);
        let (mut member, mut stranger) = (app.open().await, app.open().await);
        let team = app.io.namespace("/team-7");
        assert!(!is_let_in(&mut stranger, "/team-7").await);
        member.enter(&format!("40/team-7,{MEMBER}")).await;
        for team in [team, app.io.namespace("/team-7")] {
            team.emit("news", ()).unwrap();
            assert_eq!(member.hear().await, r#"42/team-7,["news"]"#);
        }
        assert!(!is_let_in(&mut stranger, "/team-7").await);
        drop((member, stranger));
        app.emptied().await;
    }
}

#[tokio::test]
async fn a_route_that_names_a_namespace_before_any_client_has_come_opens_nothing() {
    let io = Server::builder().build();
    guard_teams(&io, Guard::InAllows);
    let (_layer, in_route) = (io.layer(), io.clone());
    io.namespace("/news");
    let _team = tokio::spawn(async move { in_route.namespace("/team-7") }).await;
    let mut client = serve(&io).await;
    assert!(!is_let_in(&mut client, "/team-7").await);
    assert!(is_let_in(&mut client, "/news").await);
}

#[tokio::test]
async fn a_namespace_that_is_named_during_set_up_is_open() {
    for guard in [Guard::InAllows, Guard::NoRule] {
        let io = Server::builder().build();
        io.namespace("/before-the-rule");
        guard_teams(&io, guard);
        io.namespace("/dropped");
        io.namespace("/dropped").emit("news", ()).unwrap();
        let kept = io.namespace("/kept");
        kept.emit("news", ()).unwrap();
        let mut client = serve(&io).await;
        for name in ["/before-the-rule", "/dropped", "/kept"] {
            assert!(is_let_in(&mut client, name).await, "{name}, {guard:?}");
        }
    }
}

#[tokio::test]
async fn a_namespace_that_is_given_a_handler_is_open_for_good() {
    for guard in [Guard::InAllows, Guard::NoRule] {
        let io = Server::builder().build();
        guard_teams(&io, guard);
        let add = |name| {
            let namespace = io.namespace(name);
            namespace.emit("news", ()).unwrap();
            namespace.on("ping", async |_: Socket| "pong");
        };
        add("/team-early");
        let mut client = serve(&io).await;
        add("/team-late");
        for name in ["/team-early", "/team-late"] {
            assert!(is_let_in(&mut client, name).await);
            let pong = client.ask(&format!(r#"42{name},1["ping"]"#)).await;
            assert_eq!(pong, format!(r#"43{name},1["pong"]"#));
        }
    }
}

#[tokio::test]
async fn without_a_rule_a_name_alone_adds_a_namespace_while_serving() {
    let io = Server::builder().build();
    let mut client = serve(&io).await;
    io.namespace("/late");
    assert!(is_let_in(&mut client, "/late").await);
}

#[tokio::test]
async fn an_emit_does_not_bring_a_removed_namespace_back_without_its_middleware() {
    let io = Server::builder().build();
    (io.namespace("/admin")).middleware(async |_: Socket| Err("no".into()));
    let mut client = serve(&io).await;
    io.remove_namespace("/admin");
    io.namespace("/admin").emit("news", ()).unwrap();
    assert!(!is_let_in(&mut client, "/admin").await);
}
