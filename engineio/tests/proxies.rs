//! Whose address a request has, behind proxies.
#![cfg(feature = "server")]

use engineio::server::{Config, Peer, RequestInfo, TrustedProxies};

const PROXIES: [&str; 3] = ["10.0.0.0/8", "192.0.2.1", "fd00::/8"];
const PROXY: &str = "10.1.2.3:5000";

fn address(proxies: Option<TrustedProxies>, peer: &str, headers: &[(&str, &[u8])]) -> String {
    let config = proxies
        .into_iter()
        .fold(Config::default(), Config::trusted_proxies);
    let request = (headers.iter()).fold(http::Request::builder(), |it, (name, value)| {
        it.header(*name, *value)
    });
    let head = request.body(()).unwrap().into_parts().0;
    let info = RequestInfo::of_client(&config, &head, Peer::new(peer.parse().unwrap()));
    info.address().unwrap().to_string()
}

#[test]
fn the_client_is_the_last_entry_that_is_no_trusted_proxy() {
    let cases: [(&[&[u8]], &str); 12] = [
        (&[], PROXY),
        (&[b"203.0.113.7"], "203.0.113.7:0"),
        (&[b"203.0.113.7:4711"], "203.0.113.7:4711"),
        (&[b"2001:db8::1"], "[2001:db8::1]:0"),
        (&[b"[2001:db8::1]:4711, fd12::1"], "[2001:db8::1]:4711"),
        (
            &[b"1.1.1.1, 203.0.113.7,192.0.2.1 ,, 10.0.0.9"],
            "203.0.113.7:0",
        ),
        (&[b"1.1.1.1", b"203.0.113.7", b"10.0.0.9"], "203.0.113.7:0"),
        (&[b"10.0.0.8, 10.0.0.9"], "10.0.0.8:0"),
        (&[b"1.1.1.1, 192.0.2.2"], "192.0.2.2:0"),
        (&[b"\xff\", 203.0.113.7"], "203.0.113.7:0"),
        (&[b"1.1.1.1, unknown"], PROXY),
        (&[b""], PROXY),
    ];
    for (lines, client) in cases {
        let mut headers: Vec<_> = lines
            .iter()
            .map(|line| ("x-forwarded-for", *line))
            .collect();
        headers.push(("forwarded", b"for=1.1.1.1"));
        let proxies = TrustedProxies::x_forwarded_for(PROXIES).ok();
        assert_eq!(address(proxies, PROXY, &headers), client);
    }
}

#[test]
fn forwarded_is_read_whatever_the_client_wrote_before_it() {
    for (line, client) in [
        ("for=203.0.113.7", "203.0.113.7:0"),
        (
            "proto=https; For=203.0.113.7;by=10.0.0.1, for=10.0.0.9",
            "203.0.113.7:0",
        ),
        (r#"for="[2001:db8::1]:4711""#, "[2001:db8::1]:4711"),
        (r#"for="[2001:db8::1]""#, "[2001:db8::1]:0"),
        (r#"for="203.0.113.7:_hidden""#, "203.0.113.7:0"),
        (r#"for=1.1.1.1;host=", for=203.0.113.7"#, "203.0.113.7:0"),
        (r#"for=203.0.113.7;host="a,for=1.1.1.1;b""#, "203.0.113.7:0"),
        (
            r#"for=203.0.113.7;host="a;for=1.1.1.1;\";for=1.1.1.1;\\""#,
            "203.0.113.7:0",
        ),
        ("for=1.1.1.1, for=_hidden", PROXY),
        ("for=1.1.1.1, proto=https", PROXY),
    ] {
        let headers = [
            ("forwarded", line.as_bytes()),
            ("x-forwarded-for", b"1.1.1.1"),
        ];
        let proxies = TrustedProxies::forwarded(PROXIES).ok();
        assert_eq!(address(proxies, PROXY, &headers), client, "{line}");
    }
}

#[test]
fn only_a_trusted_proxy_is_believed() {
    let headers = [("x-forwarded-for", &b"1.1.1.1"[..])];
    assert_eq!(address(None, PROXY, &headers), PROXY);
    for (range, peer, is_trusted) in [
        ("10.0.0.0/8", "11.0.0.0:1", false),
        ("10.0.0.0/8", "[::ffff:10.0.0.1]:1", true),
        ("10.0.0.0/8", "[::10.0.0.1]:1", false),
        ("0.0.0.0/0", "11.0.0.0:1", true),
        ("0.0.0.0/0", "[2001:db8::1]:1", false),
        ("::/0", "[2001:db8::1]:1", true),
        ("::1", "[::2]:1", false),
    ] {
        let found = address(
            TrustedProxies::x_forwarded_for([range]).ok(),
            peer,
            &headers,
        );
        assert_eq!(found == "1.1.1.1:0", is_trusted, "{range}, {peer}");
    }
}

#[test]
fn what_is_no_address_or_range_is_named() {
    for text in [
        "",
        "localhost",
        "10.0.0.0/33",
        "::/129",
        "10.0.0.0/",
        "10.0.0.1:80",
    ] {
        let error = TrustedProxies::forwarded(["::1", text]).unwrap_err();
        assert!(
            error
                .to_string()
                .starts_with(&format!("{text:?} is neither"))
        );
    }
}
