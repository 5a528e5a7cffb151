//! Methods that several public types have alike, and impls for each number of arguments.

/// Calls a macro with the type and value names of each list of arguments that a handler may take.
macro_rules! for_each_arity {
    ($implement:ident) => {
        $implement!();
        $implement!(A a);
        $implement!(A a, B b);
        $implement!(A a, B b, C c);
        $implement!(A a, B b, C c, D d);
        $implement!(A a, B b, C c, D d, E e);
        $implement!(A a, B b, C c, D d, E e, G g);
        $implement!(A a, B b, C c, D d, E e, G g, H h);
        $implement!(A a, B b, C c, D d, E e, G g, H h, I i);
    };
}

/// Defines `tell` and `call` on a type that has `emit` and `emit_with_ack`. `$receiver` is the type
/// of their `self`, and `$future` is what `emit_with_ack` returns.
macro_rules! declared_emit_methods {
    ($receiver:ty, $future:ident) => {
        /// Like [`emit`](Self::emit), for a [declared event](crate::typed).
        pub fn tell<A, R>(
            self: $receiver,
            event: crate::typed::ToClient<A, R>,
            args: impl crate::typed::ArgsFor<A>,
        ) -> Result<(), socketio::EmitError> {
            self.emit(event.name(), args)
        }

        /// Like [`emit_with_ack`](Self::emit_with_ack), for a [declared event](crate::typed).
        pub fn call<A, T>(
            self: $receiver,
            event: crate::typed::ToClient<A, crate::typed::Returns<T>>,
            args: impl crate::typed::ArgsFor<A>,
        ) -> $future<T> {
            self.emit_with_ack(event.name(), args)
        }
    };
}

