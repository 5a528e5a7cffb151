// What one client sends must not cost other clients anything, on nodes of either kind.
import assert from "node:assert/strict";
import { test } from "node:test";
import msgpack from "socket.io-msgpack-parser";
import { call, connect, connected } from "../support/client.js";
import { record, until } from "../support/wait.js";
import { acquainted, BINARY, BUSES, command, listener, reachable, startBus, startNode, startRedis, startRust } from "./support.js";

const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));
/** An object literal would set the prototype instead. */
const withProto = (value) => Object.fromEntries([["__proto__", value]]);
const BUFFER_JSON = { type: "Buffer", data: [1] };
const ODD = [nested(127), withProto(1), BUFFER_JSON];

/** Connects a client for each value, which is in its auth and is its data, and puts them in a room. */
async function fill(t, node, room, values, options) {
  const members = [];
  for (const value of values) {
    const member = await connect(t, node.url, { auth: Buffer.isBuffer(value) ? {} : { value }, ...options });
    await call(member, "join", room);
    await call(member, "set-data", value);
    members.push(member);
  }
  return members;
}

/** The data of those members that `asker`'s node finds in a room. */
async function fetchData(asker, room, members) {
  const found = await call(asker, "sockets", room);
  return members.map(({ id }) => found.find((socket) => socket.id === id)?.data);
}

for (const mode of BUSES) {
  test(`odd client input in the ${mode} mode`, async (t) => {
    const bus = await startBus(t, mode);
    const [rust, other, node] = await Promise.all([startRust(t, bus, mode), startRust(t, bus, mode), startNode(t, bus, mode)]);
    await acquainted(t, rust, other, node);
    const [onRust, onOther, onNode] = [await listener(t, rust.url), await listener(t, other.url, "all"), await listener(t, node.url, "all")];
    for (const receiver of [onOther, onNode]) await reachable(onRust, receiver, "all");
    onOther.news.length = 0;

    await t.test("a Rust node lists another's sockets whole", async (t) => {
      assert.deepEqual(await fetchData(onOther, "a", await fill(t, rust, "a", ODD)), ODD);
    });

    await t.test("acks reach a Rust node whole", async (t) => {
      for (const [index, value] of ODD.entries()) {
        (await listener(t, rust.url, `asked ${index}`)).on("question", (ack) => ack(value));
        assert.deepEqual(await call(onOther, "ask-room", `asked ${index}`, 5000), { values: [value], complete: true });
      }
    });

    await t.test("Node.js lists a Rust node's sockets, whatever their keys", async (t) => {
      const members = await fill(t, rust, "b", [withProto(1), BINARY]);
      members.push(await connect(t, `${rust.url}?__proto__=q`));
      await call(members[2], "join", "b");
      assert.deepEqual(await fetchData(onNode, "b", members), [{ "~__proto__": 1 }, BINARY, {}]);
    });

    await t.test("a Rust node lists Node.js's sockets, whatever their rooms and data", async (t) => {
      // In the streams mode Node.js itself cannot write more than 100 levels.
      const values = [nested(mode === "streams" ? 90 : 1000), { type: "Buffer", data: [256] }];
      // On PostgreSQL it writes a short list of sockets as JSON even if it holds binary.
      if (mode !== "postgres") values.push(BINARY);
      const members = await fill(t, node, "c", values);
      await call(members[0], "join", [null, { a: 1 }, "cut \ud83d"]);
      assert.deepEqual(await fetchData(onOther, "c", members), [mode === "streams" ? values[0] : null, ...values.slice(1)]);
    });

    await t.test("a broadcast from Node.js that names an odd room reaches the others, and no more", async () => {
      await call(onNode, "broadcast", { to: [null, true] }, "nobody");
      await call(onNode, "broadcast", { to: ["all", null], except: [{}] }, "all");
      await until(() => onOther.news.some(([news]) => news === "all"), "the broadcast", 5000);
      assert.ok(!onOther.news.some(([news]) => news === "nobody"));
    });

    await t.test("values that Node.js takes for rooms and flags mean the same here", async (t) => {
      const [sender, member] = [await listener(t, node.url, "sloppy"), await listener(t, other.url, "loose")];
      await reachable(sender, member, "loose");
      member.on("question", (ack) => ack("answer"));
      assert.deepEqual(await call(sender, "sloppy", "loose"), ["answer"]);
      await until(() => !member.connected);
      assert.deepEqual(member.news.flat(), ["except", "null", "compress"]);
      assert.deepEqual((await call(onOther, "sockets", "sloppy")).map(({ rooms }) => rooms), [["sloppy"]]);
    });

    await t.test("a room's name may hold what channels and patterns give a meaning", async (t) => {
      const rooms = ["#", "a#b#", "*[\\]?", "{}{a}", "\0\r\n", "__proto__"];
      for (const to of [other, node]) {
        const member = await listener(t, to.url, ...rooms);
        for (const room of rooms) await reachable(onRust, member, room);
        assert.deepEqual((await call(onRust, "sockets", member.id))[0].rooms, rooms.toSorted());
      }
    });

    await t.test("a MessagePack client's auth and events arrive on both kinds of node", async (t) => {
      const packed = await startRust(t, bus, mode, "--msgpack");
      const options = { parser: msgpack, auth: { deep: nested(127), BINARY } };
      const [sender] = await fill(t, packed, "d", [BINARY], options);
      assert.deepEqual(await fetchData(onOther, "d", [sender]), [BINARY]);
      const heard = [onOther, onNode].map((receiver) => record(receiver, "news"));
      await call(sender, "broadcast", { to: "all" }, nested(127));
      await call(sender, "broadcast", { to: "all" }, withProto(BINARY));
      await until(() => heard.every((news) => news.length === 2), "both events", 5000);
      assert.deepEqual(heard[0], [[nested(127)], [withProto(BINARY)]]);
      assert.deepEqual(heard[1], [[nested(127)], [{ "~__proto__": BINARY }]]);
    });
  });
}

test("odd data and another client's odd event do not prevent recovery", async (t) => {
  const redis = await startRedis(t);
  const flags = ["--recovery", 60_000];
  const [rust, node, packed] = await Promise.all([startRust(t, redis, "streams", ...flags), startNode(t, redis, "streams", ...flags), startRust(t, redis, "streams", "--msgpack")]);
  const [sender, odd] = [await connect(t, rust.url), await connect(t, packed.url, { parser: msgpack })];
  for (const [name, to, data, restored] of [["Rust", rust, nested(127), nested(127)], ["Node.js", node, withProto(1), { "~__proto__": 1 }]]) {
    await t.test(`on ${name}`, async (t) => {
      const mover = await listener(t, rust.url, name);
      await call(mover, "set-data", data);
      await reachable(sender, mover, name);
      mover.io.engine.close();
      await until(() => command(redis, "EXISTS", `sio:session:${mover._pid}`));
      const length = await command(redis, "XLEN", "socket.io");
      await call(odd, "broadcast", { to: "elsewhere" }, withProto(BINARY));
      await call(odd, "broadcast", { to: name }, nested(127));
      await until(async () => (await command(redis, "XLEN", "socket.io")) >= length + 2);
      mover.io.uri = to.url;
      await connected(mover.connect());
      assert.ok(mover.recovered);
      assert.deepEqual((await call(mover, "whoami")).data, restored);
      assert.deepEqual(mover.news.map(([news]) => news), [nested(127)]);
    });
  }
});
