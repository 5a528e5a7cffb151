// Redis is up, but refuses some things, or could not take them.
import assert from "node:assert/strict";
import { readFileSync, rmSync } from "node:fs";
import path from "node:path";
import { describe, test } from "node:test";
import { call, connect } from "../support/client.js";
import { freePort, ROOT } from "../support/process.js";
import { spawnTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { BareClient } from "./bare-client.js";
import { command, listener, MODES, probe, reachable, scratchFolder, startRedis, startRust } from "./support.js";
import { agreed, locate, moveSlot, startRedisCluster } from "./topologies.js";
import { Traffic } from "./traffic.js";

const MANUAL = readFileSync(path.join(ROOT, "docs/scaling.md"), "utf8");
const EVERYTHING = ["~*", "&*", "+@all"];

const as = (user, { port }) => ({ url: `redis://${user}:secret@127.0.0.1:${port}` });
const setUser = (redis, user, ...rules) => command(redis, "ACL", "SETUSER", user, "reset", "on", ">secret", ...rules);
const pair = (t, redis, mode, ...flags) => Promise.all([0, 1].map(() => startRust(t, redis, mode, ...flags)));
const fetched = (t, { url }, mode, ...flags) => probe(t, url, mode, "fetch", ...flags).line(/./);

async function startError(t, { url }, mode) {
  const node = spawnTestbed(t, ["--port", await freePort(), "--redis", url, "--redis-mode", mode]);
  assert.equal(await node.exited(), 1);
  return node.stderr;
}

/** Uses each command that a node has, and checks that Redis has refused none that it needs. */
async function useEverything(t, servers, mode) {
  const nodes = await pair(t, as(mode, servers[0]), mode, "--recovery", 600_000);
  const traffic = await Traffic.start(t, nodes, ["a", "b"]);
  const [sender, custom] = [await connect(t, `${nodes[0].url}/custom`), await listener(t, `${nodes[1].url}/custom`, "a")];
  await reachable(sender, custom, "a");
  await call(custom, "leave", "a");
  await traffic.counted();
  const client = new BareClient(t);
  await client.open(nodes[0]);
  await client.connect();
  await client.open(nodes[mode === "streams" ? 1 : 0]);
  assert.ok(await client.connect());
  if (mode === "streams" && servers.length > 1) {
    const { master } = await locate(servers, "socket.io");
    await moveSlot(servers, "socket.io", servers.find((server) => server !== master), () => traffic.whole());
    await agreed(servers);
  }
  assert.equal(await probe(t, as(mode, servers[0]).url, mode, "once").exited(), 0);
  assert.deepEqual([await traffic.finish({ isOrderedByRoom: true }), traffic.log], [[], ""]);
  const optional = servers.length > 1 ? ["config|get"] : ["config|get", "cluster|slots"];
  for (const server of servers) {
    const refused = (await command(server, "ACL", "LOG")).filter((entry) => entry.includes(mode)).map((entry) => entry[entry.indexOf("object") + 1]);
    assert.deepEqual(refused.filter((name) => ![...optional, "client|setinfo"].includes(name)), []);
  }
}

describe("refusals", { concurrency: 3 }, () => {
  test("the manual's users", async (t) => {
    const [redis, servers] = await Promise.all([startRedis(t), startRedisCluster(t)]);
    const onCluster = MANUAL.match(/On Redis Cluster, add `(.*?)`/)[1].split(" ");
    for (const mode of MODES) {
      const line = MANUAL.match(new RegExp(`^ACL SETUSER ${mode} .*`, "m"))[0].split(" ");
      if (mode === "classic") line.push(...["/custom", "/private"].map((name) => `&socket.io#${name}#*`));
      await command(redis, ...line);
      await t.test(`${mode}, on one Redis`, (t) => useEverything(t, [redis], mode));
      await t.test(`${mode}, on a Redis Cluster`, async (t) => {
        await command(servers[0], ...line);
        assert.match(await startError(t, as(mode, servers[0]), mode), /CLUSTER SLOTS: NOPERM/);
        await command(servers[0], "ACL", "LOG", "RESET");
        for (const server of servers) await command(server, ...line, ...onCluster);
        await useEverything(t, servers, mode);
      });
    }
  });

  test("connect names the command that its mode cannot do without", async (t) => {
    const redis = await startRedis(t);
    const needs = {
      classic: ["publish", "subscribe", "unsubscribe", "psubscribe", "punsubscribe"],
      sharded: ["spublish", "ssubscribe", "sunsubscribe"],
      streams: ["publish", "subscribe", "unsubscribe", "xadd", "xread", "xrange"],
    };
    for (const mode of MODES) {
      for (const name of needs[mode]) {
        await setUser(redis, "app", ...EVERYTHING, `-${name}`);
        assert.match(await startError(t, as("app", redis), mode), new RegExp(`command: ${name.toUpperCase()}\\b.*NOPERM`));
      }
    }
    await setUser(redis, "app", "&socket.io*", "+@all");
    assert.match(await startError(t, as("app", redis), "classic"), /PSUBSCRIBE socket\.io#\/#\*: NOPERM/);
    const renamed = await startRedis(t, ["--rename-command", "PSUBSCRIBE", ""]);
    assert.match(await startError(t, renamed, "classic"), /PSUBSCRIBE .*unknown command/);
  });

  for (const mode of ["classic", "sharded"]) {
    test(`${mode}: +@pubsub is enough`, async (t) => {
      const redis = await startRedis(t);
      await setUser(redis, "app", "&*", "+@pubsub");
      const traffic = await Traffic.start(t, await pair(t, as("app", redis), mode, "--redis-timeout", 2000), ["a"]);
      await Promise.all([traffic.flow(120), traffic.counted()]);
      assert.deepEqual([await traffic.finish(), traffic.log], [[], ""]);
    });

    test(`${mode}: a failed save, after which Redis refuses PING, changes nothing`, async (t) => {
      const folder = scratchFolder(t);
      const redis = await startRedis(t, ["--dir", folder, "--save", "3600 1"]);
      const early = await startRust(t, redis, mode);
      rmSync(folder, { recursive: true });
      await command(redis, "BGSAVE");
      await until(() => command(redis, "PING").then(() => false, (error) => error.message.includes("MISCONF")));
      const traffic = await Traffic.start(t, [early, await startRust(t, redis, mode)], ["a"]);
      await traffic.flow(120);
      assert.deepEqual([await traffic.finish(), traffic.log], [[], ""]);
    });
  }

  test("streams: while Redis refuses writes the cluster is down, once, and then loses nothing", async (t) => {
    const redis = await startRedis(t);
    const traffic = await Traffic.start(t, await pair(t, redis, "streams"), ["a"]);
    await command(redis, "CONFIG", "SET", "maxmemory", 1);
    await until(() => traffic.nodes.every(({ stderr }) => /cannot be reached\n.*XADD socket.io: OOM/.test(stderr)));
    await traffic.flow(50);
    await command(redis, "CONFIG", "SET", "maxmemory", 0);
    assert.deepEqual(await traffic.finish(), []);
    assert.equal(traffic.log.match(/cannot be reached/g).length, 2);
  });

  for (const mode of MODES) {
    test(`${mode}: a namespace whose channels are forbidden fails alone, until they are allowed`, async (t) => {
      const redis = await startRedis(t);
      const channels = (name) => ["", "-request", "-response"].map((kind) => `&socket.io${kind}#${name}#*`);
      await setUser(redis, "app", "~*", "+@all", ...["/", "/custom", "/private"].flatMap(channels));
      const nodes = await pair(t, as("app", redis), mode);
      const traffic = await Traffic.start(t, nodes, ["a"]);
      const [sender, visitor] = await Promise.all(nodes.map(({ url }) => listener(t, `${url}/dyn-1`)));
      await until(() => nodes.every(({ stderr }) => /not heard: .*SUBSCRIBE socket.io\S*#\/dyn-1#\S*: NOPERM/.test(stderr)));
      assert.deepEqual(await call(sender, "ask-room", "nobody", 3_600_000), { values: [], complete: false });
      await until(() => /was dropped.*PUBLISH socket.io\S*#\/dyn-1#: NOPERM/.test(nodes[0].stderr));
      await traffic.counted();
      assert.deepEqual(await traffic.finish(), []);
      assert.doesNotMatch(traffic.log, /cannot be reached|missed/);

      await command(redis, "ACL", "SETUSER", "app", ...channels("/dyn-1"));
      await reachable(sender, visitor, visitor.id);
      await until(async () => (await call(sender, "sockets", visitor.id)).length);
    });

    test(`${mode}: without PUBSUB a request fails at once, and nothing else does`, async (t) => {
      const redis = await startRedis(t);
      await setUser(redis, "app", ...EVERYTHING, "-pubsub");
      const traffic = await Traffic.start(t, await pair(t, as("app", redis), mode, "--cluster-timeout", 3_600_000), ["a"]);
      await call(traffic.senders[0], "sockets", "a");
      assert.match(await fetched(t, as("app", redis), mode, "--to", "nobody"), /^only 0: .*cannot be reached/);
      assert.deepEqual(await traffic.finish(), []);
      assert.match(traffic.log, /^[^\n]*cannot be counted: .*PUBSUB \w*NUMSUB: NOPERM[^\n]*$/);
    });

    test(`${mode}: a reply above Redis's buffer for subscribers is not sent, and the asker is told`, async (t) => {
      const redis = await startRedis(t, ["--client-output-buffer-limit", "pubsub 256kb 0 0"]);
      const nodes = await pair(t, redis, mode, "--cluster-timeout", 3_600_000);
      const traffic = await Traffic.start(t, nodes, ["a"]);
      // The query is written twice, so only the encoded reply shows its size.
      const large = { extraHeaders: { cookie: "c".repeat(4000) }, query: { token: "q".repeat(4000) } };
      for (let count = 0; count < 22; count++) await call(await connect(t, nodes[1].url, large), "join", "large");
      assert.match(await fetched(t, redis, mode, "--to", "large"), /^only 0: .*answer has \d{6} bytes, .* limit is 196608/);
      assert.deepEqual(await traffic.finish(), []);
      assert.match(traffic.log, /^[^\n]*the limit is 196608 \(`client-output-buffer-limit`\)$/);

      const limited = await startRust(t, redis, mode, "--max-message", 10_000, "--prefix", "limited");
      for (let count = 0; count < 2; count++) await connect(t, limited.url, large);
      assert.match(await fetched(t, redis, mode, "--prefix", "limited"), /^only 0: .*limit is 10000/);
    });
  }

  test("an event above 16 MiB crosses the cluster when max_payload allows it", async (t) => {
    const redis = await startRedis(t);
    const nodes = await pair(t, redis, "sharded", "--max-payload", 100_000_000, "--redis-timeout", 60_000);
    const [sender, far] = [await connect(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
    await reachable(sender, far, "a");
    for (const size of [33 << 20, 17 << 20]) await call(sender, "broadcast", { to: "a" }, Buffer.alloc(size));
    await until(() => far.news.length);
    assert.equal(far.news[0][0].length, 17 << 20);
    assert.match(nodes[0].stderr, /^[^\n]*was dropped.*`client-output-buffer-limit`\)\n$/);
  });

  for (const setting of ["--proto-max-bulk-len", "--client-query-buffer-limit"]) {
    test(`streams: an entry above Redis's ${setting} is dropped, and the later ones arrive`, async (t) => {
      const redis = await startRedis(t, [setting, "1mb"]);
      const nodes = await pair(t, redis, "streams", "--max-payload", 10_000_000);
      const [sender, far] = [await connect(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
      await reachable(sender, far, "a");
      for (const text of ["x".repeat(3 << 20), "after"]) await call(sender, "broadcast", { to: "a" }, text);
      await until(() => far.news.length && nodes[0].stderr.includes("was dropped"));
      assert.deepEqual(far.news, [["after"]]);
    });
  }

  test("streams: a timeout below Redis's tick does not break the wait for entries", async (t) => {
    const redis = await startRedis(t, ["--hz", 1, "--dynamic-hz", "no"]);
    const node = await startRust(t, redis, "streams", "--redis-timeout", 900);
    const reader = () => until(async () => (await command(redis, "CLIENT", "LIST")).match(/^id=\d+(?=.*flags=b)/m)?.[0]);
    const reads = async () => Number((await command(redis, "INFO", "commandstats")).match(/xread:calls=(\d+)/)[1]);
    const [first, before] = [await reader(), await reads()];
    await until(async () => (await reads()) >= before + 2);
    assert.deepEqual([await reader(), node.stderr], [first, ""]);
  });
});
