// Two nodes behind a real nginx, with the configuration that docs/scaling.md prints.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { Agent } from "node:http";
import path from "node:path";
import { test } from "node:test";
import { call, connect } from "../support/client.js";
import { freePort, onPath, Process, ROOT } from "../support/process.js";
import { record, until } from "../support/wait.js";
import { scratchFolder, startRedis, startRust } from "./support.js";

async function startNginx(t, nodes) {
  const [folder, port] = [scratchFolder(t), await freePort()];
  const [, documented] = readFileSync(path.join(ROOT, "docs/scaling.md"), "utf8").match(/```nginx\n(.*?)```/s);
  const site = documented
    .replace("listen 80;", `listen 127.0.0.1:${port};`)
    .replace("10.0.0.1:3000", `127.0.0.1:${nodes[0].port}`)
    .replace("10.0.0.2:3000", `127.0.0.1:${nodes[1].port}`);
  assert.doesNotMatch(site, /listen 80|10\.0\.0/, "every address is replaced by a loopback one");
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`).join("");
  const file = path.join(folder, "nginx.conf");
  writeFileSync(file, `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary}\n${site} }`);
  const nginx = new Process(t, onPath("nginx"), ["-p", folder, "-c", file, "-e", "stderr"]);
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(url).catch(() => assert.equal(nginx.child.exitCode, null, nginx.output)));
  return url;
}

test("clients stick to their node behind nginx, and hear each other", async (t) => {
  const redis = await startRedis(t);
  const nodes = await Promise.all([startRust(t, redis, "sharded"), startRust(t, redis, "sharded")]);
  const url = await startNginx(t, nodes);
  const [clients, others] = [[], new Set()];
  // Routing goes by the client's address, so each has another of the loopback range.
  for (let host = 1; others.size < 2 || host <= 6; host++) {
    assert.ok(host < 100, "nginx uses both nodes");
    const transports = [["polling"], ["websocket"], ["polling", "websocket"]][host % 3];
    const agent = new Agent({ localAddress: `127.0.0.${host}` });
    const client = await connect(t, url, { transports, agent });
    await until(async () => (await call(client, "whoami")).transport === transports.at(-1));
    others.add((await call(client, "census"))[0]);
    clients.push(Object.assign(client, { news: record(client, "news") }));
  }
  for (const [index, client] of clients.entries()) await call(client, "broadcast", {}, index, Buffer.alloc(50_000));
  await until(() => clients.every(({ news }) => news.length === clients.length));
});
