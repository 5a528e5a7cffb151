use engineio::Transport;
use engineio::client::Config;
use http::header::{COOKIE, HOST};

use crate::script::{HANDSHAKE, Script, config, only};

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

const URL: &str = "http://api.example.com:3000";

/// The `Cookie` header that follows a handshake with these `Set-Cookie` lines, in the year 2030.
fn sent(config: Config, lines: &[&str]) -> String {
    let mut headers = vec![("date", "Tue, 01 Jan 2030 00:00:00 GMT")];
    headers.extend(lines.iter().map(|&line| ("set-cookie", line)));
    let mut script = with_cookies(config.transports([Transport::POLLING]), &headers);
    let line = script.request().1.headers_mut().remove(COOKIE);
    line.map_or(String::new(), |line| {
        String::from_utf8_lossy(line.as_bytes()).into()
    })
}

fn at(url: &str) -> Config {
    Config::new(url).unwrap()
}

#[test]
fn a_cookie_is_sent_only_where_its_attributes_allow() {
    for (url, attributes, is_sent) in [
        (URL, "Path=/", true),
        (URL, "Path=/engine.io", true),
        (URL, "Path=/engine.io/", true),
        (URL, "Path=/engine", false),
        (URL, "Path=/engine.io/x", false),
        (URL, "Path=/admin; path=/", true),
        (URL, "Path=admin", true),
        (URL, "Domain=api.example.com", true),
        (URL, "Domain=.EXAMPLE.com", true),
        (URL, "Domain=", true),
        (URL, "Domain=ample.com", false),
        (URL, "Domain=other.example.com; Domain=", false),
        (URL, "Domain=x.api.example.com", false),
        ("http://127.0.0.1", "Domain=127.0.0.1", true),
        ("http://127.0.0.1", "Domain=0.0.1", false),
        (URL, "Secure", false),
        (URL, "secure=no", false),
        ("wss://example.com", "Secure; HttpOnly", true),
    ] {
        let line = sent(at(url), &[&format!("a=1; {attributes}")]);
        assert_eq!(line == "a=1", is_sent, "{url} {attributes}");
    }
    let named = at("http://127.0.0.1").header(HOST, "example.com:80".parse().unwrap());
    assert_eq!(sent(named, &["a=1; Domain=example.com"]), "a=1");
}

#[test]
fn a_cookie_is_known_by_its_name_domain_and_path() {
    for (lines, expected) in [
        (&["a=1; Path=/", "a=; Path=/admin; Max-Age=0"][..], "a=1"),
        (&["a=1; Path=/", "a=; Max-Age=0"], "a=1"),
        (&["a=1", "a=; Path=/engine.io; Max-Age=0"], ""),
        (&["a=1", "a=; Domain=example.com; Max-Age=0"], "a=1"),
        (&["a=1", "a=; Domain=other.example; Max-Age=0"], "a=1"),
        (&["a=1", "a=2; Secure"], ""),
        (&["a=1", "b=2", "a=3"], "a=3; b=2"),
        (&["a=1; Path=/", "a=2"], "a=2; a=1"),
        (&[" a = \"x=é\" ", "=2", "b="], "a=\"x=é\"; b="),
    ] {
        assert_eq!(sent(at(URL), lines), expected, "{lines:?}");
    }
}

#[test]
fn a_lifetime_is_read_however_servers_write_it() {
    for (attributes, is_kept) in [
        ("Expires=Thu, 01-Jan-70 00:00:01 GMT", false),
        ("Expires=Thursday, 01-Jan-1970 00:00:00 UTC", false),
        ("Expires=Thu Jan  1 0:0:0 1970", false),
        ("Expires=Mon, 1 January 1900 00:00:00 +0000", false),
        ("Expires=Sun, 31-Dec-29 23:59:59 GMT", false),
        ("Expires=Tue, 01 Jan 2030 00:00:01 GMT", true),
        ("Expires=01-Jan-69 00:00:00", true),
        ("Expires=Tue, 29 Feb 2000 00:00:00 GMT", false),
        ("Expires=29 Feb 1900 00:00:00", true),
        ("Expires=01 Jan 1970 24:00:00", true),
        ("Expires=01 Jan 1970", true),
        ("Expires=01 Jan 1970 00:00:00; Expires=never", false),
        ("Max-Age=-1", false),
        ("Max-Age=-99999999999999999999", false),
        ("Max-Age=0; Max-Age=soon", false),
        (
            "Max-Age=99999999999999999999; Expires=01 Jan 1970 00:00:00",
            true,
        ),
    ] {
        let line = sent(at(URL), &["a=1", &format!("a=2; {attributes}")]);
        assert_eq!(line, if is_kept { "a=2" } else { "" }, "{attributes}");
    }
}

#[test]
fn the_applications_own_cookies_leave_no_empty_pair() {
    for (own, expected) in [
        ("a=1;", "a=1; b=2"),
        ("; a=1;; b =3", "a=1; b =3"),
        ("", "b=2"),
    ] {
        let config = at(URL).header(COOKIE, own.parse().unwrap());
        assert_eq!(sent(config, &["b=2"]), expected);
    }
}

#[test]
fn a_full_jar_drops_its_oldest_but_not_for_a_deletion() {
    let mut lines: Vec<_> = (0..51).map(|number| format!("c{number}=1")).collect();
    lines.push("gone=; Max-Age=0".to_owned());
    let line = sent(at(URL), &lines.iter().map(|it| &**it).collect::<Vec<_>>());
    assert!(
        line.starts_with("c1=1; ") && line.ends_with("; c50=1"),
        "{line}"
    );
}
