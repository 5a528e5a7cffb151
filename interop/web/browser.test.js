// What only a browser does to a connection: throttled timers, origins, cookies, going offline and a buffer with no bound.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { after, test } from "node:test";
import { startNode, TRANSPORTS } from "../client/peers.js";
import { launchChromium, openUnattended } from "../support/chromium.js";
import { freePort } from "../support/process.js";
import { next, until } from "../support/wait.js";
import { checkUrl, startCheck, startSite } from "./pages.js";

const browser = await launchChromium({ after });
const site = await startSite({ after });
const watch = (t, page, url, options, more) => startCheck(t, browser, page, { scenario: "watch", url, options, ...more });

/** Watches the Socket.IO server on the page's own origin, and gives the server's socket too. */
async function watchOwnServer(t, serverOptions, options, more) {
  const own = await startSite(t, serverOptions);
  const [[socket], check] = await Promise.all([next(own.io, "connection"), watch(t, own, "/", options, more)]);
  await check.reports("connect");
  return { socket, check };
}

test("timers that are later than the ping timeout do not end a connection", async (t) => {
  await Promise.all(TRANSPORTS.map(async (transports) => {
    const { socket, check } = await watchOwnServer(t, { pingInterval: 200, pingTimeout: 3000 }, transports, { lateTimers: 4000 });
    // Enough for a timer that was set for the heartbeat's deadline to have fired, late.
    let pongs = 0;
    socket.conn.on("heartbeat", () => pongs++);
    await until(() => pongs >= 40 || socket.disconnected, "40 pongs");
    assert.equal(await socket.timeout(10_000).emitWithAck("echo", 1), 1);
    await check.reports("echo");
    assert.deepEqual(check.lines, ["connect", "echo"]);
  }));
});

test("a hidden tab stays connected while Chromium runs its timers once a minute", async (t) => {
  const heartbeat = { pingInterval: 200, pingTimeout: 5000 };
  const flags = ["--options", JSON.stringify({ ...heartbeat, cors: { origin: "*" } })];
  const [current, old] = await Promise.all([startNode(t, flags), startNode(t, ["--v2", ...flags])]);
  // With a 2.x server it is the client that pings, on a timer.
  await Promise.all([[current, "polling"], [current, "websocket"], [old, "polling,v2"]].map(async ([{ url }, options]) => {
    const tab = openUnattended(t, checkUrl(site, { scenario: "watch", url, options, hidden: "" }), [
      "--disable-popup-blocking",
      "--enable-features=IntensiveWakeUpThrottling:grace_period_seconds/1",
    ]);
    await until(() => tab.logged().includes("connect") && tab.logged().includes("tick hidden"), "a hidden tab to connect", 60_000);
    let [count, since] = [0, 0];
    await until(() => {
      if (tab.logged().length > count) [count, since] = [tab.logged().length, Date.now()];
      return Date.now() - since > 2 * heartbeat.pingTimeout;
    }, "the tab's timers to stand still for twice the ping timeout", 90_000);
    assert.deepEqual(tab.logged().filter((line) => !line.startsWith("tick")), ["connect"]);
    assert.deepEqual([...current.lines, ...old.lines].filter((line) => line.includes("timeout")), []);
  }));
});

test("a server that goes silent is given up at the ping timeout", async (t) => {
  const server = await startNode(t, ["--options", '{"pingInterval":200,"pingTimeout":2000}']);
  const check = await watch(t, site, server.url, "websocket", { worker: "" });
  await check.reports("connect");
  server.child.kill("SIGSTOP");
  await check.reports("disconnect: ping timeout");
  server.child.kill("SIGCONT");
  await check.reports("connect", 2);
});

test("going offline ends the connection at once, and it returns with the network", async (t) => {
  // Chromium takes this name for loopback, and the client takes it for another machine.
  const check = await watch(t, site, `http://remote.localhost:${site.port}`, "websocket");
  await check.reports("connect");
  await check.page.context().setOffline(true);
  await until(() => check.lines.some((line) => line.startsWith("disconnect")), "the disconnect", 10_000);
  await check.page.context().setOffline(false);
  await check.reports("connect", 2);
});

