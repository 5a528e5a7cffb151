// Peers that are odd or slow but not wrong, which Node.js drops or lets grow without bound.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import io2 from "socket.io-client-v2";
import { call, connect, connected, member, watchDepartures } from "../../support/client.js";
import { startTestbed } from "../../support/testbed.js";
import { record, until } from "../../support/wait.js";
import { enter, RawPolling, RawWebSocket, request } from "../../support/wire.js";

const { url } = await startTestbed({ after });
const gone = await watchDepartures({ after }, url);

test("the path works without its trailing slash", async () => {
  await enter(await RawPolling.open(url, "/socket.io"));
});

test("connecting twice to a namespace makes one socket", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  const id = await enter(peer);
  peer.send("40");
  peer.send('421["whoami"]');
  const ack = await until(() => peer.unread.find((packet) => packet.startsWith("431")));
  assert.equal(JSON.parse(ack.slice(3))[0].id, id);
  assert.ok(!peer.unread.includes('42["auth",{}]'));
});

test("an event that crosses the server's disconnect is dropped, and the namespace can be joined again", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  peer.send(`42["room-kick","${await enter(peer)}",false]`);
  assert.equal(await peer.read(), "41");
  peer.send('42["message","late"]');
  await enter(peer);
});

test("a 2.x client's public id does not give away its session id", async (t) => {
  const server = await startTestbed(t, ["--allow-eio3"]);
  const socket = await connected(io2(server.url, { reconnection: false }));
  t.after(() => socket.disconnect());
  assert.ok(!(await call(socket, "whoami")).id.includes(socket.io.engine.id));
});

test("errors are never cached either", async () => {
  const { status, headers } = await request(`${url}/socket.io/?EIO=4&transport=polling&sid=unknown`);
  assert.deepEqual([status, headers.get("cache-control")], [400, "no-store"]);
});

for (const transport of ["websocket", "polling"]) {
  test(`a client that stops reading ${transport} is closed for it, and its room loses nothing`, async (t) => {
    const stalled = await (transport === "polling" ? RawPolling.open(url) : RawWebSocket.open(t, url));
    const id = await enter(stalled);
    await stalled.send(`421["join","${transport}"]`);
    await stalled.read();
    stalled.ws?.pause();

    const healthy = await member(t, url, transport);
    let received = 0;
    healthy.on("news", (n) => assert.equal(n, received++));
    const bulk = Buffer.alloc(500_000);
    let sent = 0;
    while ((await call(healthy, "sockets", transport)).length === 2) {
      assert.ok(sent * bulk.length < 100e6, "100 MB are queued for one client");
      await call(healthy, "broadcast", { to: transport }, sent++, bulk);
    }
    assert.equal(received, sent);
    assert.equal((await gone(id)).reason, "send queue full");
  });
}

test("SIGTERM delivers what is queued, sends no namespace goodbye, and outwaits no silent peer", async (t) => {
  const server = await startTestbed(t);
  const [between, silent] = [await RawPolling.open(server.url), await RawWebSocket.open(t, server.url)];
  await enter(between);
  await enter(silent);
  silent.ws.pause();
  const sender = await connect(t, server.url);
  await call(sender, "broadcast", {}, "last words");
  const disconnections = record(sender, "disconnect");

  server.child.kill("SIGTERM");
  await until(() => disconnections.length > 0);
  assert.deepEqual([await between.read(), await between.read()], ['42["news","last words"]', "1"]);
  assert.equal(await server.exited(), 0, server.output);
});
