//! The testbed as a server: its options, its namespaces and its shutdown.

use std::collections::BTreeMap;
use std::time::Duration;

use socketio_admin::{Admin, Mode};
use socketio_tokio::server::{
    ClientBundle, Cors, HandlerResult, Namespace, NamespaceRequest, engine,
};
use socketio_tokio::{MsgpackCodec, Refusal, Server, Socket};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::flags::Flags;
use crate::{events, metrics};

const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// Engine.IO's and Socket.IO's servers have the same calls, and no trait in common.
macro_rules! serve {
    ($flags:expr, $server:expr) => {{
        let server = $server;
        let serve = async |listener| {
            #[cfg(feature = "actix")]
            if $flags.actix {
                let mounted = server.clone();
                let service = move || mounted.actix_service();
                return crate::actix::serve(listener, service, server.stopped()).await;
            }
            server.serve(listener).await
        };
        listen($flags, serve, server.shutdown(SHUTDOWN_GRACE)).await
    }};
}

pub(crate) async fn run(flags: &Flags) -> HandlerResult {
    if flags.engine_only {
        let builder = engine::Server::builder().engine(|config| configure(config, flags));
        return serve!(flags, builder.build(echo));
    }
    serve!(flags, build(flags).await?)
}

async fn listen<F>(
    flags: &Flags,
    serve: impl FnOnce(TcpListener) -> F,
    shutdown: impl Future,
) -> HandlerResult
where
    F: Future<Output = std::io::Result<()>>,
{
    let mut terminate = signal(SignalKind::terminate())?;
    let listener = TcpListener::bind(("127.0.0.1", flags.port)).await;
    let listener =
        listener.map_err(|error| format!("cannot listen on port {}: {error}", flags.port))?;
    println!("listening");
    let stop = async {
        terminate.recv().await;
        shutdown.await
    };
    Ok(tokio::join!(serve(listener), stop).0?)
}

fn configure(config: engine::Config, flags: &Flags) -> engine::Config {
    let config = config
        .ping_interval(Duration::from_millis(flags.ping_interval))
        .ping_timeout(Duration::from_millis(flags.ping_timeout))
        .max_payload(flags.max_payload)
        .allow_eio3(flags.allow_eio3)
        .per_message_deflate(flags.deflate.then_some(1024));
    match &flags.cors {
        Some(origin) if origin == "*" => {
            config.cors(Cors::any().credentials(flags.cors_credentials))
        }
        Some(origin) => {
            config.cors(Cors::origin(origin.clone()).credentials(flags.cors_credentials))
        }
        None => config,
    }
}

async fn echo(socket: engine::Socket, mut messages: engine::Messages) {
    while let Some(message) = messages.next().await {
        let _ = socket.send_wait(message).await;
    }
}

async fn build(flags: &Flags) -> HandlerResult<Server> {
    let mut builder = Server::builder()
        .engine(|config| configure(config, flags))
        .connect_timeout(Duration::from_millis(flags.connect_timeout))
        .on_error(|error| eprintln!("{error}"));
    if flags.msgpack {
        builder = builder.codec(MsgpackCodec);
    }
    let mut files = flags
        .serve_client
        .as_ref()
        .map(ClientBundle::from_dir)
        .transpose()?;
    if let Some(folder) = &flags.serve_admin {
        files = Some(files.unwrap_or_default().folder("admin", folder)?);
    }
    if let Some(files) = files {
        builder = builder.serve_client(files);
    }
    if let Some(port) = flags.metrics {
        builder = metrics::serve(builder, port).await?;
    }
    let io = flags.cluster.configure(builder).await?.build();
    for name in ["/", "/custom", "/private"] {
        events::register(&io.namespace(name));
    }
    io.namespace("/private").middleware(authenticate);
    io.dynamic_namespaces(is_dynamic, events::register);
    let port = flags.port;
    io.namespace("/")
        .on_server_side("census", async move |_: Namespace| port);
    if let Some(credentials) = &flags.admin {
        let (user, password) = credentials.split_once(':').ok_or("--admin needs a colon")?;
        let mut admin = Admin::with_password(user, password);
        if !flags.admin_defaults {
            admin = admin.mode(Mode::Development).allow_writes(true);
        }
        admin.instrument(&io)?;
    }
    // So that a client that connects at once hears the other nodes.
    io.flush_cluster().await?;
    Ok(io)
}

async fn authenticate(socket: Socket) -> Result<(), Refusal> {
    #[derive(serde::Deserialize)]
    struct Auth {
        token: String,
    }

    match socket.handshake().auth().decode() {
        Ok(Auth { token }) if token == "secret" => Ok(()),
        _ => Err(Refusal::new("not authorized").with_data(&BTreeMap::from([("retry", false)]))),
    }
}

async fn is_dynamic(wanted: NamespaceRequest) -> bool {
    let digits = wanted.name().strip_prefix("/dyn-").unwrap_or_default();
    !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())
}
