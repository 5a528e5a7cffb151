//! Opens or upgrades a session on a link that did not come through the HTTP service: a byte stream,
//! a WebTransport stream or an application's `FrameLink`.
//!
//! The link's first frame, its greeting, either asks for a new session or names one to upgrade. For
//! a transport that has no greeting, one is made up from the query of the request that opened the
//! link, so that both kinds are routed alike.

use std::future::{poll_fn, ready};
use std::sync::Arc;

use engineio::parser::StreamOpen;
use engineio::server::{Refusal, RefusalKind, RequestInfo, Route, Transmit};
use engineio::{Input, Transport};

use super::connection::EngineConnectionState;
use super::shared::SharedServer;
use super::task;
use crate::link::{FramedLink, LinkDriver, OpeningLink};

/// Returns once the link has been handed to a session, or turned away.
pub(super) async fn serve(
    shared: &Arc<SharedServer>,
    mut link: Box<dyn FramedLink>,
    transport: Transport,
    info: RequestInfo,
) -> Result<(), Refusal> {
    let greeting = match (
        transport.has_greeting(),
        info.query("EIO"),
        info.query("sid"),
    ) {
        (true, ..) => match shared
            .handshake_step(poll_fn(|cx| link.poll_input(cx)))
            .await
        {
            Ok(Input::Frame(frame)) => Ok(frame),
            Ok(_) => Err(RefusalKind::BadRequest.into()),
            Err(refusal) => Err(refusal),
        },
        // `Route::of_link` opens sessions of revision 4 only.
        (false, Some(revision), _) if revision != "4" => {
            Err(RefusalKind::UnsupportedRevision.into())
        }
        (false, _, Some(sid)) => Ok(StreamOpen::Upgrade(sid.into()).encode()),
        (false, _, None) => Ok(StreamOpen::New.encode()),
    };
    let (channel, info) = (shared.next_channel(), Arc::new(info));
    let report = |refusal: &Refusal| shared.report_refusal(|| info.clone(), refusal);
    let greeting = greeting.inspect_err(report)?;

    let mut link = Some(Box::pin(ready(Ok(link))) as OpeningLink);
    let mut attach = |state: &mut EngineConnectionState| {
        if let Some(link) = link.take_if(|_| state.session.has_link(channel)) {
            state.attach(shared.clock.now(), channel, link);
        }
    };
    let refused = match Route::of_link(&shared.config, channel, transport, &info, Some(&greeting)) {
        Route::Answer(transmit) => Some(transmit),
        Route::Open(request) => match shared.admit(channel, &info).await {
            Ok(terms) => task::open(shared, request, info.clone(), terms, |_, state| {
                attach(state)
            })
            .err()
            .map(|refused| refused.0.reject(refused.1)),
            Err(refusal) => Some(request.reject(refusal)),
        },
        Route::Join(sid, request) => match shared.find(&sid) {
            Ok(connection) => connection.update(|state| {
                state.session.handle_request(shared.clock.now(), request);
                attach(state);
                None
            }),
            Err(refusal) => Some(request.reject(refusal)),
        },
    };

    // `attach` has taken the link if a session accepted it. Otherwise it must be closed here.
    let Some(link) = link else { return Ok(()) };
    let refusal = refused.as_ref().and_then(Transmit::refusal).cloned();
    let refusal = refusal.unwrap_or_else(|| RefusalKind::UnknownSession.into());
    report(&refusal);
    if let Some(Transmit::Close { reason, linger, .. }) = refused {
        shared.close_link(LinkDriver::new(link), reason, linger);
    }
    Err(refusal)
}
