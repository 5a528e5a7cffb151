//! A transport on `std::net`, with no runtime. It says one line in `chat`, and prints the frames
//! that it receives.

use std::collections::HashMap;
use std::error::Error;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use engineio_parser::{Format, Packet, Revision, StreamDecoder, encode_stream_frame};
use socketio::client::{self, Client, ClientEvent, SocketEvent, Transmit};
use socketio::engineio::{CloseReason, Frame, Input, Random, Time, Transport};
use socketio::{Event, Flags, Payload};

/// What `serve_stream` expects: the client speaks first.
const TCP: Transport = Transport::framed("tcp").with_greeting();

struct Wire {
    stream: TcpStream,
    decoder: StreamDecoder,
    buffer: BytesMut,
}

impl Wire {
    fn dial(address: &str) -> io::Result<Self> {
        Ok(Self {
            stream: TcpStream::connect(address)?,
            decoder: StreamDecoder::new(1_000_000),
            buffer: BytesMut::new(),
        })
    }

    fn send(&mut self, frame: Frame) -> io::Result<()> {
        let mut bytes = BytesMut::new();
        encode_stream_frame(&frame, &mut bytes);
        self.stream.write_all(&bytes)
    }

    fn receive(&mut self) -> io::Result<Option<Frame>> {
        let mut chunk = [0; 4096];
        loop {
            if let Some(frame) = self
                .decoder
                .decode(&mut self.buffer)
                .map_err(io::Error::other)?
            {
                return Ok(Some(frame));
            }
            match self.stream.read(&mut chunk)? {
                0 => return Ok(None),
                length => self.buffer.extend_from_slice(&chunk[..length]),
            }
        }
    }

    fn close(&mut self) -> io::Result<()> {
        self.stream.shutdown(Shutdown::Write)
    }
}

fn print_as_text(frame: Frame) -> Result<(), Box<dyn Error>> {
    let format = Format::new(Revision::V4).binary(false);
    let text = Packet::decode(frame, format.revision)?.encode(format);
    println!("{}", str::from_utf8(text.as_bytes())?);
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).ok_or("usage: transport ADDRESS")?;
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| error.to_string())?;
    let start = Instant::now();
    let now = || Time::new(start.elapsed());
    let config = client::Config::default()
        .engine(|engine| engine.transports([TCP]))
        .reconnection(false);
    let auth = Payload::new(&HashMap::from([("token", "bob:0")]))?;
    let options = client::SocketConfig::default().auth(auth);
    let (mut client, socket) = Client::open(now(), config, options, Random::new(seed));
    client.emit(
        now(),
        socket,
        Event::new("say", ("hi", Bytes::from("GIF89a")))?,
        Flags::default(),
    )?;

    let mut link = None;
    loop {
        while let Some(event) = client.poll_event() {
            if let ClientEvent::Socket(_, SocketEvent::Event { .. }) = event {
                client.close(now());
            }
        }
        match (client.poll_transmit(), &mut link) {
            (Some(Transmit::Open { channel, .. }), _) => {
                link = Some((channel, Wire::dial(&address)?))
            }
            (Some(Transmit::Frame { frame, .. }), Some((_, wire))) => wire.send(frame)?,
            (Some(Transmit::Close { .. }), Some((_, wire))) => return Ok(wire.close()?),
            (None, Some((channel, wire))) => {
                wire.stream.set_read_timeout(
                    client
                        .poll_timeout()
                        .map(|due| (due - now()).max(Duration::from_millis(1))),
                )?;
                let input = match wire.receive() {
                    Ok(Some(frame)) => {
                        print_as_text(frame.clone())?;
                        Input::Frame(frame)
                    }
                    Ok(None) => Input::Closed,
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {
                        client.handle_timeout(now());
                        continue;
                    }
                    Err(error) => Input::Failed(CloseReason::transport_error(error)),
                };
                client.handle_input(now(), *channel, input);
            }
            (other, _) => return Err(format!("unexpected {other:?}").into()),
        }
    }
}
