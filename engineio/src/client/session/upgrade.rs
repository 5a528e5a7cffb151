//! The move from polling to a link.
//!
//! 1. `probe_next` opens a link and sends the ping `2probe` on it. Polling goes on.
//! 2. When `3probe` comes back, no new request starts. The server ends the open poll with a noop.
//! 3. Once the poll and the POST have returned, `upgrade_if_quiet` sends the upgrade packet, `5`,
//!    and the send queue drains over the link.
//!
//! A failure on the link closes only that link, and the next transport on offer is tried.

use engineio_parser::{Packet, Text};

use super::{ClientChannels, ClientSession, ClientSessionPhase};
use crate::channel::Input;
use crate::client::context::{ClientContext, RequestTarget};
use crate::client::output::ClientEvent;
use crate::client::polling::UpgradeProbe;
use crate::close::CloseReason;
use crate::protocol::{FAULT_LINGER, PROBE};

impl ClientSession {
    pub(super) fn probe(&mut self) -> Option<&mut UpgradeProbe> {
        match &mut self.channels {
            ClientChannels::Polling(polling) => polling.probe.as_mut(),
            _ => None,
        }
    }

    pub(in crate::client) fn is_upgrading(&self) -> bool {
        matches!(&self.channels, ClientChannels::Polling(polling) if polling.probe.is_some())
    }

    /// Tries the next of the transports that both sides have.
    pub(super) fn probe_next(&mut self, cx: &mut ClientContext) {
        let (ClientChannels::Polling(polling), ClientSessionPhase::Open) =
            (&mut self.channels, &self.phase)
        else {
            return;
        };
        let Some(transport) = polling.candidates.pop_front() else {
            return;
        };
        let target = RequestTarget {
            transport,
            attempt: &self.attempt,
            sid: Some(&self.handshake.sid),
        };
        match cx.open(target) {
            Ok(mut link) => {
                let probe = Packet::Ping(Text::from_static(PROBE));
                link.preface
                    .push_back(probe.encode(cx.config.format(transport)));
                polling.probe = Some(UpgradeProbe {
                    link,
                    answered: false,
                    deadline: cx.now + cx.config.upgrade_timeout,
                });
            }
            Err(error) => self.abort(cx, CloseReason::transport_error(error)),
        }
    }

    /// Handles input on the link that is being probed.
    pub(super) fn handle_probe(&mut self, cx: &mut ClientContext, input: Input) {
        let Some(probe) = self.probe() else { return };
        match input {
            Input::Frame(frame) => match Packet::decode(frame, cx.config.revision) {
                Ok(Packet::Pong(text)) if text == *PROBE => {
                    probe.answered = true;
                    self.upgrade_if_quiet(cx);
                }
                Ok(Packet::Noop) => {}
                Ok(_) => self.fail_probe(cx, CloseReason::transport_error("expected a probe")),
                Err(error) => self.fail_probe(cx, CloseReason::parse_error(error)),
            },
            Input::Blocked => probe.link.blocked = true,
            Input::Unblocked => probe.link.blocked = false,
            Input::Closed => self.fail_probe(cx, CloseReason::TransportClose),
            Input::Failed(reason) => self.fail_probe(cx, reason),
            Input::Body(_) | Input::BodyEnd => {}
        }
    }

    /// Closes the probe's link and tries the next transport. Polling resumes if it had paused.
    pub(super) fn fail_probe(&mut self, cx: &mut ClientContext, reason: CloseReason) {
        if let ClientChannels::Polling(polling) = &mut self.channels
            && let Some(UpgradeProbe { link, .. }) = polling.probe.take()
        {
            cx.transmits
                .push_back(link.close(reason.clone(), FAULT_LINGER));
            self.report(cx, ClientEvent::UpgradeFailed(link.transport, reason));
            self.probe_next(cx);
        }
    }

    /// Switches to the link if the probe is answered and no request is open. Any earlier, frames on
    /// the link could overtake the messages in the last poll or POST.
    pub(super) fn upgrade_if_quiet(&mut self, cx: &mut ClientContext) {
        if let ClientChannels::Polling(polling) = &mut self.channels
            && polling.is_paused()
            && polling.is_quiet()
            && let Some(UpgradeProbe { mut link, .. }) = polling.probe.take()
        {
            self.transport = link.transport;
            let upgrade = Packet::Upgrade.encode(cx.config.format(link.transport));
            link.preface.push_back(upgrade);
            self.channels = ClientChannels::Framed(link);
            cx.remembered = Some(self.transport);
            self.report(cx, ClientEvent::Upgraded(self.transport));
        }
    }
}
