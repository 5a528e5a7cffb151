// Every client drops and returns at once. What is checked is Redis's work, and not the time.
import assert from "node:assert/strict";
import { test } from "node:test";
import { call, connect } from "../support/client.js";
import { until } from "../support/wait.js";
import { BareClient } from "./bare-client.js";
import { acquainted, command, listener, startNode, startRedis, startRelay, startRust } from "./support.js";

const CLIENTS = Number(process.env.STORM_CLIENTS ?? 1000);
const FLAGS = ["--recovery", 600_000, "--max-len", 1_000_000, "--cluster-timeout", 120_000, "--redis-timeout", 60_000];

const occurrences = (text, part) => text.split(part).length - 1;

/** A way to Redis that counts the entries read for replays, and the writes that save or take sessions. */
async function metered(redis) {
  const work = { entries: 0, ranges: 0, saves: 0, takes: 0 };
  const relay = await startRelay(redis, (near, far) => {
    let [follows, replays] = [false, false];
    near.pipe(far).pipe(near);
    near.on("data", (data) => {
      follows ||= data.includes("XREAD");
      replays = !follows && data.includes("XRANGE");
      work.ranges += Number(replays);
      work.saves += Number(data.includes("\r\nSET\r\n"));
      work.takes += Number(data.includes("\r\nGETDEL\r\n"));
    });
    far.on("data", (data) => (work.entries += replays ? occurrences(data.toString("latin1"), "\r\nnsp\r\n") : 0));
  });
  return { ...relay, work, reset: () => Object.keys(work).forEach((key) => (work[key] = 0)) };
}

/** Works on the items a hundred at a time, which the listen queue takes. */
async function inGroups(items, act) {
  for (let start = 0; start < items.length; start += 100) {
    await Promise.all(items.slice(start, start + 100).map((item, index) => act(item, start + index)));
  }
}

/** Has a node find all that `act` sends at one moment. */
function atOnce(node, act) {
  node.child.kill("SIGSTOP");
  const outcome = act();
  node.child.kill("SIGCONT");
  return outcome;
}

const stored = (redis, count) => until(async () => (await command(redis, "DBSIZE")) === count + 1, `${count} sessions`, 120_000);

/** A client in `room` that has seen one event, and has then dropped. */
async function absentee(t, redis, node, room) {
  const client = new BareClient(t);
  await client.open(node);
  await client.connect();
  await client.call("join", room);
  await client.call("broadcast", { to: room }, "seen");
  await until(() => client.news.length);
  client.drop();
  await until(() => command(redis, "EXISTS", `sio:session:${client.claim.pid}`));
  return client;
}

/** Adds entries for a room that nobody is in, and waits until the nodes have read them. */
async function pad(t, nodes, count, text = "") {
  const [sender, ...witnesses] = await Promise.all([nodes[0], ...nodes].map(({ url }) => listener(t, url, "witnesses")));
  for (let sent = 0; sent < count; sent++) sender.emit("broadcast", { to: "nobody" }, text);
  await call(sender, "broadcast", { to: "witnesses" }, "padded");
  await until(() => witnesses.every(({ news }) => news.length));
}

