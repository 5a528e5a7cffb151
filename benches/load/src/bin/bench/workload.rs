//! What is measured, and on what.

use load_benches::script::Event;
use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Subject {
    Ours,
    /// The build of the testbed that `--baseline` names.
    Baseline,
    Socketioxide,
    RustSocketio,
    Node,
    Bun,
    Bare,
    Floor,
}

impl Subject {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Ours => "Ours",
            Self::Baseline => "Baseline",
            Self::Socketioxide => "socketioxide",
            Self::RustSocketio => "rust_socketio",
            Self::Node => "Node.js",
            Self::Bun => "Bun",
            Self::Bare => "Bare",
            Self::Floor => "Floor",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Echo {
        in_flight: usize,
        text_bytes: usize,
    },
    Broadcast {
        members: usize,
        ticks: usize,
    },
    /// One large tick, from a server that compresses for the members that offer to.
    LargeBroadcast {
        is_compressed: bool,
    },
    /// A list of records, acked after it is decoded into structs, or else untouched.
    Records {
        is_typed: bool,
        is_msgpack: bool,
    },
    Polling,
    Idle,
    IdlePolling,
    Connect,
    Flood,
    /// The subject is a client of our testbed, and knows the workload by its name.
    Client,
}

/// Workloads that are reported, and can be chosen, together.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Group {
    Main,
    Records,
    Threads,
    Members,
    Deflate,
    Connect,
    Flood,
    Clients,
}

impl Group {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Main => "main",
            Self::Records => "records",
            Self::Threads => "threads",
            Self::Members => "members",
            Self::Deflate => "deflate",
            Self::Connect => "connect",
            Self::Flood => "flood",
            Self::Clients => "clients",
        }
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Main => "One thread, pinned to one core",
            Self::Records => "An acked list of 60 records: 50 connections, one in flight each",
            Self::Threads => "The default multi-thread runtime, sharing all cores with the load",
            Self::Members => "Cost by the size of the room",
            Self::Deflate => "A broadcast of 4.6 kB to 300 members",
            Self::Connect => "Connections",
            Self::Flood => "Ordinary clients beside a flooding one",
            Self::Clients => "Clients, each on one WebSocket to our testbed",
        }
    }

    /// What ours is set against.
    pub(crate) fn rival(self) -> Subject {
        match self {
            Self::Clients => Subject::RustSocketio,
            _ => Subject::Socketioxide,
        }
    }
}

#[derive(Serialize)]
pub(crate) struct Workload {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) group: Group,
    #[serde(skip)]
    pub(crate) shape: Shape,
}

pub(crate) const CLIENTS: usize = 50;
pub(crate) const IDLE_CLIENTS: usize = 10_000;
pub(crate) const TEXT_BYTES: usize = 64;
pub(crate) const LARGE_BROADCAST_MEMBERS: usize = 300;
pub(crate) const LARGE_BROADCAST_BYTES: usize = 4600;

const fn echo(in_flight: usize, text_bytes: usize) -> Shape {
    Shape::Echo {
        in_flight,
        text_bytes,
    }
}

const fn broadcast(members: usize, ticks: usize) -> Shape {
    Shape::Broadcast { members, ticks }
}

const fn records(is_typed: bool, is_msgpack: bool) -> Shape {
    Shape::Records {
        is_typed,
        is_msgpack,
    }
}

const fn row(group: Group, name: &'static str, title: &'static str, shape: Shape) -> Workload {
    Workload {
        name,
        title,
        group,
        shape,
    }
}

