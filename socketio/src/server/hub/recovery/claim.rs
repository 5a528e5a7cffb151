//! The private id and the offset that a returning client sends in its CONNECT packet.

use serde::Deserialize;
use socketio_adapter_memory::{Journal, Offset};
use socketio_parser::Payload;

use super::outcome::RecoveryFailure;
use crate::server::recovery::{NO_OFFSET, SessionRecord};

/// No real private id or offset is this long. Longer strings are cut, so that a client cannot make
/// the server keep large ones, and then match nothing.
const MAX_LEN: usize = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Claim {
    pub(super) private_id: Option<String>,
    /// Clients take the last argument of any event for the offset if it is a string, so this may be
    /// application data.
    pub(super) offset: Option<String>,
}

impl Claim {
    /// Reads `pid` and `offset` from an auth payload. A field that is not a string counts as
    /// absent.
    pub(super) fn of(auth: &Payload) -> Self {
        #[derive(Default, Deserialize)]
        struct Fields {
            pid: Option<Payload>,
            offset: Option<Payload>,
        }
        let text = |value: Option<Payload>| {
            let mut text: String = value?.decode().ok()?;
            text.truncate(text.floor_char_boundary(MAX_LEN));
            text.shrink_to_fit();
            Some(text)
        };
        let fields: Fields = auth.lossy().decode().unwrap_or_default();
        Self {
            private_id: text(fields.pid),
            offset: text(fields.offset),
        }
    }

    /// The session's journal, and the offset after which the client may have missed events.
    pub(super) fn resume_point(
        &self,
        record: &SessionRecord,
    ) -> Result<(Journal, Offset), RecoveryFailure> {
        let offset = self.offset.as_deref();
        // The client's last event was in no log. The journal may not show that: a closing
        // connection flushes its held events with `NO_OFFSET` without telling the hub.
        if offset == Some(NO_OFFSET) {
            return Err(RecoveryFailure::EventNotLogged);
        }
        let journal = record.journal(offset);
        let after = journal.as_ref().and_then(|it| it.resume_point(offset));
        journal.zip(after).ok_or(RecoveryFailure::UnknownOffset)
    }
}
