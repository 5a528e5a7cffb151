// Redis Cluster and Sentinel, and what operators do to them.
import { writeFileSync } from "node:fs";
import path from "node:path";
import { freePort, onPath, Process } from "../support/process.js";
import { until } from "../support/wait.js";
import { command, scratchFolder, startRedis } from "./support.js";

/** @typedef {import("../support/process.js").Scope} Scope */
/** @typedef {Awaited<ReturnType<typeof startServer>>} Server */
/** @typedef {Server & { id: string, bus: number }} ClusterServer */

const QUICK_REPLICATION = ["--repl-diskless-sync-delay", 0, "--repl-ping-replica-period", 1];

/**
 * A Redis that can be killed, and started again on its port.
 * @param {Scope} scope
 * @param {unknown[]} [args]
 */
export async function startServer(scope, args = []) {
  const all = [...QUICK_REPLICATION, "--dir", scratchFolder(scope), ...args];
  let redis = await startRedis(scope, all);
  const { port, url } = redis;
  /** @param {unknown[]} more */
  const start = async (...more) => void (redis = await startRedis(scope, [...all, ...more], port));
  return { port, url, start, kill: () => redis.stop(), signal: (/** @type {NodeJS.Signals} */ name) => redis.child.kill(name) };
}

/** @param {{ url: string }} server */
export async function isMaster(server) {
  return (await command(server, "ROLE"))[0] === "master";
}

/** @param {{ url: string }} replica */
export function synchronised(replica) {
  return until(async () => (await command(replica, "ROLE"))[3] === "connected", "a replica to catch up");
}

/**
 * Starts a Redis Cluster. It gives three masters, and then as many servers without slots as `spare`.
 * @param {Scope} scope
 * @param {{ spare?: number, args?: unknown[] }} [options]
 */
export async function startRedisCluster(scope, { spare = 0, args = [] } = {}) {
  const slots = [[0, 5460], [5461, 10922], [10923, 16383]];
  /** @type {ClusterServer[]} */
  const servers = [];
  for (let index = 0; index < slots.length + spare; index++) {
    const bus = await freePort();
    const server = await startServer(scope, ["--cluster-enabled", "yes", "--cluster-port", bus, ...args]);
    if (slots[index]) await command(server, "CLUSTER", "ADDSLOTSRANGE", ...slots[index]);
    await command(server, "CLUSTER", "SET-CONFIG-EPOCH", index + 1);
    for (const other of servers) await command(server, "CLUSTER", "MEET", "127.0.0.1", other.port, other.bus);
    servers.push({ ...server, bus, id: await command(server, "CLUSTER", "MYID") });
  }
  await agreed(servers);
  return servers;
}

/**
 * Waits until all these servers are up and have the same picture of their Redis Cluster.
 * @param {ClusterServer[]} servers
 */
export function agreed(servers) {
  /** @param {ClusterServer} server */
  const picture = async (server) => {
    /** @type {string} */
    const nodes = (await command(server, "CLUSTER", "NODES")).replace("myself,", "");
    const isUp = (await command(server, "CLUSTER", "INFO")).includes("cluster_state:ok") && !/fail|handshake|disconnected/.test(nodes);
    const lines = nodes.trim().split("\n").map((line) => line.split(" "));
    return isUp && lines.map(([id, , role, master, , , , , ...slots]) => [id, role, master, slots]).sort().join();
  };
  return until(async () => {
    const pictures = await Promise.all(servers.map(picture));
    return pictures.every((each) => each && each === pictures[0]);
  }, "the Redis Cluster to agree");
}

/**
 * @param {ClusterServer[]} servers
 * @param {ClusterServer} replica
 * @param {ClusterServer} master
 */
export async function replicate(servers, replica, master) {
  await command(replica, "CLUSTER", "REPLICATE", master.id);
  await synchronised(replica);
  await agreed(servers);
}

/**
 * @param {ClusterServer[]} servers
 * @param {ClusterServer} replica
 */
