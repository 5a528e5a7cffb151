use std::io;
use std::sync::Arc;

use engineio_tokio::Transport;
use engineio_tokio::client::{Client, ConnectErrorKind as Kind};
use engineio_tokio::server::{Cookie, Messages, Refusal, RequestInfo, Server, Socket};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::TcpStream;
use tokio::sync::mpsc;

use crate::support::{TRANSPORTS, assert_echoes, client, echo, listener, serve, soon};

/// Reads a request's head, in lower case.
async fn read_head(stream: &mut BufReader<TcpStream>) -> io::Result<String> {
    let mut head = String::new();
    while stream.read_line(&mut head).await? > 2 {}
    Ok(head.to_lowercase())
}

/// Listens in front of `url`, and passes on the connections that `screen` gives back.
async fn relay<F>(url: &str, screen: fn(BufReader<TcpStream>) -> F) -> String
where
    F: Future<Output = io::Result<Option<BufReader<TcpStream>>>> + Send + 'static,
{
    let (target, (listener, address)) = (url.replace("http://", ""), listener().await);
    tokio::spawn(async move {
        while let Ok((outer, _)) = listener.accept().await {
            let target = target.clone();
            tokio::spawn(async move {
                let mut outer = screen(BufReader::new(outer)).await.ok()??;
                let mut inner = TcpStream::connect(target).await.ok()?;
                copy_bidirectional(&mut outer, &mut inner).await.ok()
            });
        }
    });
    address
}

/// Lets `me:p@ss` tunnel to `localhost:80`.
async fn proxy(mut stream: BufReader<TcpStream>) -> io::Result<Option<BufReader<TcpStream>>> {
    let head = read_head(&mut stream).await?;
    let is_allowed = head.starts_with("connect localhost:80 ")
        && head.contains(&"proxy-authorization: Basic bWU6cEBzcw==".to_lowercase());
    let status = if is_allowed { "200 OK" } else { "407 Who" };
    stream
        .write_all(format!("HTTP/1.1 {status}\r\n\r\n").as_bytes())
        .await?;
    Ok(is_allowed.then_some(stream))
}

/// Hangs up on a connection that starts with a session's request and lacks its cookie.
async fn balancer(mut stream: BufReader<TcpStream>) -> io::Result<Option<BufReader<TcpStream>>> {
    let head = String::from_utf8_lossy(stream.fill_buf().await?);
    let is_routed = !head.contains("sid=") || head.contains("cookie: io=");
    Ok(is_routed.then_some(stream))
}

#[tokio::test]
async fn a_proxy_carries_every_transport_and_its_refusal_is_named() {
    let url = serve(echo(Server::builder())).await;
    let proxy = relay(&url, proxy).await;
    let through = |proxy: String, transports| {
        client("http://localhost", transports).network(|network| network.proxy(proxy))
    };
    for transports in TRANSPORTS {
        let builder = through(format!("http://me:p%40ss@{proxy}"), transports);
        assert_eq!(Some(&assert_echoes(builder).await), transports.last());
    }
    for (proxy, kind) in [
        (format!("http://{proxy}"), Kind::Proxy),
        ("no url".into(), Kind::Config),
        ("http://127.0.0.1:31a8".into(), Kind::Config),
    ] {
        let error = through(proxy, TRANSPORTS[0]).connect().await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
    }
}

#[tokio::test]
async fn a_proxy_gets_the_whole_password_and_its_status_is_reported() {
    for (userinfo, base64, status) in [
        ("me:p@ss", "bWU6cEBzcw==", 403),
        ("me@corp:a#b/c?:%25é", "bWVAY29ycDphI2IvYz86JcOp", 407),
        ("me", "bWU6", 502),
    ] {
        let (listener, address) = listener().await;
        let heard = tokio::spawn(async move {
            let mut stream = BufReader::new(listener.accept().await.unwrap().0);
            let head = read_head(&mut stream).await.unwrap();
            let answer = format!("HTTP/1.0 {status} No\r\ncontent-length: 9999\r\n\r\n<html>");
            stream.write_all(answer.as_bytes()).await.unwrap();
            (head, stream)
        });
        let builder = client("http://localhost", TRANSPORTS[0])
            .network(|network| network.proxy(format!("http://{userinfo}@{address}/")));
        let error = soon(builder.connect()).await.unwrap_err();
        assert_eq!(error.kind(), Kind::Proxy, "{error}");
        assert_eq!(error.status().unwrap(), status);
        assert!(error.to_string().contains(&status.to_string()), "{error}");
        let (head, _) = heard.await.unwrap();
        let credentials = format!("authorization: basic {base64}\r\n").to_lowercase();
        assert!(
            head.contains(&credentials) && head.contains("user-agent: "),
            "{head}"
        );
    }
}

