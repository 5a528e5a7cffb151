//! Any bytes as what follows a WebSocket's handshake, at either end, with and without compression:
//! the messages and the fault are the same however the stream is cut, no message is above the
//! limit, and the messages survive being written again. Also the same bytes as an offer of
//! extensions: the answer is one that the server would itself accept.

use engineio_tokio::fuzzing::{Receiver, answer_offer};
use http::header::SEC_WEBSOCKET_EXTENSIONS;
use http::{HeaderMap, HeaderValue};

/// Runs the target once.
pub fn run(data: &[u8]) {
    for (is_server, deflate, max_payload) in [
        (true, None, 100),
        (true, Some(false), 100_000),
        (false, None, usize::MAX),
        (false, Some(false), 100),
        (false, Some(true), 100_000),
    ] {
        let receiver = Receiver {
            is_server,
            deflate,
            max_payload,
        };
        let whole = receiver.decode([data]);
        assert_eq!(receiver.decode(data.chunks(1)), whole);
        // Cuts that the fuzzer can move.
        let chunks = data.split_inclusive(|byte| byte % 8 == 0);
        assert_eq!(receiver.decode(chunks), whole);

        let (messages, _) = whole;
        assert!(messages.iter().all(|message| message.len() <= max_payload));
        let wire = receiver.encode(&messages);
        assert_eq!(receiver.decode([&wire[..]]), (messages, None));
    }
    if let Some(first) = answer(data) {
        assert_eq!(answer(first.as_bytes()), Some(first));
    }
}

fn answer(offer: &[u8]) -> Option<String> {
    let offer = HeaderValue::from_bytes(offer).ok()?;
    answer_offer(&HeaderMap::from_iter([(SEC_WEBSOCKET_EXTENSIONS, offer)]))
}
