//! JSONP polling: bodies go down as scripts, and come up as HTML forms.

use bytes::Bytes;

/// The script that hands `payload` to the client's callback number `index`.
pub(super) fn wrap(index: u32, payload: &str) -> Bytes {
    // JSON allows the two line separators in a string, and old JavaScript does not. With `<`
    // escaped too, the script is harmless even if something takes it for HTML.
    let literal = serde_json::Value::from(payload)
        .to_string()
        .replace('\u{2028}', "\\u2028")
        .replace('\u{2029}', "\\u2029")
        .replace('<', "\\u003c");
    format!("___eio[{index}]({literal});").into()
}

/// The payload in a form's `d` field. A form would mangle a newline, so the client sends it as
/// `\n`, and a literal `\n` as `\\n`.
pub(super) fn unwrap(form: &[u8]) -> Option<String> {
    let (_, field) = form_urlencoded::parse(form).find(|(name, _)| name == "d")?;
    let pieces: Vec<String> = field
        .split(r"\\n")
        .map(|piece| piece.replace(r"\n", "\n"))
        .collect();
    Some(pieces.join(r"\n"))
}
