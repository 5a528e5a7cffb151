// The server's WebSocket against the official client's offers of compression, and behind nginx.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { after, test } from "node:test";
import { call, connect } from "../support/client.js";
import { freePort, onPath, Process } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { isOn } from "./support.js";

const server = await startTestbed({ after }, ["--deflate"]);
/** It repeats only at a distance of about 10 kB, so a window that is too large or too small shows. */
const block = Array.from({ length: 2000 }, (_, index) => (index * 7919) % 10_007).join(" ");
const text = block.repeat(5);

for (const parameter of ["serverMaxWindowBits", "clientMaxWindowBits"]) {
  for (const bits of [8, 9, 12, 15]) {
    test(`a client that offers ${parameter} ${bits} is understood, and understands`, async (t) => {
      const perMessageDeflate = { threshold: 0, [parameter]: bits, zlibInflateOptions: { chunkSize: 64 } };
      const socket = await connect(t, server.url, { perMessageDeflate });
      assert.equal(socket.io.engine.transport.ws.extensions, "permessage-deflate");
      for (let round = 0; round < 3; round++) assert.ok((await call(socket, "message-with-ack", text)) === text);
    });
  }
}

test("a client that makes the usual offer uploads with its whole window", async (t) => {
  const socket = await connect(t, server.url, { perMessageDeflate: { threshold: 0 } });
  await call(socket, "message-with-ack", text);
  assert.ok(socket.io.engine.transport.ws._socket.bytesWritten < block.length);
});

test("a socket upgrades behind an nginx that forwards as HTTP/1.0", async (t) => {
  const [folder, port] = [mkdtempSync(path.join(tmpdir(), "nginx-")), await freePort()];
  t.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const site = `server { listen 127.0.0.1:${port}; location / { proxy_pass ${server.url}; proxy_http_version 1.0;
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; } }`;
  const file = path.join(folder, "nginx.conf");
  writeFileSync(file, `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary.join("")} ${site} }`);
  const nginx = new Process(t, onPath("nginx"), ["-p", folder, "-c", file, "-e", "stderr"]);
  const url = `http://127.0.0.1:${port}`;
  await until(() => fetch(url).catch(() => assert.equal(nginx.child.exitCode, null, nginx.output)));

  for (const transports of [["websocket"], ["polling", "websocket"]]) {
    const socket = await connect(t, url, { transports });
    await until(() => isOn(socket, "websocket"));
    assert.ok((await call(socket, "message-with-ack", text)) === text);
  }
});
