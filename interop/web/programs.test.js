// The example page, and the minimal client whose size docs/browser.md gives.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import path from "node:path";
import { after, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { gzipSync } from "node:zlib";
import { launchChromium } from "../support/chromium.js";
import { example, freePort, Process, TARGET } from "../support/process.js";
import { until, within } from "../support/wait.js";
import { BUILT, newPage, startSite } from "./pages.js";

/** A little above the size in docs/browser.md, so that growth is noticed. */
const MAX_GZIPPED = 230_000;

const browser = await launchChromium({ after });
const site = await startSite({ after });

async function startChat(t, port) {
  const server = new Process(t, example("chat"), [port]);
  await server.line(/^Chat at /);
  return server;
}

async function visit(t, port, name) {
  const page = await newPage(t, browser);
  await page.goto(`${site.url}/index.html?port=${port}`);
  await page.getByLabel("Name").fill(name);
  await page.getByLabel("Message").focus();
  return page;
}

async function say(page, text) {
  await page.getByLabel("Message").fill(text);
  await page.getByRole("button", { name: "Send" }).click();
}

const shows = (page, selector, texts) =>
  until(async () => isDeepStrictEqual(await page.locator(selector).allTextContents(), texts), `${selector} to show ${texts}`);

test("two example pages chat through the chat example, and go on after it restarts", async (t) => {
  const port = await freePort();
  const server = await startChat(t, port);
  const [ada, grace] = [await visit(t, port, "Ada"), await visit(t, port, "Grace")];
  await shows(ada, "#people", ["In the lobby: Ada, Grace"]);
  const said = ["Ada: Hello, Grace! Café?", "Grace: <img src=x onerror=boom()>", "Grace: Back again"];
  await say(ada, "Hello, Grace! Café?");
  await shows(grace, ".said", said.slice(0, 1));
  await say(grace, "<img src=x onerror=boom()>");
  await shows(ada, ".said", said.slice(0, 2));
  await ada.screenshot({ path: path.join(TARGET, "web-chat.png") });

  await server.stop();
  await shows(ada, "#status", ["Connecting…"]);
  await shows(ada, "#people", [""]);
  await startChat(t, port);
  await shows(ada, "#people", ["In the lobby: Ada, Grace"]);
  await say(grace, "Back again");
  await shows(ada, ".said", said);
});

test("the minimal client works, and stays small", async (t) => {
  const logged = new Promise((resolve) =>
    site.io.on("connection", (socket) => socket.on("message-with-ack", (name, ack) => ack(name)).on("log", resolve)));
  const page = await newPage(t, browser);
  await page.goto(`${site.url}/minimal.html`);
  assert.equal(await within(logged, "the minimal client to emit"), "connect");

  const [wasm, script] = ["web-minimal_bg.wasm", "web-minimal.js"].map((name) => gzipSync(readFileSync(path.join(BUILT, name)), { level: 9 }).length);
  t.diagnostic(`gzipped: ${wasm} bytes of WebAssembly and ${script} of JavaScript`);
  assert.ok(wasm + script <= MAX_GZIPPED, `${wasm + script} bytes`);
});
