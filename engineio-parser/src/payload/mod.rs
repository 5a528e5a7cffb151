//! Several packets in one HTTP long-polling body.

mod decode;
mod encode;
mod layout;

pub use decode::{PayloadDecoder, decode_payload};
pub use encode::PayloadEncoder;
