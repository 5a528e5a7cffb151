//! The server that a command talks to, and the flags that say how to reach it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::ValueEnum;
use socketio_tokio::client::engine::rustls::ClientConfig;
use socketio_tokio::client::engine::{self, ConnectErrorKind};
use socketio_tokio::client::{Builder, ConnectError, Events, Network, Socket, Status, Tls};
use socketio_tokio::http::{HeaderName, HeaderValue};
use socketio_tokio::parser::Limits;
use socketio_tokio::{Client, MsgpackCodec, Payload, Revision, Transport};

use crate::exit::{Code, Outcome, Stop};
use crate::{input, json};

pub(crate) const DEFAULT_PATH: &str = "/socket.io";
/// For a tool that shows what a server sends, only the size of a packet is worth bounding. Nothing
/// here recurses into arguments.
pub(crate) const LIMITS: Limits = Limits::new()
    .max_attachments(100_000)
    .max_elements(usize::MAX)
    .max_depth(100_000);

#[derive(clap::Args)]
pub(crate) struct TargetFlags {
    /// The server. The URL's path is the namespace, and its query is sent along
    #[arg(value_hint = clap::ValueHint::Url)]
    url: String,
    /// The object that the server's middleware sees
    #[arg(long, value_name = "JSON", value_parser = auth, help_heading = "Connection")]
    auth: Option<Payload>,
    /// A header for every request; may be repeated
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = header)]
    #[arg(help_heading = "Connection")]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The server's `path` option [default: /socket.io]
    #[arg(long, help_heading = "Connection")]
    path: Option<String>,
    /// The transports to use, in order
    #[arg(long = "transport", value_name = "NAME", value_delimiter = ',')]
    #[arg(help_heading = "Connection")]
    transports: Vec<TransportName>,
    /// Speak MessagePack, as socket.io-msgpack-parser does
    #[arg(long, help_heading = "Connection")]
    msgpack: bool,
    /// Trust the certificates in this PEM file, in place of the system's
    #[arg(long, value_name = "FILE", help_heading = "Connection")]
    cacert: Option<PathBuf>,
    /// Present the client certificate in this PEM file
    #[arg(long, value_name = "FILE", help_heading = "Connection")]
    cert: Option<PathBuf>,
    /// The certificate's key, if it is in a file of its own
    #[arg(
        long,
        value_name = "FILE",
        requires = "cert",
        help_heading = "Connection"
    )]
    key: Option<PathBuf>,
    /// How long to wait for each step of connecting, and for each ack
    #[arg(long, value_name = "SECONDS", default_value = "10")]
    #[arg(value_parser = input::positive_seconds, help_heading = "Connection")]
    timeout: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
enum TransportName {
    Polling,
    Websocket,
}

