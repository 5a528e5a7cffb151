//! What each side is owed. The model knows nothing of transports, offsets or timers: only who was
//! in which room when something was sent.

use std::collections::{BTreeSet, VecDeque};

use socketio::server::{SocketKey, SocketLife, Target};

/// Each event and request has its own, which it carries as its first argument.
pub(super) type Number = u64;

pub(super) const NAMESPACES: [&str; 3] = ["/", "/static", "/dynamic"];
pub(super) const ROOMS: [&str; 3] = ["r0", "r1", "r2"];

/// A set of [`ROOMS`], a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Rooms(pub(super) u8);

impl Rooms {
    pub(super) fn names(self) -> Vec<&'static str> {
        let bits = (0..ROOMS.len()).filter(|bit| self.0 >> bit & 1 == 1);
        bits.map(|bit| ROOMS[bit]).collect()
    }

    pub(super) fn named(names: &[impl AsRef<str>]) -> Self {
        let bit = |name: &str| ROOMS.iter().position(|room| *room == name);
        let bits = names.iter().filter_map(|name| bit(name.as_ref()));
        Self(bits.fold(0, |set, bit| set | 1 << bit))
    }

    pub(super) fn change(&mut self, rooms: Self, join: bool) {
        self.0 = if join {
            self.0 | rooms.0
        } else {
            self.0 & !rooms.0
        };
    }
}

/// Whom an operation is for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Audience {
    pub(super) namespace: usize,
    pub(super) to: Rooms,
    pub(super) except: Rooms,
}

impl Audience {
    pub(super) fn of(namespace: &str, target: &Target) -> Self {
        Self {
            namespace: NAMESPACES.iter().position(|it| *it == namespace).unwrap(),
            to: Rooms::named(target.rooms()),
            except: Rooms::named(target.excepted()),
        }
    }

    pub(super) fn target(self) -> Target {
        Target::default()
            .to(self.to.names())
            .except(self.except.names())
    }

    pub(super) fn includes(self, session: &Session) -> bool {
        let is_in = |rooms: Rooms| rooms.0 & session.rooms.0 != 0;
        self.namespace == session.namespace
            && (self.to.0 == 0 || is_in(self.to))
            && !is_in(self.except)
    }
}

/// How firmly something was promised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Promise {
    /// It may be dropped.
    Volatile,
    /// It is lost only with the connection of this stay.
    During(usize),
    /// The same, unless the asker has stopped waiting for it.
    Ack(usize),
    /// A recovery must bring it.
    Logged,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub(super) number: Number,
    pub(super) promise: Promise,
    /// Items with the same `order` keep their order. All have, unless nodes share a log.
    pub(super) order: usize,
}

/// What is on its way in one direction.
#[derive(Debug, Default)]
pub(super) struct Stream(VecDeque<Item>);

/// Who is reading a [`Stream`].
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) stay: usize,
    pub(super) is_awaited: &'a dyn Fn(Number) -> bool,
}

impl Reader<'_> {
    fn is_owed(self, item: &Item) -> bool {
        match item.promise {
            Promise::Volatile => false,
            Promise::During(stay) => stay == self.stay,
            Promise::Ack(stay) => stay == self.stay && (self.is_awaited)(item.number),
            Promise::Logged => true,
        }
    }
}

impl Stream {
    pub(super) fn push(&mut self, item: Item) {
        self.0.push_back(item);
    }

    pub(super) fn has(&self, number: Number) -> bool {
        self.0.iter().any(|item| item.number == number)
    }

    /// Fails unless `number` is next: not doubled, not misdirected, and behind no gap.
    #[track_caller]
    pub(super) fn take(&mut self, reader: Reader<'_>, number: Number) {
        let Some(at) = self.0.iter().position(|item| item.number == number) else {
            panic!(
                "stay {} got {number}: twice, too late, or not its own",
                reader.stay
            );
        };
        let (order, mut index) = (self.0[at].order, 0..);
        self.0.retain(|item| {
            let is_passed = index.next() <= Some(at) && item.order == order;
            let is_gap = is_passed && item.number != number && reader.is_owed(item);
            assert!(
                !is_gap,
                "stay {} got {number} without {item:?}",
                reader.stay
            );
            !is_passed
        });
    }

    pub(super) fn owed(&self, reader: Reader<'_>) -> Vec<Number> {
        let owed = self.0.iter().filter(|item| reader.is_owed(item));
        owed.map(|item| item.number).collect()
    }
}

/// A broadcast, as each node comes to see it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Broadcast {
    pub(super) number: Number,
    pub(super) author: usize,
    pub(super) audience: Audience,
    pub(super) is_volatile: bool,
    /// Whether a session that is away is owed it.
    pub(super) is_logged: bool,
}

/// A socket id, from its first acceptance through all its recoveries.
#[derive(Debug)]
pub(super) struct Session {
    pub(super) id: String,
    pub(super) namespace: usize,
    pub(super) rooms: Rooms,
    pub(super) node: usize,
    /// The stay in which a server has it connected.
    pub(super) stay: Option<usize>,
    pub(super) to_client: Stream,
    /// Whether events for it are logged.
    pub(super) is_tracked: bool,
    /// Whether it was ended on purpose, or is known to have a gap.
    pub(super) is_over: bool,
    /// Whether its node disconnected it, or took a room from it, while it was away.
    pub(super) is_revoked: bool,
    /// The broadcasts that it has been tested against.
    pub(super) considered: BTreeSet<Number>,
}

/// Whether the application has put a stay out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum PutOut {
    #[default]
    No,
    /// It was found disconnected after others had been put out, perhaps with their connection.
    Perhaps,
    WhileConnected,
    AfterLeaving,
}

/// One request to join a namespace, and what came of it. Its index travels as the auth.
#[derive(Debug, Default)]
pub(super) struct Stay {
    /// `None` for the main namespace that a 2.x client is put in unasked.
    pub(super) socket: Option<usize>,
    pub(super) at_server: Option<(usize, SocketKey)>,
    /// Those that middleware put it in.
    pub(super) early_rooms: Rooms,
    /// Set by its acceptance.
    pub(super) session: Option<usize>,
    pub(super) is_recovered: bool,
    /// How many `sockets_leave`s its node had carried out when it restored the session.
    pub(super) leaves_before: usize,
    pub(super) has_ended: bool,
    /// Kept from its middleware on, as a driver that lets events wait keeps it.
    pub(super) life: Option<SocketLife>,
    pub(super) put_out: PutOut,
    pub(super) to_server: Stream,
    /// What its server had queued for it when it began to shut down.
    pub(super) to_drain: Vec<Number>,
}
