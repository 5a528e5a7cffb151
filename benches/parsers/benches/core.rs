//! The sans-IO server alone, with no socket or runtime: `cargo bench -p parser-benches --bench core`.
//!
//! Each case runs from a frame coming in to the last frame going out, with the testbed's handlers.

use std::hint::black_box;
use std::iter::from_fn;

use criterion::{Criterion, Throughput};
use serde::{Deserialize, Serialize};
use socketio::engineio::server::{Accept, RequestInfo, Transmit};
use socketio::engineio::{ChannelId, Frame, Input, Random, Time, Transport};
use socketio::server::{Config, Server, ServerEvent, Target};
use socketio::{Args, Event, Flags, Namespace};

const NOW: Time = Time::ZERO;
const ROOM: &str = "bench";

#[derive(Serialize, Deserialize)]
struct Note {
    id: u64,
    user: String,
    text: String,
}

fn server_with(members: u64) -> Server {
    let mut server = Server::new(Config::default(), Random::new([7; 32]));
    for channel in (0..members).map(ChannelId) {
        server.handle_link(
            NOW,
            channel,
            Transport::framed("memory"),
            RequestInfo::default(),
        );
        handle_events(&mut server);
        exchange(&mut server, channel, text_frame("40".to_owned())).for_each(drop);
    }
    server
}

fn text_frame(text: String) -> Frame {
    Frame::Text(text.into())
}

fn exchange(
    server: &mut Server,
    channel: ChannelId,
    frame: Frame,
) -> impl Iterator<Item = Transmit> {
    server.handle_input(NOW, channel, Input::Frame(frame));
    handle_events(server);
    // A driver asks before each wait.
    black_box(server.poll_timeout());
    from_fn(|| server.poll_transmit())
}

fn handle_events(server: &mut Server) {
    while let Some(event) = server.poll_event() {
        match event {
            ServerEvent::Admission { channel, .. } => {
                server.accept(NOW, channel, Accept::default())
            }
            ServerEvent::Connect { socket, .. } => {
                server.hub_mut().accept(socket);
                server.hub_mut().join(socket, ROOM);
            }
            ServerEvent::Event {
                socket, event, ack, ..
            } => {
                let note: Note = event.args().first().unwrap();
                let sent = match (&*event.name(), ack) {
                    ("echo", Some(ack)) => {
                        server.hub_mut().ack(socket, ack, Args::new(&note).unwrap())
                    }
                    ("tick", None) => {
                        let (room, tick) = (
                            Target::default().to(ROOM),
                            Event::new("tick", &note).unwrap(),
                        );
                        server.hub_mut().broadcast(
                            NOW,
                            &Namespace::ROOT,
                            &room,
                            tick,
                            Flags::default(),
                        )
                    }
                    other => panic!("unexpected event {other:?}"),
                };
                sent.unwrap();
            }
            _ => {}
        }
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let note = format!(r#"{{"id":1,"user":"user-1","text":"{}"}}"#, "x".repeat(64));
    let tick = format!(r#"42["tick",{note}]"#);
    let mut group = criterion.benchmark_group("core");
    for (name, members, request, reply) in [
        (
            "echo",
            1,
            format!(r#"421["echo",{note}]"#),
            format!("431[{note}]"),
        ),
        ("broadcast-1000", 1000, tick.clone(), tick),
    ] {
        let (mut server, request) = (server_with(members), text_frame(request));
        let reached = exchange(&mut server, ChannelId(0), request.clone()).map(|sent| match sent {
            Transmit::Frame { channel, frame, .. } if frame.as_bytes() == reply.as_bytes() => {
                channel.0
            }
            other => panic!("unexpected {other:?}"),
        });
        let mut reached: Vec<_> = reached.collect();
        reached.sort_unstable();
        assert!(
            reached.into_iter().eq(0..members),
            "{name} must reach each member once"
        );

        group.throughput(Throughput::Elements(members));
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let sent = exchange(&mut server, ChannelId(0), request.clone());
                assert_eq!(sent.map(black_box).count() as u64, members);
            });
        });
    }
}
