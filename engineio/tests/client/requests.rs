use engineio::client::{Attempt, ClientEvent, Config, UrlError};
use engineio::{CloseReason, Input, Transport};
use http::header::{AUTHORIZATION, USER_AGENT};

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

#[test]
fn a_plus_in_the_urls_query_stays_a_plus() {
    let config = Config::new("http://a?token=ab+cd==&b+=%2B%20").unwrap();
    assert!(first_uri(config).contains("?token=ab%2Bcd%3D%3D&b%2B=%2B%20&"));
}

#[test]
fn every_request_has_one_user_agent() {
    let own = config().header(USER_AGENT, "own".parse().unwrap());
    for (config, start) in [(config(), "engineio/"), (own, "own")] {
        let mut script = Script::polling(config);
        let (link, poll) = (script.opening_link(), script.request().1);
        assert_eq!(poll.headers()["accept"], "*/*");
        for headers in [link.headers(), poll.headers()] {
            let all: Vec<_> = headers.get_all(USER_AGENT).iter().collect();
            assert!(matches!(all[..], [one] if one.to_str().unwrap().starts_with(start)));
        }
    }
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
    let reason = CloseReason::transport_error("a request took more than 2s (`request_timeout`)");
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
