// What the first release stored in Redis still opens, and what is stored now is in the same form.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { call, connected, dial } from "../support/client.js";
import { record, until } from "../support/wait.js";
import { leaveSession } from "./released.js";
import { BINARY, command, startNode, startRedis, startRust } from "./support.js";

const RELEASED = JSON.parse(readFileSync(new URL("released.json", import.meta.url), "utf8"));

async function recover(t, start, { sid, pid, offset, record: session, entries }) {
  const redis = await startRedis(t);
  for (const [id, fields] of entries) await command(redis, "XADD", "socket.io", id, ...fields);
  await command(redis, "SET", `sio:session:${pid}`, session);
  const node = await start(t, redis, "streams", "--recovery", 600_000);
  const client = dial(t, node.url, { auth: { pid, offset } });
  const news = record(client, "news");
  await connected(client);
  const { id, rooms, data, recovered } = await call(client, "whoami");
  assert.deepEqual({ id, rooms, data, recovered }, { id: sid, rooms: ["a"], data: { name: "é", BINARY }, recovered: true });
  await until(() => news.length === 3);
  assert.deepEqual(news.map((args) => args.slice(0, -1)), [["text", { deep: [1.5, null] }], [BINARY], ["last"]]);
}

/** The record and the entries as text, without what differs from run to run. */
function form({ pid, record: session, entries }) {
  const node = entries.at(-1)[1][1];
  const sockets = entries.flatMap(([, fields]) => fields.join().match(/(?<="rooms":\[")[\w-]{20}(?=")/) ?? []);
  const texts = [Buffer.from(session, "base64").toString("latin1"), ...entries.map(([, fields]) => fields.join(" "))];
  const names = new RegExp([pid, node, ...sockets].join("|"), "g");
  return texts.map((text) => text.replace(names, "NAME").replace(/\d{13}-\d/g, "OFFSET").replace(/ seq \d+$/, " seq SERIAL"));
}

test("a session that the first release stored is recovered", (t) => recover(t, startRust, RELEASED));

test("what is stored now", async (t) => {
  const stored = await leaveSession(t);
  await t.test("is what the first release wrote, and so reads", () => assert.deepEqual(form(stored), form(RELEASED)));
  await t.test("is recovered by Node.js", (t) => recover(t, startNode, stored));
});
