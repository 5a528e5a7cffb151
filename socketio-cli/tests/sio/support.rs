use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;
use std::{fs, thread};

use serde_json::{Value, json};
use socketio_tokio::server::{Builder, Event};
use socketio_tokio::{Payload, Refusal, Server, Socket};
use tokio::runtime::Runtime;

/// Long enough for a heavily loaded machine; only a failing test waits it out.
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct App {
    pub(crate) url: String,
    /// The arguments of each `log` event, as JSON.
    logged: Receiver<String>,
    _runtime: Runtime,
}

impl App {
    pub(crate) fn start() -> Self {
        Self::with(Server::builder())
    }

    pub(crate) fn with(builder: Builder) -> Self {
        let runtime = Runtime::new().unwrap();
        let _entered = runtime.enter();
        let (io, (log, logged)) = (builder.build(), channel());
        io.namespace("/private").middleware(async |socket: Socket| {
            match socket.handshake().auth().json() {
                r#"{"token":"secret"}"# => Ok(()),
                _ => Err(Refusal::new("no\x1b[2J entry").with_data(&json!({"retry": false}))),
            }
        });
        for name in ["/", "/private"] {
            let log = log.clone();
            io.namespace(name)
                .on("echo", async |_: Socket, mut event: Event| {
                    event.ack(event.args().clone())
                })
                .on("log", move |_: Socket, event: Event| {
                    log.send(event.args().to_json()).unwrap();
                    async {}
                })
                .on(
                    "shout",
                    async |socket: Socket, name: String, value: Payload| socket.emit(&name, &value),
                )
                .on("flood", async |socket: Socket, count: usize| {
                    (0..count).try_for_each(|it| socket.emit("flood", (it, "x".repeat(1000))))
                })
                .on("ask", async |socket: Socket| {
                    socket
                        .emit_with_ack::<Payload>("question", &"why")
                        .await
                        .ok()
                })
                .on("stall", async |_: Socket, millis: u64| {
                    tokio::time::sleep(Duration::from_millis(millis)).await
                })
                .on("kick", async |socket: Socket, _: Event| {
                    socket.disconnect(false)
                })
                .on("request", async |socket: Socket| {
                    let handshake = socket.handshake();
                    let header = handshake
                        .headers()
                        .get("x-test")
                        .map(|it| it.to_str().unwrap().to_owned());
                    json!({"header": header, "url": handshake.request().url()})
                });
        }
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(async move { io.serve(listener).await });
        Self {
            url,
            logged,
            _runtime: runtime,
        }
    }

    pub(crate) fn logged(&self) -> String {
        self.logged.recv_timeout(PATIENCE).unwrap()
    }
}

#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code().unwrap(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Finished {
    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{self:#?}");
        self
    }

    #[track_caller]
    pub(crate) fn complains(self, code: i32, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no {words:?} in {self:#?}");
        self.exits(code)
    }

    pub(crate) fn json(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str(line).expect(line))
            .collect()
    }
}

pub(crate) fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sio"));
    command
        .args(args)
        .env_remove("NO_COLOR")
        .env_remove("CLICOLOR_FORCE");
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

pub(crate) fn sio(args: &[&str]) -> Finished {
    sio_reading(args, "")
}

pub(crate) fn sio_reading(args: &[&str], input: impl AsRef<[u8]>) -> Finished {
    feed(&mut command(args), input.as_ref())
}

pub(crate) fn feed(command: &mut Command, input: &[u8]) -> Finished {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap().into()
    })
}

/// A `sio` that is written to and read from while it runs.
pub(crate) struct Running {
    child: Child,
    lines: Receiver<String>,
}

impl Running {
    pub(crate) fn start(args: &[&str]) -> Self {
        let (mut child, (sender, lines)) = (command(args).spawn().unwrap(), channel());
        let stdout = BufReader::new(child.stdout.take().unwrap());
        thread::spawn(move || {
            stdout
                .lines()
                .map_while(Result::ok)
                .try_for_each(|it| sender.send(it))
        });
        Self { child, lines }
    }

    pub(crate) fn send(&mut self, line: Value) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    pub(crate) fn next(&self) -> Value {
        serde_json::from_str(&self.lines.recv_timeout(PATIENCE).unwrap()).unwrap()
    }

    /// Ends its input, and waits for it.
    pub(crate) fn finish(self) -> Finished {
        self.child.wait_with_output().unwrap().into()
    }
}

/// Writes a file whose name no other test uses.
pub(crate) fn file(name: &str, contents: impl AsRef<[u8]>) -> String {
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("sio-{name}"));
    fs::write(&path, contents).unwrap();
    path.to_str().unwrap().to_owned()
}
