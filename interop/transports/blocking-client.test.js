// The client that runs on `socketio` alone, against the official server.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { Server } from "socket.io";
import { call } from "../support/client.js";
import { example, Process } from "../support/process.js";
import { next, record, until } from "../support/wait.js";

async function start(t, options = {}) {
  const http = createServer().listen(0, "127.0.0.1");
  await once(http, "listening");
  const io = new Server(http, options);
  t.after(() => io.close());
  io.on("connection", (socket) => socket.on("echo", (text, bytes, ack) => ack(text, bytes)));
  const sockets = record(io, "connection");
  const client = new Process(t, example("blocking-client"), [`http://127.0.0.1:${http.address().port}`]);
  return { client, socket: async (index) => (await until(() => sockets[index], "a connection"))[0] };
}

test("acks travel both ways, with binary", async (t) => {
  const { client, socket } = await start(t);
  await client.line(String.raw`echoed: ("hello", b"\x01\x02\x03")`);
  const value = { text: "héllo 🌍", bytes: Buffer.alloc(500_000, 4) };
  assert.deepEqual(await call(await socket(0), "question", value), value);
});

test("it answers the heartbeat", async (t) => {
  const { socket } = await start(t, { pingInterval: 20 });
  const { conn } = await socket(0);
  for (let beat = 0; beat < 3; beat++) await next(conn, "heartbeat");
  assert.equal(conn.readyState, "open");
});

test("it reconnects when the connection closes, and exits when it is sent away", async (t) => {
  const { client, socket } = await start(t);
  (await socket(0)).conn.close();
  await client.line("disconnected: transport close");
  const second = await socket(1);
  second.emit("last");
  second.disconnect();
  assert.equal(await client.exited(), 0);
  assert.deepEqual(client.lines.slice(-2), ["heard: last", "disconnected: io server disconnect"]);
});

test("it says why the server refuses it", async (t) => {
  const { client } = await start(t, { allowRequest: (_, answer) => answer("no ticket", false) });
  await client.line(/^cannot connect: .*rejected.*no ticket/);
});
