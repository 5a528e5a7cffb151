//! The random things that applications and the network do.

use std::time::Duration;

use socketio::Flags;
use socketio::testing::Cut;

use super::model::{Audience, Broadcast, Item, Promise, Reader, Rooms};
use super::setup::seconds;
use super::world::{Asker, Question, World, event, is_open, namespace};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Plain,
    Volatile,
    Ask(Option<Duration>),
}

impl Kind {
    fn flags(self) -> Flags {
        match self {
            Self::Volatile => Flags::default().volatile(),
            Self::Ask(Some(timeout)) => Flags::default().timeout(timeout),
            _ => Flags::default(),
        }
    }
}

impl World {
    pub(super) fn act(&mut self) {
        match self.dice.below(if self.is_calm { 80 } else { 100 }) {
            0..16 => self.emit_from_client(),
            16..28 => self.emit_from_server(),
            28..50 => self.broadcast(),
            50..57 => self.change_rooms(),
            57..61 => self.command_many(),
            61..63 => self.expel(),
            63..66 => self.leave(),
            66..73 => self.rejoin(),
            73..79 => self.catch_up(),
            79 => self.shut_down(),
            80..96 => self.disturb_line(),
            96..99 => self.disturb_bus(),
            _ => self.jump(),
        }
    }

    fn kind(&mut self) -> Kind {
        match self.dice.below(10) {
            0 => Kind::Volatile,
            1 => Kind::Ask(None),
            2 => Kind::Ask(Some(self.dice.millis(&[50, 2000]))),
            _ => Kind::Plain,
        }
    }

    fn audience(&mut self) -> Audience {
        Audience {
            namespace: self.dice.pick(&[0, 0, 0, 1, 1, 2]),
            to: Rooms(self.dice.pick(&[0, 0, 0, 1, 2, 3, 6])),
            except: Rooms(self.dice.pick(&[0, 0, 0, 0, 1, 4])),
        }
    }

    /// A stay that a server has connected, with its session.
    fn some_stay(&mut self) -> Option<(usize, usize)> {
        let sessions = self.sessions.iter().enumerate();
        let live: Vec<_> = sessions
            .filter_map(|(at, it)| Some((it.stay?, at)))
            .collect();
        (!live.is_empty()).then(|| self.dice.pick(&live))
    }

    fn some_running_node(&mut self) -> usize {
        let nodes = 0..self.nodes.len();
        let running: Vec<_> = nodes
            .filter(|&node| !self.nodes[node].is_shut_down)
            .collect();
        self.dice.pick(&running)
    }

    fn question(&self, number: u64, timeout: Option<Duration>) -> Question {
        let (deadline, local) = (timeout.map(|timeout| self.net.now() + timeout), Vec::new());
        Question {
            number,
            deadline,
            local,
        }
    }

    fn emit_from_client(&mut self) {
        let (index, kind, number) = (
            self.dice.below(self.sockets.len()),
            self.kind(),
            self.next_number(),
        );
        let (now, key) = (self.net.now(), self.sockets[index].key);
        let client = self.client_of(index);
        let outcome = match kind {
            Kind::Ask(_) => client
                .emit_with_ack(now, key, event(number), kind.flags())
                .map(Some),
            _ => client
                .emit(now, key, event(number), kind.flags())
                .map(|()| None),
        };
        let is_online = client.socket(key).unwrap().is_connected() && client.engine().is_open();
        self.trace(format_args!(
            "socket {index} emits {number}, {kind:?}: {outcome:?}"
        ));
        if let (Ok(Some(request)), Kind::Ask(timeout)) = (&outcome, kind) {
            let timeout = timeout.or(self.sockets[index].retries.then_some(seconds(1)));
            let question = self.question(number, timeout);
            self.questions
                .insert((Asker::Socket(index), *request), question);
        }
        let socket = &mut self.sockets[index];
        match (outcome, socket.stay.filter(|_| is_online), kind) {
            (Err(_), ..) | (_, None, Kind::Volatile) => {}
            (_, None, _) => socket.buffered.push(number),
            (_, Some(stay), Kind::Volatile) => self.owe_server(stay, number, Promise::Volatile),
            (_, Some(stay), _) => self.owe_server(stay, number, Promise::During(stay)),
        }
    }

