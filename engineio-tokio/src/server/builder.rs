use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use engineio::server::{Accept, Config, Refusal, RequestInfo};
use http::request::Parts;

use super::handle::Server;
use super::shared::{EngineHooks, SharedServer};
use super::socket::{Messages, Socket};

/// Sets a [`Server`] up.
#[derive(Default)]
#[must_use]
pub struct Builder {
    config: Config,
    hooks: EngineHooks,
}

impl Server {
    /// Starts with the default options.
    pub fn builder() -> Builder {
        Builder::default()
    }
}

impl Builder {
    /// Changes the protocol's options.
    ///
    /// ```
    /// # use engineio_tokio::server::{Cors, Server};
    /// let builder = Server::builder().engine(|engine| engine.path("/live").cors(Cors::any()));
    /// ```
    pub fn engine(mut self, change: impl FnOnce(Config) -> Config) -> Self {
        self.config = change(self.config);
        self
    }

    /// Decides on each handshake, on every transport. `Ok(())` admits it; an [`Accept`] can also
    /// choose the session id and add headers to the response. It replaces an earlier check.
    ///
    /// ```
    /// # use engineio_tokio::server::{Refusal, RequestInfo, Server};
    /// # use std::sync::Arc;
    /// let builder = Server::builder().admission(async |request: Arc<RequestInfo>| {
    ///     match request.query("ticket") {
    ///         Some(_) => Ok(()),
    ///         None => Err(Refusal::forbidden("no ticket")),
    ///     }
    /// });
    /// ```
    pub fn admission<F, A>(
        mut self,
        check: impl FnOnce(Arc<RequestInfo>) -> F + Clone + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<A, Refusal>> + Send + 'static,
        A: Into<Accept>,
    {
        self.hooks.admission = Some(Box::new(move |request| {
            let verdict = check.clone()(request);
            Box::pin(async { verdict.await.map(Into::into) })
        }));
        self
    }

    /// Sets a hook that is called for each request that the server refuses, with the reason. It
    /// replaces an earlier hook.
    pub fn on_refusal(
        mut self,
        hook: impl Fn(&RequestInfo, &Refusal) + Send + Sync + 'static,
    ) -> Self {
        self.hooks.refusal = Some(Box::new(hook));
        self
    }

    /// Lets `answer` serve files under the server's path, such as the browser client. It gets the
    /// rest of the path, and returns `None` to leave the request to Engine.IO. Its response gets
    /// the server's CORS and extra headers.
    pub(crate) fn intercept(
        mut self,
        answer: impl Fn(&str, &Parts) -> Option<http::Response<Bytes>> + Send + Sync + 'static,
    ) -> Self {
        self.hooks.intercept = Some(Box::new(answer));
        self
    }

    /// Makes the server. `handler` is called for each connection, and runs in the task that also
    /// reads and writes for it: a reply costs no task switch, and blocking stalls the connection.
    pub fn build<F>(
        self,
        handler: impl FnOnce(Socket, Messages) -> F + Clone + Send + Sync + 'static,
    ) -> Server
    where
        F: Future<Output = ()> + Send + 'static,
    {
        for warning in self.config.warnings() {
            tracing::warn!("{warning}");
        }
        let handler =
            Box::new(move |socket, messages| Box::pin(handler.clone()(socket, messages)) as _);
        Server(Arc::new(SharedServer::new(
            self.config,
            self.hooks,
            handler,
        )))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
