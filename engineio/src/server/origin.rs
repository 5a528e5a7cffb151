//! Origins, compared as browsers and native clients spell them.

#[derive(Clone, Debug)]
pub(super) struct OriginList(Vec<String>);

impl OriginList {
    pub(super) fn new(origins: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self(
            origins
                .into_iter()
                .map(|origin| normalize(origin.as_ref()))
                .collect(),
        )
    }

    pub(super) fn contains(&self, origin: &[u8]) -> bool {
        str::from_utf8(origin).is_ok_and(|origin| self.0.contains(&normalize(origin)))
    }
}

fn normalize(origin: &str) -> String {
    let origin = origin.trim().trim_end_matches('/').to_ascii_lowercase();
    let (scheme, host, default_port) = match origin.split_once("://") {
        Some(("http" | "ws", host)) => ("http", host, ":80"),
        Some(("https" | "wss", host)) => ("https", host, ":443"),
        _ => return origin,
    };
    format!(
        "{scheme}://{}",
        host.strip_suffix(default_port).unwrap_or(host)
    )
}
