//! What a client says of its last session.

use serde::Deserialize;
use socketio_adapter_memory::{Journal, Offset};
use socketio_parser::Payload;

use super::outcome::RecoveryFailure;
use crate::server::recovery::{NO_OFFSET, SessionRecord};

/// No private id or offset is longer, and a longer string need not be kept to be refused.
const MAX_LEN: usize = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Claim {
    pub(super) private_id: Option<String>,
    /// The last argument of the last event that ended in a string, which may be no offset at all.
    pub(super) offset: Option<String>,
}

impl Claim {
    /// Reads the two fields that a client adds to its auth payload.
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
        // A closing connection sends its held events without offsets, and no journal knows.
        if offset == Some(NO_OFFSET) {
            return Err(RecoveryFailure::EventNotLogged);
        }
        let journal = record.journal(offset);
        let after = journal.as_ref().and_then(|it| it.resume_point(offset));
        journal.zip(after).ok_or(RecoveryFailure::UnknownOffset)
    }
}
