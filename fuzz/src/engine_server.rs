//! Any requests, frames, commands and time for an Engine.IO server: every channel is ended once,
//! every session closes once and says nothing afterwards, and nothing outlives its deadline.

use std::collections::BTreeSet;

use engineio::server::{Accept, Config, Refusal, Server, ServerEvent, SessionEvent, SessionKey};
use engineio::{ChannelId, CloseReason, Parcel, Random, Time};

use crate::script::server::{Subject, configure, forward_to_server, play};
use crate::script::{Step, parse};

/// Runs the target once.
pub fn run(data: &[u8]) {
    let (options, steps) = parse(data);
    let application = Application {
        server: Server::new(configure(Config::default(), options), Random::new([0; 32])),
        admits_at_once: !options.has(b'm'),
        asking: Vec::new(),
        sessions: Vec::new(),
        open: BTreeSet::new(),
    };
    play(application, steps);
}

struct Application {
    server: Server,
    admits_at_once: bool,
    asking: Vec<ChannelId>,
    sessions: Vec<SessionKey>,
    open: BTreeSet<SessionKey>,
}

impl Application {
    fn admit(&mut self, now: Time, channel: ChannelId, terms: Accept) {
        let key = self.server.accept(now, channel, terms);
        self.sessions.extend(key);
        self.open.extend(key);
    }

    fn obey(&mut self, now: Time, step: Step<'_>) -> Option<()> {
        let key = step.pick(&self.sessions);
        match step.verb {
            b'A' => self.admit(now, step.pick(&self.asking)?, Accept::default()),
            b'I' => self.admit(
                now,
                step.pick(&self.asking)?,
                Accept::default().session_id(&step.text()),
            ),
            b'N' => self
                .server
                .reject(step.pick(&self.asking)?, Refusal::forbidden(step.text())),
            b'E' => self.server.send(key?, step.text()).ok()?,
            b'B' => self.server.send(key?, step.bytes()).ok()?,
            b'V' => self
                .server
                .send(key?, Parcel::from(step.text()).volatile(true))
                .ok()?,
            b'C' => self.server.close(now, key?),
            b'X' => self
                .server
                .session_mut(key?)?
                .abort(CloseReason::ForcedClose),
            b'S' => self.server.shutdown(now, step.duration()),
            _ => {}
        }
        Some(())
    }
}

impl Subject for Application {
    forward_to_server!();

    fn event(&mut self, now: Time) -> Option<()> {
        match self.server.poll_event()? {
            ServerEvent::Admission { channel, .. } if self.admits_at_once => {
                self.admit(now, channel, Accept::default())
            }
            ServerEvent::Admission { channel, .. } => self.asking.push(channel),
            ServerEvent::Session(key, SessionEvent::Closed(_)) => assert!(self.open.remove(&key)),
            ServerEvent::Session(key, _) => assert!(self.open.contains(&key)),
            _ => {}
        }
        Some(())
    }

    fn command(&mut self, now: Time, step: Step<'_>) {
        self.obey(now, step);
    }

    fn check_empty(&mut self) {
        assert!(self.open.is_empty() && self.server.is_idle());
    }
}
