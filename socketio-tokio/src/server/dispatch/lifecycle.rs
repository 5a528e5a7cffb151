//! The application code that runs when a socket connects and when it disconnects. `SocketRunner`
//! calls these in order: `admit`, `connect`, and after the socket's events `disconnecting` and
//! `disconnect`.

use std::sync::Arc;

use engineio_tokio::__private::unwind;
use engineio_tokio::CloseReason;
use socketio::server::SocketKey;
use socketio::{DisconnectReason, Namespace as Name, Payload, Refusal};

use crate::server::activity::Activity;
use crate::server::connection::LockedConnection;
use crate::server::dynamic::{DynamicRule, NamespaceRequest};
use crate::server::error::Error;
use crate::server::error_kind::ErrorKind;
use crate::server::handlers::{DisconnectHandler, Handlers};
use crate::server::hub_state::HubState;
use crate::server::metrics;
use crate::server::namespace::{Namespace, NamespaceHandlers};
use crate::server::reply::Running;
use crate::server::shared::Shared;
use crate::server::socket::Socket;

/// Answers a client's CONNECT: finds the namespace and runs its middleware. Gives the socket if it
/// was accepted.
pub(super) async fn admit(
    shared: Arc<Shared>,
    connection: Arc<LockedConnection>,
    key: SocketKey,
    name: Name,
    auth: Payload,
) -> Option<Socket> {
    // `pid` is the field in which a client names the session that it wants back.
    if shared.has_recovery() && auth.json().contains(r#""pid""#) {
        shared.pacing().turn().await;
    }
    // The dynamic rules are asked for each client, even if the dynamic namespace already exists.
    let rule = match shared.with(|state| state.hub.is_static(&name)) {
        true => None,
        false => {
            let request = connection.engine().request().clone();
            find_rule(&shared, NamespaceRequest::new(name.clone(), auth, request)).await
        }
    };
    let Some(entry) = prepare(&shared, &connection, key, &name, rule.as_deref()) else {
        metrics::count_refused_socket(shared.options(), "namespace");
        return None;
    };
    let namespace = Namespace::new(shared.clone(), entry.clone());
    let (socket, skips_middleware) = make_socket(namespace, key).await?;
    if let Some(cause) = socket.recovery_failure() {
        tracing::debug!(namespace = name.as_str(), id = %socket.id(), %cause, "socket not recovered");
    }
    let handlers = entry.handlers();
    for check in handlers.middleware.iter().filter(|_| !skips_middleware) {
        let verdict = unwind::contain(|| check(socket.clone()))
            .await
            .unwrap_or_else(|panic| {
                socket.report(Error::new(ErrorKind::Panic(panic)));
                Err(Refusal::new("Internal error"))
            });
        if let Err(error) = verdict {
            tracing::debug!(namespace = name.as_str(), %error, "socket refused");
            metrics::count_refused_socket(shared.options(), "middleware");
            shared.with(|state| state.hub.reject(key, error));
            return None;
        }
    }
    // Before `accept`, so that observers see the socket's very first events.
    if socket.is_observed() {
        socket.watch_outgoing();
    }
    shared.with(|state| state.hub.accept(key)).then_some(socket)
}

/// The first dynamic rule that allows the namespace. A rule that panics allows nothing.
async fn find_rule(shared: &Shared, wanted: NamespaceRequest) -> Option<Arc<DynamicRule>> {
    for rule in shared.dynamic_rules() {
        match unwind::contain(|| (rule.allows)(wanted.clone())).await {
            Ok(true) => return Some(rule),
            Ok(false) => {}
            Err(panic) => shared.report(Error::new(ErrorKind::Panic(panic))),
        }
    }
    None
}

