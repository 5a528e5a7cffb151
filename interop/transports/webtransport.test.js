// The official client in Chromium, over WebTransport.
import assert from "node:assert/strict";
import path from "node:path";
import { after, describe, test } from "node:test";
import { launchChromium } from "../support/chromium.js";
import { connect } from "../support/client.js";
import { ROOT } from "../support/process.js";
import { within } from "../support/wait.js";
import { makeCertificate, startExample } from "./support.js";

const CLIENT = path.join(ROOT, "interop/node_modules/socket.io-client/dist/socket.io.js");
const browser = await launchChromium({ after });
const { files, hash } = makeCertificate({ after });

/** Opens a page of `origin`, whose `window.socket` connects to `url` and keeps its outcomes in `window.seen`. */
async function open(t, origin, url, transports) {
  const page = await browser.newPage();
  t.after(() => page.close());
  await page.goto(origin);
  await page.addScriptTag({ path: CLIENT });
  await page.evaluate(([url, transports, hash]) => {
    const webtransport = { serverCertificateHashes: [{ algorithm: "sha-256", value: new Uint8Array(hash) }] };
    const socket = window.io(url, { transports, transportOptions: { webtransport }, reconnection: false, timeout: false });
    const seen = { numbers: [], first: socket.io.engine.transport.name };
    socket.on("number", (number) => seen.numbers.push(number));
    socket.on("disconnect", (reason) => (seen.reason = reason));
    socket.on("connect_error", (error) => (seen.error = error.message));
    Object.assign(window, { socket, seen });
  }, [url, transports, hash]);
  return page;
}

/** Waits for one of the page's outcomes, and gives them all. */
async function outcome(page, name) {
  await page.waitForFunction((name) => name in window.seen, name);
  return page.evaluate(() => window.seen);
}

for (const transports of [["webtransport"], ["polling", "webtransport"]]) {
  describe(transports.join(" then "), () => {
    async function start(t) {
      const server = await startExample(t, "webtransport", ...files);
      const page = await open(t, server.url, server.url, transports);
      await page.waitForFunction(() => window.socket.connected && window.socket.io.engine.transport.name === "webtransport");
      assert.equal((await outcome(page, "first")).first, transports[0]);
      return { server, page };
    }

    test("binary comes back whole, at each width of the length prefix", async (t) => {
      const { page } = await start(t);
      for (const size of [1, 125, 126, 65_535, 65_536, 900_000]) {
        const isWhole = page.evaluate(async (size) => {
          const sent = Uint8Array.from({ length: size }, (_, index) => index % 251);
          const echoed = new Uint8Array(await window.socket.emitWithAck("echo", sent));
          return echoed.length === size && echoed.every((byte, index) => byte === sent[index]);
        }, size);
        assert.ok(await within(isWhole, `the echo of ${size} bytes`), `${size} bytes`);
      }
    });

    test("the last events before the server's close all arrive, in order", async (t) => {
      const { page } = await start(t);
      await page.evaluate(() => void window.socket.emit("countdown", 5000));
      const { numbers, reason } = await outcome(page, "reason");
      assert.equal(reason, "io server disconnect");
      assert.deepEqual(numbers, Array.from({ length: 5000 }, (_, index) => 4999 - index));
    });

    test("a session that the page closes is a transport close", async (t) => {
      const { server, page } = await start(t);
      await page.evaluate(() => void window.socket.io.engine.close());
      assert.equal(await server.line(/^left/), "left: transport close");
    });

    test("the page learns that an oversized message ended its connection", async (t) => {
      const { server, page } = await start(t);
      await page.evaluate(() => void window.socket.emit("echo", new Uint8Array(1_000_001)));
      await server.line(/^left: payload too large/);
      assert.match((await outcome(page, "reason")).reason, /^transport (close|error)$/);
    });
  });
}

test("a page of an origin that is not listed gets an error", async (t) => {
  const [server, other] = [await startExample(t, "webtransport", ...files), await startExample(t, "hyper")];
  const page = await open(t, other.url, server.url, ["webtransport"]);
  assert.equal((await outcome(page, "error")).error, "webtransport error");
});

test("a page that finds the server full gets an error", async (t) => {
  const { url } = await startExample(t, "webtransport", ...files);
  for (let client = 0; client < 4; client++) await connect(t, url, { transports: ["polling"] });
  const page = await open(t, url, url, ["webtransport"]);
  assert.equal((await outcome(page, "error")).error, "webtransport error");
});
