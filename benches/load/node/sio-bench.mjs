// Measures the CPU time that an event and its ack cost `sio bench`, beside a load script on socket.io-client. Linux only.
//
//     cargo build --release --workspace --bin sio --bin testbed && npm ci --prefix interop && node benches/load/node/sio-bench.mjs
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { Process, TARGET } from "../../../interop/support/process.js";
import { startTestbed } from "../../../interop/support/testbed.js";
import { within } from "../../../interop/support/wait.js";
import { load } from "./packages.mjs";

/** @type {typeof import("../../../interop/node_modules/socket.io-client/build/cjs/index.js")} */
const { io } = load("socket.io-client");

const { values: flags } = parseArgs({
  options: {
    profile: { type: "string", default: "release" },
    rounds: { type: "string", default: "3" },
    load: { type: "string", multiple: true, default: ["100:5000", "10000:5000"] },
  },
});
const BUILD = path.join(TARGET, flags.profile);
process.env.TESTBED = path.join(BUILD, "testbed");

const [WARM_UP_MS, WINDOW_MS, SECONDS] = [3000, 4000, 8];
const NOTE = JSON.stringify({ id: 1, user: "user-0001", text: "x".repeat(64) });
const GENERATORS = [
  { name: "sio bench", command: [path.join(BUILD, "sio"), "bench"] },
  { name: "socket.io-client", command: [process.execPath, fileURLToPath(new URL("load-script.mjs", import.meta.url))] },
];

/**
 * The CPU time of all of a process's threads, in the kernel too.
 * @param {Process} process
 */
function cpuMicros({ child: { pid } }) {
  const nanos = readdirSync(`/proc/${pid}/task`).map((task) => parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8")));
  return nanos.reduce((sum, each) => sum + each) / 1000;
}

/**
 * Runs a generator against a new server, and measures a window in the middle of its sending.
 * @param {string[]} command @param {number} clients @param {number} rate
 */
async function measure([program, ...args], clients, rate) {
  /** @type {(() => unknown)[]} */
  const cleanUps = [];
  const scope = { after: (/** @type {() => unknown} */ cleanUp) => void cleanUps.push(cleanUp) };
  const { url } = await startTestbed(scope, ["--threads", 1]);
  const generator = new Process(scope, program, [...args, url, "echo", NOTE, "--clients", clients, "--rate", rate, "--seconds", SECONDS, "--json"]);
  await within(connected(url, clients), "the clients to connect", 120_000);
  await sleep(WARM_UP_MS);
  const [cpu, start] = [cpuMicros(generator), performance.now()];
  await sleep(WINDOW_MS);
  const micros = (cpuMicros(generator) - cpu) / ((rate * (performance.now() - start)) / 1000);
  const megabytes = Number(readFileSync(`/proc/${generator.child.pid}/status`, "utf8").match(/VmHWM:\s*(\d+)/)?.[1]) / 1000;
  if ((await generator.exited()) !== 0) throw new Error(generator.output);
  for (const cleanUp of cleanUps) await cleanUp();
  return { micros, megabytes, p99: /** @type {number} */ (JSON.parse(generator.lines[0]).latency_ms.p99) };
}

/**
 * Waits until the server has that many clients beside the one that asks.
 * @param {string} url @param {number} clients
 */
async function connected(url, clients) {
  const socket = io(url, { transports: ["websocket"], forceNew: true });
  while ((await socket.emitWithAck("sockets", [])).length <= clients) await sleep(200);
  socket.disconnect();
}

/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

console.log("| Clients | Events a second | Generator | CPU an event and its ack | Beside Node.js | Peak memory | p99 latency |");
console.log("|---|---|---|---|---|---|---|");
for (const [clients, rate] of flags.load.map((each) => each.split(":").map(Number))) {
  /** @type {Awaited<ReturnType<typeof measure>>[][]} */
  const runs = GENERATORS.map(() => []);
  for (let round = 0; round < Number(flags.rounds); round++) {
    for (const [index, { command }] of GENERATORS.entries()) runs[index].push(await measure(command, clients, rate));
  }
  const of = (/** @type {number} */ index, /** @type {"micros" | "megabytes" | "p99"} */ figure) => median(runs[index].map((run) => run[figure]));
  for (const [index, { name }] of GENERATORS.entries()) {
    const [micros, share] = [of(index, "micros").toFixed(1), (of(index, "micros") / of(1, "micros")).toFixed(2)];
    console.log(`| ${clients} | ${rate} | ${name} | ${micros} µs | ${share} | ${of(index, "megabytes").toFixed(0)} MB | ${of(index, "p99").toFixed(1)} ms |`);
  }
}
