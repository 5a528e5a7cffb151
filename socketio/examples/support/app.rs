//! The application that both servers run. It knows nothing of their I/O.

use std::error::Error;

use socketio::engineio::Time;
use socketio::engineio::server::Accept;
use socketio::server::{Server, ServerEvent, Target};
use socketio::{Event, Flags, Namespace};

/// Lets everyone in, acks `echo`, passes `say` on to all as `line`, and hangs up on `bye`.
pub(crate) fn react(server: &mut Server, now: Time, event: ServerEvent) {
    if let Err(error) = try_react(server, now, event) {
        eprintln!("{error}");
    }
}

fn try_react(server: &mut Server, now: Time, event: ServerEvent) -> Result<(), Box<dyn Error>> {
    match event {
        ServerEvent::Admission { channel, .. } => server.accept(now, channel, Accept::default()),
        ServerEvent::Connect { socket, .. } => drop(server.hub_mut().accept(socket)),
        ServerEvent::Event {
            socket, event, ack, ..
        } => match (&*event.name(), ack) {
            ("echo", Some(ack)) => server.hub_mut().ack(socket, ack, event.args().clone())?,
            ("say", _) => {
                let (line, all) = (Event::new("line", event.args().clone())?, Target::default());
                let hub = server.hub_mut();
                hub.broadcast(now, &Namespace::ROOT, &all, line, Flags::default())?;
            }
            ("bye", _) => server.hub_mut().close(now, socket),
            _ => {}
        },
        ServerEvent::Disconnect { reason, .. } => println!("left: {reason}"),
        _ => {}
    }
    Ok(())
}
