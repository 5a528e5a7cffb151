// The to-do example's generated TypeScript, with the TypeScript compiler and the official client.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { test } from "node:test";
import { Process, ROOT } from "../support/process.js";
import { startExample } from "../transports/support.js";

const modules = path.join(ROOT, "interop", "node_modules");
const client = readFileSync(new URL("client.ts", import.meta.url), "utf8");
const wrongCalls = [
  `phone.emit("todo:remove", 1, () => {});`,
  `phone.emit("todo:created", 1, { title: "", isUrgent: true, photo: null });`,
  `phone.emitWithAck("todo:delete", "1");`,
  `phone.emitWithAck("todo:create", { title: "", is_urgent: true, photo: null });`,
  `phone.emitWithAck("todo:create", { title: "", isUrgent: true, photo: [1, 2] });`,
  `(await phone.emitWithAck("todo:list")).data;`,
  `phone.on("todo:deleted", (id: string) => id);`,
];

test("a client compiles against the generated events and runs, and each wrong call does not compile", async (t) => {
  const { url } = await startExample(t, "todo");
  const cwd = mkdtempSync(path.join(tmpdir(), "todo-"));
  t.after(() => rmSync(cwd, { recursive: true }));
  symlinkSync(modules, path.join(cwd, "node_modules"));
  const files = {
    "package.json": `{ "type": "module" }`,
    "events.ts": await (await fetch(`${url}/events.ts`)).text(),
    "client.ts": client,
    "wrong.ts": client + wrongCalls.join("\n"),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(path.join(cwd, name), text);

  const flags = "--strict --skipLibCheck --target es2023 --module nodenext --types node --pretty false client.ts wrong.ts";
  const { stdout } = spawnSync(path.join(modules, ".bin", "tsc"), flags.split(" "), { cwd, encoding: "utf8" });
  const faulted = new Set(Array.from(stdout.matchAll(/^(\S+?)\((\d+),/gm), ([, file, line]) => `${file}:${line}`));
  const firstWrong = client.split("\n").length;
  assert.deepEqual([...faulted], wrongCalls.map((_, index) => `wrong.ts:${firstWrong + index}`), stdout);

  await new Process(t, process.execPath, ["client.js", url], { cwd }).line("done");
});
