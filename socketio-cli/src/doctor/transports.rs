//! Each transport by itself, and the upgrade from one to the other.

use socketio_tokio::client::engine::{ConnectError, ConnectErrorKind, Handshake};
use socketio_tokio::{Revision, Transport};

use super::report::Finding;
use super::routing::Routing;
use crate::target::Target;

pub(super) struct Handshakes {
    polling: Result<Handshake, ConnectError>,
    websocket: Result<Handshake, ConnectError>,
}

/// Opens a session on one transport, and closes it.
pub(super) async fn handshake(
    target: &Target,
    transport: Transport,
) -> Result<Handshake, ConnectError> {
    let (socket, _) = target.over(transport).engine_client().connect().await?;
    socket.close();
    socket.closed().await;
    Ok(socket.handshake().clone())
}

/// What the library saw, without its advice, which names its own options between backticks.
pub(super) fn seen(error: &ConnectError) -> String {
    let cause = error.cause().to_string();
    let before_advice = cause
        .split_once('`')
        .and_then(|(before, _)| before.rsplit_once(": "));
    let seen = before_advice.map_or(&*cause, |(seen, _)| seen);
    // The start of an error page says no more than its status.
    seen.split(", saying \"<").next().unwrap_or(seen).to_owned()
}

impl Handshakes {
    /// Tries both transports, even one that the user does not want: that one works tells why the
    /// other does not. It sets the target's revision.
    pub(super) async fn make(target: &mut Target) -> Self {
        loop {
            let (polling, websocket) = tokio::join!(
                handshake(target, Transport::POLLING),
                handshake(target, Transport::WEBSOCKET)
            );
            let is_other = [&polling, &websocket].into_iter().any(|it| {
                it.as_ref()
                    .is_err_and(|it| it.kind() == ConnectErrorKind::VersionMismatch)
            });
            if !is_other || target.revision == Revision::V3 {
                return Self { polling, websocket };
            }
            target.revision = Revision::V3;
        }
    }

    /// Polling's error, if both transports failed and polling was not merely turned off.
    pub(super) fn total_failure(&self) -> Option<&ConnectError> {
        match (&self.polling, &self.websocket) {
            (Err(error), Err(_)) if !error.is_transport_refused() => Some(error),
            _ => None,
        }
    }

    pub(super) fn any(&self) -> Option<&Handshake> {
        self.polling.as_ref().or(self.websocket.as_ref()).ok()
    }

    /// Polling comes first.
    pub(super) fn open_transports(&self) -> Vec<Transport> {
        let polling = self.polling.is_ok().then_some(Transport::POLLING);
        let websocket = self.websocket.is_ok().then_some(Transport::WEBSOCKET);
        polling.into_iter().chain(websocket).collect()
    }

    fn offers_websocket(&self) -> Option<bool> {
        let upgrades = &self.polling.as_ref().ok()?.upgrades;
        Some(
            upgrades
                .iter()
                .any(|name| name == Transport::WEBSOCKET.name()),
        )
    }

    pub(super) fn polling(&self, target: &Target, routing: &Routing) -> Finding {
        match (&self.polling, routing) {
            (Ok(_), Routing::Cached) => {
                Finding::fail("two handshakes gave the same session").fix(format!(
                    "A cache or a CDN answers for the server. Turn it off for {}/.",
                    target.path
                ))
            }
            (Ok(_), Routing::Failed(cause)) => Finding::fail(cause)
                .fix("Let GET and POST through, at no limit that one client's polling reaches,")
                .fix("and check that every server behind the load balancer is up."),
            (Ok(_), _) => Finding::ok("a session opens"),
            (Err(error), _) if error.is_transport_refused() => turned_off(target)
                .fix("Clients start with polling unless they have `transports: [\"websocket\"]`."),
            (Err(error), _) => Finding::fail(seen(error))
                .fix("WebSocket works, so let plain HTTP requests through to the same path."),
        }
    }

    pub(super) fn websocket(&self, target: &Target) -> Finding {
        match &self.websocket {
            Ok(_) => Finding::ok("a session opens"),
            Err(_) if self.offers_websocket() == Some(false) => turned_off(target)
                .fix("Clients stay on polling. Add \"websocket\" to the server's `transports`."),
            Err(error) => Finding::fail(seen(error))
                .fix(
                    "A proxy does not pass the WebSocket upgrade on. It must speak HTTP/1.1 to the",
                )
                .fix("server, and forward two headers. In nginx, add to the location block:")
                .fix("    proxy_http_version 1.1;")
                .fix("    proxy_set_header Upgrade $http_upgrade;")
                .fix("    proxy_set_header Connection \"upgrade\";"),
        }
    }

    pub(super) async fn upgrade(&self, target: &Target, usable: &[Transport]) -> Finding {
        if usable.len() < 2 {
            return Finding::skip("it needs both transports, and sticky routing");
        }
        if self.offers_websocket() == Some(false) {
            return Finding::warn("the server offers none, so clients stay on polling")
                .fix("Leave the server's `allowUpgrades` on.");
        }
        let both = Target {
            transports: usable.to_vec(),
            ..target.clone()
        };
        let (socket, _) = match both.engine_client().connect().await {
            Ok(connected) => connected,
            Err(error) => return Finding::fail(seen(&error)),
        };
        let upgraded = socket.upgraded().await;
        socket.close();
        socket.closed().await;
        match upgraded {
            Some(_) => Finding::ok("a session moves from polling to WebSocket"),
            None => {
                Finding::fail("each transport works alone, but a session cannot move to WebSocket")
                    .fix("Route a client's WebSocket to the same server as its polling requests.")
            }
        }
    }
}

/// A transport that is off is a warning, or a failure if the user gave `--transport`.
fn turned_off(target: &Target) -> Finding {
    match target.transports.is_empty() {
        true => Finding::warn("the server has it turned off"),
        false => Finding::fail("the server has it turned off"),
    }
}