fn auth(text: &str) -> Result<Payload, String> {
    let auth = Some(json::parse(text)?).filter(Payload::is_object);
    auth.ok_or_else(|| r#"expected a JSON object, such as {"token":"secret"}"#.to_owned())
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue), String> {
    let (name, value) = text.split_once(':').ok_or("expected NAME: VALUE")?;
    let name = name.trim().parse().map_err(|error| format!("{error}"))?;
    let value = value.trim().parse().map_err(|error| format!("{error}"))?;
    Ok((name, value))
}

impl TargetFlags {
    fn tls(&self) -> Result<Arc<ClientConfig>, String> {
        let mut tls = Tls::default();
        if let Some(file) = &self.cacert {
            let trusting = tls.ca_pem(input::read_file(file)?);
            tls = trusting.map_err(|error| format!("--cacert: {error}"))?;
        }
        if let Some(file) = &self.cert {
            let key = input::read_file(self.key.as_ref().unwrap_or(file))?;
            let identified = tls.identity_pem(input::read_file(file)?, key);
            tls = identified.map_err(|error| format!("--cert: {error}"))?;
        }
        tls.into_config().map_err(|error| error.to_string())
    }
}

#[derive(Clone)]
pub(crate) struct Target {
    /// `host` or `host:port`.
    pub(crate) authority: String,
    /// Set for `https` and `wss`.
    pub(crate) tls: Option<Arc<ClientConfig>>,
    /// With a slash in front and none behind, so empty for the root.
    pub(crate) path: String,
    pub(crate) namespace: String,
    pub(crate) query: Vec<(String, String)>,
    pub(crate) headers: Vec<(HeaderName, HeaderValue)>,
    /// Empty unless the user chose.
    pub(crate) transports: Vec<Transport>,
    pub(crate) revision: Revision,
    pub(crate) auth: Option<Payload>,
    pub(crate) msgpack: bool,
    pub(crate) timeout: Duration,
}

impl Target {
    pub(crate) fn new(flags: TargetFlags) -> Outcome<Self> {
        let url = match flags.url.trim() {
            url if url.split('?').next().is_some_and(|it| it.contains("://")) => url.to_owned(),
            url => format!("http://{url}"),
        };
        let config = engine::Config::new(&url).map_err(Stop::usage)?;
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let is_secure = matches!(&*scheme.to_lowercase(), "https" | "wss");
        let rest = rest.split('#').next().unwrap_or_default();
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        // As in the library and in JavaScript, a plus is no space.
        let query = query.replace('+', "%2B");
        let mut query: Vec<_> = form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();

        let (mut path, mut namespace) = (DEFAULT_PATH, config.get_url_path());
        // A request's URL, copied from a browser's tools, has the server's path and no namespace.
        if query.iter().any(|(name, _)| name == "EIO") {
            query.retain(|(name, _)| !matches!(&**name, "EIO" | "transport" | "sid" | "t"));
            (path, namespace) = (namespace, "/");
        }
        let transports = flags.transports.iter().map(|name| match name {
            TransportName::Polling => Transport::POLLING,
            TransportName::Websocket => Transport::WEBSOCKET,
        });
        Ok(Self {
            authority: rest.split('/').next().unwrap_or_default().to_owned(),
            tls: is_secure
                .then(|| flags.tls().map_err(Stop::usage))
                .transpose()?,
            path: normal_path(flags.path.as_deref().unwrap_or(path)),
            namespace: namespace.to_owned(),
            query,
            transports: transports.collect(),
            headers: flags.headers,
            revision: Revision::V4,
            auth: flags.auth,
            msgpack: flags.msgpack,
            timeout: flags.timeout,
        })
    }

    /// The same server, on one transport.
    pub(crate) fn over(&self, transport: Transport) -> Self {
        let transports = vec![transport];
        Self {
            transports,
            ..self.clone()
        }
    }

    /// The scheme, the host and the port.
    pub(crate) fn origin(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.authority)
    }

    /// The URL's query. A 2.x server's main namespace has no auth of its own, so there the auth's
    /// fields are added, which is where such a server looks for credentials.
    pub(crate) fn full_query(&self) -> Vec<(String, String)> {
        let is_query = self.revision == Revision::V3 && self.namespace == "/";
        let auth = self.auth.as_ref().filter(|_| is_query);
        let fields = auth.and_then(|auth| auth.lossy().decode::<BTreeMap<String, Payload>>().ok());
        let fields = fields.into_iter().flatten().map(|(name, value)| {
            let text = value.decode().unwrap_or_else(|_| value.json().to_owned());
            (name, text)
        });
        self.query.iter().cloned().chain(fields).collect()
    }

    fn configure(&self, config: engine::Config) -> engine::Config {
        let mut config = config
            .path(&self.path)
            .revision(self.revision)
            .connect_timeout(self.timeout)
            .upgrade_timeout(self.timeout)
            .close_timeout(self.timeout);
        for (name, value) in self.full_query() {
            config = config.query(name, value);
        }
        for (name, value) in &self.headers {
            config = config.header(name.clone(), value.clone());
        }
        match self.transports.first() {
            Some(first) => config
                .transports(self.transports.clone())
                .try_all_transports(first.is_framed()),
            None => config,
        }
    }

    fn network(&self, network: Network) -> Network {
        match &self.tls {
            Some(config) => network.tls(config.clone()),
            None => network,
        }
    }

    /// A client of the Engine.IO layer alone, which joins no namespace.
    pub(crate) fn engine_client(&self) -> engine::Builder {
        engine::Client::builder(self.origin())
            .engine(|config| self.configure(config))
            .network(|network| self.network(network))
    }

    pub(crate) fn client(&self) -> Builder {
        let mut builder = Client::builder(self.origin() + &self.namespace)
            .engine(|config| self.configure(config))
            .network(|network| self.network(network))
            .packet_limits(LIMITS)
            .ack_timeout(self.timeout)
            .reconnection(false);
        if let Some(auth) = &self.auth {
            builder = builder.auth(auth);
        }
        match self.msgpack {
            true => builder.codec(MsgpackCodec),
            false => builder,
        }
    }

    /// Joins the namespace. It learns, for later connections too, whether the server is 2.x and,
    /// if the user chose no transport, whether it takes only WebSocket.
    pub(crate) async fn connect(&mut self) -> Result<(Socket, Events), ConnectError> {
        loop {
            let error = match self.client().connect().await {
                Err(ConnectError::Connection(error)) => error,
                outcome => return outcome,
            };
            let is_mismatch = error.kind() == ConnectErrorKind::VersionMismatch;
            if is_mismatch && self.revision == Revision::V4 {
                self.revision = Revision::V3;
            } else if is_mismatch {
                self.revision = Revision::V4;
                let cause = "the server answers as no revision of Socket.IO does";
                return Err(engine::ConnectError::new(error.kind(), cause).into());
            } else if error.is_transport_refused() && self.transports.is_empty() {
                self.transports = vec![Transport::WEBSOCKET];
            } else {
                return Err(error.into());
            }
        }
    }

    /// Leaves the namespace, and waits until the last bytes are written.
    pub(crate) async fn leave(&self, socket: &Socket) {
        socket.disconnect();
        let _ = tokio::time::timeout(self.timeout, socket.closed()).await;
    }
}