#[rustfmt::skip]
pub(crate) static WORKLOADS: &[Workload] = &[
    row(Group::Main, "ack", "Ack: 50 connections, one in flight each", echo(1, TEXT_BYTES)),
    row(Group::Main, "pipelined", "Pipelined: 32 in flight each", echo(32, TEXT_BYTES)),
    row(Group::Main, "large", "Large: 16 KiB of text, one in flight", echo(1, 16 << 10)),
    row(Group::Main, "fan-out", "Fan-out: one tick to 1,000 members", broadcast(1000, 1)),
    row(Group::Main, "burst", "Burst: 16 ticks at once to 1,000", broadcast(1000, 16)),
    row(Group::Main, "polling", "Polling: 50 clients, POST then GET", Shape::Polling),
    row(Group::Main, "idle", "Idle: memory a connection, at 10,000", Shape::Idle),
    row(Group::Main, "idle-polling", "Idle polling: memory a held poll, at 10,000", Shape::IdlePolling),
    row(Group::Records, "typed-json", "As structs, JSON", records(true, false)),
    row(Group::Records, "typed-msgpack", "As structs, MessagePack", records(true, true)),
    row(Group::Records, "untouched-json", "Untouched, JSON", records(false, false)),
    row(Group::Records, "untouched-msgpack", "Untouched, MessagePack", records(false, true)),
    row(Group::Threads, "threads-ack", "Ack", echo(1, TEXT_BYTES)),
    row(Group::Threads, "threads-pipelined", "Pipelined", echo(32, TEXT_BYTES)),
    row(Group::Threads, "threads-fan-out", "Fan-out", broadcast(1000, 1)),
    row(Group::Threads, "threads-burst", "Burst", broadcast(1000, 16)),
    row(Group::Members, "members-100", "One tick to 100", broadcast(100, 1)),
    row(Group::Members, "members-1000", "One tick to 1,000", broadcast(1000, 1)),
    row(Group::Members, "members-10000", "One tick to 10,000", broadcast(10_000, 1)),
    row(Group::Deflate, "deflate-off", "Plain", Shape::LargeBroadcast { is_compressed: false }),
    row(Group::Deflate, "deflate-on", "Compressed", Shape::LargeBroadcast { is_compressed: true }),
    row(Group::Connect, "connect", "Open a WebSocket, join `/`, reset; 50 at a time", Shape::Connect),
    row(Group::Flood, "flood", "Ack, while one more client sends without pause", Shape::Flood),
    row(Group::Clients, "client-ack", "Ack: one in flight", Shape::Client),
    row(Group::Clients, "client-events", "Events: 32 sent, and 32 back", Shape::Client),
];

impl Workload {
    pub(crate) fn runs_on(&self, subject: Subject) -> bool {
        match subject {
            Subject::Ours => true,
            Subject::Baseline => self.group != Group::Clients,
            _ if self.group == Group::Deflate => false,
            Subject::Socketioxide | Subject::RustSocketio => subject == self.group.rival(),
            Subject::Node => !matches!(self.group, Group::Threads | Group::Members),
            Subject::Bun => matches!(self.group, Group::Main | Group::Records),
            Subject::Bare => {
                self.group == Group::Main
                    && matches!(self.shape, Shape::Echo { .. } | Shape::Polling)
            }
            Subject::Floor => {
                self.group != Group::Threads
                    && matches!(
                        self.shape,
                        Shape::Echo { .. } | Shape::Broadcast { .. } | Shape::Idle | Shape::Connect
                    )
            }
        }
    }

    /// The event, and the bytes of text in its note.
    pub(crate) fn message(&self) -> (Event, usize) {
        match self.shape {
            Shape::Echo { text_bytes, .. } => (Event::Echo, text_bytes),
            Shape::Broadcast { .. } => (Event::Tick, TEXT_BYTES),
            _ => (Event::Echo, TEXT_BYTES),
        }
    }

    /// The server's flag for what this needs beyond the defaults.
    pub(crate) fn server_flag(&self) -> Option<&'static str> {
        match self.shape {
            Shape::LargeBroadcast { .. } => Some("--deflate"),
            Shape::Records { is_msgpack, .. } if is_msgpack => Some("--msgpack"),
            _ => None,
        }
    }

    pub(crate) fn unit(&self) -> &'static str {
        if matches!(self.shape, Shape::Idle | Shape::IdlePolling) {
            "KiB"
        } else {
            "µs"
        }
    }
}