export async function failOver(servers, replica) {
  await synchronised(replica);
  await command(replica, "CLUSTER", "FAILOVER");
  await until(() => isMaster(replica));
  await agreed(servers);
}

/**
 * The slot of a key or channel, and its master.
 * @param {ClusterServer[]} servers
 * @param {string} key
 */
export async function locate(servers, key) {
  const slot = await command(servers[0], "CLUSTER", "KEYSLOT", key);
  /** @type {[number, number, [string, number]][]} */
  const ranges = await command(servers[0], "CLUSTER", "SLOTS");
  const port = ranges.find(([first, last]) => first <= slot && slot <= last)?.[2][1];
  return { slot, master: /** @type {ClusterServer} */ (servers.find((server) => server.port === port)) };
}

/**
 * Moves a key's or channel's slot in the steps of redis-cli. During `midway`, Redis answers ASK.
 * @param {ClusterServer[]} servers
 * @param {string} key
 * @param {ClusterServer} to
 * @param {() => unknown} [midway]
 */
export async function moveSlot(servers, key, to, midway) {
  const { slot, master: from } = await locate(servers, key);
  if (from === to) return;
  await command(to, "CLUSTER", "SETSLOT", slot, "IMPORTING", from.id);
  await command(from, "CLUSTER", "SETSLOT", slot, "MIGRATING", to.id);
  const keys = await command(from, "CLUSTER", "GETKEYSINSLOT", slot, 1000);
  if (keys.length) await command(from, "MIGRATE", "127.0.0.1", to.port, "", 0, 30_000, "KEYS", ...keys);
  await midway?.();
  for (const server of new Set([to, from, ...servers])) {
    if (await isMaster(server)) await command(server, "CLUSTER", "SETSLOT", slot, "NODE", to.id);
  }
}

/**
 * Starts a primary named `main`, its replica, and sentinels, any one of which may call a failover.
 * @param {Scope} scope
 * @param {{ count?: number, args?: unknown[], settings?: string[] }} [options] `args` are Redis's, and `settings` the sentinels'
 */
export async function startSentinels(scope, { count = 1, args = [], settings = [] } = {}) {
  const servers = [await startServer(scope, args), await startServer(scope, args)];
  await command(servers[1], "REPLICAOF", "127.0.0.1", servers[0].port);
  await synchronised(servers[1]);
  const start = async () => {
    const [port, file] = [await freePort(), path.join(scratchFolder(scope), "sentinel.conf")];
    const watch = [`monitor main 127.0.0.1 ${servers[0].port} 1`, "down-after-milliseconds main 1000", "failover-timeout main 2000"];
    writeFileSync(file, ["bind 127.0.0.1", `port ${port}`, ...watch.map((line) => `sentinel ${line}`), ...settings, ""].join("\n"));
    const sentinel = new Process(scope, onPath("redis-server"), [file, "--sentinel"]);
    await sentinel.line(/\+slave/);
    return Object.assign(sentinel, { port, url: `redis://127.0.0.1:${port}` });
  };
  return { servers, sentinels: await Promise.all(Array.from({ length: count }, start)) };
}

/**
 * The server that a sentinel names, and the other one.
 * @param {{ url: string }} sentinel
 * @param {Server[]} servers
 */
export async function roles(sentinel, servers) {
  const [, port] = await command(sentinel, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main");
  const [primary, replica] = servers[0].port === Number(port) ? servers : servers.toReversed();
  return { primary, replica };
}

/**
 * Has a sentinel promote the replica. The old primary stays one for several seconds more.
 * @param {{ url: string }} sentinel
 * @param {Server[]} servers
 */
export async function promote(sentinel, servers) {
  const { replica } = await roles(sentinel, servers);
  // It refuses until it has seen for itself that the replica is well.
  await until(() => command(sentinel, "SENTINEL", "FAILOVER", "main").catch(() => false), "the failover to start");
  await until(async () => (await roles(sentinel, servers)).primary === replica);
}
