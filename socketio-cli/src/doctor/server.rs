//! Whether there is a Socket.IO server at all, which one, and whether it lets a client in.

use socketio_tokio::client::ConnectError;
use socketio_tokio::client::engine::{self, ConnectErrorKind as Kind};
use socketio_tokio::{Revision, Transport};

use super::report::Finding;
use super::transports::{handshake, seen};
use crate::target::{DEFAULT_PATH, Target, explain, normal_path};

/// The check that explains why no transport opens, and its finding.
pub(super) async fn unreachable(
    target: &Target,
    error: &engine::ConnectError,
) -> (&'static str, Finding) {
    let finding = Finding::fail(seen(error));
    match (error.kind(), error.status().map(|it| it.as_u16())) {
        (Kind::UntrustedCertificate, _) => (
            "tls",
            finding
                .fix("Serve a current certificate for this host name, with its whole chain.")
                .fix("If a private authority signed it, give that with --cacert."),
        ),
        (Kind::Tls, _) => (
            "tls",
            finding.fix("Use http:// if this port has no TLS, and --cert if the server wants a certificate."),
        ),
        (Kind::WrongPath, _) => ("path", wrong_path(target, finding).await),
        (Kind::Timeout, _) => (
            "server",
            wrong_path(target, finding.fix("A firewall may drop the connection, or the path may be wrong.")).await,
        ),
        (Kind::PlainWebSocket, _) => (
            "server",
            finding
                .fix("Either this is a plain WebSocket server, which Socket.IO clients cannot talk to,")
                .fix("or a proxy speaks HTTP/1.0 to it. In nginx, set `proxy_http_version 1.1;`."),
        ),
        (_, Some(300..=399)) => (
            "path",
            finding.fix("A WebSocket cannot follow a redirect. Give clients the final URL."),
        ),
        (_, Some(401 | 403)) => (
            "server",
            finding.fix("The server or a proxy refuses this client. Give its credentials with -H, or in the URL's query."),
        ),
        (_, Some(505)) => (
            "server",
            finding.fix("A proxy speaks HTTP/1.0 to the server. In nginx, set `proxy_http_version 1.1;`."),
        ),
        (_, Some(502..=504)) => (
            "server",
            finding.fix("The proxy gets no answer. Check that the server runs at the address that the proxy has."),
        ),
        _ => (
            "server",
            finding.fix("Check that the server runs, and the URL's scheme, host and port."),
        ),
    }
}

/// Looks for the server where the usual slips would have put it.
async fn wrong_path(target: &Target, finding: Finding) -> Finding {
    let in_url = normal_path(&target.namespace);
    let mut candidates = vec![
        format!("{in_url}{DEFAULT_PATH}"),
        in_url,
        DEFAULT_PATH.to_owned(),
    ];
    candidates.retain(|path| *path != target.path && !path.is_empty());
    for path in candidates {
        let there = Target {
            path,
            ..target.clone()
        };
        let answer = handshake(&there, Transport::POLLING).await;
        if answer
            .err()
            .is_none_or(|error| error.kind() == Kind::VersionMismatch)
        {
            return finding
                .fix(format!(
                    "The server is at {}/. Give that as the clients' `path`, and here as --path.",
                    there.path
                ))
                .fix("A path in the URL names a namespace.");
        }
    }
    finding
        .fix(
            "Give the server's `path` option with --path. Behind a proxy, forward that path whole:",
        )
        .fix("in nginx, it needs a location block whose proxy_pass has nothing after the port.")
}

pub(super) fn tls(target: &Target) -> Finding {
    match target.tls {
        Some(_) => Finding::ok("the certificate is trusted"),
        None => Finding::skip("the URL is not https"),
    }
}

pub(super) fn revision(target: &Target) -> Finding {
    match target.revision {
        Revision::V3 => Finding::warn("Engine.IO 3: this is a Socket.IO 2.x server")
            .fix("Only 2.x clients can connect. Later ones need a later server."),
        _ => Finding::ok("Engine.IO 4, for Socket.IO 3 and 4"),
    }
}

/// Joins the namespace, and sets the target's revision.
pub(super) async fn namespace(target: &mut Target, transport: Transport) -> Finding {
    let mut single = target.over(transport);
    let joined = single.connect().await;
    target.revision = single.revision;
    let error = match joined {
        Ok((socket, _)) => {
            target.leave(&socket).await;
            return Finding::ok(format!("{} accepts a socket", target.namespace));
        }
        Err(error) => error,
    };
    match &error {
        ConnectError::Refused(refusal) if refusal.message() == "Invalid namespace" => {
            Finding::fail(format!("the server has no namespace {}", target.namespace))
                .fix("A path in the URL names a namespace. The server's own path is --path.")
        }
        // Refusing a stranger is what middleware is for.
        ConnectError::Refused(_) if target.auth.is_none() => {
            Finding::warn(explain(&error)).fix("Give credentials with --auth.")
        }
        ConnectError::Refused(_) => {
            Finding::fail(explain(&error)).fix("Check --auth, and the namespace's middleware.")
        }
        _ => Finding::fail(explain(&error))
            .fix("Clients and server must use the same parser (see --msgpack), the server must be")
            .fix("Socket.IO and not plain Engine.IO, and its middleware must answer."),
    }
}
