//! The application code that runs when a socket comes and when it goes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use engineio_tokio::__private::unwind;
use engineio_tokio::CloseReason;
use socketio::server::SocketKey;
use socketio::{DisconnectReason, Namespace as Name, Payload, Refusal};

use crate::server::connection::Connection;
use crate::server::dynamic::NamespaceRequest;
use crate::server::error_kind::ErrorKind;
use crate::server::objects::{
    DynamicRule, Error, Farewell, Handlers, Namespace, Scope, Shared, Socket, State,
};
use crate::server::reply::Running;

/// Finds the namespace and runs its middleware. Gives the socket if it was let in.
pub(super) async fn admit(
    shared: Arc<Shared>,
    connection: Arc<Connection>,
    key: SocketKey,
    name: Name,
    auth: Payload,
) -> Option<Socket> {
    let rule = match shared.with(|state| state.hub.is_static(&name)) {
        true => None,
        false => {
            let (name, request) = (name.clone(), connection.engine.request().clone());
            find_rule(
                &shared,
                NamespaceRequest {
                    name,
                    auth,
                    request,
                },
            )
            .await
        }
    };
    let scope = prepare(&shared, &connection, key, &name, rule.as_deref())?;
    let namespace = Namespace {
        shared: shared.clone(),
        scope,
    };
    let (socket, skips_middleware) = introduce(namespace, key).await?;
    let handlers = socket.namespace().scope.handlers();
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
    let rules = shared.dynamic.read().clone();
    for rule in rules {
        match unwind::contain(|| (rule.allows)(wanted.clone())).await {
            Ok(true) => return Some(rule),
            Ok(false) => {}
            Err(panic) => shared.report(Error::new(ErrorKind::Panic(panic))),
        }
    }
    None
}

fn prepare(
    shared: &Arc<Shared>,
    connection: &Arc<Connection>,
    key: SocketKey,
    name: &Name,
    rule: Option<&DynamicRule>,
) -> Option<Arc<Scope>> {
    let handle = |scope| Namespace {
        shared: shared.clone(),
        scope,
    };
    let enter = |state: &mut State, dynamic, fresh: Option<&Arc<Scope>>| {
        let is_new = !state.hub.has_namespace(name);
        state
            .hub
            .prepare(shared.clock.now(), connection.clone(), key, dynamic)
            .then_some(())?;
        if let Some(fresh) = fresh.filter(|_| is_new) {
            state.set_scope(fresh.clone());
        }
        state.scopes.get(name).cloned()
    };
    let Some(rule) = rule else {
        return shared.with(|state| enter(state, false, None));
    };
    if let Some(scope) = shared.with(|state| {
        state
            .hub
            .has_namespace(name)
            .then(|| enter(state, true, None))
    }) {
        return scope;
    }
    // Set up with no lock held. If another client creates the namespace meanwhile, its set-up wins.
    let fresh = handle(Scope::new(name.clone()));
    let set_up = unwind::catch(|| (rule.set_up)(&fresh));
    let allowed = set_up
        .map_err(|panic| shared.report(Error::new(ErrorKind::Panic(panic))))
        .is_ok();
    shared.with(|state| enter(state, allowed, Some(&fresh.scope)))
}

/// Makes a prepared socket's handle, once its id is known. Also says whether it skips middleware.
async fn introduce(namespace: Namespace, key: SocketKey) -> Option<(Socket, bool)> {
    let shared = namespace.shared.clone();
    if shared.recovers
        && let Some(lookup) = shared.with(|state| {
            let (sender, lookup) = state
                .hub
                .is_looking_up(key)
                .then(tokio::sync::oneshot::channel)?;
            state.lookup_waiters.insert(key, sender);
            Some(lookup)
        })
    {
        lookup.await.ok()?;
    }
    shared.with(|state| {
        let socket = Socket::new(state, key, namespace.clone())?;
        state.sockets.insert(key, socket.clone());
        Some((socket, state.hub.skips_middleware(key)))
    })
}

pub(super) async fn welcome(socket: Socket) {
    tracing::debug!(namespace = socket.namespace().name(), id = %socket.id(), "socket connected");
    for handler in &socket.namespace().scope.handlers().on_connect {
        run(&socket, "connect", || handler(socket.clone())).await;
    }
}

pub(super) async fn disconnecting(socket: Socket, reason: DisconnectReason) {
    tracing::debug!(id = %socket.id(), %reason, "socket disconnected");
    if is_unreported_fault(&socket, &reason) {
        socket.report(Error::new(ErrorKind::Disconnected(reason.clone())));
    }
    farewell(&socket, "disconnecting", &reason, |handlers| {
        &handlers.on_disconnecting
    })
    .await;
}

pub(super) async fn disconnect(socket: Socket, reason: DisconnectReason) {
    socket.shared().with(|state| state.hub.remove(socket.0.key));
    farewell(&socket, "disconnect", &reason, |handlers| {
        &handlers.on_disconnect
    })
    .await;
}

async fn farewell(
    socket: &Socket,
    name: &str,
    reason: &DisconnectReason,
    pick: fn(&Handlers) -> &Vec<Farewell>,
) {
    for handlers in [&socket.namespace().scope.table, &socket.0.table] {
        let handlers = handlers.get().map(|handlers| pick(&handlers).clone());
        for handler in handlers.unwrap_or_default() {
            run(socket, name, || handler(socket.clone(), reason.clone())).await;
        }
    }
}

async fn run(socket: &Socket, name: &str, start: impl FnOnce() -> Running) {
    let kind = match unwind::contain(start).await {
        Ok(Ok(_)) => return,
        Ok(Err(error)) => ErrorKind::Handler(error),
        Err(panic) => ErrorKind::Panic(panic),
    };
    socket.report(Error::new(kind).of_event(name));
}

fn is_unreported_fault(socket: &Socket, reason: &DisconnectReason) -> bool {
    match reason {
        // An emit that fills it is reported with its name. An ack, or a packet of ours, is not.
        DisconnectReason::Connection(CloseReason::SendQueueFull { .. }) => !socket
            .0
            .connection
            .is_overflow_reported
            .load(Ordering::Relaxed),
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