    fn emit_from_server(&mut self) {
        let Some((stay, session)) = self.some_stay() else {
            return;
        };
        let (kind, number, now) = (self.kind(), self.next_number(), self.net.now());
        let (node, key) = self.stays[stay].at_server.unwrap();
        let hub = self.hub(node);
        let outcome = match kind {
            Kind::Ask(_) => hub
                .emit_with_ack(now, key, event(number), kind.flags())
                .map(Some),
            _ => hub
                .emit(now, key, event(number), kind.flags())
                .map(|()| None),
        };
        self.trace(format_args!(
            "node {node} emits {number} to stay {stay}, {kind:?}: {outcome:?}"
        ));
        let promise = match (outcome, kind) {
            (Err(_), _) => return,
            (Ok(Some(request)), Kind::Ask(timeout)) => {
                let question = self.question(number, timeout.or(Some(seconds(6))));
                self.questions
                    .insert((Asker::Stay(stay), request), question);
                Promise::During(stay)
            }
            (_, Kind::Volatile) => Promise::Volatile,
            _ if self.sessions[session].is_tracked => Promise::Logged,
            _ => Promise::During(stay),
        };
        let order = self.order(node);
        (self.sessions[session].to_client).push(Item {
            number,
            promise,
            order,
        });
    }

    fn broadcast(&mut self) {
        let (node, audience, kind) = (self.some_running_node(), self.audience(), self.kind());
        let (number, now, is_local) = (self.next_number(), self.net.now(), self.dice.one_in(12));
        self.trace(format_args!(
            "node {node} broadcasts {number} to {audience:?}, {kind:?}, local: {is_local}"
        ));
        let flags = if is_local {
            kind.flags().local()
        } else {
            kind.flags()
        };
        let (name, target) = (namespace(audience.namespace), audience.target());
        let has_log = self.config.get_recovery().is_some() && !(is_local && self.has_shared_log());
        let broadcast = Broadcast {
            number,
            author: node,
            audience,
            is_volatile: kind == Kind::Volatile,
            is_logged: kind == Kind::Plain && has_log,
        };
        if let Kind::Ask(timeout) = kind {
            let request =
                self.hub(node)
                    .broadcast_with_ack(now, &name, &target, event(number), flags);
            let mut question = self.question(number, timeout.or(Some(seconds(6))));
            question.local = self.stays_in(node, audience);
            self.questions
                .insert((Asker::Node(node), request.unwrap()), question);
        } else {
            self.hub(node)
                .broadcast(now, &name, &target, event(number), flags)
                .unwrap();
        }
        self.broadcasts.insert(number, broadcast);
        self.spread(node, broadcast);
    }

    fn change_rooms(&mut self) {
        let Some((stay, session)) = self.some_stay() else {
            return;
        };
        let (rooms, join) = (Rooms(1 + self.dice.below(7) as u8), !self.dice.one_in(3));
        self.trace(format_args!(
            "stay {stay} changes {rooms:?}, joining: {join}"
        ));
        let (node, key) = self.stays[stay].at_server.unwrap();
        match join {
            true => self.hub(node).join(key, rooms.names()),
            false => self.hub(node).leave(key, rooms.names()),
        }
        self.sessions[session].rooms.change(rooms, join);
        self.check_rooms(stay);
    }

    fn command_many(&mut self) {
        let (node, audience, now) = (self.some_running_node(), self.audience(), self.net.now());
        let (name, target) = (namespace(audience.namespace), audience.target());
        let (rooms, flags) = (Rooms(1 << self.dice.below(3)), Flags::default());
        let choice = self.dice.pick(&[
            "join",
            "join",
            "leave",
            "leave",
            "fetch",
            "fetch",
            "disconnect",
            "close",
        ]);
        self.trace(format_args!(
            "node {node} has {audience:?} {choice}, {rooms:?}"
        ));
        match choice {
            "join" => self
                .hub(node)
                .sockets_join(&name, &target, rooms.names(), flags),
            "leave" => self
                .hub(node)
                .sockets_leave(&name, &target, rooms.names(), flags),
            "fetch" => {
                let request = self.hub(node).fetch_sockets(now, &name, &target, flags);
                let mut question = self.question(0, Some(self.config.get_cluster_timeout()));
                question.local = self.stays_in(node, audience);
                self.questions
                    .insert((Asker::Node(node), request), question);
                return;
            }
            _ => {
                (self.hub(node)).disconnect_sockets(now, &name, &target, choice == "close", flags);
                self.revoke(node, audience, None);
                return self.note_expelled(node, &self.stays_in(node, audience));
            }
        }
        self.move_all(node, audience, rooms, choice == "join");
    }

    fn expel(&mut self) {
        let Some((stay, _)) = self.some_stay() else {
            return;
        };
        let ((node, key), now) = (self.stays[stay].at_server.unwrap(), self.net.now());
        let closes = self.dice.one_in(2);
        self.trace(format_args!("stay {stay} is put out, closing: {closes}"));
        match closes {
            true => self.hub(node).close(now, key),
            false => self.hub(node).disconnect(key),
        }
        self.note_expelled(node, &[stay]);
    }

