// Each command against each kind of server.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { certificates, startNode, startPython, TRANSPORTS } from "../client/peers.js";
import { startTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { scratchFolder, sio, spawnSio } from "./support.js";

const SERVERS = [
  { name: "ours", start: startTestbed },
  { name: "Socket.IO 4", start: startNode },
  { name: "Socket.IO 4 with MessagePack", start: (t) => startNode(t, ["--msgpack"]), flags: ["--msgpack"] },
  { name: "Socket.IO 3", start: (t) => startNode(t, ["--v3"]) },
  { name: "Socket.IO 2", start: (t) => startNode(t, ["--v2"]), warnings: ["revision"] },
  { name: "python-socketio", start: startPython },
];

for (const { name, start, flags = [], warnings = [] } of SERVERS) {
  test(name, async (t) => {
    const { url } = await start(t);
    const file = path.join(scratchFolder(t), "bytes");
    writeFileSync(file, Buffer.from([4, 0, 255]));

    for (const transport of TRANSPORTS) {
      const common = ["--transport", transport, ...flags];

      await t.test(`emit over ${transport}`, async (t) => {
        const args = ["message-with-ack", "é👋", "-1", '{"a":[null]}', `@${file}`, "--ack", ...common];
        const expected = [["é👋", -1, { a: [null] }, { $base64: "BAD/" }]];
        assert.deepEqual(await sio(t, 0, "emit", url, ...args), expected);
        assert.deepEqual(await sio(t, 0, "emit", `${url}/private`, "--auth", '{"token":"secret"}', ...args), expected);
        await sio(t, 4, "emit", `${url}/private`, "--auth", '{"token":"wrong"}', ...args);
      });

      await t.test(`connect over ${transport}`, async (t) => {
        const run = spawnSio(t, "connect", url, "--wait", 0, ...common);
        run.child.stdin.write('{"event":"ask","args":[30000,"why"],"ack":true}\n');
        const { id, args } = JSON.parse(await run.line(/"event":"question"/));
        assert.deepEqual(args, ["why"]);
        run.child.stdin.end(JSON.stringify({ id, args: ["because"] }));
        assert.deepEqual(JSON.parse(await run.line(/"type":"ack"/)).args, [{ value: "because" }]);
        assert.equal(await run.exited(), 0, run.output);
      });
    }

    await t.test("doctor", async (t) => {
      const findings = await sio(t, 0, "doctor", url, "--json", ...flags);
      const having = (verdict) => findings.filter((it) => it.verdict === verdict).map((it) => it.check);
      assert.deepEqual([having("warn"), having("skip")], [warnings, ["tls", "cors", "idle"]], JSON.stringify(findings));
    });

    await t.test("bench", async (t) => {
      const [report] = await sio(t, 0, "bench", url, "message-with-ack", 1, "-c", 20, "-r", 200, "-s", 0.25, "--json", ...flags);
      assert.deepEqual([report.connections.opened, report.events.acked], [20, 50]);
    });
  });
}

test("Node.js gets an event without an ack before the disconnect", async (t) => {
  for (const flags of [[], ["--v2"]]) {
    const server = await startNode(t, flags);
    for (const [number, transport] of TRANSPORTS.entries()) {
      await sio(t, 0, "emit", server.url, "log", number, "--transport", transport);
      await server.line(String(number));
    }
  }
});

test("TLS needs --cacert for a private authority, and --cert where the server asks", async (t) => {
  const { ca, server, client } = certificates(t);
  const { url } = await startNode(t, ["--identity", server]);
  const untrusted = spawnSio(t, "emit", url, "message");
  assert.equal(await untrusted.exited(), 3);
  assert.match(untrusted.stderr, /not trusted.*--cacert/);
  const [finding] = await sio(t, 1, "doctor", url, "--json");
  assert.deepEqual([finding.check, finding.verdict], ["tls", "fail"]);

  const saved = path.join(scratchFolder(t), "ca.pem");
  writeFileSync(saved, `\ufeff${readFileSync(ca, "utf8").replaceAll("\n", "\r\n")}`, "utf16le");
  assert.deepEqual(await sio(t, 0, "emit", url, "message-with-ack", 1, "--ack", "--cacert", saved), [[1]]);

  const strict = await startNode(t, ["--identity", server, "--client-ca", ca]);
  await sio(t, 3, "emit", strict.url, "message", "--cacert", ca);
  const findings = await sio(t, 0, "doctor", strict.url, "--json", "--cacert", ca, "--cert", client);
  assert.deepEqual(findings.filter((it) => it.verdict !== "ok").map((it) => it.check), ["cors", "idle"]);
});

test("connect outlives a restart only with --reconnect, and sends what came meanwhile", async (t) => {
  const server = await startNode(t);
  const [once, again] = [spawnSio(t, "connect", server.url), spawnSio(t, "connect", server.url, "--reconnect")];
  await until(() => [once, again].every((run) => run.stderr.includes("connected to /")));
  await server.stop();
  assert.equal(await once.exited(), 6, once.output);
  await until(() => again.stderr.includes("disconnected"));
  again.child.stdin.end('{"event":"log","args":[7]}\n');
  await (await startNode(t, [], server.port)).line("7");
  assert.equal(await again.exited(), 0, again.output);
});

test("bench reports what it has measured when it is interrupted", async (t) => {
  const server = await startNode(t);
  const run = spawnSio(t, "bench", server.url, "log", 1, "--seconds", 600, "--json");
  await server.line("1");
  assert.equal(await run.stop("SIGINT"), 0, run.output);
  assert.ok(JSON.parse(run.lines[0]).events.sent > 0);
});
