// The browser client against each server. The scenarios exchange, parting, retries, recovery and slow are the Tokio
// client's, compiled from the same source.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { startNode, TRANSPORTS } from "../client/peers.js";
import { launchChromium } from "../support/chromium.js";
import { startTestbed } from "../support/testbed.js";
import { next, until } from "../support/wait.js";
import { startCheck, startSite } from "./pages.js";

const browser = await launchChromium({ after });
const site = await startSite({ after });
const start = (t, scenario, { url }, options, more) => startCheck(t, browser, site, { scenario, url, options, ...more });
const passes = async (...args) => (await start(...args)).passes();

const nodeOptions = (options) => ["--options", JSON.stringify({ cors: { origin: "*" }, ...options })];
const SERVERS = {
  "our server": (t, flags = [], port) => startTestbed(t, ["--cors", "*", ...flags], port),
  "Node.js": (t, flags = [], port) => startNode(t, [...nodeOptions(), ...flags], port),
};
const upTo = (count) => Array.from({ length: count }, (_, number) => number);
const logged = (server) => server.lines.filter((line) => /^\d+$/.test(line)).map(Number);

for (const [name, startServer] of Object.entries(SERVERS)) {
  for (const [place, more] of [["a window", {}], ["a worker", { worker: "" }]]) {
    test(`text, binary, acks both ways and order hold against ${name}, in ${place}`, async (t) => {
      const server = await startServer(t);
      for (const transports of TRANSPORTS) await t.test(transports, (t) => passes(t, "exchange", server, transports, more));
    });

    test(`declared events and ack timeouts work against ${name}, in ${place}`, async (t) => {
      await passes(t, "typed", await startServer(t), "polling,websocket", more);
    });
  }

  test(`the exchange holds against ${name} with MessagePack`, async (t) => {
    await passes(t, "exchange", await startServer(t, ["--msgpack"]), "polling,websocket,msgpack");
  });

  for (const transports of TRANSPORTS) {
    test(`the client returns after ${name} restarts, on ${transports}`, async (t) => {
      const server = await startServer(t);
      const check = await start(t, "watch", server, transports);
      await check.reports("connect");
      await server.stop();
      await check.reports("connect_error");
      await startServer(t, [], server.port);
      await check.reports("connect", 2);
      assert.equal(check.lines.filter((line) => line.startsWith("disconnect: transport")).length, 1);
    });
  }
}

for (const transports of TRANSPORTS) {
  test(`a socket recovers its id, its room and its missed events from our server, on ${transports}`, async (t) => {
    await passes(t, "rooms", await SERVERS["our server"](t, ["--recovery", 60_000]), transports);
  });

  test(`a socket recovers its id and its missed events from Node.js, on ${transports}`, async (t) => {
    const { io, url } = await startSite(t, { connectionStateRecovery: {}, cors: { origin: "*" } });
    const [[socket], check] = await Promise.all([next(io, "connection"), start(t, "watch", { url }, transports)]);
    socket.emit("seen");
    await check.reports("seen");
    socket.on("disconnect", () => io.emit("missed"));
    const returned = next(io, "connection");
    socket.conn.close();
    assert.equal((await returned)[0].id, socket.id);
    await check.reports("missed");
    assert.deepEqual(check.lines, ["connect", "seen", "disconnect: transport close", "recovered", "missed"]);
  });

  test(`Node.js handles the events that were emitted just before a disconnect, on ${transports}`, async (t) => {
    const server = await SERVERS["Node.js"](t);
    await passes(t, "parting", server, transports);
    await server.line("client namespace disconnect");
    assert.deepEqual(logged(server), upTo(100));
  });
}

// Not on polling, where Node.js does not notice a connection that is dropped between two polls.
test("a socket recovers from Node.js after it drops its own connection", async (t) => {
  await passes(t, "recovery", await startNode(t, nodeOptions({ connectionStateRecovery: {} })), "websocket");
});

test("the exchange holds against a 2.x server", async (t) => {
  const server = await startNode(t, ["--v2"]);
  for (const transports of TRANSPORTS) await t.test(transports, (t) => passes(t, "exchange", server, `${transports},v2`));
});

test("with retries, every event outlives a kill of the server, in order", async (t) => {
  const first = await SERVERS["Node.js"](t);
  const check = await start(t, "retries", first, "polling,websocket");
  await until(() => logged(first).includes(20));
  await first.stop();
  const second = await SERVERS["Node.js"](t, [], first.port);
  await check.passes();
  await second.stop();
  const seen = [...logged(first), ...logged(second)];
  assert.deepEqual(seen.filter((number, index) => number !== seen[index - 1]), upTo(300));
});

test("Node.js does not time out a client whose application is behind", async (t) => {
  const server = await startNode(t, nodeOptions({ pingInterval: 300, pingTimeout: 3000 }));
  await Promise.all(TRANSPORTS.map((transports) => passes(t, "slow", server, transports)));
});

test("hooks that are not Send give the auth and a header", async (t) => {
  await passes(t, "hooks", await SERVERS["our server"](t), "polling");
});

test("an event that is emitted after a suspend goes out on a new connection", async (t) => {
  const server = await SERVERS["our server"](t);
  for (const transports of TRANSPORTS) await t.test(transports, (t) => passes(t, "suspend", server, transports));
});

test("a WebSocket whose events are not read fails at max_unread, and keeps what it accepted", async (t) => {
  const check = await start(t, "unread", await SERVERS["Node.js"](t), "websocket");
  await check.passes();
  assert.match(check.lines[0], /more than 100000 bytes of events are unread/);
});
