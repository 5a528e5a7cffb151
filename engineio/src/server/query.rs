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
        // A query seldom has anything to decode, and `form_urlencoded` alone would add a tenth to
        // the instructions that a polled message takes.
        if memchr::memchr2(b'%', b'+', query.as_bytes()).is_some() {
            for (name, value) in form_urlencoded::parse(query.as_bytes()) {
                parsed.set(&name, value);
            }
            return parsed;
        }
        let mut start = 0;
        for end in memchr::memchr_iter(b'&', query.as_bytes()).chain([query.len()]) {
            let pair = &query[start..end];
            let name_len = pair.bytes().take_while(|&byte| byte != b'=').count();
            let value = pair.get(name_len + 1..).unwrap_or_default();
            parsed.set(&pair[..name_len], value.into());
            start = end + 1;
        }
        parsed
    }

    #[inline]
    fn set(&mut self, name: &str, value: Cow<'a, str>) {
        match name {
            "EIO" if value == "4" => self.revision = Revision::V4,
            // Upstream takes any other value, and a missing one, for revision 3.
            "EIO" => self.revision = Revision::V3,
            "transport" => self.transport = Some(value),
            "sid" => self.sid = Some(value).filter(|sid| !sid.is_empty()),
            "j" => self.jsonp = Some(value),
            "b64" => self.base64 = !value.is_empty(),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_reads_the_same_whether_or_not_it_has_escapes() {
        let read = |query: &str| {
            let it = Query::parse(query);
            format!(
                "{:?}",
                (it.revision, it.transport, it.sid, it.jsonp, it.base64)
            )
        };
        let pieces = [
            "",
            "EIO=4",
            "EIO",
            "sid=a=b",
            "sid=",
            "transport=é",
            "j",
            "b64=1",
            "=4",
        ];
        for first in pieces {
            for second in pieces {
                let query = format!("{first}&{second}");
                assert_eq!(read(&query), read(&format!("{query}&t=%41")), "{query}");
            }
        }
    }
}
