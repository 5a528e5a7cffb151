import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { launchChromium } from "../support/chromium.js";
import { freePort } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { request } from "../support/wire.js";

const local = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const CLIENT_DIST = local("../node_modules/socket.io/client-dist");

/** Serves the page, and a cookie with it, from an origin of its own. */
async function servePage(t, serverUrl) {
  const html = readFileSync(local("vue.html"), "utf8").replaceAll("SERVER", serverUrl);
  const vue = readFileSync(local("../node_modules/vue/dist/vue.global.prod.js"));
  const site = createServer(({ url }, response) => {
    if (url === "/vue.js") response.writeHead(200, { "Content-Type": "text/javascript" }).end(vue);
    else response.writeHead(200, { "Content-Type": "text/html", "Set-Cookie": "visitor=ada; HttpOnly" }).end(html);
  }).listen(0, "127.0.0.1");
  t.after(() => site.close().closeAllConnections());
  await once(site, "listening");
  return `http://127.0.0.1:${site.address().port}`;
}

test("a Vue page loads the served bundle, connects across origins with its cookie, upgrades, and reconnects", async (t) => {
  const page = await (await launchChromium(t)).newPage();
  const port = await freePort();
  const origin = await servePage(t, `http://127.0.0.1:${port}`);
  const flags = ["--serve-client", CLIENT_DIST, "--cors", origin, "--cors-credentials"];
  const server = await startTestbed(t, flags, port);

  async function assertUpgraded(connection) {
    await page.getByText(`connection ${connection} on websocket`).waitFor();
    assert.equal(await page.textContent("#cookie"), "visitor=ada");
    assert.equal(await page.textContent("#handshake"), `polling from ${origin}`);
  }

  await page.goto(origin);
  await assertUpgraded(1);
  assert.equal(await server.stop("SIGTERM"), 0, server.output);
  await page.getByText("transport close").waitFor();
  await startTestbed(t, flags, port);
  await assertUpgraded(2);
});

test("each bundle is served as it is on disk, and revalidates by its ETag", async (t) => {
  const { url } = await startTestbed(t, ["--serve-client", CLIENT_DIST]);
  for (const [name, type] of [["socket.io.js", /javascript/], ["socket.io.esm.min.js", /javascript/], ["socket.io.js.map", /json/]]) {
    const { body, headers } = await request(`${url}/socket.io/${name}`);
    assert.ok(body === readFileSync(`${CLIENT_DIST}/${name}`, "utf8"), `${name} differs`);
    assert.match(headers.get("content-type"), type);
    const again = await request(`${url}/socket.io/${name}`, { headers: { "If-None-Match": headers.get("etag") } });
    assert.deepEqual([again.status, again.body], [304, ""]);
  }
});
