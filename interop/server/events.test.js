// The testbed's events that concern one socket.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { call, connect } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next } from "../support/wait.js";
import { enter, RawWebSocket } from "../support/wire.js";

const { url, port } = await startTestbed({ after });

test("one array stays one argument, and several stay several", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  await enter(peer);
  for (const args of ["[1,2]", "1,2", "[]", "null"]) {
    peer.send(`42["message",${args}]`);
    assert.equal(await peer.read(), `42["message-back",${args}]`);
    peer.send(`427["message-with-ack",${args}]`);
    assert.equal(await peer.read(), `437[${args}]`);
  }
});

test("half an emoji is forwarded as it came", async (t) => {
  assert.equal(await call(await connect(t, url), "message-with-ack", "\ud83d"), "\ud83d");
});

test("events with no handler and acks that nobody awaits are ignored", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  await enter(peer);
  for (const packet of ['42["unheard"]', '421["unheard"]', "42[5]", "4399[]", '422["message-with-ack"]']) peer.send(packet);
  assert.equal(await peer.read(), "432[]");
});

test("echo acks the note it decoded", async (t) => {
  const note = { id: Number.MAX_SAFE_INTEGER, user: "ada", text: 'é😀 "quoted"\n' };
  assert.deepEqual(await call(await connect(t, url), "echo", note), note);
});

test("whoami describes the socket and its handshake", async (t) => {
  const socket = await connect(t, url, { query: { colour: "red & é" }, extraHeaders: { "X-Trace": "abc" } });
  const { query, headers, ...rest } = await call(socket, "whoami");
  assert.deepEqual(rest, { id: socket.id, namespace: "/", rooms: [], data: {}, recovered: false, transport: "websocket" });
  assert.deepEqual(query, { colour: "red & é", EIO: "4", transport: "websocket" });
  assert.equal(headers["x-trace"], "abc");
  assert.equal(headers.host, `127.0.0.1:${port}`);
});

test("set-data replaces the socket's data", async (t) => {
  const socket = await connect(t, url);
  for (const data of [{ name: "ada", tags: [1, null] }, { other: true }, "text"]) {
    await call(socket, "set-data", data);
    assert.deepEqual((await call(socket, "whoami")).data, data);
  }
});

test("events with no result are acked with null", async (t) => {
  const socket = await connect(t, url);
  const events = [
    ["join", "a"], ["leave", "a"], ["set-data", 1], ["broadcast", { to: "a" }],
    ["room-join", "a", "b"], ["room-leave", "a", "b"], ["room-kick", "a", false],
  ];
  for (const [event, ...args] of events) assert.equal(await call(socket, event, ...args), null, event);
});

test("events take effect in order when no ack is asked for", async (t) => {
  const socket = await connect(t, url);
  socket.emit("join", "a").emit("join", "b").emit("leave", "a").emit("set-data", 1).emit("set-data", 2);
  const { rooms, data } = await call(socket, "whoami");
  assert.deepEqual({ rooms, data }, { rooms: ["b"], data: 2 });
});

test("ask passes on every argument, and gives the answer's first", async (t) => {
  const socket = await connect(t, url);
  const answer = call(socket, "ask", 20_000, "a", [1, 2]);
  const [first, second, ack] = await next(socket, "question");
  assert.deepEqual([first, second], ["a", [1, 2]]);
  ack("first", "second");
  assert.deepEqual(await answer, { value: "first" });
});

test("ask times out, and a late answer does no harm", async (t) => {
  const socket = await connect(t, url);
  const question = next(socket, "question");
  assert.deepEqual(await call(socket, "ask", 50), { error: "timeout" });
  const [ack] = await question;
  ack("late");
  assert.equal(await call(socket, "message-with-ack", "alive"), "alive");
});

test("census finds no other node outside a cluster", async (t) => {
  assert.deepEqual(await call(await connect(t, url), "census"), []);
});
