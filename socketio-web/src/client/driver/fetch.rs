//! One polling request, through `fetch`.

use bytes::Bytes;
use http::header::{CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, Method, Request, StatusCode};
use js_sys::Uint8Array;
use socketio::engineio::client::{ConnectError, ConnectErrorKind};
use socketio::engineio::{ChannelId, CloseReason, Input};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    AbortController, Headers, ReadableStreamDefaultReader, ReadableStreamReadResult,
    RequestCredentials, RequestInit, Response,
};

use super::{Machine, Shared, global};

/// A browser tells a script no more than that the request failed.
const ADVICE: &str = "check that the server is running, and that its CORS allows this origin";

struct AbortOnDrop(AbortController);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Makes the request, and gives the client all that comes of it. Dropping it aborts the request.
pub(super) async fn run(
    shared: Shared,
    id: ChannelId,
    request: Request<Bytes>,
    with_credentials: bool,
) {
    let is_handshake = !shared.lock().machine.client.engine().is_open();
    let end = match exchange(&shared, id, request, with_credentials).await {
        Ok(()) => Input::BodyEnd,
        Err(exception) => Input::Failed(match global::failure(exception) {
            CloseReason::TransportError(cause) if is_handshake => {
                let error = ConnectError::new(ConnectErrorKind::Transport, cause.to_string());
                CloseReason::transport_error(error.with_advice(ADVICE))
            }
            reason => reason,
        }),
    };
    shared.update(|machine, now| machine.handle_input(now, id, end));
}

async fn exchange(
    shared: &Shared,
    id: ChannelId,
    request: Request<Bytes>,
    with_credentials: bool,
) -> Result<(), JsValue> {
    let (options, abort) = (options(&request)?, AbortOnDrop(AbortController::new()?));
    options.set_signal(Some(&abort.0.signal()));
    if with_credentials {
        options.set_credentials(RequestCredentials::Include);
    }
    let response = JsFuture::from(global::fetch(&request.uri().to_string(), &options));
    let response: Response = response.await?.unchecked_into();

    // The browser has acted on the other headers: it keeps the cookies, and inflates the body.
    let mut headers = HeaderMap::new();
    let media_type = response.headers().get(CONTENT_TYPE.as_str())?;
    if let Some(media_type) = media_type.and_then(|text| text.try_into().ok()) {
        headers.insert(CONTENT_TYPE, media_type);
    }
    let status = StatusCode::from_u16(response.status()).map_err(|_| "an opaque response")?;
    shared.update(|machine, now| machine.handle_response(now, id, (status, headers)));

    // In pieces, so that the client can cancel a body that is too large.
    let Some(body) = response.body() else {
        return Ok(());
    };
    let reader: ReadableStreamDefaultReader = body.get_reader().unchecked_into();
    loop {
        let read: ReadableStreamReadResult = JsFuture::from(reader.read()).await?.unchecked_into();
        if read.get_done() == Some(true) {
            return Ok(());
        }
        let piece = read.get_value().unchecked_into::<Uint8Array>().to_vec();
        shared.update(|machine, now| machine.handle_input(now, id, Input::Body(piece.into())));
    }
}

fn options(request: &Request<Bytes>) -> Result<RequestInit, JsValue> {
    let (options, headers) = (RequestInit::new(), Headers::new()?);
    // `fetch` drops the headers that a script may not set. Some browsers do take a `User-Agent`,
    // which would cost a preflight for each request.
    for (name, value) in request.headers() {
        if name != USER_AGENT {
            // Each character stands for one byte.
            let value: String = value.as_bytes().iter().copied().map(char::from).collect();
            headers.append(name.as_str(), &value)?;
        }
    }
    options.set_headers(&headers);
    options.set_method(request.method().as_str());
    if request.method() == Method::POST {
        options.set_body(&Uint8Array::from(&request.body()[..]));
    }
    Ok(options)
}
