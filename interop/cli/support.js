// Runs `sio`, and nginx in front of the servers that it talks to.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { binary, freePort, onPath, Process } from "../support/process.js";
import { until } from "../support/wait.js";

/** @typedef {import("../support/process.js").Scope} Scope */

/** @param {Scope} scope @param {unknown[]} args */
export function spawnSio(scope, ...args) {
  return new Process(scope, binary("sio"), args);
}

/**
 * Runs `sio` until it exits with `code`, and reads each line that it printed as JSON.
 * @param {Scope} scope @param {number} code @param {unknown[]} args
 * @returns {Promise<any[]>}
 */
export async function sio(scope, code, ...args) {
  const run = spawnSio(scope, ...args);
  assert.equal(await run.exited(), code, run.output);
  return run.lines.map((line) => JSON.parse(line));
}

/** @param {Scope} scope */
export function scratchFolder(scope) {
  const folder = mkdtempSync(path.join(tmpdir(), "sio-"));
  scope.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export const HTTP_1_1 = "proxy_http_version 1.1;";
export const UPGRADE_HEADERS = 'proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "upgrade";';

/**
 * Starts nginx in front of `servers`, set up rightly unless an option says otherwise, and gives its URL.
 * @param {Scope} scope
 * @param {{ port: number }[]} servers
 * @param {{ balance?: string, location?: string, pass?: string, proxy?: string, more?: string, http?: string }} [options]
 */
export async function startNginx(scope, servers, options = {}) {
  const { balance = "hash $remote_addr consistent;", location = "/socket.io/", pass = "http://app" } = options;
  const { proxy = HTTP_1_1 + UPGRADE_HEADERS, more = "", http = "" } = options;
  const [folder, port] = [scratchFolder(scope), await freePort()];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${name};`);
  const file = path.join(folder, "nginx.conf");
  writeFileSync(file, `daemon off; master_process off; pid nginx.pid; events {}
    http {
      access_log off; ${temporary.join("")} ${http}
      upstream app { ${balance} ${servers.map((server) => `server 127.0.0.1:${server.port};`).join("")} }
      server { listen 127.0.0.1:${port}; location ${location} { proxy_pass ${pass}; ${proxy} ${more} } }
    }`);
  const nginx = new Process(scope, onPath("nginx"), ["-p", folder, "-c", file, "-e", "stderr"]);
  await until(() => {
    assert.equal(nginx.child.exitCode, null, nginx.output);
    return new Promise((resolve) => {
      const probe = connect(port, "127.0.0.1", () => resolve(probe.destroy())).on("error", () => resolve(false));
    });
  }, "nginx to listen");
  return `http://127.0.0.1:${port}`;
}
