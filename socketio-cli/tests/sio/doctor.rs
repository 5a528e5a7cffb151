//! What a server's own options can get wrong. interop/cli puts nginx in front.

use std::net::TcpListener;

use socketio_tokio::engineio_tokio::server::Cors;
use socketio_tokio::{MsgpackCodec, Server, Transport};

use crate::support::{App, sio};

/// The exit code, and each check that is neither fine nor skipped, with its finding and its fix.
fn examine(args: &[&str]) -> (i32, Vec<String>) {
    let run = sio(&[&["doctor", "--json"], args].concat());
    let findings = run
        .json()
        .into_iter()
        .filter(|it| it["verdict"] != "ok" && it["verdict"] != "skip");
    let text = |it: serde_json::Value| {
        ["verdict", "check", "seen", "fix"].map(|name| it[name].as_str().unwrap_or("").to_owned())
    };
    (run.code, findings.map(|it| text(it).join(" ")).collect())
}

#[track_caller]
fn finds(args: &[&str], start: &str, words: &str) {
    let (code, findings) = examine(args);
    assert!(
        matches!(&findings[..], [it] if it.starts_with(start) && it.contains(words)),
        "{findings:#?}"
    );
    assert_eq!(code, i32::from(start.starts_with("fail")));
}

#[test]
fn a_sound_server_passes_every_check() {
    let app = App::start();
    let run = sio(&["doctor", &app.url]).exits(0);
    let passed = run
        .stdout
        .lines()
        .filter_map(|it| it.strip_prefix("ok")?.split_whitespace().next());
    let expected = [
        "path",
        "revision",
        "polling",
        "websocket",
        "sticky",
        "upgrade",
        "namespace",
    ];
    assert_eq!(passed.collect::<Vec<_>>(), expected);
}

#[test]
fn a_server_that_never_answers_is_given_up() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    finds(
        &[
            &silent.local_addr().unwrap().to_string(),
            "--timeout",
            "0.2",
        ],
        "fail server",
        "firewall",
    );
}

#[test]
fn a_path_in_the_wrong_place_is_found() {
    let app = App::with(Server::builder().engine(|it| it.path("/live")));
    finds(&[&app.url], "fail path", "--path");
    finds(
        &[&format!("{}/live", app.url)],
        "fail path",
        "The server is at /live/",
    );
    finds(
        &[&format!("{}/live", app.url), "--path", "/live"],
        "fail namespace",
        "no namespace /live",
    );
    finds(&[&app.url.replace("http", "https")], "fail tls", "http://");
}

#[test]
fn a_transport_that_is_off_is_a_fault_only_if_it_was_asked_for() {
    for (on, off) in [
        (Transport::POLLING, "websocket"),
        (Transport::WEBSOCKET, "polling"),
    ] {
        let app = App::with(Server::builder().engine(|it| it.transports([on])));
        finds(&[&app.url], &format!("warn {off}"), "turned off");
        finds(
            &[&app.url, "--transport", off],
            &format!("fail {off}"),
            "turned off",
        );
        assert_eq!(examine(&[&app.url, "--transport", on.name()]), (0, vec![]));
    }
}

#[test]
fn a_refusal_is_a_fault_only_with_credentials() {
    let app = App::start();
    let url = format!("{}/private", app.url);
    finds(&[&url], "warn namespace", "--auth");
    finds(&[&url, "--auth", "{}"], "fail namespace", "entry");
    assert!(sio(&["doctor", &url]).stdout.contains(r"no\u001b[2J entry"));
}

#[test]
fn another_parser_is_suspected() {
    let app = App::with(Server::builder().codec(MsgpackCodec));
    finds(&[&app.url], "fail namespace", "--msgpack");
    assert_eq!(examine(&[&app.url, "--msgpack"]), (0, vec![]));
}

#[test]
fn cors_is_checked_for_the_origin_and_its_headers() {
    let cors = Cors::origins(["https://app.example"]).allowed_headers(["x-yes".parse().unwrap()]);
    let app = App::with(Server::builder().engine(|it| it.cors(cors)));
    let page = "https://App.example:443/login";
    assert_eq!(
        examine(&[&app.url, "--origin", page, "-H", "X-Yes: 1"]),
        (0, vec![])
    );
    finds(
        &[&app.url, "--origin", page, "-H", "X-No: 1"],
        "fail cors",
        "x-no",
    );
    finds(
        &[&app.url, "--origin", "https://other.example"],
        "fail cors",
        "https://other.example",
    );

    let app = App::start();
    finds(
        &[&app.url, "--origin", page],
        "fail cors",
        "cors: { origin: \"https://app.example\" }",
    );
    assert_eq!(examine(&[&app.url, "--origin", &app.url]), (0, vec![]));
}

#[test]
fn a_wait_shorter_than_the_ping_interval_proves_nothing() {
    let app = App::start();
    finds(
        &["--idle", "0.1", &app.url, "--transport", "websocket"],
        "warn idle",
        "of the 25.0 s between pings",
    );
}
