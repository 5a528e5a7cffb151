use socketio::engineio::{ChannelId, Input};
use socketio::server::{Config, HubEvent, RoomEvent, ServerEvent, SocketKey, Target};
use socketio::{Event, Flags, Payload};

use crate::app::{App, ROOT, event, everyone};

/// Three clients: in `red`, in `red` and `blue`, and in neither.
fn three() -> (App, [(ChannelId, SocketKey); 3]) {
    let mut app = App::new(Config::default());
    let clients = [(); 3].map(|()| app.client());
    app.hub().join(clients[0].1, "red");
    app.hub().join(clients[1].1, ["red", "blue"]);
    (app, clients)
}

fn room(name: &str) -> Target {
    everyone().to(name)
}

#[test]
fn a_broadcast_reaches_each_selected_socket_once() {
    let (mut app, clients) = three();
    let elsewhere = app.connect(clients[2].0, "40/chat,");
    app.hub().join(elsewhere, "red");
    let own_room = everyone().to(app.hub().id(clients[2].1).unwrap());
    for (target, expected) in [
        (everyone(), [1, 1, 1]),
        (room("red").to("blue"), [1, 1, 0]),
        (room("red").except("blue"), [1, 0, 0]),
        (everyone().except("red"), [0, 0, 1]),
        (own_room, [0, 0, 1]),
        (room("empty"), [0, 0, 0]),
    ] {
        app.broadcast(&target, event("news"), Flags::default());
        assert_eq!(
            clients.map(|(link, _)| app.heard(link).len()),
            expected,
            "{target:?}"
        );
    }
}

#[test]
fn receivers_share_one_buffer() {
    let (mut app, clients) = three();
    app.broadcast(&everyone(), event("news"), Flags::default());
    let frames = clients.map(|(link, _)| app.frames(link).remove(0));
    assert!(
        frames
            .iter()
            .all(|frame| frame.as_bytes().as_ptr() == frames[0].as_bytes().as_ptr())
    );
}

#[test]
fn commands_on_many_sockets_apply_in_call_order() {
    let (mut app, [(red, _), (both, _), (neither, _)]) = three();
    let (now, flags, hub) = (app.now, Flags::default(), app.server.hub_mut());
    hub.sockets_join(ROOT, &room("red"), "green", flags);
    hub.broadcast(now, ROOT, &room("green"), event("a"), flags)
        .unwrap();
    hub.sockets_leave(ROOT, &room("blue"), "green", flags);
    hub.broadcast(now, ROOT, &room("green"), event("b"), flags)
        .unwrap();
    hub.disconnect_sockets(now, ROOT, &room("green"), true, flags);
    hub.disconnect_sockets(now, ROOT, &room("blue"), false, flags);
    hub.broadcast(now, ROOT, &everyone(), event("c"), flags)
        .unwrap();
    assert_eq!(app.heard(red), [r#"42["a"]"#, r#"42["b"]"#, "41"]);
    assert_eq!(app.heard(both), [r#"42["a"]"#, "41"]);
    assert_eq!(app.heard(neither), [r#"42["c"]"#]);
    assert_eq!(Vec::from_iter(app.closes.keys()), [&red]);
}

#[test]
fn fetched_sockets_have_their_rooms_and_data() {
    let (mut app, [_, (_, socket), _]) = three();
    app.hub().set_data(socket, Payload::new(&7).unwrap());
    app.server
        .hub_mut()
        .fetch_sockets(app.now, ROOT, &room("blue"), Flags::default());
    app.run();
    let Some(HubEvent::Sockets(_, replies)) = app.hub_events.pop() else {
        panic!("no outcome")
    };
    let [info] = &replies.values[..] else {
        panic!("expected one socket")
    };
    assert_eq!(
        (Some(&info.id), info.rooms.len(), info.data.json()),
        (app.hub().id(socket), 3, "7")
    );
}

#[test]
fn rooms_are_known_at_a_disconnect_and_gone_after_it() {
    let (mut app, [_, (link, socket), _]) = three();
    app.server.handle_input(app.now, link, Input::Closed);
    assert!(matches!(
        app.server.poll_event(),
        Some(ServerEvent::Disconnect { .. })
    ));
    assert_eq!(app.hub().rooms_of(socket).len(), 3);
    app.hub().join(socket, "late");
    app.run();
    assert_eq!(app.hub().room_count(), 3);
    app.assert_leaves_nothing();
}

#[test]
fn a_rooms_life_is_reported_once_for_each_change() {
    let (mut app, [(_, first), (_, second), _]) = three();
    app.hub().watch_rooms(ROOT, true);
    for socket in [first, first, second] {
        app.hub().join(socket, "r");
    }
    for socket in [first, first, second] {
        app.hub().leave(socket, "r");
    }
    app.run();
    let [first, second] = [first, second].map(|socket| app.hub().id(socket).unwrap().clone());
    let expected = [
        RoomEvent::Create("r".into()),
        RoomEvent::Join("r".into(), first.clone()),
        RoomEvent::Join("r".into(), second.clone()),
        RoomEvent::Leave("r".into(), first),
        RoomEvent::Leave("r".into(), second),
        RoomEvent::Delete("r".into()),
    ];
    let reported = app.hub_events.into_iter().map(|event| match event {
        HubEvent::Room(_, event) => event,
        other => panic!("unexpected {other:?}"),
    });
    assert_eq!(Vec::from_iter(reported), expected);
}

#[test]
fn one_room_too_many_disconnects_a_socket_or_refuses_one_in_middleware() {
    for (middleware, told) in [
        (false, "41"),
        (true, r#"44{"message":"too many rooms: the limit is 2"#),
    ] {
        let mut app = App::new(Config::default().max_rooms_per_socket(2));
        app.middleware = middleware;
        let (link, socket) = app.client();
        app.hub().join(socket, ["a", "b", "a"]);
        assert!(app.heard(link).is_empty());
        app.hub().join(socket, "c");
        assert!(matches!(&app.heard(link)[..], [heard] if heard.starts_with(told)));
        assert_eq!(app.hub().room_count(), 0);
    }
}

#[test]
fn a_stalled_receiver_drops_volatile_events_and_is_closed_for_others() {
    let config = Config::default().engine(|engine| engine.max_send_queue(1000));
    let (mut app, stalled, _) = App::joined(config);
    let (healthy, _) = app.client();
    app.input(stalled, Input::Blocked);
    for flags in [Flags::default().volatile(), Flags::default()] {
        assert!(app.closes.is_empty());
        for number in 0..100 {
            app.broadcast(&everyone(), Event::new("n", &number).unwrap(), flags);
            assert_eq!(app.heard(healthy), [format!(r#"42["n",{number}]"#)]);
        }
    }
    assert!(app.heard(stalled).is_empty() && app.log()[0].starts_with("send queue full"));
    assert!(matches!(&app.hub_events[..], [HubEvent::Undelivered { name, .. }] if name == "n"));
}
