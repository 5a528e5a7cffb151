//! What a stored session and a slow reader of cluster events may get, with the test as the bus.

use std::iter::from_fn;

use socketio::engineio::ChannelId;
use socketio::server::cluster::{
    Backlog, Body, Bus, ClusterEvent, ClusterEvents, Command, Input, Message, Offset,
};
use socketio::server::{Config, HubEvent, Recovery, RecoveryFailure, SocketKey};
use socketio::{Flags, Payload};

use crate::app::{App, ROOT, event, everyone, name};

/// As Node.js stores it.
const WITHOUT_NAMESPACE: &str = r#"{"sid":"old","pid":"secret","rooms":["old","staff"],"data":{}}"#;

fn next_command<T>(app: &mut App, pick: impl Fn(Command) -> Option<T>) -> Option<T> {
    from_fn(|| app.hub().poll_cluster()).find_map(pick)
}

fn from_bus(app: &mut App, input: Input) {
    let now = app.now;
    app.hub().handle_cluster(now, input);
    app.run();
}

/// Presents a stored session to `/chat`, whose log has one event for its room. The socket is then
/// in middleware.
fn present(record: &str) -> (App, ChannelId, SocketKey) {
    present_after(record, |_| {})
}

/// Like `present`. What `earlier` does lies before the offset that the client names.
fn present_after(record: &str, earlier: fn(&mut App)) -> (App, ChannelId, SocketKey) {
    let mut app = App::new(Config::default().recovery(Recovery::default().skip_middleware(true)));
    let (now, first, second) = (app.now, Offset::new(1, 0), Offset::new(2, 0));
    app.middleware = true;
    app.hub().join_cluster(now, Bus::default().shared_log());
    from_bus(&mut app, Input::Position(Offset::new(0, 1)));
    earlier(&mut app);
    from_bus(&mut app, Input::Position(first));
    let (chat, staff) = (name("/chat"), everyone().to("staff"));
    while app.hub().poll_cluster().is_some() {}
    (app.hub()
        .broadcast(now, &chat, &staff, event("salaries"), Flags::default()))
    .unwrap();
    let message = next_command(&mut app, |command| match command {
        Command::Publish(message) => Some(message),
        _ => None,
    });
    let message = message.unwrap();
    from_bus(&mut app, Input::Echo(second, message.serial.unwrap()));

    let link = app.open();
    app.say(
        link,
        &format!(r#"40/chat,{{"pid":"secret","offset":"{first}"}}"#),
    );
    let record = Payload::from_json(record.to_owned(), Vec::new()).unwrap();
    let answer = |command| match command {
        Command::TakeSession { request, .. } => {
            Some(Input::Session(request, Some(record.decode().unwrap())))
        }
        Command::ReadLog { request, .. } => {
            let backlog = Backlog::new(vec![(second, message.clone())], second);
            Some(Input::Backlog(request, Some(backlog)))
        }
        _ => None,
    };
    while let Some(input) = next_command(&mut app, answer) {
        from_bus(&mut app, input);
    }
    let socket = app.socket.unwrap();
    (app, link, socket)
}

#[test]
fn a_session_that_names_no_namespace_passes_middleware_before_any_replay() {
    for is_let_in in [true, false] {
        let (mut app, link, socket) = present(WITHOUT_NAMESPACE);
        assert!(app.hub().is_recovered(socket) && !app.hub().skips_middleware(socket));
        assert_eq!(app.heard(link), [""; 0]);
        if is_let_in {
            assert!(app.hub().accept(socket));
            assert_eq!(app.heard(link)[1..], [r#"42/chat,["salaries","2-0"]"#]);
        } else {
            app.hub().reject(socket, "no".into());
            assert_eq!(app.heard(link), [r#"44/chat,{"message":"no"}"#]);
            assert_eq!(app.hub().room_count(), 0);
        }
    }
}

#[test]
fn a_client_cannot_pass_a_revocation_by_naming_a_later_offset() {
    let (mut app, _, socket) = present_after(WITHOUT_NAMESPACE, |app| {
        let leave = Body::Leave(everyone().to("old"), vec!["staff".into()]);
        let message = Message::new("other".into(), name("/chat"), leave);
        from_bus(app, Input::Logged(Offset::new(0, 2), message));
    });
    let failure = app.hub().recovery_failure(socket);
    assert_eq!(failure, Some(RecoveryFailure::Revoked));
}

#[test]
fn a_session_that_names_its_namespace_recovers_and_skips_middleware_only_there() {
    for (namespace, recovers) in [("/chat", true), ("/", false)] {
        let named = format!(r#"{{"nsp":"{namespace}","#);
        let (mut app, link, socket) = present(&WITHOUT_NAMESPACE.replacen('{', &named, 1));
        assert_eq!(app.hub().is_recovered(socket), recovers);
        assert_eq!(app.hub().skips_middleware(socket), recovers);
        assert!(app.hub().accept(socket));
        assert_eq!(app.heard(link).len(), 1 + usize::from(recovers));
    }
}

#[test]
fn a_socket_in_middleware_is_in_no_list_and_gets_nothing_from_its_rooms() {
    let mut app = App::new(Config::default());
    app.middleware = true;
    let (link, socket) = app.client();
    app.hub().join(socket, "staff");
    app.broadcast(&everyone().to("staff"), event("salaries"), Flags::default());
    assert_eq!(app.hub().select(ROOT, &everyone()), []);
    assert!(app.hub().accept(socket));
    assert_eq!(app.heard(link).len(), 1);
}

#[test]
fn cluster_events_that_nobody_takes_are_bounded_and_counted() {
    let mut app = App::new(Config::default().max_publish_queue(0));
    let now = app.now;
    app.hub().join_cluster(now, Bus::default());
    app.run();
    app.hub_events.clear();
    for _ in 0..10_000 {
        app.hub().server_side_emit(ROOT, event("news"));
    }
    app.run();
    let counts = app.hub_events.iter().map(|event| match event {
        HubEvent::Cluster(ClusterEvent::Dropped { count, .. }) => *count,
        other => panic!("unexpected {other:?}"),
    });
    assert_eq!((counts.len(), counts.sum()), (1025, 10_000));
}

#[test]
fn a_slow_reader_of_cluster_events_learns_the_last_state_and_of_any_gap() {
    use ClusterEvent::{Down, Missed, Up};
    for last in [Up, Down] {
        let mut events = ClusterEvents::default();
        let flapping = || [Down, Up].into_iter().cycle().take(10_000);
        let all = flapping().chain([Missed]).chain(flapping());
        all.chain([last.clone()])
            .for_each(|event| events.push(event));
        let told: Vec<_> = from_fn(|| events.pop()).collect();
        assert_eq!((told.len(), told.last()), (1027, Some(&last)));
        assert!(told.contains(&Missed));
    }
}
