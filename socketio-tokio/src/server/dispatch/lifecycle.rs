//! The application code that runs when a socket comes and when it goes.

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
use crate::server::namespace::{Namespace, NamespaceHandlers};
use crate::server::reply::Running;
use crate::server::shared::Shared;
use crate::server::socket::Socket;

/// Finds the namespace and runs its middleware. Gives the socket if it was let in.
pub(super) async fn admit(
    shared: Arc<Shared>,
    connection: Arc<LockedConnection>,
    key: SocketKey,
    name: Name,
    auth: Payload,
) -> Option<Socket> {
    let rule = match shared.with(|state| state.hub.is_static(&name)) {
        true => None,
        false => {
            let request = connection.engine().request().clone();
            find_rule(&shared, NamespaceRequest::new(name.clone(), auth, request)).await
        }
    };
    let entry = prepare(&shared, &connection, key, &name, rule.as_deref())?;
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
            shared.with(|state| state.hub.reject(key, error));
            return None;
        }
    }
    if socket.is_observed() {
        socket.watch_outgoing();
    }
    shared.with(|state| state.hub.accept(key)).then_some(socket)
}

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

/// Gives the socket its place in the hub, making a dynamic namespace if need be.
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
    // Set up with no lock held. If another client creates the namespace meanwhile, its set-up wins.
    let fresh = NamespaceHandlers::new(name.clone());
    let set_up = unwind::catch(|| (rule.set_up)(&Namespace::new(shared.clone(), fresh.clone())));
    let allowed = set_up
        .map_err(|panic| shared.report(Error::new(ErrorKind::Panic(panic))))
        .is_ok();
    shared.with(|state| enter(state, allowed, Some(&fresh)))
}

/// Makes a prepared socket's handle, once its id is known. Also says whether it skips middleware.
async fn make_socket(namespace: Namespace, key: SocketKey) -> Option<(Socket, bool)> {
    let shared = namespace.shared();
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

fn is_unreported_fault(socket: &Socket, reason: &DisconnectReason) -> bool {
    match reason {
        // An emit that fills it is reported with its name. An ack, or a packet of ours, is not.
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