#[cfg(target_os = "linux")] // Elsewhere, only 127.0.0.1 is local.
#[tokio::test]
async fn the_server_sees_the_local_address_the_query_the_headers_and_the_subprotocols() {
    let (report, mut reports) = mpsc::unbounded_channel();
    let server = Server::builder().build(move |socket: Socket, _: Messages| {
        report.send(socket.request().clone()).unwrap();
        async {}
    });
    let (local, value) = ([127, 0, 0, 2].into(), |text: &str| text.parse().unwrap());
    let builder = client(&serve(server).await, &[Transport::WEBSOCKET])
        .network(|network| network.local_address(local))
        .engine(|engine| {
            engine
                .query("q", "a b&é")
                .header(http::header::FROM, value("me"))
        })
        .engine(|engine| engine.protocol(value("one")).protocol(value("two")));
    builder.connect().await.unwrap();
    let request = soon(reports.recv()).await.unwrap();
    assert_eq!(request.address().unwrap().ip(), local);
    assert_eq!(request.query("q").unwrap(), "a b&é");
    assert_eq!(request.headers()["from"], "me");
    assert_eq!(request.headers()["sec-websocket-protocol"], "one, two");
}

#[tokio::test]
async fn a_balancer_that_routes_by_cookie_finds_it_on_the_upgrade() {
    let url = serve(echo(
        Server::builder().engine(|engine| engine.cookie(Cookie::default())),
    ))
    .await;
    let address = relay(&url, balancer).await;
    let builder = Client::builder(format!("http://{address}"));
    assert_eq!(assert_echoes(builder).await, Transport::WEBSOCKET);
}

#[tokio::test]
async fn a_refusal_and_a_wrong_path_are_named_on_each_transport() {
    let refuse = async |_: Arc<RequestInfo>| Err::<(), _>(Refusal::forbidden("no ticket"));
    let url = serve(echo(Server::builder().admission(refuse))).await;
    for transports in TRANSPORTS {
        let error = client(&url, transports).connect().await.unwrap_err();
        assert_eq!(error.kind(), Kind::Rejected);
        assert!(error.to_string().contains("no ticket"), "{error}");
        let error = client(&format!("{url}/wrong"), transports).connect().await;
        assert_eq!(error.unwrap_err().kind(), Kind::WrongPath);
    }
}

#[tokio::test]
async fn the_next_transport_is_tried_when_the_server_lacks_the_first() {
    let polling_only = Server::builder().engine(|engine| engine.transports([Transport::POLLING]));
    let order = [Transport::STREAM, Transport::WEBSOCKET, Transport::POLLING];
    let builder = client(&serve(echo(polling_only)).await, &order);
    let builder = builder.engine(|engine| engine.try_all_transports(true));
    assert_eq!(assert_echoes(builder).await, Transport::POLLING);
}

#[tokio::test]
async fn a_websocket_answer_with_the_wrong_key_is_refused() {
    let (listener, address) = listener().await;
    tokio::spawn(async move {
        let mut stream = BufReader::new(listener.accept().await.unwrap().0);
        read_head(&mut stream).await.unwrap();
        let answer = "HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\n\
                      sec-websocket-accept: cached\r\n\r\n";
        stream.write_all(answer.as_bytes()).await.unwrap();
    });
    let error = client(&format!("ws://{address}"), &[Transport::WEBSOCKET])
        .connect()
        .await;
    assert!(error.unwrap_err().to_string().contains("key is not ours"));
}
