// A Rust node and a Node.js node on one Redis or PostgreSQL: every operation, in both directions.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Emitter } from "@socket.io/redis-emitter";
import { createClient } from "redis";
import { call, connect, disconnection } from "../support/client.js";
import { record, until } from "../support/wait.js";
import { acquainted, BINARY, BUSES, command, listener, probe, reachable, startBus, startNode, startRust } from "./support.js";
import { startRedisCluster } from "./topologies.js";

const DETAILS = { auth: { token: "t" }, query: { team: "red" }, extraHeaders: { "x-team": "blue" } };

/** `data` is what the fetched socket holds. */
async function operations(t, from, to, data = { BINARY }) {
  const sender = await connect(t, from.url);
  const [member, other] = [await listener(t, to.url, "a"), await listener(t, to.url, "b")];
  await reachable(sender, member, "a");

  await t.test("broadcasts reach rooms, ids and everyone, with binary", async () => {
    await call(sender, "broadcast", { to: "a" }, "é", { deep: [BINARY] }, null, 1.5);
    await until(() => member.news.length);
    await call(sender, "broadcast", { to: member.id }, "id");
    await call(sender, "broadcast", { except: "a" }, "except");
    await call(sender, "broadcast", { to: ["a", "b"] }, "both");
    await until(() => member.news.length === 3 && other.news.length === 2);
    assert.deepEqual(member.news, [["é", { deep: [BINARY] }, null, 1.5], ["id"], ["both"]]);
    assert.deepEqual(other.news, [["except"], ["both"]]);
  });

  await t.test("namespaces are kept apart", async () => {
    const custom = await listener(t, `${to.url}/custom`, "a");
    await reachable(await connect(t, `${from.url}/custom`), custom, "a");
    assert.equal(member.news.length, 3);
  });

  await t.test("acks come back, and a missing one makes the result partial", async () => {
    member.on("question", (ack) => ack({ BINARY }));
    assert.deepEqual(await call(sender, "ask-room", "a", 20_000), { values: [{ BINARY }], complete: true });
    assert.deepEqual(await call(sender, "ask-room", "b", 50), { values: [], complete: false });
  });

  await t.test("sockets are fetched, joined and left", async () => {
    await call(member, "set-data", data);
    const rooms = async () => (await call(member, "whoami")).rooms.join();
    await call(sender, "room-join", "a", "c");
    await until(async () => (await rooms()) === "a,c");
    assert.deepEqual(await call(sender, "sockets", "c"), [{ id: member.id, rooms: ["a", "c"], data }]);
    await call(sender, "room-leave", "a", "c");
    await until(async () => (await rooms()) === "a");
  });

  await t.test("a server-side event is acked", async () => {
    assert.deepEqual(await call(sender, "census"), [to.port]);
  });

  await t.test("sockets are disconnected", async () => {
    const reasons = Promise.all([member, other].map(disconnection));
    await call(sender, "room-kick", "a", false);
    await call(sender, "room-kick", "b", true);
    assert.deepEqual(await reasons, ["io server disconnect", "io server disconnect"]);
  });
}