test(`${CLIENTS} clients in three namespaces return at once`, async (t) => {
  const redis = await startRedis(t);
  const relay = await metered(redis);
  const nodes = await Promise.all([0, 1].map(() => startRust(t, relay, "streams", ...FLAGS)));
  const namespaces = ["/", "/custom", "/dyn-1"];
  const senders = await Promise.all(namespaces.map((name) => connect(t, nodes[0].url + name)));
  const clients = Array.from({ length: CLIENTS }, (_, index) => new BareClient(t, namespaces[index % 3]));
  await inGroups(clients, async (client, index) => {
    await client.open(nodes[0]);
    await client.connect();
    await client.call("join", `room ${index}`);
  });

  for (const [name, to] of [["on the same node", nodes[0]], ["on another node", nodes[1]]]) {
    await t.test(name, async () => {
      relay.reset();
      const before = await command(redis, "XLEN", "socket.io");
      atOnce(nodes[0], () => clients.forEach((client) => client.drop()));
      await stored(redis, CLIENTS);
      await inGroups(clients, (_, index) => call(senders[index % 3], "broadcast", { to: `room ${index}` }, index));
      for (const sender of senders) await call(sender, "broadcast", {}, "all");
      await inGroups(clients, (client) => client.open(to));

      const recovered = await atOnce(to, () => Promise.all(clients.map((client) => client.connect())));
      assert.equal(recovered.filter(Boolean).length, CLIENTS);
      await inGroups(clients, (client) => client.call("whoami"));
      clients.forEach(({ news }, index) => assert.deepEqual(news, [[index], ["all"]]));

      // Each range starts with an entry that is known, and one entry tells whether an offset is there.
      const { entries, ranges, saves, takes } = relay.work;
      const written = (await command(redis, "XLEN", "socket.io")) - before;
      t.diagnostic(JSON.stringify({ written, ...relay.work }));
      assert.ok(entries >= CLIENTS && entries <= written + ranges + 1, `${entries} entries read of ${written}`);
      for (const trips of [ranges, saves, takes]) assert.ok(trips > 0 && trips < CLIENTS / 4, JSON.stringify(relay.work));
      assert.deepEqual(nodes.map((node) => node.stderr), ["", ""]);
    });
  }
});

test("a replay", async (t) => {
  const redis = await startRedis(t);
  const relay = await metered(redis);
  const start = (t, ...flags) => startRust(t, relay, "streams", ...FLAGS, ...flags);
  const [first, peer] = await Promise.all([start(t), startNode(t, redis, "streams", "--recovery", 600_000)]);
  await acquainted(t, first, peer);
  const comeBack = async (node, ...clients) => {
    await inGroups(clients, (client) => client.open(node));
    return atOnce(node, () => Promise.all(clients.map((client) => client.connect())));
  };

  await t.test("reads what its client missed, whatever the stream's length and others' offsets", async (t) => {
    const [stale, bogus, future] = [await absentee(t, redis, first, "a"), await absentee(t, redis, peer, "b"), await absentee(t, redis, peer, "c")];
    await pad(t, [first], 2000);
    await command(redis, "XTRIM", "socket.io", "MAXLEN", 1900);
    const [[oldest]] = await command(redis, "XRANGE", "socket.io", "-", "+", "COUNT", 1);
    // Only a session that Node.js stored leaves the offset to the client.
    bogus.claim.offset = oldest.replace(/\d+$/, 1_000_000);
    future.claim.offset = "99999999999999-0";
    const [recent, fresh] = [await absentee(t, redis, first, "d"), await start(t)];
    await call(await connect(t, fresh.url), "broadcast", { to: "d" }, "missed");
    relay.reset();
    assert.deepEqual(await comeBack(fresh, stale, bogus, future, recent), [false, false, false, true]);
    await until(() => recent.news.length);
    assert.ok(relay.work.entries > 0 && relay.work.entries < 50, `${relay.work.entries} entries read`);
  });

  await t.test("reads no entry twice for clients that come one by one, each from further back", async (t) => {
    const [before, clients] = [await command(redis, "XLEN", "socket.io"), []];
    for (let index = 0; index < 4; index++) {
      clients.unshift(await absentee(t, redis, first, "shared"));
      await pad(t, [first], 200);
    }
    const fresh = await start(t);
    relay.reset();
    for (const client of clients) assert.deepEqual(await comeBack(fresh, client), [true]);
    const written = (await command(redis, "XLEN", "socket.io")) - before;
    assert.ok(relay.work.entries <= written + relay.work.ranges, `${relay.work.entries} entries read of ${written}`);
    for (const client of clients) await client.call("whoami");
    assert.deepEqual(clients.map(({ news }) => news.length), [0, 1, 2, 3]);
  });

  await t.test("beyond max_replay_bytes fails only the client that reaches so far back", async (t) => {
    const early = await absentee(t, redis, first, "early");
    await pad(t, [first], 100, "x".repeat(10_000));
    const [late, small] = [await absentee(t, redis, first, "late"), await start(t, "--max-replay-bytes", 200_000)];
    assert.deepEqual(await comeBack(small, early, late), [false, true]);
  });
});
