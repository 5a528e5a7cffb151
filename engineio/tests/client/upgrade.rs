use engineio::client::ClientEvent;
use engineio::{CloseReason, Input, Transport};

use crate::script::{HANDSHAKE, Script, config, message};

#[test]
fn the_switch_waits_for_the_last_poll_and_post_and_loses_nothing() {
    let mut script = Script::polling(config());
    let link = script.link().0;
    assert_eq!(script.output(), ["2probe", "GET"]);
    let poll = engineio::ChannelId(link.0 + 1);
    script.send("a");
    let post = script.post("4a");
    script.frame(link, "3probe");
    script.send("b");
    script.ok(poll, "4x\x1e6");
    script.assert_silent();
    script.ok(post, "ok");
    assert_eq!(script.output(), ["5", "4b"]);
    script.frame(link, "6");
    script.frame(link, "4y");
    let upgraded = ClientEvent::Upgraded(Transport::WEBSOCKET);
    assert_eq!(script.events(), [message("x"), upgraded, message("y")]);
}

#[test]
fn a_probe_that_expires_ends_only_its_link_and_polling_resumes() {
    let mut script = Script::polling(config());
    let link = script.link().0;
    script.output();
    script.frame(link, "3probe");
    script.send("a");
    script.assert_silent();
    script.wait(10);
    assert_eq!(script.output(), ["close", "POST"]);
    assert!(matches!(
        script.events()[..],
        [ClientEvent::UpgradeFailed(Transport::WEBSOCKET, _)]
    ));
}

#[test]
fn the_next_upgrade_is_tried_when_one_is_refused() {
    let all = [
        Transport::POLLING,
        Transport::WEBTRANSPORT,
        Transport::WEBSOCKET,
        Transport::STREAM,
    ];
    let mut script = Script::polling(config().transports(all));
    let link = script.link().0;
    script.output();
    script.respond(link, 403, "");
    assert_eq!(
        script.output(),
        ["close", "open stream", r#"0{"sid":"s1"}"#, "2probe"]
    );
}

#[test]
fn no_probe_is_made_if_upgrades_are_off() {
    assert_eq!(Script::polling(config().upgrade(false)).output(), ["GET"]);
}

#[test]
fn a_remembered_upgrade_is_tried_first_and_forgotten_when_it_fails() {
    let mut script = Script::polling(config().remember_upgrade(true));
    let link = script.link().0;
    script.frame(link, "3probe");
    script.client.abort(CloseReason::ForcedClose);
    script.output();

    script.client.connect(script.now);
    let link = script.link().0;
    script.input(link, Input::Closed);
    assert_eq!(script.output(), ["close", "GET"]);
}

#[test]
fn the_next_transport_is_tried_only_on_request() {
    let order = [Transport::WEBSOCKET, Transport::POLLING];
    let mut script = Script::connect(config().transports(order));
    let link = script.link().0;
    script.input(link, Input::Closed);
    assert_eq!(script.output(), ["close"]);
    script.failure();

    let mut script = Script::connect(config().transports(order).try_all_transports(true));
    let link = script.link().0;
    script.wait(20);
    script.client.poll_transmit();
    let handshake = script.get();
    script.frame(link, HANDSHAKE);
    script.ok(handshake, HANDSHAKE);
    assert_eq!(script.events(), [ClientEvent::Opened(Transport::POLLING)]);
}
