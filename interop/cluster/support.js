// Redis or PostgreSQL, and nodes of both kinds on it.
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { createClient } from "redis";
import { call, connect, member } from "../support/client.js";
import { binary, freePort, onPath, Process } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { record, until } from "../support/wait.js";
import { startPostgres } from "./postgres.js";

/** @typedef {import("../support/process.js").Scope} Scope */
/** @typedef {import("socket.io-client").Socket} Socket */

export const MODES = ["classic", "sharded", "streams"];
/** The modes of Redis, and PostgreSQL. */
export const BUSES = [...MODES, "postgres"];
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
 * @param {Scope} scope
 * @param {string} mode one of `BUSES`
 */
export function startBus(scope, mode) {
  return mode === "postgres" ? startPostgres(scope) : startRedis(scope);
}

/**
 * @param {{ url: string }} bus
 * @param {string} mode
 */
function busFlags({ url }, mode) {
  return mode === "postgres" ? ["--postgres", url] : ["--redis", url, "--redis-mode", mode];
}

/**
 * Listens in front of a server. `carry` moves each connection's bytes; `near` is the node's side.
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
  const { port } = /** @type {net.AddressInfo} */ (relay.address());
  return { port, url: `redis://127.0.0.1:${port}` };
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
 * @param {{ url: string }} bus
 * @param {string} mode
 * @param {unknown[]} flags
 */
export function startRust(scope, bus, mode, ...flags) {
  return startTestbed(scope, [...busFlags(bus, mode), ...flags]);
}

/**
 * @param {Scope} scope
 * @param {{ url: string }} bus
 * @param {string} mode
 * @param {unknown[]} flags
 */
export async function startNode(scope, bus, mode, ...flags) {
  const port = await freePort();
  const node = new Process(scope, process.execPath, [PEER, "--port", port, ...busFlags(bus, mode), ...flags]);
  await node.line("listening");
  return Object.assign(node, { port, url: `http://127.0.0.1:${port}` });
}

/**
 * @param {Scope} scope
 * @param {unknown[]} args
 */
export function probe(scope, ...args) {
  return new Process(scope, binary("cluster-probe"), args);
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

/**
 * Two Rust nodes, a client on each in the room `a`, and a third client on the first that can send them numbers.
 * @param {Scope} scope
 * @param {{ url: string }} bus
 * @param {string} mode
 * @param {unknown[]} flags
 */
export async function pair(scope, bus, mode, ...flags) {
  const nodes = await Promise.all([startRust(scope, bus, mode, ...flags), startRust(scope, bus, mode, ...flags)]);
  const [sender, far] = [await connect(scope, nodes[0].url), await listener(scope, nodes[1].url, "a")];
  await reachable(sender, far, "a");
  if (mode === "postgres") await until(async () => (await call(sender, "census")).length, "the nodes to find each other");
  const near = await listener(scope, nodes[0].url, "a");
  /** @type {number[]} */
  const sent = [];
  const send = () => call(sender, "broadcast", { to: "a" }, sent.push(sent.length + 1));
  /** Keeps up the traffic until `isOver`. */
  const sendUntil = (/** @type {() => unknown} */ isOver) => until(async () => (await send(), isOver()), String(isOver));
  return { nodes, sender, near, far, sent, sendUntil };
}

/**
 * A test of whether all these nodes have printed `text`.
 * @param {{ stderr: string }[]} nodes
 * @param {string} text
 */
export function says(nodes, text) {
  return () => nodes.every((node) => node.stderr.includes(text));
}

/**
 * Stops a node with SIGSTOP. On a loaded machine some of its threads run on for a while, so this waits for them all.
 * @param {Process} node
 */
export async function freeze({ child }) {
  child.kill("SIGSTOP");
  const threads = `/proc/${child.pid}/task`;
  await until(() => readdirSync(threads).every((id) => readFileSync(`${threads}/${id}/stat`, "utf8").includes(") T ")), "the node to stop");
}
