use engineio::server::Session;
use engineio::{Random, Time};

use super::Connections;
use super::directory::Directory;
use super::outbox::Outbox;
use super::requests::Requests;
use crate::server::config::Config;
use crate::server::connection::Connection;
use crate::server::socket::SocketKey;

/// The fields of a `Hub` except its `Recorder`, borrowed separately, so that the recorder's methods
/// can change them while the recorder itself is borrowed.
pub(super) struct Context<'a, C: Connections> {
    pub(super) config: &'a Config,
    pub(super) now: Time,
    pub(super) random: &'a mut Random,
    pub(super) connections: &'a mut C,
    pub(super) directory: &'a mut Directory<C::Key>,
    pub(super) requests: &'a mut Requests,
    pub(super) outbox: &'a mut Outbox,
}

impl<C: Connections> Context<'_, C> {
    pub(super) fn with_connection<R>(
        &mut self,
        socket: SocketKey,
        visit: impl FnOnce(&mut Connection, &mut Session) -> R,
    ) -> Option<R> {
        let member = self.directory.member(socket)?;
        self.connections.with(&member.connection, visit)
    }
}
