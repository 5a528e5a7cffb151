//! Rooms, and operations on many sockets.

use std::sync::mpsc;

use socketio_tokio::server::RoomEvent;
use socketio_tokio::{AckError, Server};

use crate::support::{App, BRIEF, in_time};

#[tokio::test]
async fn a_sockets_broadcasts_leave_it_out_and_a_namespaces_do_not() {
    let app = App::new().await;
    let mut clients = [app.join().await, app.join().await, app.join().await];
    let sender = clients[0].1.clone();
    sender.join("red");
    clients[1].1.join(["red", "blue"]);
    clients[2].1.join("red");
    clients[2].1.leave("red");
    for (selection, reached) in [
        (app.io.broadcast(), [true, true, true]),
        (app.io.local().compress(false), [true, true, true]),
        (app.main.to(["red", "blue"]).volatile(), [true, true, false]),
        (app.io.except("blue"), [true, false, true]),
        (app.io.to(sender.id()), [true, false, false]),
        (sender.broadcast(), [false, true, true]),
        (sender.to("red"), [false, true, false]),
        (sender.except("red"), [false, false, true]),
    ] {
        selection.send(&1).unwrap();
        for ((client, socket), reached) in clients.iter_mut().zip(reached) {
            assert_eq!(
                selection.sockets().contains(socket),
                reached,
                "{selection:?}"
            );
            if reached {
                assert_eq!(client.hear().await, r#"42["message",1]"#);
            }
            client.sync().await;
        }
    }
}

#[tokio::test]
async fn a_broadcast_gives_all_its_acks_or_those_that_came() {
    let app = App::new().await;
    assert!(
        app.io
            .emit_with_ack::<u8>("q", ())
            .await
            .unwrap()
            .is_empty()
    );
    let ((mut first, _), (mut second, _)) = (app.join().await, app.join().await);
    let acks = app.io.emit_with_ack("q", ()).args();
    first.answer("[1,2]").await;
    second.answer("[1,2]").await;
    assert_eq!(
        Vec::from_iter(acks.await.unwrap().iter().map(|args| args.len())),
        [2, 2]
    );

    let silence = app.io.timeout(BRIEF).emit_with_ack::<u8>("q", ());
    assert_eq!(
        in_time(silence).await.unwrap_err().cause(),
        &AckError::Timeout
    );
    first.answer("[0]").await;

    let acks = app.io.emit_with_ack::<u8>("q", ());
    first.answer("[1]").await;
    drop(second);
    let partial = in_time(acks).await.unwrap_err();
    assert_eq!(
        (partial.values(), partial.cause()),
        (&[1][..], &AckError::Disconnected)
    );
}

#[tokio::test]
async fn a_fetched_socket_can_be_read_and_commanded() {
    let app = App::new().await;
    let ((mut client, socket), _other) = (app.join().await, app.join().await);
    socket.join("red");
    socket.set_data("ann").unwrap();
    let [remote] = &app.io.to("red").fetch_sockets().await.unwrap()[..] else {
        panic!("expected one socket")
    };
    assert_eq!((remote.id(), remote.rooms().len()), (socket.id(), 2));
    assert_eq!(remote.data::<String>().unwrap(), "ann");
    assert_eq!(remote.handshake().query("q").unwrap(), "1");

    let (ack, ()) = tokio::join!(remote.emit_with_ack("q", ()), client.answer("[5]"));
    assert_eq!(ack, Ok(5));
    remote.join("blue");
    remote.leave("red");
    assert!(app.io.to("red").sockets().is_empty());
    app.io.to("blue").emit("bye", ()).unwrap();
    remote.disconnect(false);
    assert_eq!(
        [client.hear().await, client.hear().await],
        [r#"42["bye"]"#, "41"]
    );
}

#[tokio::test]
async fn all_sockets_can_join_leave_and_be_disconnected_at_once() {
    let app = App::new().await;
    let clients = [app.join().await, app.join().await];
    app.io.sockets_join(["a", "b"]);
    app.io.sockets_leave("a");
    assert!(app.main.rooms().contains(&("b".into(), 2)));
    assert_eq!(app.io.stats().rooms, 3);
    app.io.disconnect_sockets(true);
    for (mut client, _) in clients {
        assert_eq!(
            [client.hear().await, client.hear().await],
            ["41", "close 1000"]
        );
    }
    app.emptied().await;
}

#[tokio::test]
async fn a_room_observer_may_itself_change_rooms() {
    let (app, (sender, seen)) = (App::new().await, mpsc::channel());
    let (_client, socket) = app.join().await;
    let main = app.main.clone();
    app.main.on_room(move |event| {
        sender.send(event.clone()).unwrap();
        if let RoomEvent::Create(room) = event {
            main.sockets_leave(room);
        }
    });
    socket.join("r");
    let expected = [
        RoomEvent::Create("r".into()),
        RoomEvent::Join("r".into(), socket.id().clone()),
        RoomEvent::Leave("r".into(), socket.id().clone()),
        RoomEvent::Delete("r".into()),
    ];
    assert_eq!(Vec::from_iter(seen.try_iter()), expected);
}

#[tokio::test]
async fn a_stalled_reader_is_closed_and_reported_while_its_room_loses_nothing() {
    let mut app =
        App::with(Server::builder().engine(|engine| engine.max_send_queue(1 << 20))).await;
    let ((_not_reading, stalled), (mut healthy, _)) = (app.join().await, app.join().await);
    let filler = "x".repeat(100_000);
    for number in (0..).take_while(|_| stalled.is_connected()) {
        app.io.emit("news", (number, &filler)).unwrap();
        assert!(
            healthy
                .hear()
                .await
                .starts_with(&format!(r#"42["news",{number},"#))
        );
    }
    assert!(
        app.line()
            .await
            .starts_with("news: the send queue would hold")
    );
    assert_eq!(
        stalled.connection().closed().await.as_str(),
        "send queue full"
    );
}

#[tokio::test]
async fn a_long_run_of_room_events_is_told_whole_and_in_order_by_another_thread() {
    const ROOMS: usize = 2000;
    let app = App::with(Server::builder().max_rooms_per_socket(ROOMS)).await;
    let (_client, socket) = app.join().await;
    let (tell, mut told) = tokio::sync::mpsc::unbounded_channel();
    app.main.on_room(move |event| {
        if let RoomEvent::Create(room) = event {
            let _ = tell.send((room.to_string(), std::thread::current().id()));
        }
    });
    socket.join(Vec::from_iter((0..ROOMS).map(|room| room.to_string())));
    let mut threads = Vec::new();
    for expected in 0..ROOMS {
        let (room, thread) = in_time(told.recv()).await.unwrap();
        assert_eq!(room, expected.to_string());
        threads.push(thread);
    }
    assert_eq!(threads[0], std::thread::current().id());
    assert_ne!(threads[ROOMS - 1], threads[0]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn broadcasts_from_many_threads_have_one_order_that_every_receiver_sees() {
    const EACH: usize = 500;
    let app = App::new().await;
    let other = app.io.namespace("/other");
    other.on_connect(async |socket: socketio_tokio::Socket| socket.join("a"));
    let mut clients = Vec::new();
    for _ in 0..4 {
        clients.push(app.join().await);
        clients.last().unwrap().1.join("a");
    }
    // These list the same connections the other way round, in which to lock them would deadlock.
    for (client, socket) in clients.iter_mut().rev() {
        socket.join("b");
        client.enter("40/other,").await;
    }
    crate::support::until(|| other.to("a").sockets().len() == 4).await;

    let main = &app.main;
    let audiences = [
        main.to("a"),
        main.to(["b", "a"]),
        other.to("a"),
        main.broadcast(),
    ];
    let start = std::sync::Barrier::new(audiences.len());
    std::thread::scope(|scope| {
        for (sender, audience) in audiences.iter().enumerate() {
            let start = &start;
            scope.spawn(move || {
                start.wait();
                (0..EACH).for_each(|number| audience.emit("n", (sender, number)).unwrap());
            });
        }
    });
    let mut orders = Vec::new();
    for (client, _) in &mut clients {
        let mut heard = Vec::new();
        for _ in 0..EACH * audiences.len() {
            heard.push(client.hear().await);
        }
        client.sync().await;
        orders.push(heard);
    }
    assert!(orders.iter().all(|order| *order == orders[0]));
}
