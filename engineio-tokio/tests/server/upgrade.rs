//! The opening handshake of a WebSocket over HTTP/1.

use std::sync::mpsc;

use engineio_tokio::server::Server;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::raw::{Raw, TEXT, frame};
use crate::support::{Exchange, Running, Site, WEBSOCKET, bind, echo};

const VERSION: &str = "Sec-WebSocket-Version: 13\r\n";
const KEY: &str = "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n";

async fn ask(site: Site, url: &str, http: &str, headers: &str) -> Exchange {
    let mut stream = TcpStream::connect(site.0).await.unwrap();
    let upgrade = "Host: test\r\nConnection: upgrade\r\nUpgrade: websocket";
    let request = format!("GET {url} {http}\r\n{upgrade}\r\n{headers}\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    Exchange(stream)
}

/// A server, and what its `on_refusal` is told.
fn reporting() -> (Server, mpsc::Receiver<String>) {
    let (sender, refusals) = mpsc::channel();
    let builder = Server::builder().on_refusal(move |_, refusal| {
        sender.send(refusal.to_string()).unwrap();
    });
    (builder.build(echo), refusals)
}

#[tokio::test]
async fn a_bad_key_or_version_is_refused_with_the_cause_and_spoils_no_session() {
    let (server, refusals) = reporting();
    let site = Running::of(server).await.site;
    let polling = site.polling().await;
    let key = |key: &str| (format!("{VERSION}Sec-WebSocket-Key: {key}\r\n"), "Key");
    let version = |version| {
        (
            format!("{KEY}Sec-WebSocket-Version: {version}\r\n"),
            "Version",
        )
    };
    for (headers, cause) in [
        key("abc"),
        key(""),
        key(&"A".repeat(24)),
        key(&("A".repeat(26) + "==")),
        key(&("-".repeat(22) + "==")),
        ([VERSION, KEY, KEY].concat(), "Key"),
        (VERSION.to_owned(), "Key"),
        version("8"),
        version("14"),
        version("13, 8"),
        (KEY.to_owned(), "Version"),
    ] {
        for url in [WEBSOCKET, &polling.replace("polling", "websocket")] {
            let head = ask(site, url, "HTTP/1.1", &headers).await.head().await;
            assert!(head.contains("sec-websocket-version: 13\r\n"), "{head}");
            let (status, body) = ask(site, url, "HTTP/1.1", &headers).await.reply().await;
            assert_eq!(status, 400);
            assert!(
                body.contains(&format!("Sec-WebSocket-{cause}")),
                "{headers}: {body}"
            );
            assert_eq!(Vec::from_iter(refusals.try_iter()), [&*body; 2]);
        }
    }
    assert_eq!(site.link(&polling).await.ask("2probe").await, "3probe");
}

#[tokio::test]
async fn serve_upgrades_either_version_of_http_1() {
    let running = Running::echo(|config| config).await;
    for http in ["HTTP/1.0", "HTTP/1.1"] {
        let mut raw = Raw(ask(running.site, WEBSOCKET, http, &[VERSION, KEY].concat()).await);
        let head = raw.0.head().await;
        assert_eq!(&head[9..12], "101");
        // The example of RFC 6455, in lower case.
        assert!(head.contains("sec-websocket-accept: s3pplmbitxaq9kygzzhzrbk+xoo=\r\n"));
        assert!(
            head.contains("connection: upgrade\r\n") && head.contains("upgrade: websocket\r\n")
        );
        assert!(raw.read().await.1.starts_with(b"0{"));
        raw.write(&frame(TEXT, b"4a")).await;
        assert_eq!(raw.read().await, (TEXT, b"4a".into()));
    }
    running.until_idle().await;
}

#[tokio::test]
async fn a_host_that_cannot_upgrade_http_1_0_says_how_to_mend_the_proxy() {
    let ((server, refusals), (listener, site)) = (reporting(), bind().await);
    let app = axum::Router::new().layer(server.layer());
    tokio::spawn(axum::serve(listener, app).into_future());
    let mut exchange = ask(site, WEBSOCKET, "HTTP/1.0", &[VERSION, KEY].concat()).await;
    let (status, body) = exchange.reply().await;
    assert_eq!(status, 400);
    assert!(body.contains("HTTP/1.0") && body.contains("proxy_http_version 1.1"));
    assert_eq!(refusals.try_recv().unwrap(), body);
}