    fn leave(&mut self) {
        let (socket, now) = (self.dice.below(self.sockets.len()), self.net.now());
        let (key, returns) = (self.sockets[socket].key, self.dice.one_in(2));
        self.trace(format_args!("socket {socket} leaves, returning: {returns}"));
        self.client_of(socket).disconnect(now, key);
        if returns {
            self.client_of(socket).connect(now, key);
        }
    }

    fn rejoin(&mut self) {
        let (socket, now) = (self.dice.below(self.sockets.len()), self.net.now());
        let key = self.sockets[socket].key;
        self.trace(format_args!("socket {socket} connects"));
        self.client_of(socket).connect(now, key);
    }

    fn catch_up(&mut self) {
        // An application that answers late has seen what happened meanwhile.
        self.run_for(Duration::ZERO);
        if !self.postponed.is_empty() {
            let index = self.dice.below(self.postponed.len());
            let decision = self.postponed.remove(index);
            self.carry_out(decision);
            // The answer may have let a new connection take over a session.
            self.run_for(Duration::ZERO);
        }
    }

    fn shut_down(&mut self) {
        let (node, now) = (self.some_running_node(), self.net.now());
        let is_patient = !self.dice.one_in(4);
        self.trace(format_args!(
            "node {node} shuts down, patiently: {is_patient}"
        ));
        // Events that wait for their offsets are left to the recovery.
        let drains = is_patient && !self.has_shared_log();
        for session in self.sessions.iter().filter(|it| it.node == node && drains) {
            if let Some(stay) = session.stay {
                let is_awaited = &|number| is_open(&self.questions, number);
                self.stays[stay].to_drain = session.to_client.owed(Reader { stay, is_awaited });
            }
        }
        let grace = seconds(if is_patient { 10 } else { 0 });
        self.net.server(self.nodes[node].id).shutdown(now, grace);
        self.nodes[node].is_shut_down = true;
        if !self.has_shared_log() {
            self.add_node();
        } else if self.nodes.iter().all(|node| node.is_shut_down) {
            // A new node starts at the log's end, and the model must know what lies before that.
            self.mend_bus();
            self.run_for(seconds(3));
            self.add_node();
        }
        for peer in 0..self.peers.len() {
            self.reroute(peer);
        }
    }

    fn reroute(&mut self, peer: usize) {
        let node = self.some_running_node();
        self.net.route(self.peers[peer].id, self.nodes[node].id);
    }

    fn disturb_line(&mut self) {
        let peer = self.dice.below(self.peers.len());
        let (id, now) = (self.peers[peer].id, self.net.now());
        self.peers[peer].is_troubled = true;
        if self.dice.one_in(2) {
            self.reroute(peer);
        }
        let choice = self.dice.pick(&[
            "cut", "cut", "cut", "drop", "delay", "stall", "resume", "resume",
        ]);
        let cuts = [
            Cut::Reset,
            Cut::Reset,
            Cut::SeenByClient,
            Cut::SeenByServer,
            Cut::Silent,
            Cut::Links,
            Cut::SilentLinks,
        ];
        let (cut, delay) = (self.dice.pick(&cuts), self.dice.millis(&[10, 100, 1500]));
        self.trace(format_args!(
            "peer {peer}'s line: {choice} ({cut:?}, {delay:?})"
        ));
        match choice {
            "cut" => self.net.cut(id, cut),
            "drop" => self.net.client(id).drop_connection(now),
            "delay" => self.net.set_jitter(id, delay),
            "stall" => self.net.stall(id),
            _ => self.net.resume(id),
        }
    }

    fn disturb_bus(&mut self) {
        let node = self.dice.below(self.nodes.len());
        let (is_down, delay) = (self.dice.one_in(3), self.dice.millis(&[10, 100, 1500]));
        self.trace(format_args!(
            "node {node}'s bus takes {delay:?}, down: {is_down}"
        ));
        self.net.set_bus_delay(self.nodes[node].id, delay);
        self.net.set_bus_down(self.nodes[node].id, is_down);
    }

    fn jump(&mut self) {
        let duration = self.dice.millis(&[3000, 10_000, 1_000_000]);
        self.trace(format_args!("the clock jumps by {duration:?}"));
        self.peers
            .iter_mut()
            .for_each(|peer| peer.is_troubled = true);
        self.net.jump(duration);
    }
}
