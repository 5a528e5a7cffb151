use engineio::client::{ClientEvent, ConnectErrorKind};
use engineio::{ChannelId, CloseReason, Input, SendError, Transport};

use crate::script::{HANDSHAKE, Script, config, message, only};

const CLOSED: ClientEvent = ClientEvent::Closed(CloseReason::ForcedClose);

#[test]
fn a_close_on_polling_posts_the_queue_and_then_the_close_packet() {
    let mut script = Script::polling(only(Transport::POLLING));
    script.get();
    script.send("a");
    script.client.close(script.now);
    assert_eq!(script.client.send(script.now, "b"), Err(SendError::Closed));
    for body in ["4a", "1"] {
        assert_eq!(script.events(), []);
        let post = script.post(body);
        script.ok(post, "ok");
    }
    assert_eq!(script.events(), [CLOSED]);
    assert_eq!(script.output(), ["cancel"]);
    assert!(script.client.is_idle());
}

#[test]
fn a_close_during_an_upgrade_drains_over_the_transport_that_wins() {
    for (link_survives, expected) in [
        (true, ["5", "4a", "close"]),
        (false, ["close", "GET", "POST"]),
    ] {
        let mut script = Script::polling(config());
        let link = script.link().0;
        script.output();
        script.frame(link, "3probe");
        script.send("a");
        script.client.close(script.now);
        if !link_survives {
            script.input(link, Input::Closed);
        }
        script.ok(ChannelId(link.0 + 1), "6");
        assert_eq!(script.output(), expected);
    }
}

#[test]
fn a_close_that_cannot_drain_ends_at_its_deadline_and_an_abort_at_once() {
    for abort in [false, true] {
        let (mut script, link) = Script::framed(config());
        script.input(link, Input::Blocked);
        script.send("a");
        script.client.close(script.now);
        script.assert_silent();
        match abort {
            true => script.client.abort(CloseReason::ForcedClose),
            false => script.wait(30),
        }
        assert_eq!(script.output(), ["close"]);
        assert_eq!(script.events(), [CLOSED]);
    }
}

#[test]
fn the_servers_last_messages_survive_a_post_that_crossed_its_close() {
    let mut script = Script::polling(only(Transport::POLLING));
    let poll = script.get();
    script.send("a");
    let post = script.post("4a");
    script.respond(post, 400, r#"{"code":1,"message":"Session ID unknown"}"#);
    script.ok(poll, "4last\x1e1");
    assert_eq!(
        script.events(),
        [
            message("last"),
            ClientEvent::Closed(CloseReason::TransportClose)
        ]
    );
}

#[test]
fn an_old_connection_drains_beside_a_new_one_and_cannot_touch_it() {
    let (mut script, old) = Script::framed(config());
    script.input(old, Input::Blocked);
    script.send("a");
    script.client.close(script.now);
    script.client.connect(script.now);
    let new = script.link().0;
    script.frame(new, HANDSHAKE);
    script.frame(old, "4stale");
    script.input(old, Input::Unblocked);
    assert_eq!(script.output(), ["4a", "close"]);
    script.input(old, Input::Closed);
    assert_eq!(
        script.events(),
        [CLOSED, ClientEvent::Opened(Transport::WEBSOCKET)]
    );
    assert!(script.client.is_open());
}

#[test]
fn a_close_before_the_handshake_cancels_the_attempt() {
    let mut script = Script::connect(config().try_all_transports(true));
    script.client.close(script.now);
    assert_eq!(script.failure().kind(), ConnectErrorKind::Cancelled);
    assert_eq!(script.output(), ["GET", "cancel"]);
}
