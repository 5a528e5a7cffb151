//! What is measured, and on what.

use load_benches::script::Event;
use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Subject {
    Ours,
    Socketioxide,
    RustSocketio,
    Node,
    Bare,
    Floor,
}

impl Subject {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Ours => "Ours",
            Self::Socketioxide => "socketioxide",
            Self::RustSocketio => "rust_socketio",
            Self::Node => "Node.js",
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
    Polling,
    Idle,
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
    /// The most that ours may cost, as a share of what socketioxide does.
    pub(crate) target: Option<f64>,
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

const fn main(name: &'static str, title: &'static str, shape: Shape, target: f64) -> Workload {
    Workload {
        target: Some(target),
        ..also(Group::Main, name, title, shape)
    }
}

const fn also(group: Group, name: &'static str, title: &'static str, shape: Shape) -> Workload {
    Workload {
        name,
        title,
        group,
        shape,
        target: None,
    }
}

#[rustfmt::skip]
pub(crate) static WORKLOADS: &[Workload] = &[
    main("ack", "Ack: 50 connections, one in flight each", echo(1, TEXT_BYTES), 0.8),
    main("pipelined", "Pipelined: 32 in flight each", echo(32, TEXT_BYTES), 0.33),
    main("large", "Large: 16 KiB of text, one in flight", echo(1, 16 << 10), 0.55),
    main("fan-out", "Fan-out: one tick to 1,000 members", broadcast(1000, 1), 0.75),
    main("burst", "Burst: 16 ticks at once to 1,000", broadcast(1000, 16), 0.45),
    main("polling", "Polling: 50 clients, POST then GET", Shape::Polling, 0.85),
    main("idle", "Idle: memory a connection, at 10,000", Shape::Idle, 0.2),
    also(Group::Threads, "threads-ack", "Ack", echo(1, TEXT_BYTES)),
    also(Group::Threads, "threads-pipelined", "Pipelined", echo(32, TEXT_BYTES)),
    also(Group::Threads, "threads-fan-out", "Fan-out", broadcast(1000, 1)),
    also(Group::Threads, "threads-burst", "Burst", broadcast(1000, 16)),
    also(Group::Members, "members-100", "One tick to 100", broadcast(100, 1)),
    also(Group::Members, "members-1000", "One tick to 1,000", broadcast(1000, 1)),
    also(Group::Members, "members-10000", "One tick to 10,000", broadcast(10_000, 1)),
    also(Group::Deflate, "deflate-off", "Plain", Shape::LargeBroadcast { is_compressed: false }),
    also(Group::Deflate, "deflate-on", "Compressed", Shape::LargeBroadcast { is_compressed: true }),
    also(Group::Connect, "connect", "Open a WebSocket, join `/`, reset; 50 at a time", Shape::Connect),
    also(Group::Flood, "flood", "Ack, while one more client sends without pause", Shape::Flood),
    also(Group::Clients, "client-ack", "Ack: one in flight", Shape::Client),
    also(Group::Clients, "client-events", "Events: 32 sent, and 32 back", Shape::Client),
];

impl Workload {
    pub(crate) fn runs_on(&self, subject: Subject) -> bool {
        match subject {
            Subject::Ours => true,
            _ if self.group == Group::Deflate => false,
            Subject::Socketioxide | Subject::RustSocketio => subject == self.group.rival(),
            Subject::Node => !matches!(self.group, Group::Threads | Group::Members),
            Subject::Bare => {
                self.group == Group::Main
                    && matches!(self.shape, Shape::Echo { .. } | Shape::Polling)
            }
            Subject::Floor => {
                self.group != Group::Threads
                    && !matches!(self.shape, Shape::Polling | Shape::Flood | Shape::Client)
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

    pub(crate) fn unit(&self) -> &'static str {
        if self.shape == Shape::Idle {
            "KiB"
        } else {
            "µs"
        }
    }
}
