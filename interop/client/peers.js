// The servers that our client is tested against, and the program that runs it.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { createServer } from "node:tls";
import { fileURLToPath } from "node:url";
import { binary, freePort, onPath, Process } from "../support/process.js";
import { spawnPython } from "../support/python.js";
import { startTestbed } from "../support/testbed.js";

/** @typedef {import("../support/process.js").Scope} Scope */

export const TRANSPORTS = ["polling", "websocket", "polling,websocket"];

/**
 * @param {(flags: unknown[]) => Process} spawn
 * @param {unknown[]} flags
 * @param {number} [port]
 */
async function start(spawn, flags, port) {
  port ??= await freePort();
  const server = spawn(["--port", port, ...flags]);
  await server.line("listening");
  return Object.assign(server, { port, url: `${flags.includes("--identity") ? "https" : "http"}://127.0.0.1:${port}` });
}

/** @param {Scope} scope @param {unknown[]} [flags] @param {number} [port] */
export function startNode(scope, flags = [], port) {
  const script = fileURLToPath(new URL("node-server.js", import.meta.url));
  return start((all) => new Process(scope, process.execPath, [script, ...all]), flags, port);
}

/** @param {Scope} scope @param {unknown[]} [flags] @param {number} [port] */
export function startPython(scope, flags = [], port) {
  return start((all) => spawnPython(scope, "client/python_server.py", all), flags, port);
}

/** @param {Scope} scope @param {unknown[]} [flags] */
export function startFlask(scope, flags = []) {
  return start((all) => spawnPython(scope, "client/flask_server.py", all), flags);
}

/** @param {Scope} scope @param {unknown[]} [flags] */
export function startSocketioxide(scope, flags = []) {
  return start((all) => new Process(scope, binary("socketioxide-peer"), all), flags);
}

/**
 * Our own server. It has no TLS of its own, so with `--identity` it runs behind a terminator.
 * @param {Scope} scope @param {string[]} [flags]
 */
export async function startOurs(scope, [, identity, , ca] = []) {
  const testbed = await startTestbed(scope);
  if (!identity) return testbed;
  const pem = readFileSync(identity);
  const options = { cert: pem, key: pem, noDelay: true, ...(ca && { ca: readFileSync(ca), requestCert: true }) };
  const front = createServer(options, (outer) => {
    const inner = connect({ port: testbed.port, host: "127.0.0.1", noDelay: true });
    outer.on("error", () => inner.destroy()).pipe(inner);
    inner.on("error", () => outer.destroy()).pipe(outer);
  });
  await once(front.listen(0, "127.0.0.1"), "listening");
  scope.after(() => void front.close());
  return { url: `https://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (front.address()).port}` };
}

/**
 * A new authority, and a file each with the certificate and key of a server and of a client.
 * @param {Scope} scope
 */
export function certificates(scope) {
  const folder = mkdtempSync(path.join(tmpdir(), "certificates-"));
  scope.after(() => rmSync(folder, { recursive: true }));
  /** @param {string} name @param {string[]} more */
  function issue(name, ...more) {
    const key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout -".split(" ");
    const args = ["req", "-x509", "-days", "2", "-subj", `/CN=${name}`, ...key, ...more];
    const file = path.join(folder, `${name}.pem`);
    writeFileSync(file, execFileSync(onPath("openssl"), args, { stdio: "pipe" }));
    return file;
  }
  const ca = issue("ca");
  const leaf = ["-CA", ca, "-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"];
  return { ca, server: issue("server", ...leaf), client: issue("client", ...leaf) };
}

/** @param {Scope} scope @param {unknown[]} args */
export function spawnCheck(scope, ...args) {
  return new Process(scope, binary("client-check"), args);
}

/** @param {Process} check */
export async function assertPasses(check) {
  assert.equal(await check.exited(), 0, check.output);
  assert.deepEqual(check.lines, ["passed"]);
}
