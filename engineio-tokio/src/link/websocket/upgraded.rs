//! From a connection that hyper has upgraded to a link.

use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

use super::options::Terms;
use crate::link::framed::FramedLink;

impl Terms {
    /// Starts the link on a connection from hyper. A plain TCP socket is taken out of its wrappers
    /// in order to turn Nagle's algorithm off, which axum leaves on and which would hold replies
    /// back.
    pub(crate) fn open_upgraded(self, upgraded: Upgraded) -> Box<dyn FramedLink> {
        type Tcp = TokioIo<TcpStream>;
        let parts = upgraded
            .downcast::<Tcp>()
            .map(|parts| (parts.io, parts.read_buf));
        // hyper-util's `auto` server wraps the socket once more, and has its own downcast.
        #[cfg(feature = "server")]
        let parts = parts.or_else(|upgraded| {
            let parts = hyper_util::server::conn::auto::upgrade::downcast::<Tcp>(upgraded)?;
            Ok::<_, Upgraded>((parts.io, parts.read_buf))
        });
        match parts {
            Ok((socket, early)) => {
                let _ = socket.inner().set_nodelay(true);
                self.open(socket.into_inner(), &early)
            }
            // Any other stream, such as TLS. `Upgraded` itself replays what was read early.
            Err(other) => self.open(TokioIo::new(other), &[]),
        }
    }
}
