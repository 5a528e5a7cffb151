import assert from "node:assert/strict";
import { once } from "node:events";
import { after, test } from "node:test";
import { WebSocketServer } from "ws";
import { freePort } from "../support/process.js";
import { certificates, spawnCheck, startFlask, startNode, startPython, startSocketioxide } from "./peers.js";

const pem = certificates({ after });

async function startPlainWebSocket(t) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 }).on("connection", (socket) => socket.send("welcome"));
  t.after(() => server.close());
  await once(server, "listening");
  return { url: `ws://127.0.0.1:${server.address().port}` };
}

const node = (...flags) => (t) => startNode(t, flags);
const withScheme = (scheme, start) => async (t) => ({ url: (await start(t)).url.replace(/^\w+/, scheme) });
const pasted = (start) => async (t) => ({ url: `${(await start(t)).url}/socket.io/?EIO=4&transport=websocket` });
const IN_THE_PATH = /"\/socket\.io\/", because the URL's path is the namespace/;

for (const [mistake, start, flags, words] of [
  ["a wrong path", node(), ["--path", "/wrong"], /path.*\/wrong|\/wrong.*path/],
  ["a 2.x server", node("--v2"), [], /Socket\.IO 2\.x server/],
  ["revision 3 against a 4.x server", node(), ["--eio3"], /does not take 2\.x clients/],
  ["revision 3 against python-socketio", startPython, ["--eio3"], /^version mismatch/],
  ["revision 3 against Flask-SocketIO", startFlask, ["--eio3"], /^version mismatch/],
  ["revision 3 against socketioxide", startSocketioxide, ["--eio3"], /^version mismatch/],
  ["a browser's request URL against Node.js", pasted(node()), [], IN_THE_PATH],
  ["a browser's request URL against python-socketio", pasted(startPython), [], IN_THE_PATH],
  ["a browser's request URL against socketioxide", pasted(startSocketioxide), [], IN_THE_PATH],
  ["a server's option that is no number", node("--options", '{"pingTimeout":"20s"}'), [], /`pingTimeout`/],
  ["a plain WebSocket server", startPlainWebSocket, [], /plain WebSocket server/],
  ["an untrusted certificate", node("--identity", pem.server), [], /certificate is not trusted/],
  ["a missing client certificate", node("--identity", pem.server, "--client-ca", pem.ca), ["--ca", pem.ca], /client certificate/],
  ["https to a plain server", withScheme("https", node()), [], /does the server use TLS/],
  ["http to a TLS server", withScheme("http", node("--identity", pem.server)), [], /expects TLS/],
  ["a refused connection", async () => ({ url: `http://127.0.0.1:${await freePort()}` }), [], /is the server running/],
]) {
  test(`${mistake} is named as the likely cause`, async (t) => {
    const { url } = await start(t);
    for (const transport of ["polling", "websocket"]) {
      const client = spawnCheck(t, "connect", url, "--transports", transport, ...flags);
      assert.equal(await client.exited(), 1, client.output);
      assert.match(client.stderr, words, `${transport}: ${client.stderr}`);
    }
  });
}

for (const [name, start, transport] of [
  ["Node.js", node("--options", '{"transports":["websocket"]}'), "polling"],
  ["Node.js", node("--options", '{"transports":["polling"]}'), "websocket"],
  ["Flask-SocketIO", (t) => startFlask(t, ["--websocket-only"]), "polling"],
  ["socketioxide", (t) => startSocketioxide(t, ["--websocket-only"]), "polling"],
]) {
  test(`${name} without ${transport} points to the option`, async (t) => {
    const client = spawnCheck(t, "connect", (await start(t)).url, "--transports", transport);
    assert.equal(await client.exited(), 1, client.output);
    assert.match(client.stderr, /`transports`/);
  });
}
