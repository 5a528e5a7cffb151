// Three nodes in each mode keep up numbered traffic through a seeded mix of faults.
// FAULT_SEED picks another mix, and FAULT_SECONDS makes it longer.
import { describe, test } from "node:test";
import { until } from "../support/wait.js";
import { command, MODES, startRust } from "./support.js";
import { agreed, failOver, isMaster, moveSlot, promote, replicate, roles, startRedisCluster, startSentinels, synchronised } from "./topologies.js";
import { Traffic } from "./traffic.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const SECONDS = Number(process.env.FAULT_SECONDS ?? 8);
const HEALING_MS = 10_000;
const ROOMS = ["a", "b", "c", "d"];
const USER = ["on", ">secret", "~*", "&*", "+@all"];
const REVOCATIONS = [["resetchannels"], ["-publish", "-spublish", "-xadd"], ["-subscribe", "-psubscribe", "-ssubscribe", "-xread"], ["-pubsub", "-cluster"], ["off"]];

/** Gives a function that picks one item of a list. */
function picker(seed) {
  let state = seed;
  return (items) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return items[Math.floor((state / 2 ** 32) * items.length)];
  };
}

async function revoke(servers, pick, traffic) {
  const [rules, disconnects] = [pick(REVOCATIONS), pick([true, false])];
  for (const server of servers) {
    await command(server, "ACL", "SETUSER", "app", ...rules);
    if (disconnects) await command(server, "CLIENT", "KILL", "USER", "app");
  }
  await traffic.flow(pick([2, 20]));
  for (const server of servers) await command(server, "ACL", "SETUSER", "app", ...USER);
}

/** Brings each kind of fault once, in a seeded order, and then any until the time is up. */
async function endure(t, redis, flags, faults, isCluster) {
  const traffics = await Promise.all(MODES.map(async (mode) => {
    const nodes = await Promise.all([0, 1, 2].map(() => startRust(t, redis, mode, "--username", "app", "--password", "secret", "--prefix", mode, ...flags)));
    return Traffic.start(t, nodes, ROOMS, 25);
  }));
  const [pick, end, brought] = [picker(SEED), performance.now() + SECONDS * 1000, []];
  t.after(() => t.diagnostic(`seed ${SEED}: ${brought.join(", ")}`));
  for (;;) {
    const untried = Object.keys(faults).filter((name) => !brought.includes(name));
    if (!untried.length && performance.now() > end) break;
    brought.push(pick(untried.length ? untried : Object.keys(faults)));
    await faults[brought.at(-1)](pick, traffics[0]);
    await traffics[0].flow(pick([1, 10, 40]));
    // Now and then the cluster gets to heal, so that a later fault's announcement cannot cover this one's losses.
    if (pick([true, false])) await Promise.all(traffics.map((traffic) => traffic.settle(HEALING_MS)));
  }
  await Promise.all(traffics.map((traffic) => traffic.settle(HEALING_MS)));
  for (const [index, mode] of MODES.entries()) {
    const lost = await traffics[index].finish({ isOrderedByRoom: isCluster && mode === "sharded" });
    t.diagnostic(`${mode}: ${lost.length} of ${traffics[index].sent.length * 2} deliveries to other nodes were lost, all announced`);
  }
}

describe("seeded faults", { concurrency: 2 }, () => {
  test("on a Redis Cluster", async (t) => {
    const args = ["--user", "app", ...USER, "--cluster-node-timeout", 2000, "--cluster-replica-validity-factor", 0, "--cluster-allow-replica-migration", "no"];
    const servers = await startRedisCluster(t, { spare: 3, args });
    await Promise.all([0, 1, 2].map((index) => replicate(servers, servers[index + 3], servers[index])));
    const those = async (areMasters) => {
      const are = await Promise.all(servers.map(isMaster));
      return servers.filter((_, index) => are[index] === areMasters);
    };
    const settled = async () => (await agreed(servers), await Promise.all((await those(false)).map(synchronised)));
    await endure(t, servers[0], [], {
      async restart(pick) {
        const server = pick(servers);
        await server.kill();
        await server.start();
        await settled();
      },
      async crash(pick) {
        const [master, replicas] = [pick(await those(true)), await those(false)];
        await master.kill();
        await until(async () => (await Promise.all(replicas.map(isMaster))).includes(true), "a replica to take over");
        await master.start();
        await settled();
      },
      failover: async (pick) => (await failOver(servers, pick(await those(false))), settled()),
      async reshard(pick, traffic) {
        for (const key of ["streams", "sharded#/#", `sharded#/#${pick(ROOMS)}#`]) {
          await moveSlot(servers, key, pick(await those(true)), () => traffic.flow(3));
        }
        await settled();
      },
      acl: (pick, traffic) => revoke(servers, pick, traffic),
    }, true);
  });

  test("under Sentinel", async (t) => {
    const { servers, sentinels: [sentinel] } = await startSentinels(t, { args: ["--user", "app", ...USER] });
    const rejoin = async (start) => {
      const { primary, replica } = await roles(sentinel, servers);
      await start(replica, ["127.0.0.1", primary.port]);
      await synchronised(replica);
    };
    await endure(t, sentinel, ["--sentinel", "main"], {
      async crash() {
        const { primary } = await roles(sentinel, servers);
        await primary.kill();
        await until(async () => (await roles(sentinel, servers)).primary !== primary, "the sentinel to fail over");
        await rejoin((server, of) => server.start("--replicaof", ...of));
      },
      async failover(pick, traffic) {
        await promote(sentinel, servers);
        await traffic.flow(pick([1, 60]));
        // The sentinel would do this only several seconds later.
        await rejoin((server, of) => command(server, "REPLICAOF", ...of));
      },
      acl: (pick, traffic) => revoke(servers, pick, traffic),
    }, false);
  });
});
