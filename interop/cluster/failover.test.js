// A replica takes the primary's place: behind one address, or by Sentinel.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { until } from "../support/wait.js";
import { command, MODES, probe, startRelay, startRust } from "./support.js";
import { promote, roles, startSentinels, startServer, synchronised } from "./topologies.js";
import { startEmitter, Traffic } from "./traffic.js";

/** For each mode, two nodes with traffic, and an emitter. */
function startModes(t, redis, ...flags) {
  return Promise.all(MODES.map(async (mode) => {
    const own = [...flags, "--prefix", mode];
    const nodes = await Promise.all([0, 1].map(() => startRust(t, redis, mode, ...own)));
    return { mode, own, traffic: await Traffic.start(t, nodes, ["a", "b"], 25), emitter: await startEmitter(t, redis, mode, ["a"], ...own) };
  }));
}

/** Has `change` replace the primary, and waits until every node has said so and all hear each other. */
async function survive(t, modes, change) {
  const began = performance.now();
  await change();
  const changed = performance.now();
  for (const { traffic, emitter } of modes) {
    const hasMissed = (_, node) => traffic.announcements.some((it) => it.node === node && !it.isDrop && it.time > began);
    await until(() => traffic.nodes.every(hasMissed), `each node to report Missed:\n${traffic.log}`);
    await Promise.all([traffic.whole(), traffic.counted(), emitter.reaches(traffic.receivers)]);
  }
  const last = Math.max(...modes.flatMap(({ traffic }) => traffic.announcements.map(({ time }) => time)));
  t.diagnostic(`the last node moved after ${Math.round(last - changed)} ms`);
}

async function failure(t, { url }, ...flags) {
  const emitter = probe(t, url, "classic", "once", ...flags);
  assert.equal(await emitter.exited(), 1);
  return emitter.stderr;
}

describe("failover", { concurrency: 2 }, () => {
  test("behind one address, where the old primary stays up as a replica", async (t) => {
    const [old, heir] = [await startServer(t), await startServer(t)];
    await command(heir, "REPLICAOF", "127.0.0.1", old.port);
    await synchronised(heir);
    assert.match(await failure(t, heir), /is a replica/);
    const target = { port: old.port };
    const address = await startRelay(target, (near, far) => near.pipe(far).pipe(near));
    const modes = await startModes(t, address);

    await survive(t, modes, async () => {
      await command(heir, "REPLICAOF", "NO", "ONE");
      target.port = heir.port;
      await command(old, "REPLICAOF", "127.0.0.1", heir.port);
    });
    assert.equal(await command(old, "CLIENT", "LIST", "TYPE", "pubsub"), "");
    for (const { mode, own, traffic } of modes) {
      await traffic.finish();
      assert.equal(await probe(t, address.url, mode, "fetch", "--to", "a", ...own).line(/./), "all 2");
    }
  });

  test("by Sentinel", async (t) => {
    const settings = ["user watcher on >watch +sentinel|get-master-addr-by-name +sentinel|sentinels"];
    const { servers, sentinels } = await startSentinels(t, { count: 3, settings, args: ["--user", "app", "on", ">secret", "~*", "&*", "+@all"] });
    const flags = ["--sentinel", "main", "--username", "app", "--password", "secret", "--sentinel-username", "watcher", "--sentinel-password", "watch"];
    for (const sentinel of sentinels) await until(async () => (await command(sentinel, "SENTINEL", "SENTINELS", "main")).length === 2);
    const modes = await startModes(t, { url: `${sentinels[0].url}/2` }, ...flags);

    await t.test("mistakes fail at the start, and say which", async (t) => {
      assert.match(await failure(t, sentinels[0]), /is a sentinel: give the primary's name/);
      assert.match(await failure(t, sentinels[0], "--sentinel", "other"), /has no primary `other`/);
      assert.match(await failure(t, sentinels[0], ...flags.slice(0, -1), "wrong"), /Auth/);
      assert.match(await failure(t, servers[0], "--sentinel", "main"), /SENTINEL GET-MASTER-ADDR-BY-NAME: ERR unknown command/);
    });

    await t.test("when the primary dies, and the only sentinel that the nodes were given too", async (t) => {
      await sentinels[0].stop();
      await survive(t, modes, async () => {
        await servers[0].kill();
        await until(async () => (await roles(sentinels[1], servers)).primary === servers[1], "the sentinels to fail over");
      });
      assert.match(await command(servers[1], "INFO", "keyspace"), /db2:keys=1/);
    });

    await t.test("on an operator's command, while the old primary still is one", async (t) => {
      await servers[0].start("--replicaof", "127.0.0.1", servers[1].port);
      await synchronised(servers[0]);
      await survive(t, modes, () => promote(sentinels[1], servers));
      for (const { traffic } of modes) await traffic.finish();
    });
  });

  test("a sentinel that wants a password gets the primary's, unless it has its own", async (t) => {
    const user = ["--user", "app", "on", ">secret", "~*", "&*", "+@all"];
    const { sentinels } = await startSentinels(t, { args: user, settings: ["user default off", "user app on >secret +@all"] });
    assert.match(await failure(t, sentinels[0], "--sentinel", "main"), /Auth/);
    assert.equal(await probe(t, sentinels[0].url.replace("//", "//app:secret@"), "classic", "once", "--sentinel", "main").exited(), 0);
  });
});
