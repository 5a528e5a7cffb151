use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use socketio_tokio::server::{Builder, Namespace};
use socketio_tokio::{Server, Socket};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

/// For a deadline that a test waits out.
pub(crate) const BRIEF: Duration = Duration::from_millis(20);

/// Only a failing test comes near this deadline.
pub(crate) async fn in_time<T>(future: impl Future<Output = T>) -> T {
    tokio::select! {
        output = future => output,
        () = tokio::time::sleep(Duration::from_secs(50)) => panic!("it never happened"),
    }
}

/// Waits until something holds.
pub(crate) async fn until(mut holds: impl FnMut() -> bool) {
    in_time(async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    })
    .await;
}

/// State through which handlers talk to their test.
pub(crate) struct TestState {
    log: mpsc::UnboundedSender<String>,
    gate: Semaphore,
}

pub(crate) trait TestLog {
    /// Adds a line to the test's log.
    fn note(&self, line: impl ToString);
    /// Waits for [`App::release`].
    async fn wait(&self);
}

impl TestLog for Socket {
    fn note(&self, line: impl ToString) {
        let _ = self.state::<Arc<TestState>>().log.send(line.to_string());
    }

    async fn wait(&self) {
        self.state::<Arc<TestState>>()
            .gate
            .acquire()
            .await
            .unwrap()
            .forget();
    }
}

/// A listening server. Its error hook logs `event: cause`, and acks with `"failed"`.
pub(crate) struct App {
    pub(crate) io: Server,
    pub(crate) main: Namespace,
    pub(crate) address: SocketAddr,
    state: Arc<TestState>,
    log: mpsc::UnboundedReceiver<String>,
}

impl App {
    pub(crate) async fn new() -> Self {
        Self::with(Server::builder()).await
    }

    pub(crate) async fn with(builder: Builder) -> Self {
        let (errors, log) = mpsc::unbounded_channel();
        let state = Arc::new(TestState {
            log: errors.clone(),
            gate: Semaphore::new(0),
        });
        let builder = builder.state(state.clone()).on_error(move |mut error| {
            let _ = errors.send(format!(
                "{}: {}",
                error.event().unwrap_or("-"),
                error.kind()
            ));
            let _ = error.ack("failed");
        });
        let (io, listener) = (
            builder.build(),
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
        );
        let (address, serving) = (listener.local_addr().unwrap(), io.clone());
        tokio::spawn(async move { serving.serve(listener).await });
        let main = io.namespace("/");
        main.on("sync", async |_: Socket| ());
        Self {
            io,
            main,
            address,
            state,
            log,
        }
    }

    pub(crate) async fn open(&self) -> Client {
        Client::open(self.address).await
    }

    /// A client in the main namespace, and its socket.
    pub(crate) async fn join(&self) -> (Client, Socket) {
        let mut client = self.open().await;
        let id = client.enter("40").await;
        client.sync().await;
        (client, self.main.socket(id).unwrap())
    }

    /// Lets this many waiting handlers go on.
    pub(crate) fn release(&self, count: usize) {
        self.state.gate.add_permits(count);
    }

    pub(crate) async fn line(&mut self) -> String {
        in_time(self.log.recv()).await.unwrap()
    }

    pub(crate) async fn expect(&mut self, lines: &[&str]) {
        for line in lines {
            assert_eq!(self.line().await, *line);
        }
    }

    #[track_caller]
    pub(crate) fn assert_quiet(&mut self) {
        assert_eq!(self.log.try_recv().ok(), None);
    }

    /// Waits until only the main namespace is left, empty, and no task is running.
    pub(crate) async fn emptied(&self) {
        until(|| self.io.stats().engine.tasks == 0).await;
        let stats = self.io.stats();
        assert_eq!((stats.namespaces, stats.sockets, stats.rooms), (1, 0, 0));
        assert_eq!((self.io.client_count(), stats.engine.queued_bytes), (0, 0));
    }
}

pub(crate) struct Client(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Client {
    pub(crate) async fn open(address: SocketAddr) -> Self {
        let url = format!("ws://{address}/socket.io/?EIO=4&transport=websocket&q=1");
        let connected = tokio_tungstenite::connect_async_with_config(url, None, true).await;
        let mut client = Self(connected.unwrap().0);
        assert!(client.hear().await.starts_with("0{"));
        client
    }

    /// Sends a CONNECT that must be accepted, and gives the socket's id.
    pub(crate) async fn enter(&mut self, connect: &str) -> String {
        let reply = self.ask(connect).await;
        let (_, id) = reply.split_once(r#"{"sid":""#).expect(&reply);
        id.trim_end_matches(r#""}"#).to_owned()
    }

    /// Sends all of these in one write.
    pub(crate) async fn say_all(&mut self, frames: impl IntoIterator<Item = impl Into<Message>>) {
        for frame in frames {
            self.0.feed(frame.into()).await.unwrap();
        }
        self.0.flush().await.unwrap();
    }

    pub(crate) async fn say(&mut self, frame: impl Into<Message>) {
        self.say_all([frame]).await;
    }

    /// The next frame. Binary reads as a list of bytes, and a close as its code.
    pub(crate) async fn hear(&mut self) -> String {
        match in_time(self.0.next()).await.unwrap().unwrap() {
            Message::Close(frame) => format!("close {}", frame.unwrap().code),
            Message::Binary(bytes) => format!("{:?}", &bytes[..]),
            text => text.to_string(),
        }
    }

    pub(crate) async fn ask(&mut self, packet: &str) -> String {
        self.say(packet).await;
        self.hear().await
    }

    /// Emits this list, and gives that of the ack.
    pub(crate) async fn call(&mut self, list: &str) -> String {
        let ack = self.ask(&format!("421{list}")).await;
        ack.strip_prefix("431").expect(&ack).to_owned()
    }

    /// Shows that earlier events have been handled, and that nothing else was sent.
    pub(crate) async fn sync(&mut self) {
        assert_eq!(self.call(r#"["sync"]"#).await, "[null]");
    }

    /// Acks the next event with this list.
    pub(crate) async fn answer(&mut self, list: &str) {
        let question = self.hear().await;
        self.say(format!(
            "43{}{list}",
            &question[2..question.find('[').unwrap()]
        ))
        .await;
    }
}
