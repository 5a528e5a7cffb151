use engineio::client::{Attempt, ClientEvent, Config, UrlError};
use engineio::{CloseReason, Input, Transport};
use http::header::{AUTHORIZATION, COOKIE};

use crate::script::{HANDSHAKE, Script, config, message, only};

fn first_uri(config: Config) -> String {
    let config = config.timestamp_requests(false);
    Script::connect(config).request().1.uri().to_string()
}

#[test]
fn the_url_gives_the_host_the_path_and_the_query() {
    for (url, expected) in [
        ("http://a", "http://a/engine.io/?EIO=4&transport=polling"),
        (
            "WSS://a:1/b c/?x=1#y",
            "https://a:1/b%20c/?x=1&EIO=4&transport=polling",
        ),
        (
            "ws://[::1]:2?sid=x&EIO=9",
            "http://[::1]:2/engine.io/?EIO=4&transport=polling",
        ),
    ] {
        assert_eq!(first_uri(Config::new(url).unwrap()), expected);
    }
}

#[test]
fn a_url_that_cannot_be_used_says_why() {
    let error = |url| Config::new(url).unwrap_err();
    assert_eq!(error("localhost:3000"), UrlError::Scheme);
    assert_eq!(error("ftp://a"), UrlError::Scheme);
    assert_eq!(error("http://me:pw@a"), UrlError::Credentials);
    assert_eq!(error("http://a:99999"), UrlError::Host("a:99999".into()));
    assert_eq!(error("http:///a"), UrlError::Host(String::new()));
}

#[test]
fn text_in_the_path_and_the_query_stays_text() {
    let config = config()
        .path("a?b#")
        .add_trailing_slash(false)
        .query("k&", "v =+é");
    assert!(first_uri(config).ends_with("/a%3Fb%23?k%26=v%20%3D%2B%C3%A9&EIO=4&transport=polling"));
}

#[test]
fn no_two_polling_requests_have_the_same_url() {
    let mut script = Script::connect(only(Transport::POLLING).timestamp_param("x"));
    let first = script.request().1;
    script.client.abort(CloseReason::ForcedClose);
    script.output();
    script.client.connect(script.now);
    assert!(first.uri().query().unwrap().contains("&x="));
    assert_ne!(first.uri(), script.request().1.uri());
}

#[test]
fn an_attempt_overrides_a_transport_which_overrides_the_config() {
    let value = |text: &str| text.parse().unwrap();
    let config = config()
        .query("k", "old")
        .header(AUTHORIZATION, value("all"));
    let config = config.transport_header(Transport::WEBSOCKET, AUTHORIZATION, value("ws"));
    let mut script = Script::polling(config.protocol(value("chat")));
    let link = script.opening_link();
    assert_eq!(
        link.uri(),
        "ws://example.com:3000/engine.io/?k=old&EIO=4&transport=websocket&sid=s1"
    );
    assert_eq!(link.headers()[AUTHORIZATION], "ws");
    assert_eq!(link.headers()["sec-websocket-protocol"], "chat");
    assert_eq!(script.request().1.headers()[AUTHORIZATION], "all");

    script.client.abort(CloseReason::ForcedClose);
    script.output();
    let attempt = Attempt::default()
        .query("k", "new")
        .header(AUTHORIZATION, value("once"));
    script.client.connect_with(script.now, attempt);
    let request = script.request().1;
    assert!(request.uri().query().unwrap().starts_with("k=new&EIO"));
    assert_eq!(request.headers()[AUTHORIZATION], "once");
}

