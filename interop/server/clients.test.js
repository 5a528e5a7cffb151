// The same exchange with each generation of the official client, on each transport and codec.
import assert from "node:assert/strict";
import { Agent } from "node:http";
import { after, describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { io as io4 } from "socket.io-client";
import io2 from "socket.io-client-v2";
import io3 from "socket.io-client-v3";
import msgpack from "socket.io-msgpack-parser";
import { call, connected, disconnection } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next, record, until, within } from "../support/wait.js";

const plain = await startTestbed({ after });
const legacy = await startTestbed({ after }, ["--allow-eio3"]);
const packed = await startTestbed({ after }, ["--msgpack"]);
const deflating = await startTestbed({ after }, ["--deflate", "--threads", 1]);

const CLIENTS = [
  { name: "2.5", io: io2, server: legacy },
  { name: "3.1", io: io3, server: plain },
  { name: "4.8", io: io4, server: plain },
  { name: "4.8 on a server that allows 2.x", io: io4, server: legacy },
  { name: "4.8 with MessagePack", io: io4, server: packed, options: { parser: msgpack } },
  { name: "4.8 with deflate, on one thread", io: io4, server: deflating },
];

const TEXTS = ["", "plain", "é€😀", 'quote " slash \\ line\n', "\x1e", "12:34", "x😀".repeat(20_000)];
// Each could be mistaken for a packet's type by a framing that guesses from content.
const BUFFERS = [[], [4, 1], [0x34, 0x32], [0xe0, 0, 0], [0, 255]].map((bytes) => Buffer.from(bytes));
const NESTED = { files: BUFFERS, deep: [{ large: Buffer.alloc(50_000, "abc") }], name: "é" };
const COUNT = 2000;

function dial(t, { io, server, options }, namespace, more) {
  const socket = io(server.url + namespace, { forceNew: true, reconnection: false, ...options, ...more });
  t.after(() => socket.disconnect());
  return socket;
}

/** Every tenth message has an attachment, so that attachments are kept in order too. */
const numbered = (n) => (n % 10 === 0 ? [n, Buffer.from(String(n))] : [n]);

function emitNumbered(socket, from, to) {
  for (let n = from; n < to; n++) socket.emit("message", ...numbered(n));
}

async function assertAllEchoedInOrder(socket, echoes) {
  // The ack follows every echo, doubles included.
  await call(socket, "message-with-ack");
  assert.deepEqual(echoes, Array.from({ length: COUNT }, (_, n) => numbered(n)));
}

async function assertEchoes(socket, ...args) {
  socket.emit("message", ...args);
  assert.deepEqual(await next(socket, "message-back"), args);
  const acked = new Promise((resolve) => socket.emit("message-with-ack", ...args, (...values) => resolve(values)));
  assert.deepEqual(await within(acked, "the ack"), args);
}

async function assertExchanges(socket) {
  for (const text of TEXTS) await assertEchoes(socket, text);
  await assertEchoes(socket);
  await assertEchoes(socket, 1, -2.5, true, null, [1, 2], { a: { b: [] } });
  await assertEchoes(socket, "files", NESTED, Buffer.from("last"));
  socket.on("question", (value, ack) => ack({ got: value }));
  assert.deepEqual(await call(socket, "ask", 20_000, "text"), { value: { got: "text" } });
  assert.deepEqual(await call(socket, "ask", 20_000, NESTED), { value: { got: NESTED } });
}

/** Holds back the upgrade request until `release` is called, so that a test decides when it happens. */
class HoldingAgent extends Agent {
  #released = new Promise((resolve) => (this.release = resolve));

  addRequest(request, options) {
    if (request.getHeader("upgrade")) this.#released.then(() => super.addRequest(request, options));
    else super.addRequest(request, options);
  }
}

