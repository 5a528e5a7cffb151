// The official client in Chromium, on a WebSocket over HTTP/2 and TLS.
import assert from "node:assert/strict";
import path from "node:path";
import { after, test } from "node:test";
import { launchChromium } from "../support/chromium.js";
import { ROOT } from "../support/process.js";
import { makeCertificate, startExample } from "./support.js";

const CLIENT = path.join(ROOT, "interop/node_modules/engine.io-client/dist/engine.io.js");
const browser = await launchChromium({ after }, ["--ignore-certificate-errors"]);
const { files } = makeCertificate({ after });

for (const transports of [["websocket"], ["polling", "websocket"]]) {
  test(`over ${transports.join(" then ")}, the server sees every cookie and echoes every size`, async (t) => {
    const server = await startExample(t, "http2", ...files);
    const page = await browser.newPage();
    t.after(() => page.close());
    await page.goto(`https://${server.address}`);
    await page.addScriptTag({ path: CLIENT });
    await page.evaluate((transports) => {
      document.cookie = "theme=dark";
      document.cookie = "session=1";
      const [socket, heard] = [window.eio({ transports }), []];
      socket.on("message", (message) => heard.push(message));
      Object.assign(window, { socket, heard });
    }, transports);
    await page.waitForFunction(() => window.heard.length > 0 && window.socket.transport.name === "websocket");

    const sent = [1, 126, 5000, 65_536, 400_000].map((size) => "é".repeat(size));
    await page.evaluate((sent) => sent.forEach((text) => window.socket.send(text)), sent);
    await page.waitForFunction((count) => window.heard.length > count, sent.length);
    const [greeting, ...echoes] = await page.evaluate(() => window.heard);
    assert.deepEqual(JSON.parse(greeting), { version: "HTTP/2.0", host: server.address, cookie: "theme=dark; session=1" });
    assert.ok(echoes.every((echo, index) => echo === sent[index]));
    assert.match(await page.evaluate(() => window.socket.transport.ws.extensions), /^permessage-deflate/);
  });
}
