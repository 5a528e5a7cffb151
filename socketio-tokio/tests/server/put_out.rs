//! Once the application has put a socket out, none of its events starts.

use socketio_tokio::server::{Event, concurrent};
use socketio_tokio::{Server, Socket};

use crate::cluster::pair;
use crate::support::{App, Client, TestLog, until};

const DELETE: &str = r#"42/game,["delete"]"#;

#[derive(Clone, Copy, Debug)]
enum Call {
    Disconnect,
    Close,
    CloseSibling,
    DisconnectSockets,
    CloseSockets,
    RemoteSocket,
    RemoveNamespace,
    OtherNode,
    RemoteSocketOfOtherNode,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Leaving {
    Stays,
    LeavesNamespace,
    DropsConnection,
}

/// A client in `/` and `/game`, where `delete` waits behind the connect handler.
async fn client_with_waiting_event(app: &mut App) -> (Client, Socket, Socket) {
    let game = app.io.namespace("/game");
    game.on_connect(async |socket: Socket| socket.wait().await)
        .on("delete", async |socket: Socket| socket.note("delete"))
        .on_disconnect(async |socket: Socket, _| socket.note("gone"));
    let (mut client, sibling) = app.join().await;
    let socket = game.socket(client.enter("40/game,").await).unwrap();
    client.say(DELETE).await;
    client.sync().await;
    (client, socket, sibling)
}

async fn leave(mut client: Client, socket: &Socket, leaving: Leaving) -> Option<Client> {
    if leaving == Leaving::LeavesNamespace {
        client.say("41/game,").await;
    }
    let client = Some(client).filter(|_| leaving != Leaving::DropsConnection);
    until(|| socket.is_connected() == (leaving == Leaving::Stays)).await;
    client
}

#[tokio::test]
async fn no_waiting_event_starts_whatever_the_call_and_whichever_side_left_first() {
    use {Call::*, Leaving::*};
    let calls = [
        Disconnect,
        Close,
        CloseSibling,
        DisconnectSockets,
        CloseSockets,
        RemoteSocket,
        RemoveNamespace,
        OtherNode,
        RemoteSocketOfOtherNode,
    ];
    for (call, leaving) in calls
        .into_iter()
        .flat_map(|call| [Stays, LeavesNamespace, DropsConnection].map(|it| (call, it)))
    {
        // With its connection gone, the sibling has been removed, and calls on it do nothing.
        if matches!((call, leaving), (CloseSibling, DropsConnection)) {
            continue;
        }
        let [other, mut app] = pair().await;
        let (client, socket, sibling) = client_with_waiting_event(&mut app).await;
        let [here, there] = [&app, &other].map(|node| node.io.in_namespace("/game"));
        let near = here.fetch_sockets().await.unwrap().remove(0);
        let far = there.fetch_sockets().await.unwrap().remove(0);
        let _client = leave(client, &socket, leaving).await;
        match call {
            Disconnect => socket.disconnect(false),
            Close => socket.disconnect(true),
            CloseSibling => sibling.disconnect(true),
            DisconnectSockets => here.disconnect_sockets(false),
            CloseSockets => here.disconnect_sockets(true),
            RemoteSocket => near.disconnect(false),
            RemoveNamespace => app.io.remove_namespace("/game"),
            OtherNode => there.disconnect_sockets(false),
            RemoteSocketOfOtherNode => far.disconnect(true),
        }
        // A node answers only after it has carried out the asker's earlier commands.
        assert!(there.fetch_sockets().await.unwrap().is_empty());
        app.release(1);
        assert_eq!(app.line().await, "gone", "{call:?}, {leaving:?}");
    }
}

#[tokio::test]
async fn the_waiting_events_of_a_client_that_only_left_are_handled() {
    for leaving in [Leaving::LeavesNamespace, Leaving::DropsConnection] {
        let mut app = App::new().await;
        let (client, socket, _) = client_with_waiting_event(&mut app).await;
        let _client = leave(client, &socket, leaving).await;
        app.release(1);
        app.expect(&["delete", "gone"]).await;
    }
}

#[tokio::test]
async fn a_check_in_the_connect_handler_stops_an_event_sent_with_a_disconnect() {
    let mut app = App::new().await;
    app.main.on_connect(async |socket: Socket| {
        until(|| !socket.is_connected()).await;
        socket.disconnect(false);
    });
    app.main
        .on("delete", async |socket: Socket| socket.note("delete"))
        .on_any(|socket, name, _| socket.note(name))
        .on_disconnect(async |socket: Socket, reason| socket.note(reason));
    let mut client = app.open().await;
    client.say_all(["40", r#"42["delete"]"#, "41"]).await;
    app.expect(&["client namespace disconnect"]).await;
}

#[tokio::test]
async fn an_event_in_middleware_or_behind_concurrent_handlers_does_not_start_either() {
    for is_in_middleware in [true, false] {
        let mut app = App::with(Server::builder().max_concurrent_handlers(1)).await;
        let (mut client, socket) = app.join().await;
        socket
            .on(
                "slow",
                concurrent(async |socket: Socket| socket.wait().await),
            )
            .on("delete", async |socket: Socket| socket.note("delete"))
            .on_disconnect(async |socket: Socket, _| socket.note("gone"));
        if is_in_middleware {
            socket.event_middleware(async |socket: Socket, event: Event| {
                socket.wait().await;
                Ok(event)
            });
        } else {
            client.say(r#"42["slow"]"#).await;
        }
        client.say_all([r#"42["delete"]"#, "41"]).await;
        until(|| !socket.is_connected()).await;
        socket.disconnect(false);
        app.release(1);
        app.expect(&["gone"]).await;
    }
}

#[tokio::test]
async fn a_room_that_was_taken_away_is_gone_for_the_events_of_a_client_that_left_first() {
    let mut app = App::new().await;
    let (client, socket, _) = client_with_waiting_event(&mut app).await;
    socket.join("admins");
    socket.on("delete", async |socket: Socket| {
        socket.note(socket.rooms().len())
    });
    let _client = leave(client, &socket, Leaving::LeavesNamespace).await;
    socket.namespace().sockets_leave("admins");
    app.release(1);
    app.expect(&["1", "gone"]).await;
}
