// The flags that shape HTTP, WebSocket and Engine.IO.
import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { after, describe, test } from "node:test";
import { Socket } from "engine.io-client";
import { call, connect } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next, record, until } from "../support/wait.js";
import { enter, RawPolling, RawWebSocket, request, SEPARATOR } from "../support/wire.js";

const { url } = await startTestbed({ after });
const handshakeUrl = (server) => `${server}/socket.io/?EIO=4&transport=polling`;

describe("the handshake", () => {
  test("announces the defaults", async () => {
    const { sid, ...rest } = (await RawPolling.open(url)).handshake;
    assert.match(sid, /^[\w-]{20,}$/);
    assert.deepEqual(rest, { upgrades: ["websocket"], pingInterval: 25_000, pingTimeout: 20_000, maxPayload: 1e6 });
  });

  test("announces what the flags set", async (t) => {
    const server = await startTestbed(t, ["--ping-interval", 1234, "--ping-timeout", 5678, "--max-payload", 999, "--threads", 3]);
    const { pingInterval, pingTimeout, maxPayload } = (await RawPolling.open(server.url)).handshake;
    assert.deepEqual([pingInterval, pingTimeout, maxPayload], [1234, 5678, 999]);
  });

  test("is never cached", async () => {
    assert.equal((await request(handshakeUrl(url))).headers.get("cache-control"), "no-store");
  });

  for (const [method, query, code, message] of [
    ["GET", "EIO=4&transport=pigeon", 0, "Transport unknown"],
    ["GET", "EIO=4&transport=polling&sid=unknown", 1, "Session ID unknown"],
    ["POST", "EIO=4&transport=polling", 2, "Bad handshake method"],
    ["GET", "EIO=4&transport=websocket", 3, "Bad request"],
    ["GET", "EIO=3&transport=polling", 5, "Unsupported protocol version"],
    ["GET", "transport=polling", 5, "Unsupported protocol version"],
  ]) {
    test(`${method} ?${query} is refused with "${message}"`, async () => {
      const { status, body } = await request(`${url}/socket.io/?${query}`, { method });
      assert.deepEqual([status, JSON.parse(body)], [400, { code, message }]);
    });
  }
});

