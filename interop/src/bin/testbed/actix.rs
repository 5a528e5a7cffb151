//! The testbed under actix-web.

use std::io;

use actix_web::dev::HttpServiceFactory;
use actix_web::{App, HttpServer};
use tokio::net::TcpListener;

/// Serves until `stopped` is ready.
pub(crate) async fn serve<S: HttpServiceFactory + 'static>(
    listener: TcpListener,
    service: impl Fn() -> S + Clone + Send + 'static,
    stopped: impl Future,
) -> io::Result<()> {
    let server = HttpServer::new(move || App::new().service(service()))
        .h1_allow_half_closed(false)
        .disable_signals()
        .listen(listener.into_std()?)?
        .run();
    let handle = server.handle();
    let stop = async {
        stopped.await;
        handle.stop(false).await;
    };
    tokio::join!(server, stop).0
}
