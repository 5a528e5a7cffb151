use std::collections::BTreeSet;

use engineio::server::{Accept, Config, Refusal, RefusalKind};
use engineio::{Input, Transport};
use serde_json::{Value, json};

use crate::world::{Headers, POLLING, UPGRADE, WEBSOCKET, World, secs};

fn open_packet(text: &str) -> Value {
    serde_json::from_str(text.strip_prefix('0').unwrap()).unwrap()
}

#[test]
fn the_open_packet_announces_upstreams_defaults() {
    let mut world = World::new(Config::default());
    let open = open_packet(world.handshake(POLLING).text());
    let expected = json!({
        "sid": world.sid, "upgrades": ["websocket"],
        "pingInterval": 25_000, "pingTimeout": 20_000, "maxPayload": 1_000_000,
    });
    assert_eq!(open, expected);
    assert_eq!(world.server.client_count(), 1);
}

#[test]
fn only_possible_upgrades_are_offered() {
    for config in [
        Config::default().allow_upgrades(false),
        Config::default().transports([Transport::POLLING]),
    ] {
        let open = open_packet(World::new(config).handshake(POLLING).text());
        assert_eq!(open["upgrades"], json!([]));
    }
    let mut world = World::new(Config::default());
    let link = world.request("GET", WEBSOCKET, UPGRADE);
    assert_eq!(open_packet(&world.texts(link)[0])["upgrades"], json!([]));
}

#[test]
fn bad_requests_get_upstreams_codes() {
    let mut world = World::new(Config::default());
    for (method, query, code) in [
        ("GET", "EIO=4", 0),
        ("GET", "EIO=4&transport=pigeon", 0),
        ("GET", "EIO=4&transport=webtransport", 0),
        ("GET", "EIO=4&transport=polling&sid=nobody", 1),
        ("POST", POLLING, 2),
        ("OPTIONS", POLLING, 2),
        ("GET", WEBSOCKET, 3),
        ("GET", "EIO=4&transport=polling&j=0", 3),
        ("GET", "EIO=3&transport=polling", 5),
        ("GET", "transport=polling", 5),
    ] {
        assert_eq!(
            world.fetch(method, query, &[]).error(),
            (400, code),
            "{method} {query}"
        );
        assert_eq!(u64::from(world.refusals.pop().unwrap().code()), code);
    }
    assert!(world.server.is_idle());
}

#[test]
fn a_transport_that_is_not_allowed_is_unknown() {
    let mut world = World::new(Config::default().transports([Transport::WEBSOCKET]));
    assert_eq!(world.fetch("GET", POLLING, &[]).error(), (400, 0));
}

