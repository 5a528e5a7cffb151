//! What a client and a server must agree on, beside the packets.

use std::fmt::Write;
use std::time::Duration;

/// The text of the ping that starts an upgrade, and of its pong.
pub(crate) const PROBE: &str = "probe";
/// The `code` in the body of a refusal, for the two refusals that the client diagnoses.
pub(crate) const UNKNOWN_SESSION: u8 = 1;
pub(crate) const UNSUPPORTED_REVISION: u8 = 5;
/// How long a link that failed is kept, so that the peer can learn why.
pub(crate) const FAULT_LINGER: Duration = Duration::from_secs(2);

/// Gives `path` one leading slash and no trailing one, and percent-encodes what may not stand in a
/// URL's path, such as `?` and `#`. The root becomes the empty string. Client and server both use
/// this, so the same setting matches on both.
pub(crate) fn normalize_path(path: &str) -> String {
    let mut normal = String::new();
    for (index, byte) in path.trim_matches('/').bytes().enumerate() {
        if index == 0 {
            normal.push('/');
        }
        if byte.is_ascii_alphanumeric() || b"/-._~!$&'()*+,;=:@%".contains(&byte) {
            normal.push(byte.into());
        } else {
            let _ = write!(normal, "%{byte:02X}");
        }
    }
    normal
}
