// The official client drops from one node, and recovers on another.
import assert from "node:assert/strict";
import { test } from "node:test";
import { call, connect, connected } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { acquainted, BINARY, command, listener, reachable, startNode, startRedis, startRust } from "./support.js";

const RECOVERY = ["--recovery", 60_000];

/** Ends the client's side of its connection. Unless `told`, the server sees nothing. */
function drop(t, socket, told) {
  const { ws } = socket.io.engine.transport;
  t.after(() => ws.terminate());
  if (!told) ws.close = () => {};
  socket.io.engine.close();
  return until(() => !socket.connected);
}

function comeBack(socket, node) {
  socket.io.uri = node.url;
  return connected(socket.connect());
}

async function move(t, { from, to, told = true, stored = () => true }) {
  const [sender, mover] = [await connect(t, from.url), await listener(t, from.url, "a")];
  const { id } = mover;
  await call(mover, "set-data", { BINARY });
  await reachable(sender, mover, "a");
  await drop(t, mover, told);
  await until(() => stored(mover._pid));
  const witness = await listener(t, from.url, "a");
  await call(sender, "broadcast", { to: "b" }, 0);
  await call(sender, "broadcast", { to: id }, 1);
  await call(sender, "broadcast", { to: "a" }, 2, BINARY);
  await until(() => witness.news.length);

  await comeBack(mover, to);
  assert.deepEqual([mover.recovered, mover.id], [true, id]);
  const { rooms, data, recovered } = await call(mover, "whoami");
  assert.deepEqual({ rooms, data, recovered }, { rooms: ["a"], data: { BINARY }, recovered: true });
  await call(sender, "broadcast", { to: "a" }, 3);
  await until(() => mover.news.some(([number]) => number === 3));
  assert.deepEqual(mover.news.map((args) => args.slice(0, -1)), [[1], [2, BINARY], [3]]);
}

test("recovery in memory", async (t) => {
  const server = await startTestbed(t, RECOVERY);
  await t.test("after a close", (t) => move(t, { from: server, to: server }));
  await t.test("while the old connection is half-open", (t) => move(t, { from: server, to: server, told: false }));

  await t.test("middleware runs again", async (t) => {
    const socket = await connect(t, `${server.url}/private`, { auth: { token: "secret" } });
    await drop(t, socket, true);
    socket.auth = { token: "revoked" };
    await assert.rejects(connected(socket.connect()), /not authorized/);
  });

  await t.test("a public id recovers nothing", async (t) => {
    const { id } = await connect(t, server.url);
    assert.notEqual((await connect(t, server.url, { auth: { pid: id } })).id, id);
  });
});

test("recovery on streams", async (t) => {
  const redis = await startRedis(t);
  const [rust, second, node] = await Promise.all([startRust, startRust, startNode].map((start) => start(t, redis, "streams", ...RECOVERY)));
  await acquainted(t, rust, second, node);
  const stored = (pid) => command(redis, "EXISTS", `sio:session:${pid}`);
  await t.test("from Rust to Node.js", (t) => move(t, { from: rust, to: node, stored }));
  await t.test("from Node.js to Rust", (t) => move(t, { from: node, to: rust, stored }));
  await t.test("from Rust to Rust, while half-open", (t) => move(t, { from: rust, to: second, told: false }));

  await t.test("not past a trimmed stream", async (t) => {
    const [sender, mover] = [await connect(t, rust.url), await listener(t, rust.url, "a")];
    await drop(t, mover, true);
    await until(() => stored(mover._pid));
    const witness = await listener(t, second.url, "a");
    for (const number of [1, 2]) await call(sender, "broadcast", { to: "a" }, number);
    await until(() => witness.news.length === 2);
    await command(redis, "XTRIM", "socket.io", "MAXLEN", 1);
    assert.equal((await comeBack(mover, second)).recovered, false);
  });

  await t.test("from a node that shuts down", async (t) => {
    const mover = await listener(t, rust.url, "a");
    assert.equal(await rust.stop("SIGTERM"), 0);
    await until(() => !mover.connected);
    await call(await connect(t, node.url), "broadcast", { to: "a" }, 1);
    assert.equal((await comeBack(mover, second)).recovered, true);
    await until(() => mover.news.length);
  });
});

test("a stream's name and a session prefix mean what Node's streamName and sessionKeyPrefix do", async (t) => {
  const [redis, flags] = [await startRedis(t), [...RECOVERY, "--stream-name", "log", "--session-prefix", "away:"]];
  const [rust, node] = await Promise.all([startRust, startNode].map((start) => start(t, redis, "streams", ...flags)));
  await acquainted(t, rust, node);
  const stored = (pid) => command(redis, "EXISTS", `away:${pid}`);
  await t.test("from Rust to Node.js", (t) => move(t, { from: rust, to: node, stored }));
  await t.test("from Node.js to Rust", (t) => move(t, { from: node, to: rust, stored }));
  assert.deepEqual((await command(redis, "KEYS", "*")).filter((key) => !key.startsWith("away:")), ["log"]);
});

test("a session that is to be kept for ever is stored, and recovered", async (t) => {
  const redis = await startRedis(t);
  const [from, to] = await Promise.all([0, 1].map(() => startRust(t, redis, "streams", "--recovery", "max")));
  await acquainted(t, from, to);
  await move(t, { from, to, stored: (pid) => (assert.equal(from.stderr, ""), command(redis, "EXISTS", `sio:session:${pid}`)) });
});