#[test]
fn an_unknown_session_gets_the_standard_body_and_the_operator_a_hint() {
    let mut world = World::new(Config::default());
    let reply = world.fetch("POST", &format!("{POLLING}&sid=elsewhere"), &[]);
    assert_eq!(
        reply.summary(),
        (400, r#"{"code":1,"message":"Session ID unknown"}"#)
    );
    assert!(world.refusals[0].to_string().contains("sticky"));
}

#[test]
fn upgrade_headers_are_matched_as_tokens_in_any_case() {
    let headers = [
        ("connection", "keep-alive, Upgrade"),
        ("upgrade", "WebSocket"),
    ];
    assert_eq!(
        World::new(Config::default())
            .fetch("GET", WEBSOCKET, &headers)
            .status(),
        101
    );
}

#[test]
fn the_path_matches_with_or_without_its_slash_and_only_whole() {
    let config = Config::default().path("live/");
    assert_eq!(config.strip_path("/live"), Some(""));
    assert_eq!(config.strip_path("/live/"), Some(""));
    assert_eq!(config.strip_path("/live/a.js"), Some("a.js"));
    assert_eq!(config.strip_path("/lively"), None);
    assert_eq!(config.strip_path("/engine.io/"), None);
}

#[test]
fn a_path_is_matched_as_clients_escape_it() {
    let config = Config::default().path("/café au lait");
    assert_eq!(config.strip_path("/caf%C3%A9%20au%20lait/"), Some(""));
}

#[test]
fn admission_can_refuse_either_transport_with_a_message() {
    let mut world = World::new(Config::default());
    world.terms = None;
    for (query, headers, expected) in [
        (
            POLLING,
            &[] as Headers,
            (403, r#"{"code":4,"message":"no ticket"}"#),
        ),
        (WEBSOCKET, UPGRADE, (400, "no ticket")),
    ] {
        let request = world.request("GET", query, headers);
        assert!(world.is_waiting(request));
        world
            .server
            .reject(request, Refusal::forbidden("no ticket"));
        world.run();
        assert_eq!(world.reply(request).summary(), expected);
    }
    assert!(world.server.is_idle());
}

#[test]
fn a_handshake_that_is_undecided_or_abandoned_cannot_be_admitted_later() {
    let mut world = World::new(Config::default().handshake_timeout(secs(3)));
    world.terms = None;
    let [late, abandoned] = [(); 2].map(|()| world.request("GET", POLLING, &[]));
    world.input(abandoned, Input::Closed);
    world.advance(secs(3));
    assert_eq!(world.reply(late).error(), (503, 3));
    for request in [late, abandoned] {
        assert_eq!(
            world.server.accept(world.now, request, Accept::default()),
            None
        );
    }
    assert!(world.server.is_idle());
}

#[test]
fn the_origin_list_guards_both_transports_and_knows_native_spellings() {
    let mut world = World::new(Config::default().allowed_origins(["https://app.example"]));
    for (origin, expected) in [
        (None, [200, 101]),
        (Some("https://app.example"), [200, 101]),
        (Some("wss://APP.example:443"), [200, 101]),
        (Some("http://app.example"), [403, 400]),
        (Some("https://app.example.other.example"), [403, 400]),
        (Some("null"), [403, 400]),
    ] {
        let origin = Vec::from_iter(origin.map(|origin| ("origin", origin)));
        let polling = world.fetch("GET", POLLING, &origin).status();
        let websocket = world
            .fetch("GET", WEBSOCKET, &[&origin, UPGRADE].concat())
            .status();
        assert_eq!([polling, websocket], expected, "{origin:?}");
    }
}

#[test]
fn session_ids_differ_and_stay_out_of_logs() {
    let mut world = World::new(Config::default());
    let mut ids = BTreeSet::new();
    for _ in 0..50 {
        world.handshake(POLLING);
        assert_eq!(world.sid.len(), 20);
        assert!(ids.insert(world.sid.clone()));
    }
    assert!(!format!("{:?}", world.session().id()).contains(&world.sid));
}

#[test]
fn a_chosen_session_id_is_used_unless_it_is_taken() {
    let mut world = World::new(Config::default());
    world.terms = Some(Accept::default().session_id("chosen"));
    assert_eq!(
        open_packet(world.handshake(POLLING).text())["sid"],
        "chosen"
    );
    assert_eq!(world.fetch("GET", POLLING, &[]).error(), (400, 3));
    assert_eq!(world.post("4still here").summary(), (200, "ok"));
}

#[test]
fn the_initial_packet_follows_the_open_packet() {
    let mut world = World::new(Config::default().initial_packet("hello"));
    assert!(world.handshake(POLLING).text().ends_with("}\x1e4hello"));
    let link = world.request("GET", WEBSOCKET, UPGRADE);
    assert_eq!(world.texts(link)[1], "4hello");
}

#[test]
fn a_session_remembers_its_request() {
    let mut world = World::new(Config::default());
    let query = format!("{POLLING}&name=a%20b");
    world.fetch("GET", &query, &[("x-tag", "a:1"), ("x-tag", "")]);
    let request = world.session().request();
    assert_eq!(request.url(), format!("/engine.io/?{query}"));
    assert_eq!(request.query("name").unwrap(), "a b");
    assert_eq!(
        Vec::from_iter(request.headers().get_all("x-tag")),
        ["a:1", ""]
    );
}

#[test]
fn a_third_partys_text_only_transport_carries_binary_as_base64() {
    let mut world = World::new(Config::default());
    let link = world.open_link(Transport::framed("serial").text_only());
    world.send(vec![1, 2, 3]);
    assert_eq!(world.texts(link)[1], "bAQID");
}

#[test]
fn a_greeting_opens_or_upgrades_a_session() {
    let transports = [Transport::POLLING, Transport::WEBTRANSPORT];
    let mut world = World::polling(Config::default().transports(transports));
    let link = world.open_link(Transport::WEBTRANSPORT);
    for frame in [&format!(r#"0{{"sid":"{}"}}"#, world.sid), "2probe", "5"] {
        world.frame(link, frame);
    }
    assert_eq!(world.session().transport(), Transport::WEBTRANSPORT);

    let link = world.open_link(Transport::WEBTRANSPORT);
    world.frame(link, "0");
    assert_eq!(open_packet(&world.texts(link)[0])["sid"], world.sid);
    assert_eq!(world.server.client_count(), 2);
}

#[test]
fn a_link_with_a_wrong_greeting_or_none_is_closed() {
    let mut world = World::new(Config::default());
    let [wrong, _silent] = [(); 2].map(|()| world.open_link(Transport::STREAM));
    world.frame(wrong, "4hello");
    world.advance(secs(30));
    let kinds = Vec::from_iter(world.refusals.iter().map(Refusal::kind));
    assert_eq!(kinds, [RefusalKind::BadRequest, RefusalKind::Unavailable]);
    assert_eq!(world.link_closes.len(), 2);
    assert!(world.server.is_idle());
}

#[test]
fn a_request_for_another_path_gets_404_and_opens_nothing() {
    let mut world = World::new(Config::default().path("/live"));
    assert_eq!(world.fetch("GET", POLLING, &[]).status(), 404);
    assert_eq!(world.server.client_count(), 0);
}
