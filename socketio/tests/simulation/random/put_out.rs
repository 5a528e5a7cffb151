//! Events that wait for their handlers: once a socket is put out, none of its events starts.

use socketio::Flags;
use socketio::server::Target;

use super::model::PutOut;
use super::world::{Decision, World};

impl World {
    /// An event has arrived, and its handler is to start now or later.
    pub(super) fn queue_event(&mut self, stay: usize) {
        let is_out = self.stays[stay].put_out > PutOut::Perhaps;
        assert!(!is_out, "stay {stay} is heard after it was put out");
        self.decide(Decision::StartEvent(stay));
    }

    /// Asks the socket's life, as a driver does, and compares the answer with the model's.
    pub(super) fn start_event(&mut self, index: usize) {
        let stay = &self.stays[index];
        let may_start = stay.life.as_ref().unwrap().may_start_event();
        match (stay.put_out, may_start) {
            (PutOut::No, true) if stay.has_ended => {
                self.reach("event started after its socket left")
            }
            (PutOut::No, true) | (PutOut::Perhaps, _) => {}
            (PutOut::WhileConnected, false) => self.reach("event dropped: socket put out"),
            (PutOut::AfterLeaving, false) => {
                self.reach("event dropped: socket put out after it left")
            }
            (put_out, _) => panic!("stay {index} is {put_out:?}, and may start: {may_start}"),
        }
    }

    /// The hub still knows a socket whose disconnect it has just reported.
    pub(super) fn perhaps_put_out_after_leaving(&mut self, stay: usize) {
        if self.stays[stay].put_out != PutOut::No || !self.dice.one_in(6) {
            return;
        }
        let ((node, key), now) = (self.stays[stay].at_server.unwrap(), self.net.now());
        // A recovered socket has the same id, and would be selected too.
        let is_last = self.sessions[self.stays[stay].session.unwrap()]
            .stay
            .is_none();
        let by_id = is_last && self.dice.one_in(2);
        self.trace(format_args!(
            "  stay {stay} is put out after it left, by id: {by_id}"
        ));
        let hub = self.hub(node);
        if by_id {
            let (name, id) = (hub.namespace(key).unwrap().clone(), hub.id(key).unwrap());
            let target = Target::default().to(id);
            hub.disconnect_sockets(now, &name, &target, false, Flags::default().local());
        } else {
            hub.disconnect(key);
            // If its client has recovered on a new connection, the new socket goes too.
            let id = self.sessions[self.stays[stay].session.unwrap()].id.clone();
            self.disconnect_by_id(node, &id);
        }
        self.stays[stay].put_out = PutOut::AfterLeaving;
    }
}
