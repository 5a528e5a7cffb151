use engineio::client::ClientEvent;
use engineio::{Input, Parcel, Revision, SendError, Transport};

use crate::script::{HANDSHAKE, Script, config, message, only};

#[test]
fn a_body_holds_at_most_sixteen_packets() {
    let mut script = Script::polling(only(Transport::POLLING));
    script.get();
    (0..17).for_each(|_| script.send("x"));
    let first = script.post(&["4x"; 16].join("\x1e"));
    script.assert_silent();
    script.ok(first, "ok");
    script.post("4x");
}

#[test]
fn a_batch_is_split_by_its_encoded_size() {
    let mut script = Script::polling(only(Transport::POLLING));
    script.get();
    for _ in 0..2 {
        script.client.send(script.now, vec![0; 450]).unwrap();
    }
    let packet = format!("b{}", "A".repeat(600));
    let first = script.post(&packet);
    script.ok(first, "ok");
    script.post(&packet);
}

#[test]
fn a_message_above_the_servers_limit_fails_here_and_the_connection_stays() {
    let too_large = |size| Err(SendError::TooLarge { size, limit: 1000 });
    let mut polling = Script::polling(only(Transport::POLLING));
    assert_eq!(
        polling.client.send(polling.now, vec![0; 800]),
        too_large(1069)
    );
    assert_eq!(
        polling.client.send(polling.now, "a\x1eb"),
        Err(SendError::Separator)
    );
    assert!(polling.client.is_open());

    let (mut framed, _) = Script::framed(config());
    assert_eq!(framed.client.send(framed.now, vec![0; 1000]), Ok(()));
    assert_eq!(
        framed.client.send(framed.now, "x".repeat(1000)),
        too_large(1001)
    );
    let parcel = Parcel::from("x").attachments(vec![vec![0; 1001].into()]);
    assert_eq!(framed.client.send(framed.now, parcel), too_large(1001));
    assert_eq!(framed.output().len(), 1);
}

#[test]
fn server_max_payload_replaces_the_announced_limit_on_a_link_only() {
    let (mut framed, _) = Script::framed(config().server_max_payload(5000));
    assert_eq!(framed.client.send(framed.now, vec![0; 5000]), Ok(()));
    let (size, limit) = (5001, 5000);
    let too_large = framed.client.send(framed.now, vec![0; 5001]);
    assert_eq!(too_large, Err(SendError::TooLarge { size, limit }));

    let mut polling = Script::polling(only(Transport::POLLING).server_max_payload(5000));
    assert!(polling.client.send(polling.now, "x".repeat(1000)).is_err());
}

#[test]
fn the_send_queue_follows_the_limits_unless_it_is_set() {
    for (config, announced, expected) in [
        (config(), "1000000", 16 << 20),
        (config(), "50000000", 800_000_000),
        (config(), "1e30", 1600 << 20),
        (config().max_payload(2_000_000), "1000", 32_000_000),
        (config().server_max_payload(3_000_000), "1000", 48_000_000),
        (config().max_send_queue(7).max_payload(1 << 30), "1e9", 7),
    ] {
        let mut script = Script::connect(config.transports([Transport::WEBSOCKET]));
        let link = script.link().0;
        script.frame(
            link,
            &HANDSHAKE.replace(":1000}", &format!(":{announced}}}")),
        );
        assert_eq!(script.client.max_send_queue(), expected);
    }
}

#[test]
fn a_full_queue_refuses_a_message_and_keeps_the_rest() {
    let (mut script, link) = Script::framed(config().max_send_queue(100));
    script.input(link, Input::Blocked);
    let accepted = (0..)
        .take_while(|n| script.client.send(script.now, n.to_string()).is_ok())
        .count();
    assert_eq!(accepted, 3);
    assert!(!script.client.has_room(1));
    script
        .client
        .send(script.now, Parcel::from("v").volatile(true))
        .unwrap();
    script.input(link, Input::Unblocked);
    assert_eq!(script.output(), ["40", "41", "42"]);
}

#[test]
fn forced_base64_is_asked_for_and_used() {
    let mut script = Script::connect(only(Transport::WEBSOCKET).force_base64(true));
    let (link, request) = script.link();
    assert!(request.uri().query().unwrap().ends_with("&b64=1"));
    script.frame(link, HANDSHAKE);
    script.client.send(script.now, vec![1, 2, 3]).unwrap();
    assert_eq!(script.output(), ["bAQID"]);
}

#[test]
fn revision_3_counts_utf16_and_puts_a_type_before_binary() {
    let mut script = Script::connect(only(Transport::POLLING).revision(Revision::V3));
    let handshake = script.get();
    script.ok(handshake, &format!("{}:{HANDSHAKE}3:4👋", HANDSHAKE.len()));
    assert_eq!(
        script.events(),
        [ClientEvent::Opened(Transport::POLLING), message("👋")]
    );
    script.get();
    script.send("👋");
    script.post("3:4👋");

    let (mut script, _) = Script::framed(config().revision(Revision::V3));
    script.client.send(script.now, vec![4]).unwrap();
    assert_eq!(script.output(), ["\x04\x04"]);
}

#[test]
fn a_transport_of_ones_own_greets_first_and_may_be_text_only() {
    let serial = Transport::framed("serial").with_greeting().text_only();
    let mut script = Script::connect(only(serial));
    let link = script.link().0;
    script.input(link, Input::Blocked);
    script.assert_silent();
    script.input(link, Input::Unblocked);
    assert_eq!(script.output(), ["0"]);
    script.frame(link, HANDSHAKE);
    script.client.send(script.now, vec![1, 2, 3]).unwrap();
    assert_eq!(script.output(), ["bAQID"]);
}
