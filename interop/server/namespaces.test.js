import assert from "node:assert/strict";
import { after, test } from "node:test";
import { call, connect, connected, dial } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next, record } from "../support/wait.js";
import { RawWebSocket } from "../support/wire.js";

const { url } = await startTestbed({ after });

for (const namespace of ["/", "/custom", "/dyn-1", "/dyn-042", "/private"]) {
  test(`${namespace} greets a client with its auth payload, and answers its events`, async (t) => {
    const auth = { token: "secret", nested: { list: [1, "é"] } };
    const socket = dial(t, url + namespace, { auth });
    assert.deepEqual(await next(socket, "auth"), [auth]);
    assert.equal((await call(socket, "whoami")).namespace, namespace);
  });
}

test("a missing auth payload reads as an empty object", async (t) => {
  assert.deepEqual(await next(dial(t, url), "auth"), [{}]);
});

for (const namespace of ["/unknown", "/dyn-", "/dyn-1x", "/custom/more"]) {
  test(`${namespace} is an invalid namespace`, async (t) => {
    await assert.rejects(connect(t, url + namespace), { message: "Invalid namespace" });
  });
}

for (const auth of [{}, { token: "wrong" }, { token: ["secret"] }]) {
  test(`middleware refuses ${JSON.stringify(auth)} with its message and data`, async (t) => {
    await assert.rejects(connect(t, `${url}/private`, { auth }), { message: "not authorized", data: { retry: false } });
  });
}

test("a refused client may try again on the same connection", async (t) => {
  const peer = await RawWebSocket.open(t, url);
  peer.send("40/private,");
  assert.match(await peer.read(), /^44\/private,\{/);
  peer.send('40/private,{"token":"secret"}');
  assert.match(await peer.read(), /^40\/private,\{"sid":/);
});

for (const packet of ["40/custom", "40/custom,", "40/custom,{}"]) {
  test(`${packet} connects to /custom`, async (t) => {
    const peer = await RawWebSocket.open(t, url);
    peer.send(packet);
    assert.match(await peer.read(), /^40\/custom,\{"sid":"[^"]+"\}$/);
  });
}

test("namespaces on one connection have their own ids, rooms and broadcasts", async (t) => {
  const main = await connect(t, url);
  const custom = await connected(main.io.socket("/custom"));
  t.after(() => custom.disconnect());
  assert.equal(new Set([main.id, custom.id, main.io.engine.id]).size, 3);

  await call(main, "join", "here");
  assert.deepEqual(await call(custom, "sockets", "here"), []);

  const news = [record(main, "news"), record(custom, "news")];
  await call(custom, "broadcast", {}, "only custom");
  assert.deepEqual(news, [[], [["only custom"]]]);
});

test("two dynamic namespaces do not hear each other", async (t) => {
  const [first, second] = [await connect(t, `${url}/dyn-7`), await connect(t, `${url}/dyn-8`)];
  const news = [record(first, "news"), record(second, "news")];
  await call(first, "broadcast", {}, 7);
  await call(second, "broadcast", {}, 8);
  await call(first, "whoami");
  assert.deepEqual(news, [[[7]], [[8]]]);
});

test("leaving one namespace keeps the others, and it can be joined again as a new socket", async (t) => {
  const main = await connect(t, url);
  const dynamic = await connected(main.io.socket("/dyn-9"));
  t.after(() => dynamic.disconnect());
  const before = dynamic.id;
  await call(dynamic, "join", "forgotten");
  dynamic.disconnect();
  assert.equal((await call(main, "whoami")).id, main.id);

  await connected(dynamic.connect());
  const { id, rooms } = await call(dynamic, "whoami");
  assert.notEqual(id, before);
  assert.deepEqual(rooms, []);
});