for (const transports of ["polling", "websocket"]) {
  test(`dropping the socket closes the connection, on ${transports}`, async (t) => {
    const { socket } = await watchOwnServer(t, {}, transports);
    const [left, closed] = [next(socket, "disconnect"), next(socket.conn, "close")];
    socket.emit("drop");
    assert.equal((await left)[0], "client namespace disconnect");
    assert.equal((await closed)[0], "transport close");
  });

  for (const [kind, large] of [["text", "é".repeat(600)], ["binary", Buffer.alloc(100_000)]]) {
    test(`${kind} above max_payload ends the connection with the limit named, on ${transports}`, async (t) => {
      const { socket, check } = await watchOwnServer(t, {}, `${transports},small`);
      socket.emit("large", large);
      await check.reports("connect", 2);
      assert.match(check.lines[1], /^disconnect: .*1000/);
    });
  }

  test(`a failure to connect says what to check, on ${transports}`, async (t) => {
    const check = await watch(t, site, `http://127.0.0.1:${await freePort()}`, transports);
    assert.match(await check.outcome(), /^failed: .*check .*this origin/);
  });

  test(`a server that never answers is given up at the connect timeout, on ${transports}`, async (t) => {
    const open = new Set();
    const silent = createServer((peer) => peer.on("data", () => open.add(peer)).on("close", () => open.delete(peer)).on("error", () => {}));
    await once(silent.listen(0, "127.0.0.1"), "listening");
    t.after(() => void silent.close());
    const check = await watch(t, site, `http://127.0.0.1:${silent.address().port}`, `${transports},impatient`);
    assert.match(await check.outcome(), /^failed: .*time/);
    await until(() => open.size === 0, "the request to be dropped");
  });
}

test("polling a server without CORS names CORS", async (t) => {
  const check = await watch(t, site, (await startSite(t)).url, "polling");
  assert.match(await check.outcome(), /^failed: .*CORS/);
});

test("a transport that the client lacks is named", async (t) => {
  assert.match(await (await watch(t, site, "/", "webtransport")).outcome(), /^failed: .*no transport webtransport/);
});

test("a refused upgrade leaves the connection on polling", async (t) => {
  const own = await startSite(t);
  own.io.httpServer.prependListener("upgrade", (_, peer) => peer.destroy());
  const [[socket]] = await Promise.all([next(own.io, "connection"), watch(t, own, "/", "polling,websocket")]);
  assert.equal(await socket.timeout(20_000).emitWithAck("echo", 1), 1);
  assert.equal(socket.conn.transport.name, "polling");
});

test("cookies go to another origin only with credentials", async (t) => {
  const other = await startSite(t, { cookie: true, cors: { origin: site.url, credentials: true } });
  for (const [options, expected] of [["polling", false], ["polling,credentials", true]]) {
    const [[socket]] = await Promise.all([next(other.io, "connection"), watch(t, site, other.url, options)]);
    const cookie = next(other.io.engine, "headers").then(([, request]) => request.headers.cookie);
    socket.emit("hello");
    assert.equal((await cookie) === `io=${socket.conn.id}`, expected);
    socket.emit("drop");
    await next(socket.conn, "close");
  }
});

test("a subprotocol reaches the server", async (t) => {
  const { socket } = await watchOwnServer(t, {}, "websocket,protocol");
  assert.equal(socket.handshake.headers["sec-websocket-protocol"], "chat");
});

test("emits to a server that is not reading run out of room, and all arrive once it reads", async (t) => {
  const own = await startSite(t);
  let [count, wire] = [0];
  own.io.on("connection", (socket) => {
    wire = socket.conn.transport.socket;
    wire.pause();
    socket.on("chunk", () => count++).on("count", (ack) => ack(count));
  });
  const check = await startCheck(t, browser, own, { scenario: "pressure", url: "/", options: "websocket" });
  await check.reports("full");
  wire.resume();
  await check.passes();
});
