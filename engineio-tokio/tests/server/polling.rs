use std::sync::{Arc, Barrier};
use std::time::Duration;

use engineio_tokio::Transport;
use engineio_tokio::server::Server;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{Exchange, Running, soon, until};

#[tokio::test]
async fn a_parked_poll_is_woken_by_a_send_from_another_task() {
    let mut running = Running::with(|config| config).await;
    let url = running.site.polling().await;
    let (socket, _messages) = running.accept().await;
    for round in 0..20 {
        let mut poll = running.site.start_get(&url).await;
        tokio::task::yield_now().await;
        socket.send(round.to_string()).unwrap();
        assert_eq!(poll.reply().await, (200, format!("4{round}")));
    }
}

#[tokio::test]
async fn a_chunked_post_is_read_and_limited_while_it_streams() {
    let running = Running::echo(|config| config.max_payload(4)).await;
    let (site, url) = (running.site, running.site.polling().await);
    let (line, start) = (
        format!("POST {url}"),
        "Transfer-Encoding: chunked\r\n\r\n2\r\n4a\r\n",
    );
    for (end, status) in [("1\r\nb\r\n0\r\n\r\n", 200), ("3\r\nbcd\r\n", 413)] {
        let mut post = site.begin(&line, start).await;
        post.0.write_all(end.as_bytes()).await.unwrap();
        assert_eq!(post.reply().await.0, status);
        if status == 200 {
            assert_eq!(site.get(&url).await.1, "4ab");
        }
    }
    running.until_closed("payload too large").await;
}

#[tokio::test]
async fn a_body_that_stops_coming_is_answered() {
    let running = Running::echo(|config| config.body_timeout(Duration::from_millis(20))).await;
    let line = format!("POST {}", running.site.polling().await);
    let mut post = running
        .site
        .begin(&line, "Content-Length: 9\r\n\r\n4a")
        .await;
    assert_eq!(post.reply().await.0, 408);
}

#[tokio::test]
async fn a_truncated_body_is_not_delivered() {
    let mut running = Running::with(|config| config).await;
    let line = format!("POST {}", running.site.polling().await);
    let (socket, mut messages) = running.accept().await;
    let head = "Content-Length: 9\r\nExpect: 100-continue\r\n\r\n";
    let mut post = running.site.begin(&line, head).await;
    assert!(post.head().await.starts_with("http/1.1 100"));
    post.0.write_all(b"4half").await.unwrap();
    drop(post);
    assert_eq!(soon(messages.next()).await, None);
    assert_eq!(socket.close_reason().unwrap().as_str(), "transport error");
}

#[tokio::test]
async fn overlapping_polls_are_both_answered() {
    let running = Running::echo(|config| config).await;
    let (site, url) = (running.site, running.site.polling().await);
    let (first, second) = tokio::join!(site.get(&url), site.get(&url));
    assert_eq!([first.0.min(second.0), first.0.max(second.0)], [200, 400]);
    running.until_closed("transport error").await;
    running.until_idle().await;
}

#[tokio::test]
async fn a_request_head_has_a_deadline() {
    let running = Running::echo(|config| config.handshake_timeout(Duration::from_millis(20))).await;
    running
        .site
        .begin("GET /engine.io/", "")
        .await
        .until_closed()
        .await;
    running.until_idle().await;
}