for (const mode of BUSES) {
  test(`the ${mode} mode`, async (t) => {
    const bus = await startBus(t, mode);
    const [rust, node] = await Promise.all([startRust(t, bus, mode), startNode(t, bus, mode)]);
    await acquainted(t, rust, node);
    // On PostgreSQL, Node.js writes a short list of sockets as JSON even if it holds binary.
    await t.test("from Rust to Node.js", (t) => operations(t, rust, node, mode === "postgres" ? { text: "é" } : undefined));
    await t.test("from Node.js to Rust", (t) => operations(t, node, rust));

    await t.test("Node.js reads a Rust socket's handshake", async (t) => {
      await call(await connect(t, rust.url, DETAILS), "join", "seen");
      const [{ auth, query, headers, address, issued }] = await call(await connect(t, node.url), "handshakes", "seen");
      assert.deepEqual([auth, query.team, headers["x-team"], address], [DETAILS.auth, "red", "blue", "127.0.0.1"]);
      assert.ok(Math.abs(issued - Date.now()) < 600_000);
    });

    await t.test("the Rust emitter reaches both", async (t) => {
      const members = [await listener(t, rust.url, "probed"), await listener(t, node.url, "probed")];
      const custom = await listener(t, `${node.url}/custom`);
      for (const member of members) await reachable(members[0], member, "probed");
      const gone = Promise.all(members.map(disconnection));
      assert.equal(await probe(t, bus.url, mode, "emitter").exited(), 0);
      await gone;
      const [onRust, onNode] = members.map(({ news }) => news.filter(([text]) => !text.endsWith("probe")));
      assert.deepEqual(onRust, [["joined", BINARY], ["last"]]);
      // While Node.js fetches a binary message from PostgreSQL's table, it acts on later ones.
      if (mode === "postgres") assert.deepEqual(onNode.filter(([text]) => text !== "joined"), [["last"]]);
      else assert.deepEqual(onNode, onRust);
      await until(() => custom.news.length);
      await node.line("note 0001ff");
    });

    if (mode === "classic") await t.test("the Node.js emitter reaches Rust", (t) => nodeEmitter(t, bus, rust, node));

    await t.test("a Rust node uses Node.js's sockets, and they trade server-side events with binary", async (t) => {
      await rust.stop("SIGTERM");
      const member = await connect(t, node.url, DETAILS);
      const news = record(member.on("question", (value, ack) => ack(value)), "news");
      await call(member, "join", "probed");
      const [notes, asker] = [node.lines.length, probe(t, bus.url, mode, "node")];
      await asker.line("ready");
      assert.deepEqual(asker.lines.slice(0, 3), [
        String.raw`mirrored [b"\0\x01\xff"]`,
        `socket ${member.id} {"token":"t"} Some("red") Some("blue") Some(127.0.0.1)`,
        String.raw`answer ${member.id} b"\0\x01\xff"`,
      ]);
      await until(() => news.length);
      await node.line("note 0001ff", notes);
      assert.deepEqual(await call(member, "mirror", BINARY), [BINARY]);
      await asker.line(String.raw`note b"\0\x01\xff"`);
    });
  });
}

test("two Rust nodes on PostgreSQL", async (t) => {
  const postgres = await startBus(t, "postgres");
  const nodes = await Promise.all([0, 1].map(() => startRust(t, postgres, "postgres")));
  await acquainted(t, ...nodes);
  await operations(t, ...nodes);
});

async function nodeEmitter(t, redis, rust, node) {
  const client = await createClient({ url: redis.url }).connect();
  t.after(() => client.disconnect());
  const [emitter, member] = [new Emitter(client), await listener(t, rust.url, "42")];
  assert.ok((await call(await connect(t, node.url), "all-rooms")).includes("42"));
  const gone = disconnection(member);
  emitter.to(42).emit("news", "numeric", BINARY, new Date(0), undefined);
  emitter.in(42).socketsJoin("extra");
  emitter.to("extra").emit("news", "joined");
  emitter.in(42).socketsLeave("extra");
  emitter.to("extra").emit("news", "left");
  emitter.in(42).disconnectSockets();
  await gone;
  assert.deepEqual(member.news, [["numeric", BINARY, "1970-01-01T00:00:00.000Z", null], ["joined"]]);
}

test("a Redis Cluster of three masters", async (t) => {
  const masters = await startRedisCluster(t);
  const [rust, node] = await Promise.all([startRust(t, masters[0], "sharded"), startNode(t, masters[1], "sharded", "--redis-cluster")]);
  await acquainted(t, rust, node);
  await t.test("sharded, from Rust to Node.js", (t) => operations(t, rust, node));
  await t.test("sharded, from Node.js to Rust", (t) => operations(t, node, rust));

  for (const mode of ["classic", "streams"]) {
    await t.test(`${mode}, between Rust nodes that were given different masters`, async (t) => {
      const nodes = await Promise.all(masters.slice(1).map((master) => startRust(t, master, mode, "--prefix", mode)));
      await acquainted(t, ...nodes);
      await operations(t, ...nodes);
    });
  }

  const rooms = Array.from({ length: 12 }, (_, index) => `room ${index}`);
  const channels = (master) => command(master, "PUBSUB", "SHARDCHANNELS", "*#room *");
  await t.test("rooms have channels on every master, until they are empty", async (t) => {
    const [sender, member] = [await connect(t, node.url), await listener(t, rust.url, ...rooms)];
    for (const room of rooms) await reachable(sender, member, room);
    for (const master of masters) assert.notEqual((await channels(master)).length, 0);
    member.disconnect();
    for (const master of masters) await until(async () => (await channels(master)).length === 0);
    assert.equal(rust.stderr, "");
  });
});
