//! What a driver does: takes each machine's writes, and gives them to the other side.

use bytes::Bytes;
use engineio::server::{self, Peer, RequestInfo};
use engineio::{ChannelId, Input};
use http::{Method, StatusCode};

use super::Network;
use crate::client::Transmit;
use crate::testing::line::NetworkWrite;
use crate::testing::node::{ChannelEnd, ClientId, MachineId, NetworkChannel, ServerId};

impl Network {
    /// Returns whether the machine had anything to write.
    pub(super) fn write_out(&mut self, node: MachineId) -> bool {
        let mut wrote = false;
        match node {
            MachineId::Server(id) => {
                self.publish(id);
                while let Some(transmit) = self.servers[id.0].server.poll_transmit() {
                    self.write_for_server(id, transmit);
                    wrote = true;
                }
            }
            MachineId::Client(id) => {
                while let Some(transmit) = self.clients[id.0].client.poll_transmit() {
                    self.write_for_client(id, transmit);
                    wrote = true;
                }
            }
        }
        wrote
    }

    fn write_for_server(&mut self, id: ServerId, transmit: server::Transmit) {
        let (channel, is_last) = (transmit.channel(), transmit.ends_channel());
        let ends = &mut self.servers[id.0].ends;
        let Some(end) = ends.get_mut(&channel) else {
            return;
        };
        end.linked |= !is_last;
        let write = match transmit {
            server::Transmit::Response { response, .. } => {
                NetworkWrite::Response(Box::new(response.into_http()))
            }
            server::Transmit::Frame { frame, .. } => NetworkWrite::ToClient(Input::Frame(frame)),
            server::Transmit::Close { .. } => NetworkWrite::ToClient(Input::Closed),
        };
        self.lines.write(self.now, end, write);
        if is_last {
            ends.remove(&channel);
        }
    }

    fn write_for_client(&mut self, id: ClientId, transmit: Transmit) {
        let (node, at_client) = (&mut self.clients[id.0], transmit.channel());
        // A session sticks to its server, so a new route applies only between sessions.
        if node.client.engine().handshake().is_none() {
            node.server = node.route;
        }
        let mut open = |framed, linked| {
            self.last_channel += 1;
            let channel = NetworkChannel {
                client: id,
                at_client,
                server: node.server,
                at_server: ChannelId(self.last_channel),
                framed,
            };
            node.ends
                .insert(at_client, ChannelEnd::new(channel, linked));
        };
        let write = match transmit {
            Transmit::Request { request, .. } => {
                open(false, false);
                NetworkWrite::Request(request)
            }
            Transmit::Open {
                transport, request, ..
            } if transport.has_greeting() => {
                open(true, true);
                NetworkWrite::Link(transport, request)
            }
            // A WebSocket starts as an HTTP request, and takes no frames until `respond` sees
            // `101`.
            Transmit::Open { request, .. } => {
                open(true, false);
                (node.client).handle_input(self.now, at_client, Input::Blocked);
                NetworkWrite::Request(Box::new(request.map(|()| Bytes::new())))
            }
            Transmit::Frame { frame, .. } => NetworkWrite::ToServer(Input::Frame(frame)),
            Transmit::Cancel { .. } | Transmit::Close { .. } => {
                if let Some(mut end) = node.ends.remove(&at_client) {
                    (self.lines).write(self.now, &mut end, NetworkWrite::ToServer(Input::Closed));
                }
                return;
            }
        };
        if let Some(end) = node.ends.get_mut(&at_client) {
            self.lines.write(self.now, end, write);
        }
    }

    pub(super) fn deliver_next(&mut self) {
        let Some((channel, write)) = self.lines.arrive() else {
            return;
        };
        let (now, at_server) = (self.now, channel.at_server);
        match write {
            NetworkWrite::Request(request) => {
                let (head, body) = request.into_parts();
                let server = self.open_at_server(channel, false);
                server.handle_request(now, at_server, &head, Peer::default());
                if head.method == Method::POST {
                    server.handle_input(now, at_server, Input::Body(body));
                    server.handle_input(now, at_server, Input::BodyEnd);
                }
            }
            NetworkWrite::Link(transport, request) => {
                let info = RequestInfo::new(&request.into_parts().0, Peer::default());
                let server = self.open_at_server(channel, true);
                server.handle_link(now, at_server, transport, info);
            }
            NetworkWrite::ToServer(input) => self.tell_server(channel, input),
            NetworkWrite::Response(response) => self.respond(channel, *response),
            NetworkWrite::ToClient(input) => self.tell_client(channel, input),
        }
    }

    fn open_at_server(
        &mut self,
        channel: NetworkChannel,
        linked: bool,
    ) -> &mut crate::server::Server {
        let ends = &mut self.servers[channel.server.0].ends;
        ends.insert(channel.at_server, ChannelEnd::new(channel, linked));
        self.server(channel.server)
    }

    fn respond(&mut self, channel: NetworkChannel, response: http::Response<Bytes>) {
        let (now, (head, body)) = (self.now, response.into_parts());
        let Some(end) = (self.clients[channel.client.0].ends).get_mut(&channel.at_client) else {
            return;
        };
        let is_switching = head.status == StatusCode::SWITCHING_PROTOCOLS;
        end.linked = is_switching;
        let client = self.client(channel.client);
        client.handle_response(now, channel.at_client, head.status, &head.headers);
        if is_switching {
            return self.tell_client(channel, Input::Unblocked);
        }
        self.tell_client(channel, Input::Body(body));
        self.tell_client(channel, Input::BodyEnd);
        if channel.framed {
            self.tell_client(channel, Input::Closed);
        }
    }

    pub(super) fn tell_server(&mut self, channel: NetworkChannel, input: Input) {
        let now = self.now;
        (self.server(channel.server)).handle_input(now, channel.at_server, input);
    }

    pub(super) fn tell_client(&mut self, channel: NetworkChannel, input: Input) {
        if !channel.framed && matches!(input, Input::BodyEnd | Input::Failed(_)) {
            (self.clients[channel.client.0].ends).remove(&channel.at_client);
        }
        let now = self.now;
        (self.client(channel.client)).handle_input(now, channel.at_client, input);
    }
}
