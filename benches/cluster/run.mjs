// Measures messages from one node to another through Redis, beside the Node.js adapters. Linux only.
//
//     cargo build --release -p interop --bin testbed && npm ci --prefix interop && node benches/cluster/run.mjs
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { acquainted, MODES, startNode, startRedis, startRust } from "../../interop/cluster/support.js";
import { ROOT, TARGET } from "../../interop/support/process.js";
import { until } from "../../interop/support/wait.js";

/** @type {typeof import("../../interop/node_modules/@types/ws/index.js")} */
const WebSocket = createRequire(path.join(ROOT, "interop/"))("ws");
process.env.TESTBED = path.join(TARGET, "release/testbed");

const TICK = `42${JSON.stringify(["tick", { id: 1, user: "user-0001", text: "x".repeat(64) }])}`;
const [WARM_UP_MS, RUN_MS] = [1000, 2000];
/** Each has a `window` of messages under way, and at most `perSecond`. */
const LOADS = [
  { name: "flat out", receivers: 1, window: 500, perSecond: Infinity },
  { name: "2,000 a second", receivers: 1, window: 500, perSecond: 2000 },
  { name: "20 a second to 1,000", receivers: 1000, window: 20, perSecond: 20 },
];

/** @typedef {import("../../interop/support/process.js").Process} Process */
/** @typedef {import("../../interop/support/process.js").Scope} Scope */

/**
 * The CPU time of all of a process's threads.
 * @param {Process} process
 */
function cpuMicros({ child: { pid } }) {
  const nanos = readdirSync(`/proc/${pid}/task`).map((task) => parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8")));
  return nanos.reduce((sum, each) => sum + each) / 1000;
}

/**
 * A bare WebSocket in the main namespace, which costs the load generator little.
 * @param {Scope} scope
 * @param {number} port
 * @param {string} room
 * @returns {Promise<InstanceType<typeof WebSocket>>}
 */
function open(scope, port, room, onTick = () => {}) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/socket.io/?EIO=4&transport=websocket`);
  scope.after(() => socket.terminate());
  return new Promise((resolve, reject) =>
    socket.on("error", reject).on("message", (data) => {
      const text = String(data);
      if (text === TICK) onTick();
      else if (text === "2") socket.send("3");
      else if (text.startsWith("0")) socket.send("40");
      else if (text.startsWith("40")) socket.send(`420["join","${room}"]`);
      else if (text.startsWith("430")) resolve(socket);
    }));
}

/**
 * @param {Scope} scope
 * @param {Process} redis
 * @param {(Process & { port: number })[]} nodes
 */
async function* measure(scope, redis, nodes) {
  const sender = await open(scope, nodes[0].port, "senders");
  let [listening, sent, received, onReceipt] = [0, 0, 0, () => {}];
  for (const { name, receivers, window, perSecond } of LOADS) {
    for (; listening < receivers; listening += Math.min(100, receivers - listening)) {
      const length = Math.min(100, receivers - listening);
      await Promise.all(Array.from({ length }, () => open(scope, nodes[1].port, "bench", () => (received++, onReceipt()))));
    }
    // A Node.js node subscribes to a room some time after the join.
    await sleep(200);

    /** @param {number} millis */
    const run = async (millis) => {
      const [began, before] = [performance.now(), [...nodes, redis].map(cpuMicros)];
      [sent, received] = [0, 0];
      const send = () => {
        const due = Math.min(received / receivers + window, ((performance.now() - began) * perSecond) / 1000);
        for (; sent < due; sent++) sender.send(TICK);
      };
      onReceipt = perSecond === Infinity ? send : () => {};
      const timer = setInterval(send, 1);
      await sleep(millis);
      clearInterval(timer);
      onReceipt = () => {};
      await until(() => received === sent * receivers, "every message to arrive");
      const [from, to, bus] = [...nodes, redis].map((each, index) => Number(((cpuMicros(each) - before[index]) / sent).toFixed(1)));
      return { load: name, "a second": Math.round((sent * 1000) / (performance.now() - began)), "sender µs": from, "receiver µs": to, "Redis µs": bus };
    };
    await run(WARM_UP_MS);
    yield await run(RUN_MS);
  }
}

for (const mode of MODES) {
  for (const server of ["Rust", "Node.js"]) {
    /** @type {(() => unknown)[]} */
    const cleanUps = [];
    /** @type {Scope} */
    const scope = { after: (cleanUp) => cleanUps.unshift(cleanUp) };
    const redis = await startRedis(scope);
    const start = () => (server === "Rust" ? startRust(scope, redis, mode, "--threads", 1) : startNode(scope, redis, mode));
    const nodes = await Promise.all([start(), start()]);
    await acquainted(scope, ...nodes);
    for await (const row of measure(scope, redis, nodes)) console.log(JSON.stringify({ mode, server, ...row }));
    for (const cleanUp of cleanUps) await cleanUp();
  }
}
