//! A stored session: base64 of a MessagePack map.

use base64::prelude::{BASE64_STANDARD, Engine};
use socketio_tokio::parser::EncodeError;
use socketio_tokio::server::cluster::SessionRecord;
use socketio_tokio::server::cluster::encoding::__private::{Undecodable, limit_depth, read, write};

pub(crate) fn encode(record: &SessionRecord) -> Result<String, EncodeError> {
    Ok(BASE64_STANDARD.encode(write(record, true)?))
}

pub(crate) fn decode(text: &[u8]) -> Result<SessionRecord, Undecodable> {
    Ok(limit_depth(read(BASE64_STANDARD.decode(text)?.into())?)?.decode()?)
}