/// Registers the socket in the hub, and gives its namespace's handlers. If `rule` allows a
/// namespace that does not exist, that is created. `None` if the hub has refused the socket, or its
/// client has left.
fn prepare(
    shared: &Arc<Shared>,
    connection: &Arc<LockedConnection>,
    key: SocketKey,
    name: &Name,
    rule: Option<&DynamicRule>,
) -> Option<Arc<NamespaceHandlers>> {
    let enter = |state: &mut HubState, dynamic, fresh: Option<&Arc<NamespaceHandlers>>| {
        let is_new = !state.hub.has_namespace(name);
        let is_prepared = (state.hub).prepare(shared.now(), connection.clone(), key, dynamic);
        is_prepared.then_some(())?;
        if let Some(fresh) = fresh.filter(|_| is_new) {
            state.register_namespace(fresh.clone());
        }
        state.namespace(name).cloned()
    };
    let Some(rule) = rule else {
        return shared.with(|state| enter(state, false, None));
    };
    if let Some(entered) = shared.with(|state| {
        state
            .hub
            .has_namespace(name)
            .then(|| enter(state, true, None))
    }) {
        return entered;
    }
    // `set_up` is application code, so it runs with no lock held. If another client creates the
    // namespace meanwhile, that one's handlers stay and `fresh` is dropped.
    let fresh = NamespaceHandlers::new(name.clone());
    let set_up = unwind::catch(|| (rule.set_up)(&Namespace::new(shared.clone(), fresh.clone())));
    let allowed = set_up
        .map_err(|panic| shared.report(Error::new(ErrorKind::Panic(panic))))
        .is_ok();
    // After a panic in `set_up`, `allowed` is false, and the hub refuses the socket.
    shared.with(|state| enter(state, allowed, Some(&fresh)))
}

/// Makes the `Socket` of a prepared socket. Also says whether it skips middleware, as a recovered
/// one may.
async fn make_socket(namespace: Namespace, key: SocketKey) -> Option<(Socket, bool)> {
    let shared = namespace.shared();
    // A recovered socket gets its old id and data, so the look-up of its session comes first.
    if shared.has_recovery()
        && let Some(lookup) = shared.with(|state| state.await_lookup(key))
    {
        lookup.await.ok()?;
    }
    shared.with(|state| {
        let socket = Socket::new(&state.hub, key, namespace.clone())?;
        state.add_socket(socket.clone());
        Some((socket, state.hub.skips_middleware(key)))
    })
}

pub(super) async fn connect(socket: Socket) {
    tracing::debug!(namespace = socket.namespace().name(), id = %socket.id(), "socket connected");
    socket.shared().observe(Activity::Connected(&socket));
    let handlers = socket.namespace().handlers().get().unwrap_or_default();
    for handler in &handlers.on_connect {
        run(&socket, "connect", || handler(socket.clone())).await;
    }
}

pub(super) async fn disconnecting(socket: Socket, reason: DisconnectReason) {
    tracing::debug!(id = %socket.id(), %reason, "socket disconnected");
    (socket.shared()).observe(Activity::Disconnected(&socket, &reason));
    if is_unreported_fault(&socket, &reason) {
        socket.report(Error::new(ErrorKind::Disconnected(reason.clone())));
    }
    run_disconnect_handlers(&socket, "disconnecting", &reason, |handlers| {
        &handlers.on_disconnecting
    })
    .await;
}

pub(super) async fn disconnect(socket: Socket, reason: DisconnectReason) {
    // The socket leaves its rooms only now, so that the `disconnecting` handlers could see them.
    socket.shared().with(|state| state.hub.remove(socket.key()));
    run_disconnect_handlers(&socket, "disconnect", &reason, |handlers| {
        &handlers.on_disconnect
    })
    .await;
}

async fn run_disconnect_handlers(
    socket: &Socket,
    name: &str,
    reason: &DisconnectReason,
    pick: fn(&Handlers) -> &Vec<DisconnectHandler>,
) {
    for handlers in socket.handler_tables() {
        let handlers = handlers.get().map(|handlers| pick(&handlers).clone());
        for handler in handlers.unwrap_or_default() {
            run(socket, name, || handler(socket.clone(), reason.clone())).await;
        }
    }
}

async fn run(socket: &Socket, name: &str, start: impl FnOnce() -> Running) {
    let error = match unwind::contain(start).await {
        Ok(Ok(_)) => return,
        Ok(Err(error)) => error,
        Err(panic) => Error::new(ErrorKind::Panic(panic)),
    };
    socket.report(error.of_event(name));
}

/// Whether the socket was disconnected for a fault that the error hook has not been told of.
fn is_unreported_fault(socket: &Socket, reason: &DisconnectReason) -> bool {
    match reason {
        // An emit that fills the send queue has been reported, with its event's name. An overflow
        // by a packet that the server itself sends may not have been.
        DisconnectReason::Connection(CloseReason::SendQueueFull { .. }) => {
            !socket.locked_connection().is_overflow_reported()
        }
        DisconnectReason::TooManyRooms { .. }
        | DisconnectReason::Connection(
            CloseReason::ParseError(_)
            | CloseReason::PayloadTooLarge { .. }
            | CloseReason::RateLimited { .. }
            | CloseReason::ReceiveStalled { .. },
        ) => true,
        _ => false,
    }
}
