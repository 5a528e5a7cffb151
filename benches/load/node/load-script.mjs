// The load script that one would write on socket.io-client: what `sio bench` does, with its flags and a part of its report.
import { createHistogram } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { load } from "./packages.mjs";

/** @type {typeof import("../../../interop/node_modules/socket.io-client/build/cjs/index.js")} */
const { io } = load("socket.io-client");

const { values, positionals: [url, event, json] } = parseArgs({
  allowPositionals: true,
  options: { clients: { type: "string" }, rate: { type: "string" }, seconds: { type: "string" }, json: { type: "boolean" } },
});
const [clients, rate, seconds] = [values.clients, values.rate, values.seconds].map(Number);
const argument = JSON.parse(json);

/** @type {ReturnType<typeof io>[]} */
const sockets = [];
await Promise.all(Array.from({ length: 100 }, async () => {
  while (sockets.length < clients) {
    const socket = io(url, { transports: ["websocket"], forceNew: true, reconnection: false });
    sockets.push(socket);
    await new Promise((resolve, reject) => socket.once("connect", () => resolve(null)).once("connect_error", reject));
  }
}));

const [latencies, total, start] = [createHistogram(), Math.round(rate * seconds), performance.now()];
let [sent, failed] = [0, 0];
while (sent < total) {
  for (let due; sent < total && (due = start + (sent * 1000) / rate) <= performance.now(); sent++) {
    const since = due;
    sockets[sent % clients].timeout(10_000).emit(event, argument, (/** @type {unknown} */ error) =>
      error ? failed++ : latencies.record(Math.ceil((performance.now() - since) * 1000)));
  }
  await sleep(1);
}
while (latencies.count + failed < total) await sleep(10);
console.log(JSON.stringify({ events: { acked: latencies.count }, latency_ms: { p99: latencies.percentile(99) / 1000 } }));
process.exit(failed ? 1 : 0);