for (const client of CLIENTS) {
  describe(`socket.io-client ${client.name}`, () => {
    for (const transport of ["polling", "websocket"]) {
      const open = (t, namespace = "/", more) => connected(dial(t, client, namespace, { transports: [transport], ...more }));

      test(`exchanges text, nested binary and acks both ways over ${transport}`, async (t) => {
        const socket = await open(t);
        await assertExchanges(socket);
        assert.equal((await call(socket, "whoami")).transport, transport);
      });

      test(`exchanges the same in base64 over ${transport}`, async (t) => {
        await assertExchanges(await open(t, "/", { forceBase64: true }));
      });

      test(`gets ${COUNT} messages back in order over ${transport}`, async (t) => {
        const socket = await open(t);
        const echoes = record(socket, "message-back");
        emitNumbered(socket, 0, COUNT);
        await assertAllEchoedInOrder(socket, echoes);
      });

      test(`joins another namespace and is kicked from it over ${transport}`, async (t) => {
        const socket = await open(t, "/custom");
        const { id, namespace } = await call(socket, "whoami");
        assert.equal(namespace, "/custom");
        socket.emit("room-kick", id, false);
        assert.equal(await disconnection(socket), "io server disconnect");
      });
    }

    test(`loses and reorders none of ${COUNT} messages across an upgrade`, async (t) => {
      const agent = new HoldingAgent();
      const socket = await connected(dial(t, client, "/", { transports: ["polling", "websocket"], agent }));
      const echoes = record(socket, "message-back");
      emitNumbered(socket, 0, 500);
      assert.equal((await call(socket, "whoami")).transport, "polling");

      agent.release();
      for (let n = 500; n < 1500; n += 20) {
        emitNumbered(socket, n, n + 20);
        await sleep(1);
      }
      await until(() => socket.io.engine.transport.name === "websocket");
      emitNumbered(socket, 1500, COUNT);

      await assertAllEchoedInOrder(socket, echoes);
      assert.equal((await call(socket, "whoami")).transport, "websocket");
      await assertExchanges(socket);
    });
  });
}

// A 2.x client is never told its id: see stricter/sessions.test.js.
for (const client of CLIENTS.filter(({ io }) => io !== io2)) {
  test(`socket.io-client ${client.name} is told its socket's id`, async (t) => {
    const socket = await connected(dial(t, client, "/custom"));
    assert.equal((await call(socket, "whoami")).id, socket.id);
  });
}

describe("a 2.x client", () => {
  test("is refused unless the server allows it", async (t) => {
    await assert.rejects(connected(dial(t, { io: io2, server: plain }, "/")), { description: 400 });
  });

  test("has its namespace's query taken as auth", async (t) => {
    const socket = dial(t, CLIENTS[0], "/private", { query: { token: "secret" } });
    assert.deepEqual(await next(socket, "auth"), [{ token: "secret" }]);
  });

  test("hears a middleware's refusal as an error with its data", async (t) => {
    assert.deepEqual(await next(dial(t, CLIENTS[0], "/private"), "error"), [{ retry: false }]);
  });

  test("shares rooms and binary broadcasts with a 4.x client", async (t) => {
    const sockets = await Promise.all([CLIENTS[0], CLIENTS[3]].map((client) => connected(dial(t, client, "/"))));
    for (const socket of sockets) await call(socket, "join", "mixed");
    const heard = sockets.map((socket) => next(socket, "news"));
    sockets[0].emit("broadcast", { to: "mixed" }, NESTED);
    assert.deepEqual(await Promise.all(heard), [[NESTED], [NESTED]]);
  });

  for (const transport of ["polling", "websocket"]) {
    test(`has its pings answered over ${transport}`, async (t) => {
      const server = await startTestbed(t, ["--allow-eio3", "--ping-interval", 20]);
      const socket = await connected(dial(t, { io: io2, server }, "/", { transports: [transport] }));
      const pongs = record(socket, "pong");
      await until(() => pongs.length >= 3);
      assert.ok(socket.connected);
    });
  }
});

test("MessagePack carries auth, refusals and typed arguments", async (t) => {
  const client = CLIENTS[4];
  await assert.rejects(connected(dial(t, client, "/private")), { message: "not authorized", data: { retry: false } });
  const socket = dial(t, client, "/private", { auth: { token: "secret" } });
  assert.deepEqual(await next(socket, "auth"), [{ token: "secret" }]);
  const note = { id: 2 ** 40, user: "ada", text: "é😀" };
  assert.deepEqual(await call(socket, "echo", note), note);
});
