// How each way of leaving looks to the server and to the client.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { call, connect, connected, disconnection, member, watchDepartures } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next, record, until } from "../support/wait.js";
import { enter, RawPolling, RawWebSocket } from "../support/wire.js";

const { url } = await startTestbed({ after });
const gone = await watchDepartures({ after }, url);

test("a client that leaves is reported with its rooms, which then forget it", async (t) => {
  const socket = await member(t, url, "b", "a");
  const { id } = socket;
  socket.disconnect();
  assert.deepEqual(await gone(id), { id, reason: "client namespace disconnect", rooms: ["a", "b"] });
  assert.deepEqual(await call(await connect(t, url), "sockets", "a"), []);
});

for (const transport of ["polling", "websocket"]) {
  test(`closing the ${transport} transport is a transport close`, async (t) => {
    const socket = await connect(t, url, { transports: [transport] });
    const { id } = socket;
    socket.io.engine.close();
    assert.equal((await gone(id)).reason, "transport close");
  });

  for (const close of [false, true]) {
    test(`a kick over ${transport} ${close ? "ends" : "spares"} the connection's other namespaces`, async (t) => {
      const main = await connect(t, url, { transports: [transport] });
      const custom = await connected(main.io.socket("/custom"));
      t.after(() => custom.disconnect());
      const { id } = main;
      const reasons = (close ? [main, custom] : [main]).map(disconnection);
      main.emit("room-kick", id, close);
      for (const reason of reasons) assert.equal(await reason, "io server disconnect");
      assert.equal((await gone(id)).reason, "server namespace disconnect");
      if (!close) assert.equal((await call(custom, "whoami")).id, custom.id);
    });
  }

  test(`a client that answers pings over ${transport} stays connected`, async (t) => {
    const server = await startTestbed(t, ["--ping-interval", 20]);
    const socket = await connect(t, server.url, { transports: [transport] });
    const pings = record(socket.io, "ping");
    await until(() => pings.length >= 5);
    assert.equal((await call(socket, "whoami")).id, socket.id);
  });
}

test("a kick with close ends the transport of a client that would keep it", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  peer.send(`42["room-kick","${await enter(peer)}",true]`);
  assert.equal(await peer.read(), "41");
  await peer.closed();
});

test("the close packet never shares a polling body with messages, which clients would handle after it", async () => {
  const peer = await RawPolling.open(url);
  await peer.send(`42["room-kick","${await enter(peer)}",true]`);
  assert.equal((await peer.poll()).body, "41");
  await until(async () => (await peer.read()) === "1");
});

test("a WebSocket cut without a close frame is a transport close", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  const id = await enter(peer);
  peer.ws.terminate();
  assert.equal((await gone(id)).reason, "transport close");
});

test("two polls at once are a transport error", async () => {
  const peer = await RawPolling.open(url);
  const id = await enter(peer);
  const replies = await Promise.all([peer.poll(), peer.poll()]);
  assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 400]);
  assert.equal((await gone(id)).reason, "transport error");
});

test("an unknown Engine.IO packet type is a parse error", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  const id = await enter(peer);
  peer.send("9");
  await peer.closed();
  assert.equal((await gone(id)).reason, "parse error");
});

test("clients that answer no ping time out, on both transports", async (t) => {
  const server = await startTestbed(t, ["--ping-interval", 1000, "--ping-timeout", 2000]);
  const goneThere = await watchDepartures(t, server.url);
  const ids = [await enter(await RawWebSocket.open(t, server.url)), await enter(await RawPolling.open(server.url))];
  for (const id of ids) assert.equal((await goneThere(id)).reason, "ping timeout");
});

test("a connection that joins no namespace is closed after the connect timeout", async (t) => {
  const server = await startTestbed(t, ["--connect-timeout", 1500]);
  const joined = await connect(t, server.url);
  const started = performance.now();
  await (await RawWebSocket.open(t, server.url)).closed();
  assert.ok(performance.now() - started > 1400);
  assert.equal((await call(joined, "whoami")).id, joined.id);
});

test("SIGTERM closes transports, exits with 0, and clients reconnect to the next server", async (t) => {
  const server = await startTestbed(t);
  const options = { reconnection: true, reconnectionDelay: 20, reconnectionDelayMax: 100 };
  const sockets = [await connect(t, server.url, options), await connect(t, server.url, { ...options, transports: ["polling"] })];
  const reasons = Promise.all(sockets.map(disconnection));
  assert.equal(await server.stop("SIGTERM"), 0, server.output);
  const [websocket, polling] = await reasons;
  assert.equal(websocket, "transport close");
  // Between two polls there is no request to put the close packet in.
  assert.match(polling, /^transport (close|error)$/);

  const back = Promise.all(sockets.map((socket) => next(socket, "connect")));
  await startTestbed(t, [], server.port);
  await back;
});
