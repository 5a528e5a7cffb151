// A client of the to-do example. todo.test.js puts the generated events.ts beside a copy of it.
import assert from "node:assert/strict";
import { io, type Socket } from "socket.io-client";
import type { ClientToServerEvents, ServerToClientEvents, Todo } from "./events.js";

async function logIn(token: string) {
  const socket: Socket<ServerToClientEvents, ClientToServerEvents> = io(process.argv[2], { auth: { token }, forceNew: true });
  await new Promise<void>((resolve, reject) => socket.on("connect", resolve).on("connect_error", reject));
  return socket;
}

await assert.rejects(logIn("guess"), /unknown token/);
const [phone, laptop] = [await logIn("alice-secret"), await logIn("alice-secret")];

const heard = new Promise<Todo>((resolve) => laptop.on("todo:created", (_id, todo) => resolve(todo)));
const created = await phone.emitWithAck("todo:create", { title: "milk", isUrgent: true, photo: Uint8Array.of(1, 2) });
assert.ok("data" in created);
assert.deepEqual(await heard, { title: "milk", isUrgent: true, photo: Buffer.of(1, 2) });

assert.deepEqual(await phone.emitWithAck("todo:delete", created.data), { data: null });
const again = await phone.emitWithAck("todo:delete", created.data);
assert.ok("error" in again && "code" in again.error && again.error.code === "not_found");
assert.equal(again.error.id, created.data);

const negative = await phone.emitWithAck("todo:delete", -1);
assert.ok("error" in negative && "failure" in negative.error);
assert.equal(negative.error.failure, "invalid_arguments");

phone.disconnect();
laptop.disconnect();
console.log("done");
