//! All that ties the client to Tokio. `socketio-web` has the same names for the browser.

use std::io;
// The bounds on the application's hooks. In `socketio-web` every type meets them.
pub(super) use std::marker::{Send as MaybeSend, Sync as MaybeSync};

pub(super) use engineio_tokio::__private::unwind::contain;
pub(super) use engineio_tokio::__private::{
    DeliveryQueue, Job, Machine, MachineState, SharedMachine, TaskHandle, delegate_to_client,
};
use engineio_tokio::Transport;
pub(super) use engineio_tokio::client::Network;
pub(super) use engineio_tokio::os_random;
use socketio::client::Config;
use tokio::io::{AsyncRead, AsyncWrite};
pub(super) use tokio::time::timeout;

use super::builder::Builder;
use super::handle::{Client, bad_option};

/// Wraps a hook for storing. In `socketio-web` the wrapper is what makes it `Send` and `Sync`.
pub(super) fn shareable<T: Send + Sync>(code: T) -> Box<T> {
    Box::new(code)
}

impl Client {
    /// Starts with the default options, for the server at `url`. The URL's path names the
    /// namespace, and its query is sent with every request.
    pub fn builder(url: impl AsRef<str>) -> Builder {
        Builder::new(Config::new(url.as_ref()).map_err(bad_option))
    }

    /// Starts with the default options, for a server at the other end of a byte stream: a Unix
    /// socket or a pipe, say. `connect` opens one for each attempt.
    pub fn over<F, S>(connect: impl FnOnce() -> F + Clone + Send + Sync + 'static) -> Builder
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        Builder::new(Ok(Config::default()))
            .engine(|engine| engine.transports([Transport::STREAM]))
            .network(|network| network.stream(Transport::STREAM, connect))
    }

    /// Starts with the default options, for a server at the other end of a message transport of
    /// your own. `connect` opens a link for each attempt. To upgrade to it from polling, use
    /// [`Network::link`].
    pub fn over_link<F, L, E>(
        transport: Transport,
        connect: impl FnOnce() -> F + Clone + Send + Sync + 'static,
    ) -> Builder
    where
        F: Future<Output = Result<L, E>> + Send + 'static,
        L: crate::FrameLink,
        E: Into<Box<dyn std::error::Error + Send + Sync>> + 'static,
    {
        Builder::new(Ok(Config::default()))
            .engine(|engine| engine.transports([transport]))
            .network(|network| network.link(transport, |_| connect()))
    }
}