/// Defines the methods that set handlers, for `Namespace` and `Socket`. The type must have
/// `watch_outgoing`, and `add_handler` and `remove_handler`, each taking an `impl FnOnce(&mut
/// Handlers)`.
macro_rules! handler_methods {
    () => {
        /// Sets the handler of an event, in place of any earlier one. A socket's own handler
        /// takes precedence over its namespace's.
        ///
        /// A socket's handlers run one at a time, in the order that its events arrived, unless
        /// they are [`concurrent`](super::concurrent).
        pub fn on<S>(&self, event: &str, handler: impl super::Handler<S>) -> &Self {
            let handler = super::handler::EventHandler::new(handler);
            self.add_handler(|handlers| handlers.events.set(event, handler))
        }

        /// Like [`on`](Self::on), for a [declared event](crate::typed). The handler takes the
        /// socket and the declared arguments, and a closure need not name their types.
        ///
        /// | Declared reply | The handler returns |
        /// |---|---|
        /// | None | `()`, or `Ok(())` in order to use `?` |
        /// | `Returns<T>` | `T` |
        /// | `Result<T, E>` | The same, where `E` is `Serialize`, and an `Error` or a `String`. |
        pub fn handle<A, R, F, Fut>(&self, event: crate::typed::ToServer<A, R>, handler: F) -> &Self
        where
            A: super::typed::ArgsOfHandler<F, Fut>,
            R: super::typed::ReplyOfHandler<Fut>,
            F: Send + Sync + 'static,
            Fut: 'static,
        {
            self.on(event.name(), super::typed::DeclaredHandler::<A, R, F, Fut>::new(handler))
        }

        /// Like [`handle`](Self::handle), for a [`concurrent`](super::concurrent) handler.
        pub fn handle_concurrently<A, R, F, Fut>(&self, event: crate::typed::ToServer<A, R>, handler: F) -> &Self
        where
            A: super::typed::ArgsOfHandler<F, Fut>,
            R: super::typed::ReplyOfHandler<Fut>,
            F: Send + Sync + 'static,
            Fut: 'static,
        {
            let handler = super::typed::DeclaredHandler::<A, R, F, Fut>::new(handler);
            self.on(event.name(), super::concurrent(handler))
        }

        /// Removes the handler of an event.
        pub fn off(&self, event: &str) -> &Self {
            self.remove_handler(|handlers| handlers.events.remove(event))
        }

        /// Sets the handler of the events that have none of their own.
        pub fn fallback<S>(&self, handler: impl super::Handler<S>) -> &Self {
            let handler = super::handler::EventHandler::new(handler);
            self.add_handler(|handlers| handlers.fallback = Some(handler))
        }

        /// Adds a check that each event passes before its handler; a namespace's come first. It
        /// returns the event, changed or not, or an error, which goes to the error hook.
        pub fn event_middleware<F, Fut>(&self, check: F) -> &Self
        where
            F: FnOnce(Socket, super::Event) -> Fut + Clone + Send + Sync + 'static,
            Fut: Future<Output = super::HandlerResult<super::Event>> + Send + 'static,
        {
            let check = Arc::new(move |socket, event| Box::pin(check.clone()(socket, event)) as _);
            self.add_handler(|handlers| handlers.event_middleware.push(check))
        }

        /// Adds an observer of every incoming event, which sees it before any middleware.
        pub fn on_any(&self, observer: impl Fn(&Socket, &str, &socketio::Args) + Send + Sync + 'static) -> &Self {
            self.add_handler(|handlers| handlers.on_any.push(Arc::new(observer)))
        }

        /// Removes the observers of incoming events.
        pub fn off_any(&self) -> &Self {
            self.remove_handler(|handlers| handlers.on_any.clear())
        }

        /// Adds an observer of every outgoing event, broadcasts included. It runs in the
        /// receiver's task, shortly after the event is queued.
        pub fn on_any_outgoing(&self, observer: impl Fn(&Socket, &str, &socketio::Args) + Send + Sync + 'static) -> &Self {
            self.add_handler(|handlers| handlers.on_any_outgoing.push(Arc::new(observer)));
            self.watch_outgoing();
            self
        }

        /// Removes the observers of outgoing events.
        pub fn off_any_outgoing(&self) -> &Self {
            self.remove_handler(|handlers| handlers.on_any_outgoing.clear());
            self.watch_outgoing();
            self
        }

        handler_methods! {
            /// Adds a handler for a socket that has disconnected, while its rooms are still known.
            /// It runs after the socket's other handlers have ended.
            on_disconnecting
        }

        handler_methods! {
            /// Adds a handler for a socket that has disconnected and left its rooms. It runs last.
            on_disconnect
        }
    };
    ($(#[$doc:meta])* $list:ident) => {
        $(#[$doc])*
        pub fn $list<F, Fut, S>(&self, handler: F) -> &Self
        where
            F: FnOnce(Socket, socketio::DisconnectReason) -> Fut + Clone + Send + Sync + 'static,
            Fut: Future<Output: super::Reply<S>> + Send + 'static,
        {
            let handler = Arc::new(move |socket, reason| {
                super::reply::run(handler.clone()(socket, reason), super::reply::Wanted::NO_ACK)
            });
            self.add_handler(|handlers| handlers.$list.push(handler))
        }
    };
}

/// Defines short cuts to the methods of `Broadcast`, for `Namespace` and `Server`. The type must
/// have `fn broadcast(&self) -> Broadcast`.
macro_rules! broadcast_methods {
    () => {
        /// Selects the sockets in these rooms.
        pub fn to(&self, rooms: impl super::IntoRooms) -> Broadcast {
            self.broadcast().to(rooms)
        }

        /// Selects all sockets but those in these rooms.
        pub fn except(&self, rooms: impl super::IntoRooms) -> Broadcast {
            self.broadcast().except(rooms)
        }

        /// Selects all sockets on this node.
        pub fn local(&self) -> Broadcast {
            self.broadcast().local()
        }

        /// Selects all sockets, for a [volatile](Broadcast::volatile) event.
        pub fn volatile(&self) -> Broadcast {
            self.broadcast().volatile()
        }

        /// Selects all sockets, and says whether the event may be compressed.
        pub fn compress(&self, compress: bool) -> Broadcast {
            self.broadcast().compress(compress)
        }

        /// Selects all sockets, and says how long to wait for their answers.
        pub fn timeout(&self, timeout: std::time::Duration) -> Broadcast {
            self.broadcast().timeout(timeout)
        }

        /// Emits to all sockets: see [`Broadcast::emit`].
        pub fn emit(
            &self,
            event: &str,
            args: impl socketio::IntoArgs,
        ) -> Result<(), socketio::EmitError> {
            self.broadcast().emit(event, args)
        }

        /// Emits an event named `message` to all sockets.
        pub fn send(&self, args: impl socketio::IntoArgs) -> Result<(), socketio::EmitError> {
            self.broadcast().send(args)
        }

        /// Emits to all sockets, and collects their acks: see [`Broadcast::emit_with_ack`].
        pub fn emit_with_ack<T>(
            &self,
            event: &str,
            args: impl socketio::IntoArgs,
        ) -> BroadcastAck<T> {
            self.broadcast().emit_with_ack(event, args)
        }

        declared_emit_methods!(&Self, BroadcastAck);

        /// Sends an event to the other servers: see [`Broadcast::server_side_emit`].
        pub fn server_side_emit(
            &self,
            event: &str,
            args: impl socketio::IntoArgs,
        ) -> Result<(), socketio::EmitError> {
            self.broadcast().server_side_emit(event, args)
        }

        /// Sends an event to the other servers, and collects their acks: see
        /// [`Broadcast::server_side_emit_with_ack`].
        pub fn server_side_emit_with_ack<T>(
            &self,
            event: &str,
            args: impl socketio::IntoArgs,
        ) -> BroadcastAck<T> {
            self.broadcast().server_side_emit_with_ack(event, args)
        }

        /// Lists all sockets: see [`Broadcast::fetch_sockets`].
        pub async fn fetch_sockets(
            &self,
        ) -> Result<Vec<super::RemoteSocket>, super::Incomplete<super::RemoteSocket>> {
            self.broadcast().fetch_sockets().await
        }

        /// Puts all sockets in these rooms.
        pub fn sockets_join(&self, rooms: impl super::IntoRooms) {
            self.broadcast().sockets_join(rooms);
        }

        /// Takes all sockets out of these rooms.
        pub fn sockets_leave(&self, rooms: impl super::IntoRooms) {
            self.broadcast().sockets_leave(rooms);
        }

        /// Disconnects all sockets and, with `close`, closes their connections.
        pub fn disconnect_sockets(&self, close: bool) {
            self.broadcast().disconnect_sockets(close);
        }
    };
}
