// Serves the programs that `scripts/test web` builds, and opens them in Chromium.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import { Server } from "socket.io";
import { ROOT, TARGET } from "../support/process.js";
import { until } from "../support/wait.js";

/** @typedef {import("../support/process.js").Scope} Scope */
/** @typedef {{ scenario: string, url: string, options: string } & Record<string, string>} Query what check.js reads */

export const BUILT = path.join(TARGET, "web");
const FOLDERS = [BUILT, path.join(ROOT, "interop/web"), path.join(ROOT, "socketio-web/examples/chat")];
/** @type {Record<string, string>} */
const MEDIA_TYPES = { ".html": "text/html", ".js": "text/javascript", ".wasm": "application/wasm" };

/**
 * A site with the pages, and a Node.js Socket.IO server on the same origin.
 * @param {Scope} scope
 * @param {Partial<import("socket.io").ServerOptions>} [options]
 */
export async function startSite(scope, options = {}) {
  assert.ok(existsSync(BUILT), `${BUILT} is not built: run scripts/test web`);
  const server = createServer((request, response) => {
    const name = path.basename(request.url?.split("?")[0] ?? "");
    const type = MEDIA_TYPES[path.extname(name)];
    const file = type && FOLDERS.map((folder) => path.join(folder, name)).find(existsSync);
    if (file) response.writeHead(200, { "content-type": type }).end(readFileSync(file));
    else response.writeHead(404).end();
  });
  const io = new Server(server, options);
  await once(server.listen(0, "127.0.0.1"), "listening");
  scope.after(() => {
    io.close();
    server.closeAllConnections();
  });
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  return { io, port, url: `http://127.0.0.1:${port}` };
}

/**
 * A page in a context of its own. An uncaught exception in it fails the test.
 * @param {Scope} scope
 * @param {import("playwright-core").Browser} browser
 */
export async function newPage(scope, browser) {
  const page = await browser.newPage({ viewport: { width: 800, height: 480 } });
  /** @type {Error[]} */
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  scope.after(async () => {
    await page.close();
    assert.deepEqual(errors, []);
  });
  return page;
}

/** @param {{ url: string }} site @param {Query} query */
export const checkUrl = (site, query) => `${site.url}/check.html?${new URLSearchParams(query)}`;

/**
 * Starts a scenario of web-check.
 * @param {Scope} scope
 * @param {import("playwright-core").Browser} browser
 * @param {{ url: string }} site
 * @param {Query} query
 */
export async function startCheck(scope, browser, site, query) {
  const page = await newPage(scope, browser);
  /** @type {string[]} */
  const lines = [];
  page.on("console", (message) => message.type() === "log" && lines.push(message.text()));
  await page.goto(checkUrl(site, query));
  const ending = () => lines.find((line) => /^(passed|failed)/.test(line));
  const outcome = () => until(ending, `${query.scenario} to end`);
  return {
    page,
    lines,
    outcome,
    passes: async () => assert.equal(await outcome(), "passed"),
    /** Waits until `line` has been reported `count` times. @param {string} line */
    async reports(line, count = 1) {
      const isReported = () => lines.filter((found) => found === line).length >= count;
      await until(() => isReported() || ending(), `"${line}" to be reported`);
      assert.ok(isReported(), lines.join("\n"));
    },
  };
}