fn with_cookies(config: Config, headers: &[(&'static str, &str)]) -> Script {
    let mut script = Script::connect(config);
    let handshake = script.get();
    script.head(handshake, 200, headers);
    script.body(handshake, HANDSHAKE);
    script
}

#[test]
fn the_upgrade_the_poll_and_the_post_all_carry_the_handshakes_cookies() {
    let config = config().header(COOKIE, "own=1".parse().unwrap());
    let set = [
        ("set-cookie", "route=a; Path=/"),
        ("set-cookie", "own=2"),
        ("set-cookie", "junk"),
    ];
    let mut script = with_cookies(config, &set);
    script.send("x");
    assert_eq!(script.opening_link().headers()[COOKIE], "own=1; route=a");
    assert_eq!(script.request().1.headers()[COOKIE], "own=1; route=a");
    assert_eq!(script.request().1.headers()[COOKIE], "own=1; route=a");
}

#[test]
fn cookies_expire_by_the_servers_clock_and_can_be_turned_off() {
    let set = [
        ("date", "Tue, 01 Jan 2030 00:00:00 GMT"),
        (
            "set-cookie",
            "past=1; Expires=Mon, 31-Dec-2029 00:00:00 GMT",
        ),
        (
            "set-cookie",
            "short=1; Expires=Wed, 02 Jan 2030 00:00:00 GMT; max-age=5",
        ),
        (
            "set-cookie",
            "long=1; Expires=Tue, 01 Jan 2030 00:01:00 GMT",
        ),
    ];
    let mut script = with_cookies(only(Transport::POLLING), &set);
    let (poll, request) = script.request();
    assert_eq!(request.headers()[COOKIE], "short=1; long=1");
    script.wait(6);
    script.ok(poll, "6");
    assert_eq!(script.request().1.headers()[COOKIE], "long=1");

    let mut script = with_cookies(only(Transport::POLLING).cookies(false), &set);
    assert!(!script.request().1.headers().contains_key(COOKIE));
}

#[test]
fn the_request_timeout_ends_a_post_but_not_a_long_poll() {
    let timeout = std::time::Duration::from_secs(2);
    let mut script = Script::polling(only(Transport::POLLING).request_timeout(timeout));
    script.get();
    script.wait(44);
    assert!(script.client.is_open());

    let mut script = Script::polling(only(Transport::POLLING).request_timeout(timeout));
    script.send("x");
    assert_eq!(script.output(), ["GET", "POST"]);
    script.wait(2);
    let reason = CloseReason::transport_error("a request took more than 2s");
    assert_eq!(script.events(), [ClientEvent::Closed(reason)]);
    assert_eq!(script.output(), ["cancel", "cancel"]);
}

#[test]
fn a_body_above_the_limit_is_stopped_while_it_streams() {
    let mut script = Script::polling(only(Transport::POLLING).max_payload(200));
    let poll = script.get();
    script.head(poll, 200, &[]);
    script.input(poll, Input::Body(vec![b'4'; 201].into()));
    let reason = CloseReason::PayloadTooLarge {
        size: 201,
        limit: 200,
    };
    assert_eq!(script.events(), [ClientEvent::Closed(reason)]);
    assert_eq!(script.output(), ["cancel"]);
}

#[test]
fn the_messages_before_a_malformed_packet_are_kept() {
    let mut script = Script::polling(only(Transport::POLLING));
    let poll = script.get();
    script.ok(poll, "4a\x1e9\x1e4b");
    let events = script.events();
    assert_eq!(events[0], message("a"));
    assert!(matches!(
        events[1..],
        [ClientEvent::Closed(CloseReason::ParseError(_))]
    ));
}

#[test]
fn a_polled_transport_of_another_name_makes_requests_under_that_name() {
    let mail = Transport::polled("mail");
    let mut script = Script::connect(config().transports([mail]));
    let (handshake, first) = script.request();
    script.ok(handshake, HANDSHAKE);
    assert_eq!(script.events(), [ClientEvent::Opened(mail)]);
    let poll = script.request().1;
    script.send("a");
    let post = script.request().1;
    assert_eq!(post.body(), "4a");
    for request in [first, poll, post] {
        assert!(request.uri().query().unwrap().contains("transport=mail"));
    }
}
