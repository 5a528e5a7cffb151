// Where Node.js gives a vague reason, keeps the session or crashes, this server names the fault and ends one connection.
import assert from "node:assert/strict";
import { after, afterEach, test } from "node:test";
import { call, connect, watchDepartures } from "../../support/client.js";
import { startTestbed } from "../../support/testbed.js";
import { enter, RawPolling, RawWebSocket } from "../../support/wire.js";

const { url } = await startTestbed({ after });
const gone = await watchDepartures({ after }, url);
const bystander = await connect({ after }, url);

afterEach(async () => assert.equal(await call(bystander, "message-with-ack", "unharmed"), "unharmed"));

const OPENERS = { websocket: (t) => RawWebSocket.open(t, url), polling: () => RawPolling.open(url) };
const placeholder = (num) => JSON.stringify({ _placeholder: true, num });
const TOO_LARGE = "payload too large";

const MALFORMED = {
  "an unknown packet type": ["49"],
  "an attachment count with no dash": ["45"],
  "truncated JSON": ['42["message",'],
  "an event that is not a list": ['42{"a":1}'],
  "an event with no name": ["42[]"],
  "an event named by an object": ["42[{}]"],
  "an auth payload that is not an object": ["40/custom,[1]"],
  "a placeholder out of range": [`451-["message",${placeholder(1)}]`, Buffer.of(1)],
  "text where an attachment is due": [`451-["message",${placeholder(0)}]`, '42["message"]'],
  "an attachment that nothing announced": [Buffer.of(1)],
};
const EXCESSIVE = {
  "an absurd attachment count": ['45999999-["message"]'],
  "nesting 100,000 deep": [`42["message",${"[".repeat(1e5)}${"]".repeat(1e5)}]`],
};

for (const [transport, open] of Object.entries(OPENERS)) {
  async function reasonAfter(t, packets) {
    const peer = await open(t);
    const id = await enter(peer);
    for (const packet of packets) {
      await peer.send(transport === "polling" && Buffer.isBuffer(packet) ? `b${packet.toString("base64")}` : packet);
    }
    const { reason } = await gone(id);
    if (transport === "websocket") await peer.closed();
    return reason;
  }

  for (const [fault, packets] of Object.entries({ ...MALFORMED, ...EXCESSIVE })) {
    test(`${fault} over ${transport} is a parse error`, async (t) => {
      assert.equal(await reasonAfter(t, packets), "parse error");
    });
  }

  test(`an oversized packet over ${transport} is told apart from a network failure`, async (t) => {
    assert.equal(await reasonAfter(t, [`42["message","${"x".repeat(1e6)}"]`]), TOO_LARGE);
  });
}

test("text that is not UTF-8 closes its WebSocket with 1007", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  const id = await enter(peer);
  peer.ws.send(Buffer.from([0x34, 0x32, 0xff]), { binary: false });
  assert.equal((await peer.closed()).code, 1007);
  await gone(id);
});

test("endless tiny fragments are cut off at the payload limit", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  const id = await enter(peer);
  for (let n = 0; n < 11_000; n++) peer.ws.send("4".repeat(100), { fin: false });
  assert.equal((await gone(id)).reason, TOO_LARGE);
});

test("events accepted before a malformed packet are still handled", async () => {
  const peer = await RawPolling.open(url);
  const id = await enter(peer);
  await peer.send('42["join","kept"]\x1e42[');
  assert.deepEqual(await gone(id), { id, reason: "parse error", rooms: ["kept"] });
});

test("an argument of the wrong type fails its event and keeps the session", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  await enter(peer);
  for (const packet of ['42["tick",{"id":"one"}]', '42["tick"]', '42["join",{}]', '42["join","\\ud83d"]']) peer.send(packet);
  peer.send('421["message-with-ack"]');
  assert.equal(await peer.read(), "431[]");
});
