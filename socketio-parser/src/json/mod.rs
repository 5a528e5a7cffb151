//! The one form that values are kept in, JSON text plus attachments, and serde over it.

pub(crate) mod arguments;
pub(crate) mod document;
mod key;
pub(crate) mod placeholder;
pub(crate) mod reader;
pub(crate) mod serializer;
pub(crate) mod string;
pub(crate) mod validate;
pub(crate) mod walk;
mod whole;
pub(crate) mod writer;