describe("polling", () => {
  for (const headers of [{ connection: "upgrade" }, { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" }]) {
    test(`a POST keeps its body with "Connection: ${headers.connection}"`, async () => {
      const session = await RawPolling.open(url);
      const post = http.request(`${handshakeUrl(url)}&sid=${session.handshake.sid}`, { method: "POST", headers });
      const [response] = await once(post.end("40"), "response");
      assert.equal(response.resume().statusCode, 200);
      assert.match((await request(`${handshakeUrl(url)}&sid=${session.handshake.sid}`)).body, /^40\{"sid"/);
    });
  }

  test("takes many packets in one chunked body", async () => {
    const peer = await RawPolling.open(url);
    await enter(peer);
    const packets = Array.from({ length: 40 }, (_, n) => `42["message",${n}]`);
    const body = new Blob([packets.join(SEPARATOR)]).stream();
    assert.equal((await request(peer.url, { method: "POST", body, duplex: "half" })).body, "ok");
    for (const packet of packets) assert.equal(await peer.read(), packet.replace("message", "message-back"));
  });

  test("compresses large bodies only", async () => {
    const peer = await RawPolling.open(url);
    await enter(peer);
    for (const [text, encoding] of [["small", null], ["large".repeat(1000), "gzip"]]) {
      await peer.send(`42["message","${text}"]`);
      const { headers, body } = await request(peer.url, { headers: { "Accept-Encoding": "gzip" } });
      assert.deepEqual([headers.get("content-encoding"), body], [encoding, `42["message-back","${text}"]`]);
    }
  });

  test("goes on after an upgrade is abandoned", async (t) => {
    const peer = await RawPolling.open(url);
    await enter(peer);
    const probe = await RawWebSocket.open(t, url, { sid: peer.handshake.sid });
    probe.send("2probe");
    assert.equal(await probe.read(), "3probe");
    probe.ws.close();
    await probe.closed();
    await peer.send('42["message",1]');
    await until(async () => (await peer.read()) === '42["message-back",1]');
  });
});

test("an upgrade that skips the probe is accepted", async (t) => {
  const polling = await RawPolling.open(url);
  await enter(polling);
  const upgrade = await RawWebSocket.open(t, url, { sid: polling.handshake.sid });
  upgrade.send("5");
  upgrade.send('42["message",1]');
  assert.equal(await upgrade.read(), '42["message-back",1]');
});

test("every poll during an upgrade is released, and no noop reaches the WebSocket", async (t) => {
  const polling = await RawPolling.open(url);
  await enter(polling);
  const upgrade = await RawWebSocket.open(t, url, { sid: polling.handshake.sid });
  upgrade.send("2probe");
  assert.equal(await upgrade.read(), "3probe");
  for (let n = 0; n < 3; n++) assert.equal((await polling.poll()).body, "6");
  upgrade.send("5");
  upgrade.send('42["message",1]');
  assert.equal(await upgrade.read(), '42["message-back",1]');
});

test("WebSocket pings are answered and stray pongs ignored, also during an upgrade", async (t) => {
  const peer = await RawPolling.open(url);
  await enter(peer);
  const upgrade = await RawWebSocket.open(t, url, { sid: peer.handshake.sid });
  for (const packet of ["2probe", "5", '42["message"]']) {
    upgrade.ws.pong("stray");
    upgrade.ws.ping("hello");
    assert.equal(String(await next(upgrade.ws, "pong")), "hello");
    upgrade.send(packet);
  }
  assert.deepEqual([await upgrade.read(), await upgrade.read()], ["3probe", '42["message-back"]']);
});

describe("--max-payload", async () => {
  const LIMIT = 500;
  const server = await startTestbed({ after }, ["--max-payload", LIMIT]);
  const packetOf = (size) => `42["message","${"x".repeat(size - '42["message",""]'.length)}"]`;

  test("lets a frame of that size through, and closes with 1009 above it", async (t) => {
    const peer = await RawWebSocket.open(t, server.url);
    await enter(peer);
    peer.send(packetOf(LIMIT));
    assert.match(await peer.read(), /^42\["message-back"/);
    peer.send(packetOf(LIMIT + 1));
    assert.equal((await peer.closed()).code, 1009);
  });

  test("lets a body of that size through, and answers 413 above it", async () => {
    const peer = await RawPolling.open(server.url);
    await enter(peer);
    assert.equal((await peer.send(packetOf(LIMIT))).status, 200);
    assert.equal((await peer.send(packetOf(LIMIT + 1))).status, 413);
  });
});

describe("--cors", () => {
  const ORIGIN = "https://app.example";
  const allowed = ({ headers }) => headers.get("access-control-allow-origin");

  test("is off by default", async () => {
    assert.equal(allowed(await request(handshakeUrl(url), { headers: { Origin: ORIGIN } })), null);
  });

  for (const flag of ["*", ORIGIN]) {
    test(`${flag} is allowed on handshakes, posts, polls, errors and preflights`, async (t) => {
      const server = await startTestbed(t, ["--cors", flag]);
      const headers = { Origin: ORIGIN };
      const session = (await RawPolling.open(server.url)).url;
      const preflight = await request(session, {
        method: "OPTIONS",
        headers: { ...headers, "Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "x-trace" },
      });
      const replies = [
        preflight,
        await request(handshakeUrl(server.url), { headers }),
        await request(session, { method: "POST", body: "40", headers }),
        await request(session, { headers }),
        await request(`${session}-unknown`, { headers }),
      ];
      assert.deepEqual(replies.map(({ status }) => status), [204, 200, 200, 200, 400]);
      assert.deepEqual(replies.map(allowed), replies.map(() => flag));
      assert.match(preflight.headers.get("access-control-allow-methods"), /POST/);
      assert.equal(preflight.headers.get("access-control-allow-headers"), "x-trace");
      assert.equal(preflight.headers.get("access-control-allow-credentials"), null);
    });
  }

  test("with one origin does not allow another, and says that replies vary", async (t) => {
    const server = await startTestbed(t, ["--cors", ORIGIN]);
    const reply = await request(handshakeUrl(server.url), { headers: { Origin: "https://other.example" } });
    assert.ok([null, ORIGIN].includes(allowed(reply)), allowed(reply));
    assert.match(reply.headers.get("vary"), /origin/i);
  });
});

describe("--deflate", async () => {
  const server = await startTestbed({ after }, ["--deflate"]);

  /** How many bytes the echo of a text of this length takes on the wire. */
  async function echoSize(t, target, length, options) {
    const peer = await RawWebSocket.open(t, target, options);
    await enter(peer);
    const before = peer.response.socket.bytesRead;
    const text = "x".repeat(length);
    peer.send(`42["message","${text}"]`);
    assert.equal(await peer.read(), `42["message-back","${text}"]`);
    return peer.response.socket.bytesRead - before;
  }

  test("compresses a message of 1024 bytes or more", async (t) => {
    assert.ok((await echoSize(t, server.url, 1024)) < 200);
  });

  test("leaves a smaller message alone", async (t) => {
    // Node.js heeds its threshold only when no context is kept between messages.
    assert.ok((await echoSize(t, server.url, 900, { perMessageDeflate: { serverNoContextTakeover: true } })) > 900);
  });

  test("is off by default", async (t) => {
    assert.ok((await echoSize(t, url, 5000)) > 5000);
  });

  test("is not used with a client that does not offer it", async (t) => {
    assert.ok((await echoSize(t, server.url, 5000, { perMessageDeflate: false })) > 5000);
  });

  test("applies the payload limit to the inflated size, and closes only that connection", async (t) => {
    const bystander = await connect(t, server.url);
    const peer = await RawWebSocket.open(t, server.url);
    await enter(peer);
    peer.send(`42["message","${"x".repeat(2e6)}"]`);
    assert.equal((await peer.closed()).code, 1009);
    assert.equal(await call(bystander, "message-with-ack", 1), 1);
  });
});

describe("--engine-only", async () => {
  const server = await startTestbed({ after }, ["--engine-only"]);

  for (const transports of [["polling"], ["websocket"], ["polling", "websocket"]]) {
    test(`echoes text and binary over ${transports.join(" then ")}`, async (t) => {
      const socket = new Socket(server.url, { transports });
      t.after(() => socket.close());
      const echoes = record(socket, "message");
      const messages = ["text", "é😀", Buffer.from([4, 0, 255]), "42[not socket.io"];
      for (const message of messages) socket.send(message);
      await until(() => socket.transport.name === transports.at(-1));
      for (const message of messages) socket.send(message);
      await until(() => echoes.length >= 2 * messages.length);
      assert.deepEqual(echoes.flat(), [...messages, ...messages]);
    });
  }
});
