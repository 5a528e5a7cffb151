use engineio::server::{Accept, Config, Cookie, Cors, SameSite};
use http::{HeaderName, HeaderValue};

use crate::world::{POLLING, UPGRADE, WEBSOCKET, World, secs};

const APP: &str = "https://app.example";
const OTHER: &str = "https://other.example";

fn name(name: &'static str) -> HeaderName {
    HeaderName::from_static(name)
}

#[test]
fn cors_names_only_allowed_origins_and_refuses_nobody() {
    let suffix = String::from("app.example");
    for (cors, for_app, for_other) in [
        (Cors::any(), "*", Some("*")),
        (Cors::origin(HeaderValue::from_static(APP)), APP, Some(APP)),
        (Cors::origins([APP]), APP, None),
        (
            Cors::matching(move |origin| origin.ends_with(&suffix)),
            APP,
            None,
        ),
    ] {
        let mut world = World::new(Config::default().cors(cors));
        for (origin, allowed) in [(APP, Some(for_app)), (OTHER, for_other)] {
            let reply = world.fetch("GET", POLLING, &[("origin", origin)]);
            assert_eq!(reply.status(), 200);
            assert_eq!(reply.header("access-control-allow-origin"), allowed);
            assert_eq!(reply.header("vary"), (for_app != "*").then_some("Origin"));
        }
    }
}

#[test]
fn a_star_in_a_list_allows_any_origin_but_never_with_credentials() {
    let cors = Cors::origins([" * ", APP]).credentials(true);
    let mut world = World::new(Config::default().cors(cors).allowed_origins(["*"]));
    for (origin, allowed, credentials) in [
        (APP, APP, Some("true")),
        (OTHER, "*", None),
        ("*", "*", None),
    ] {
        let reply = world.fetch("GET", POLLING, &[("origin", origin)]);
        assert_eq!(reply.status(), 200);
        assert_eq!(reply.header("access-control-allow-origin"), Some(allowed));
        assert_eq!(
            reply.header("access-control-allow-credentials"),
            credentials
        );
    }
}

#[test]
fn an_origin_that_cannot_match_is_warned_of_with_its_remedy() {
    let warnings = |entry: &str| {
        let config = Config::default().cors(Cors::origins([APP, entry]));
        config.allowed_origins([entry]).warnings()
    };
    for (entry, remedy) in [
        ("app.example", "scheme, such as"),
        ("localhost:3000", "scheme, such as"),
        ("", "scheme, such as"),
        ("\"https://app.example\"", "scheme, such as"),
        ("https://app.example:*", "`Cors::matching`"),
        ("https://*.example", "`Cors::matching`"),
        ("https://a.example,https://b.example", "of its own"),
        ("https://app.example/chat", "only the scheme"),
        ("https://app.example:99999", "only the scheme"),
        ("https://me@app.example", "only the scheme"),
        ("https://bücher.example", "punycode"),
    ] {
        let warnings = warnings(entry);
        let is_right = |it: &&String| it.contains(&format!("{entry:?}")) && it.contains(remedy);
        assert_eq!(warnings.iter().filter(is_right).count(), 2, "{warnings:?}");
    }
    for entry in [
        "*",
        "null",
        "file://",
        "HTTPS://a:443/",
        "http://[::1]:80",
        "tauri://localhost",
    ] {
        assert_eq!(warnings(entry), [""; 0]);
    }

    let fixed = |origin| Cors::origin(HeaderValue::from_static(origin));
    for (cors, count) in [
        (fixed(APP).credentials(true), 0),
        (fixed("https://app.example/"), 1),
        (fixed("*").credentials(true), 1),
        (Cors::any().credentials(true), 1),
        (Cors::origins(["*"]).credentials(true), 1),
    ] {
        assert_eq!(Config::default().cors(cors).warnings().len(), count);
    }
}

#[test]
fn without_cors_there_are_no_cors_headers_or_cookie() {
    let reply = World::new(Config::default()).fetch("GET", POLLING, &[("origin", APP)]);
    assert_eq!(reply.header("access-control-allow-origin"), None);
    assert_eq!(reply.header("set-cookie"), None);
}

#[test]
fn a_page_can_read_errors_too() {
    let cors = Cors::origins([APP])
        .credentials(true)
        .exposed_headers([name("x-a"), name("x-b")]);
    let reply = World::new(Config::default().cors(cors)).fetch("GET", "", &[("origin", APP)]);
    assert_eq!(reply.status(), 400);
    assert_eq!(reply.header("access-control-allow-origin"), Some(APP));
    assert_eq!(
        reply.header("access-control-allow-credentials"),
        Some("true")
    );
    assert_eq!(
        reply.header("access-control-expose-headers"),
        Some("x-a,x-b")
    );
}

#[test]
fn a_preflight_allows_the_headers_asked_for_or_those_configured() {
    let strict = Cors::any()
        .allowed_headers([name("x-token")])
        .max_age(secs(60));
    for (cors, allowed, age) in [
        (Cors::any(), "x-asked", None),
        (strict, "x-token", Some("60")),
    ] {
        let mut world = World::new(Config::default().cors(cors));
        let asks = [
            ("origin", APP),
            ("access-control-request-headers", "x-asked"),
        ];
        let reply = world.fetch("OPTIONS", POLLING, &asks);
        assert_eq!(reply.summary(), (204, ""));
        assert_eq!(reply.header("access-control-allow-headers"), Some(allowed));
        assert_eq!(reply.header("access-control-max-age"), age);
        assert!(
            reply
                .header("access-control-allow-methods")
                .unwrap()
                .contains("POST")
        );
        assert!(world.server.is_idle());
    }
}

#[test]
fn the_cookie_is_set_on_handshakes_only() {
    let mut world = World::new(Config::default().cookie(Cookie::default()));
    let expected = |world: &World| format!("io={}; Path=/; HttpOnly; SameSite=Lax", world.sid);
    assert_eq!(
        world.handshake(POLLING).header("set-cookie").unwrap(),
        expected(&world)
    );
    assert_eq!(world.post("6").header("set-cookie"), None);
    let reply = world.fetch("GET", WEBSOCKET, UPGRADE);
    assert_eq!(reply.header("set-cookie").unwrap(), expected(&world));
}

#[test]
fn a_cookies_parts_cannot_add_attributes_or_headers() {
    let cookie = Cookie::new("a;b")
        .path(None)
        .domain("x\r\ny")
        .max_age(secs(9));
    let cookie = cookie
        .http_only(false)
        .secure(true)
        .same_site(SameSite::None);
    let mut world = World::new(Config::default().cookie(cookie));
    world.terms = Some(Accept::default().session_id("c; d"));
    assert_eq!(
        world
            .fetch("GET", POLLING, &[])
            .header("set-cookie")
            .unwrap(),
        "a%3Bb=c%3B%20d; Max-Age=9; Domain=x%0D%0Ay; Secure; SameSite=None"
    );
}

#[test]
fn extra_headers_go_on_every_response_and_an_admissions_on_the_first() {
    let yes = HeaderValue::from_static("yes");
    let mut world = World::new(Config::default().header(name("x-every"), yes.clone()));
    world.terms = Some(Accept::default().header(name("x-first"), yes));
    let replies = [
        world.handshake(POLLING),
        world.post("6"),
        world.fetch("GET", "", &[]),
    ];
    assert_eq!(
        replies.each_ref().map(|reply| reply.header("x-every")),
        [Some("yes"); 3]
    );
    assert_eq!(
        replies.each_ref().map(|reply| reply.header("x-first")),
        [Some("yes"), None, None]
    );
}
