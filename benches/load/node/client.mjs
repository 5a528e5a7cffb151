// socket.io-client, as a subject of the benchmark. It takes the orders of src/bin/client/orders.rs.
import { createInterface } from "node:readline";
import { load } from "./packages.mjs";

/** @type {typeof import("../../../interop/node_modules/socket.io-client/build/cjs/index.js")} */
const { io } = load("socket.io-client");

/** @typedef {{id: number, user: string, text: string}} Note */

const notes = Array.from({ length: 32 }, (_, id) => ({ id, user: `user-${id}`, text: "x".repeat(64) }));
const socket = io(process.argv[2], { transports: ["websocket"] });

/**
 * @param {Note} reply
 * @param {Note} note
 */
function check(reply, note) {
  if (reply.id !== note.id || reply.user !== note.user || reply.text !== note.text) {
    throw new Error(`wrong reply to note ${note.id}`);
  }
}

async function call() {
  for (const note of notes) check(await socket.emitWithAck("echo", note), note);
}

function exchange() {
  return new Promise((resolve) => {
    let received = 0;
    socket.off("message-back").on("message-back", (reply) => {
      check(reply, notes[received++]);
      if (received === notes.length) resolve(undefined);
    });
    for (const note of notes) socket.emit("message", note);
  });
}

/** @type {Record<string, () => Promise<unknown>>} */
const workloads = { "client-ack": call, "client-events": exchange };

await new Promise((resolve) => socket.once("auth", resolve));
console.log("ready");
for await (const line of createInterface({ input: process.stdin })) {
  const [workload, millis] = line.split(" ");
  const end = performance.now() + Number(millis);
  let replies = 0;
  do {
    await workloads[workload]();
    replies += notes.length;
  } while (performance.now() < end);
  console.log(String(replies));
}
socket.disconnect();
