// `sio decode` on HAR exports of traffic that Chromium records here.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import { test } from "node:test";
import { startNode } from "../client/peers.js";
import { launchChromium } from "../support/chromium.js";
import { freePort, ROOT } from "../support/process.js";
import { until, within } from "../support/wait.js";
import { scratchFolder, sio } from "./support.js";

const CLIENTS = {
  4: "socket.io/client-dist/socket.io.js",
  msgpack: "socket.io/client-dist/socket.io.msgpack.min.js",
  2: "socket.io-client-v2/dist/socket.io.js",
};

/** DevTools is a large application, which a loaded machine is slow to start. */
const SLOW_MS = 120_000;

/** Runs in the page. It talks on the first transport, and again on the last. */
async function talk([url, transports]) {
  const socket = window.io(url, { transports, forceNew: true });
  const call = (...args) => new Promise((resolve) => socket.emit(...args, resolve));
  socket.on("question", (_, ack) => ack("because"));
  await call("message-with-ack", "é👋");
  while (socket.io.engine.transport.name !== transports.at(-1)) await new Promise((resolve) => setTimeout(resolve, 10));
  await call("message-with-ack", { file: new Uint8Array([4, 1, 2]).buffer });
  await call("ask", 30000, "why");
}

/** Asserts that `packets` are what `talk` did, in one session. `order` is applied to both lists. */
function assertTalk(packets, order) {
  const file = { file: { $base64: "BAEC" } };
  const talked = packets.filter((it) => it.args).map((it) => [it.from, it.event ?? `ack of ${it.answers?.event}`, it.args]);
  assert.deepEqual(order(talked), order([
    ["client", "message-with-ack", ["é👋"]],
    ["server", "ack of message-with-ack", ["é👋"]],
    ["client", "message-with-ack", [file]],
    ["server", "ack of message-with-ack", [file]],
    ["client", "ask", [30000, "why"]],
    ["server", "question", ["why"]],
    ["client", "ack of question", ["because"]],
    ["server", "ack of ask", [{ value: "because" }]],
  ]));
  assert.equal(packets[0].type, "open");
}

/** The servers, and a site with a blank page. Each of `talks` is a session to be recorded. */
async function prepare(t) {
  const site = createServer((_, response) => response.writeHead(200, { "Content-Type": "text/html" }).end("<p>")).listen(0, "127.0.0.1");
  t.after(() => site.close().closeAllConnections());
  await once(site, "listening");
  const cors = ["--options", '{"cors":{"origin":"*"}}'];
  const [current, packed, old] = await Promise.all([startNode(t, cors), startNode(t, [...cors, "--msgpack"]), startNode(t, ["--v2"])]);
  const talks = [
    [CLIENTS[4], current.url, ["polling"]],
    [CLIENTS[4], current.url, ["websocket"]],
    [CLIENTS[4], current.url, ["polling", "websocket"]],
    [CLIENTS.msgpack, packed.url, ["polling", "websocket"]],
    [CLIENTS[2], old.url, ["polling", "websocket"]],
  ];
  return {
    async run(page) {
      await page.goto(`http://127.0.0.1:${site.address().port}`);
      for (const [client, ...args] of talks) {
        await page.addScriptTag({ path: path.join(ROOT, "interop/node_modules", client) });
        await page.evaluate(talk, args);
      }
    },
    async check(file, order = (list) => list) {
      const packets = await sio(t, 0, "decode", file, "--json");
      for (let session = 1; session <= talks.length; session++) assertTalk(packets.filter((it) => it.session === session), order);
      return packets;
    },
  };
}

test("what the Network panel of Chromium's DevTools exports", async (t) => {
  const [{ run, check }, port] = [await prepare(t), await freePort()];
  const address = `127.0.0.1:${port}`;
  const browser = await launchChromium(t, [`--remote-debugging-port=${port}`, `--remote-allow-origins=http://${address}`]);
  const [page, tools] = [await browser.newPage(), await browser.newPage()];
  const { targetInfo } = await (await page.context().newCDPSession(page)).send("Target.getTargetInfo");
  let isRecording;
  const recording = new Promise((resolve) => (isRecording = resolve));
  tools.on("websocket", (socket) => socket.on("framesent", ({ payload }) => payload.includes("Network.enable") && isRecording()));
  await tools.goto(`http://${address}/devtools/devtools_app.html?ws=${address}/devtools/page/${targetInfo.targetId}&panel=network`, { timeout: SLOW_MS });
  await within(recording, "DevTools to start recording", SLOW_MS);
  await run(page);

  // The calls behind the panel's "Export HAR" button, which itself opens a native dialog.
  const exportHar = () => tools.evaluate(async () => {
    const [{ Writer }, { NetworkLog }, { Progress }] = await Promise.all(
      ["models/har/har", "models/logs/logs", "core/common/common"].map((name) => import(`./${name}.js`)),
    );
    let text = "";
    const stream = { write: async (chunk) => void (text += chunk) };
    await Writer.Writer.write(stream, NetworkLog.NetworkLog.instance().requests(), { sanitize: true }, new Progress.Progress());
    return text;
  });
  const har = await until(async () => {
    const text = await exportHar();
    return text.match(/because/g)?.length >= 8 && text;
  }, "DevTools to have seen the last ack", SLOW_MS);
  assert.equal(JSON.parse(har).log.creator.name, "WebInspector");

  const file = path.join(scratchFolder(t), "devtools.har");
  writeFileSync(file, har);
  const packets = await check(file);
  writeFileSync(file, `\ufeff${readFileSync(file, "utf8").replaceAll("\n", "\r\n")}`, "utf16le");
  assert.deepEqual(await check(file), packets);
});

test("what Playwright records", async (t) => {
  const { run, check } = await prepare(t);
  const file = path.join(scratchFolder(t), "playwright.har");
  const context = await (await launchChromium(t)).newContext({ recordHar: { path: file } });
  await run(await context.newPage());
  await context.close();
  // Playwright times a request when its own process hears of it, so only each side's order is exact.
  await check(file, (list) => list.toSorted(([one], [other]) => one.localeCompare(other)));
});