#[tokio::test]
async fn a_response_that_is_never_read_is_given_up() {
    let mut running = Running::with(|config| config).await;
    let url = running.site.polling().await;
    let (socket, _messages) = running.accept().await;
    socket.send("x".repeat(16 << 20)).unwrap();
    let mut unread = running.site.start_get(&url).await;
    unread.head().await;
    tokio::time::pause();
    tokio::time::sleep(Duration::from_secs(300)).await;
    assert_eq!(running.server.stats().tasks, 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_stream_of_messages_crosses_an_upgrade_in_order() {
    const COUNT: usize = 3000;
    let mut running = Running::with(|config| config.max_send_queue(4096)).await;
    let (site, url) = (running.site, running.site.polling().await);
    let (socket, _messages) = running.accept().await;
    let sender = socket.clone();
    tokio::spawn(async move {
        for number in 0..COUNT {
            sender.send_wait(number.to_string()).await.unwrap();
        }
    });

    let mut link = site.link(&url).await;
    let mut received = Vec::new();
    for round in 0.. {
        if round == 3 {
            link.send("2probe").await;
        }
        match site.get(&url).await.1.as_str() {
            "6" => break,
            body => received.extend(body.split('\x1e').map(str::to_owned)),
        }
    }
    assert_eq!(link.text().await, "3probe");
    link.send("5").await;
    assert_eq!(soon(socket.upgraded()).await, Some(Transport::WEBSOCKET));
    while received.len() < COUNT {
        received.push(link.text().await);
    }
    assert!(
        received
            .into_iter()
            .eq((0..COUNT).map(|number| format!("4{number}")))
    );
}

#[tokio::test]
async fn a_broken_upgrade_request_leaves_polling_intact() {
    let running = Running::echo(|config| config).await;
    let (site, url) = (running.site, running.site.polling().await);
    let line = format!("GET {}", url.replace("polling", "websocket"));
    let no_key = "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
    assert_eq!(site.begin(&line, no_key).await.reply().await.0, 400);
    site.post(&url, "4a").await;
    assert_eq!(site.get(&url).await.1, "4a");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_link_that_arrives_while_the_handler_is_running_is_served() {
    let barrier = Arc::new(Barrier::new(2));
    let meet = move || tokio::task::block_in_place(|| _ = barrier.wait());
    let meet_test = meet.clone();
    // With no timer that would wake the task and hide a lost wake-up.
    let builder = Server::builder().engine(|config| {
        config
            .upgrade_timeout(Duration::MAX)
            .ping_interval(Duration::MAX)
    });
    let server = builder.build(move |_, mut messages| {
        let meet_test = meet_test.clone();
        async move {
            while messages.next().await.is_some() {
                // The connection's task is held in mid-turn between the two.
                meet_test();
                meet_test();
            }
        }
    });
    let site = Running::of(server).await.site;
    for _ in 0..20 {
        let url = site.polling().await;
        site.post(&url, "4a").await;
        meet();
        let mut link = site.link(&url).await;
        meet();
        assert_eq!(link.ask("2probe").await, "3probe");
    }
}

/// Opens enough connections that the server frees the buffers of those whose polls it holds.
async fn crowd(running: &Running) -> Vec<TcpStream> {
    let mut crowd = Vec::new();
    for _ in 0..300 {
        crowd.push(TcpStream::connect(running.site.0).await.unwrap());
    }
    until(|| running.server.stats().tasks >= crowd.len()).await;
    crowd
}

/// Writes `requests`, and returns once the server has had the time to read them.
async fn hold(running: &Running, requests: &str) -> Exchange {
    let mut stream = TcpStream::connect(running.site.0).await.unwrap();
    stream.write_all(requests.as_bytes()).await.unwrap();
    assert_eq!(running.site.get("/").await.0, 404);
    Exchange(stream)
}

#[tokio::test]
async fn among_many_connections_a_held_poll_is_answered_as_it_asked_to_be() {
    let mut running = Running::with(|config| config).await;
    let _crowd = crowd(&running).await;
    let url = running.site.polling().await;
    let (socket, _messages) = running.accept().await;
    let next = "GET / HTTP/1.1\r\n\r\n";
    for (version, headers, stays_open) in [
        ("1.1", "", true),
        ("1.1", "Connection: Keep-Alive\r\n", true),
        ("1.1", "Connection: upgrade\r\n", true),
        ("1.1", "Connection: close\r\n", false),
        ("1.1", "Connection: te\r\nConnection: close\r\n", false),
        ("1.0", "", false),
        ("1.0", "Connection: keep-alive\r\n", true),
    ] {
        let poll = format!("GET {url} HTTP/{version}\r\n{headers}\r\n");
        // The next request comes with the poll, while it is held, or after its answer.
        for (with, during, after) in [(next, "", ""), ("", next, ""), ("", "", next)] {
            let mut exchange = hold(&running, &format!("{poll}{with}")).await;
            exchange.0.write_all(during.as_bytes()).await.unwrap();
            socket.send("hi").unwrap();
            let head = exchange.head().await;
            assert!(head.starts_with(&format!("http/{version} 200")), "{head}");
            assert_eq!(exchange.bytes(3).await, b"4hi");
            let _ = exchange.0.write_all(after.as_bytes()).await;
            match stays_open {
                true => assert_eq!(exchange.reply().await.0, 404),
                false => assert!(soon(exchange.0.read_u8()).await.is_err(), "{poll}"),
            }
        }
    }
}

#[tokio::test]
async fn among_many_connections_a_held_poll_ends_with_its_client_or_with_the_server() {
    let running = Running::echo(|config| config).await;
    let _crowd = crowd(&running).await;
    let poll = async || format!("GET {} HTTP/1.1\r\n\r\n", running.site.polling().await);
    drop(hold(&running, &poll().await).await);
    running.until_closed("transport error").await;

    let mut exchange = hold(&running, &poll().await).await;
    soon(running.server.shutdown(Duration::from_secs(50))).await;
    assert_eq!(exchange.reply().await, (200, "1".into()));
    exchange.until_closed().await;
    soon(running.serving).await.unwrap();
}
