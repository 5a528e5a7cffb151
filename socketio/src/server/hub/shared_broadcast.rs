//! Broadcasts to a few sockets that only read the hub, so that several threads can make them at
//! once.

use std::ops::DerefMut;

use engineio::server::Session;
use smallvec::SmallVec;
use socketio_adapter_memory::Target;
use socketio_parser::{Event, Namespace};

use super::delivery::EncodedEvent;
use super::directory::Member;
use super::recovery::Reach;
use super::{Connections, Hub, HubEvent};
use crate::error::EmitError;
use crate::flags::Flags;
use crate::wire;

/// The most members that the rooms of a target may have. Each receiver waits until all have been
/// locked, so a larger broadcast is left to `Hub::broadcast`, which locks one at a time.
const MAX_MEMBERS: usize = 64;

type Few<T> = SmallVec<[T; 16]>;

impl<C: Connections> Hub<C> {
    /// Like [`broadcast`](Self::broadcast), for a threaded driver that has only a shared hold on
    /// the hub. `lock` gives a connection's session, and keeps others from it until dropped.
    ///
    /// Every receiver is locked before any is released, always in one order. So broadcasts that
    /// are made at once cannot deadlock, and still have one order that every receiver sees.
    ///
    /// Gives a [`HubEvent::Undelivered`] for each receiver that could not take the event. `None`
    /// means that nothing was done, and `broadcast` is needed: the target is not a few small
    /// rooms, or the event must be logged for recovery, sent to other nodes or reported as
    /// outgoing.
    pub fn try_broadcast_shared<'a, Guard: DerefMut<Target = Session>>(
        &'a self,
        namespace: &Namespace,
        target: &Target,
        event: &Event,
        flags: Flags,
        mut lock: impl FnMut(&'a C::Key) -> Guard,
    ) -> Option<Result<Vec<HubEvent>, EmitError>> {
        if self.recorder.is_some() || self.reach(namespace, target, flags) == Reach::AllNodes {
            return None;
        }
        let receivers = self.few_receivers(namespace, target)?;
        let mut encoded =
            match EncodedEvent::new(&self.config, namespace, event.clone(), flags, None) {
                Ok(encoded) => encoded,
                Err(error) => return Some(Err(error.into())),
            };
        let (mut locked, mut undelivered) = (Few::new(), Vec::new());
        for member in receivers {
            let mut session = lock(&member.connection);
            let parcel = encoded.parcel(&self.config, wire::revision(session.revision()));
            let send = || Ok(session.send(parcel?)?);
            if let Err(error) = send() {
                undelivered.extend(encoded.undelivered(member.key, error));
            }
            locked.push(session);
        }
        Some(Ok(undelivered))
    }

    /// The connected sockets that `target` selects, in the order of their connections, which is
    /// the same in every namespace. `None` if there may be many, or if one is watched.
    fn few_receivers(
        &self,
        namespace: &Namespace,
        target: &Target,
    ) -> Option<Few<&Member<C::Key>>> {
        let index = (self.directory.members(namespace)).filter(|_| !target.rooms().is_empty())?;
        let mut found = Few::new();
        for (rooms, is_wanted) in [(target.excepted(), false), (target.rooms(), true)] {
            for room in rooms {
                let members = index.members_of(room.as_str());
                if found.len() + members.len() > MAX_MEMBERS {
                    return None;
                }
                found.extend(members.map(|member| (member, is_wanted)));
            }
        }
        // A socket can be in several of the rooms. An entry from `except` sorts first, so `dedup`
        // keeps that one, and the socket is left out.
        found.sort_unstable_by_key(|(member, is_wanted)| (member.key, *is_wanted));
        found.dedup_by_key(|(member, _)| member.key);
        let mut receivers = Few::new();
        for &(member, is_wanted) in &found {
            if member.is_watched {
                return None;
            } else if is_wanted && member.life.is_connected() {
                receivers.push(member);
            }
        }
        Some(receivers)
    }
}
