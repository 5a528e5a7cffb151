// Redis, and nodes of both kinds on it.
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { createClient } from "redis";
import { call, connect, member } from "../support/client.js";
import { binary, freePort, onPath, Process } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { record, until } from "../support/wait.js";

/** @typedef {import("../support/process.js").Scope} Scope */
/** @typedef {import("socket.io-client").Socket} Socket */

export const MODES = ["classic", "sharded", "streams"];
export const BINARY = Buffer.from([0, 1, 255]);
export const PEER = fileURLToPath(new URL("peer.js", import.meta.url));

/** @param {Scope} scope */
export function scratchFolder(scope) {
  const folder = mkdtempSync(path.join(tmpdir(), "socketio-cluster-"));
  scope.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/**
 * Starts a Redis that stores nothing, unless `args` say otherwise.
 * @param {Scope} scope
 * @param {unknown[]} [args]
 * @param {number} [port]
 */
export async function startRedis(scope, args = [], port) {
  port ??= await freePort();
  const redis = new Process(scope, onPath("redis-server"), ["--bind", "127.0.0.1", "--port", port, "--save", "", ...args]);
  await redis.line(/Ready to accept connections/);
  return Object.assign(redis, { port, url: `redis://127.0.0.1:${port}` });
}

/**
 * Listens in front of a Redis. `carry` moves each connection's bytes; `near` is the node's side.
 * @param {{ port: number }} redis
 * @param {(near: net.Socket, far: net.Socket) => void} carry
 */
export async function startRelay(redis, carry) {
  const relay = net.createServer((near) => {
    const far = net.connect(redis.port, "127.0.0.1");
    for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => {}).on("close", () => other.destroy());
    carry(near, far);
  });
  await once(relay.listen(0, "127.0.0.1").unref(), "listening");
  return { url: `redis://127.0.0.1:${/** @type {net.AddressInfo} */ (relay.address()).port}` };
}

/**
 * Runs one command on a connection of its own.
 * @param {{ url: string }} redis
 * @param {unknown[]} args
 * @returns {Promise<any>}
 */
export async function command({ url }, ...args) {
  const client = await createClient({ url }).connect();
  return client.sendCommand(args.map(String)).finally(() => client.disconnect());
}

/**
 * @param {Scope} scope
 * @param {{ url: string }} redis
 * @param {string} mode
 * @param {unknown[]} flags
 */
export function startRust(scope, redis, mode, ...flags) {
  return startTestbed(scope, ["--redis", redis.url, "--redis-mode", mode, ...flags]);
}

/**
 * @param {Scope} scope
 * @param {{ url: string }} redis
 * @param {string} mode
 * @param {unknown[]} flags
 */
export async function startNode(scope, redis, mode, ...flags) {
  const port = await freePort();
  const node = new Process(scope, process.execPath, [PEER, "--port", port, "--redis", redis.url, "--redis-mode", mode, ...flags]);
  await node.line("listening");
  return Object.assign(node, { port, url: `http://127.0.0.1:${port}` });
}

/**
 * @param {Scope} scope
 * @param {unknown[]} args
 */
export function probe(scope, ...args) {
  return new Process(scope, binary("redis-probe"), args);
}

/**
 * A client in `rooms`, with the list of the `news` that it gets.
 * @param {Scope} scope
 * @param {string} url
 * @param {string[]} rooms
 */
export async function listener(scope, url, ...rooms) {
  const socket = await member(scope, url, ...rooms);
  return Object.assign(socket, { news: record(socket, "news") });
}

/**
 * Waits until a broadcast from one client's node reaches another client: nodes subscribe some
 * time after they listen, and after a socket joins. It leaves no `news` behind.
 * @param {Socket} sender
 * @param {Awaited<ReturnType<typeof listener>>} receiver
 * @param {string | string[]} to
 */
export async function reachable(sender, receiver, to) {
  await until(async () => (await call(sender, "broadcast", { to }, "probe"), receiver.news.length), `${to} to be reachable`);
  await call(sender, "broadcast", { to }, "last probe");
  await until(() => receiver.news.some(([news]) => news === "last probe"));
  receiver.news.length = 0;
}

/**
 * Waits until each node hears each other one.
 * @param {Scope} scope
 * @param {{ url: string }[]} nodes
 */
export async function acquainted(scope, ...nodes) {
  for (const [index, node] of nodes.entries()) {
    const [sender, receiver] = [await connect(scope, nodes.at(index - 1)?.url ?? ""), await listener(scope, node.url)];
    await reachable(sender, receiver, receiver.id ?? "");
    await until(async () => (await call(sender, "census")).length === nodes.length - 1, "every node to answer");
    [sender, receiver].forEach((socket) => socket.disconnect());
  }
}
