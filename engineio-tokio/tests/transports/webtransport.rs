use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use engineio_tokio::client::{self, Client, ConnectError, ConnectErrorKind, Tls};
use engineio_tokio::server::{self, Refusal, RequestInfo, Server, rustls};
use engineio_tokio::{CloseReason, Transport};
use http::{HeaderValue, header};
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use web_transport_quinn::crypto::default_provider;
use web_transport_quinn::quinn::crypto::rustls::QuicClientConfig;
use web_transport_quinn::quinn::{ClientConfig, Endpoint};

use crate::support::*;

const FIRST: &[Transport] = &[Transport::WEBTRANSPORT];
const UPGRADE: &[Transport] = &[Transport::POLLING, Transport::WEBTRANSPORT];

struct Site {
    server: Server,
    connections: mpsc::Receiver<ServerEnd>,
    serving: JoinHandle<io::Result<()>>,
    address: SocketAddr,
    certificate: rcgen::Certificate,
}

/// One port that is free for both protocols.
async fn bind() -> (TcpListener, UdpSocket) {
    loop {
        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        if let Ok(udp) = UdpSocket::bind(tcp.local_addr().unwrap()).await {
            return (tcp, udp);
        }
    }
}

impl Site {
    async fn start(builder: server::Builder) -> Self {
        let identity = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let key = identity.signing_key.serialize_der().try_into().unwrap();
        let tls = rustls::ServerConfig::builder_with_provider(default_provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![identity.cert.der().clone()], key)
            .unwrap();
        let (server, connections) = build(builder.engine(|it| it.transports(UPGRADE.to_vec())));
        let (tcp, udp) = bind().await;
        let (address, http, quic) = (tcp.local_addr().unwrap(), server.clone(), server.clone());
        tokio::spawn(async move { http.serve(tcp).await });
        Self {
            server,
            connections,
            serving: tokio::spawn(async move { quic.serve_webtransport(udp, tls).await }),
            address,
            certificate: identity.cert,
        }
    }

    fn client(&self, transports: &[Transport]) -> client::Builder {
        let tls = Tls::default().ca_pem(self.certificate.pem()).unwrap();
        Client::builder(format!("http://{}", self.address))
            .engine(|engine| engine.transports(transports.to_vec()))
            .network(|network| network.tls(tls).local_address(Ipv4Addr::LOCALHOST.into()))
    }

    async fn connect(&mut self, client: client::Builder) -> (ServerEnd, ClientEnd) {
        let client = soon(client.connect()).await.unwrap();
        let server = soon(self.connections.recv()).await.unwrap();
        assert_eq!(soon(server.0.upgraded()).await, Some(FIRST[0]));
        assert_eq!(client.0.transport(), FIRST[0]);
        (server, client)
    }
}

async fn failure(client: client::Builder) -> ConnectError {
    soon(client.connect()).await.unwrap_err()
}

#[tokio::test]
async fn all_that_the_server_sends_before_it_closes_arrives() {
    let mut site = Site::start(Server::builder()).await;
    for transports in [FIRST, UPGRADE] {
        let (server, client) = site.connect(site.client(transports)).await;
        the_server_sends_and_closes(server, client).await;
    }
}

#[tokio::test]
async fn all_that_the_client_sends_before_it_closes_arrives() {
    let mut site = Site::start(Server::builder()).await;
    for transports in [FIRST, UPGRADE] {
        let (server, client) = site.connect(site.client(transports)).await;
        the_client_sends_and_closes(server, client).await;
    }
}

#[tokio::test]
async fn the_request_has_the_clients_query_headers_and_address() {
    let mut site = Site::start(Server::builder()).await;
    let token = HeaderValue::from_static("Bearer x");
    let client = site.client(FIRST).engine(|engine| {
        let engine = engine.header(header::AUTHORIZATION, token.clone());
        engine.query("room", "a b")
    });
    let ((socket, _), _client) = site.connect(client).await;
    let request = socket.request();
    assert_eq!(request.query("room").as_deref(), Some("a b"));
    assert_eq!(request.headers()[header::AUTHORIZATION], token);
    assert_eq!(request.headers()[header::HOST], site.address.to_string());
    assert_eq!(request.address().unwrap().ip(), Ipv4Addr::LOCALHOST);
    assert!(request.is_secure());
}