pub(crate) fn normal_path(path: &str) -> String {
    match path.trim_matches('/') {
        "" => String::new(),
        path => format!("/{path}"),
    }
}

/// The library's error, naming this tool's flags in place of the library's options.
pub(crate) fn explain(error: &ConnectError) -> String {
    let text = error.to_string();
    let text = text
        .replace("`path`", "--path")
        .replace("`transports`", "--transport");
    match error {
        ConnectError::Refused(refusal) => match refusal.data() {
            Some(data) => format!("the namespace refused: {text} {}", json::of_payload(data)),
            None => format!("the namespace refused: {text}"),
        },
        ConnectError::Connection(it) if it.kind() == ConnectErrorKind::UntrustedCertificate => {
            format!("{text} (--cacert)")
        }
        _ => text,
    }
}

impl From<ConnectError> for Stop {
    fn from(error: ConnectError) -> Self {
        let code = match &error {
            ConnectError::Refused(_) => Code::Refused,
            ConnectError::Connection(error) => match error.kind() {
                ConnectErrorKind::Config => Code::Usage,
                ConnectErrorKind::Timeout => Code::Timeout,
                _ => Code::NoConnection,
            },
            _ => Code::Usage,
        };
        match code {
            Code::NoConnection => Self::new(
                code,
                format!("{} (sio doctor may tell more)", explain(&error)),
            ),
            _ => Self::new(code, explain(&error)),
        }
    }
}

/// Discards events until the socket disconnects, and gives the reason.
pub(crate) async fn disconnection(events: &mut Events) -> String {
    while let Some(event) = events.next().await {
        if let Some(Status::Disconnected { reason, .. }) = event.status() {
            return reason.to_string();
        }
    }
    "closed".to_owned()
}
