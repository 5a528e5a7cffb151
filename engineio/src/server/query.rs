//! The parameters of a request that Engine.IO reads.

use std::borrow::Cow;

use engineio_parser::Revision;

pub(super) struct Query<'a> {
    pub(super) revision: Revision,
    pub(super) transport: Option<Cow<'a, str>>,
    pub(super) sid: Option<Cow<'a, str>>,
    /// `j`, the number of a JSONP client's callback.
    pub(super) jsonp: Option<Cow<'a, str>>,
    /// `b64`, by which a client asks for binary messages as base64 text.
    pub(super) base64: bool,
}

impl<'a> Query<'a> {
    pub(super) fn parse(query: &'a str) -> Self {
        let mut parsed = Self {
            revision: Revision::V3,
            transport: None,
            sid: None,
            jsonp: None,
            base64: false,
        };
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            match &*name {
                "EIO" if value == "4" => parsed.revision = Revision::V4,
                // Upstream takes any other value, and a missing one, for revision 3.
                "EIO" => parsed.revision = Revision::V3,
                "transport" => parsed.transport = Some(value),
                "sid" => parsed.sid = Some(value).filter(|sid| !sid.is_empty()),
                "j" => parsed.jsonp = Some(value),
                "b64" => parsed.base64 = !value.is_empty(),
                _ => {}
            }
        }
        parsed
    }
}