#[tokio::test]
async fn a_client_that_is_not_admitted_learns_why() {
    let refuse = async |_: Arc<RequestInfo>| Err::<(), _>(Refusal::forbidden("no ticket"));
    let site = Site::start(Server::builder().admission(refuse)).await;
    let error = failure(site.client(FIRST)).await;
    assert_eq!(error.kind(), ConnectErrorKind::Rejected, "{error}");
    assert_eq!(error.cause().to_string(), "no ticket");
}

#[tokio::test]
async fn only_a_listed_origin_opens_a_session() {
    let builder = Server::builder().engine(|it| it.allowed_origins(["https://own.example"]));
    let mut site = Site::start(builder).await;
    let [own, other] = ["https://own.example", "https://other.example"].map(|origin| {
        let origin = HeaderValue::from_static(origin);
        site.client(FIRST)
            .engine(|it| it.header(header::ORIGIN, origin))
    });
    let error = failure(other).await;
    assert_eq!(error.kind(), ConnectErrorKind::Rejected, "{error}");
    assert_eq!(site.server.stats().refusals, [(4, 1)].into());
    site.connect(own).await;
}

#[tokio::test]
async fn a_wrong_path_an_unknown_certificate_and_a_proxy_are_each_named() {
    let site = Site::start(Server::builder()).await;
    let stranger = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let stranger = Tls::default().ca_pem(stranger.cert.pem()).unwrap();
    let (client, proxy) = (site.client(FIRST), format!("http://{}", site.address));
    for (client, kind) in [
        (
            client.clone().engine(|engine| engine.path("/elsewhere")),
            ConnectErrorKind::WrongPath,
        ),
        (
            client.clone().network(|network| network.tls(stranger)),
            ConnectErrorKind::UntrustedCertificate,
        ),
        (
            client.network(|network| network.proxy(proxy)),
            ConnectErrorKind::Config,
        ),
    ] {
        let error = failure(client).await;
        assert_eq!(error.kind(), kind, "{error}");
    }
}

#[tokio::test]
async fn a_session_that_opens_no_stream_is_closed() {
    let limit = Duration::from_secs(1);
    let site = Site::start(Server::builder().engine(|it| it.handshake_timeout(limit))).await;
    let mut roots = rustls::RootCertStore::empty();
    roots.add(site.certificate.der().clone()).unwrap();
    let mut tls = rustls::ClientConfig::builder_with_provider(default_provider())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    tls.alpn_protocols = vec![web_transport_quinn::ALPN.into()];
    let config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
    let endpoint = Endpoint::client((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let client = web_transport_quinn::Client::new(endpoint, config);
    let url = url::Url::parse(&format!("https://{}/engine.io/", site.address)).unwrap();

    // On a loaded machine the deadline can pass before the session is even open.
    let session = loop {
        if let Ok(session) = soon(client.connect(url.clone())).await {
            break session;
        }
    };
    soon(session.closed()).await;
    assert_eq!(site.server.client_count(), 0);
}

#[tokio::test]
async fn a_shutdown_delivers_what_is_queued_and_ends_the_accept_loop() {
    let mut site = Site::start(Server::builder()).await;
    let ((socket, _), (client, mut messages)) = site.connect(site.client(FIRST)).await;
    socket.send(vec![7; 500_000]).unwrap();
    soon(site.server.shutdown(Duration::from_secs(60))).await;
    soon(site.serving).await.unwrap().unwrap();
    assert!(soon(messages.next()).await == Some(vec![7; 500_000].into()));
    assert_eq!(soon(client.closed()).await, CloseReason::TransportClose);
    assert_eq!(site.server.stats().tasks, 0);
}
