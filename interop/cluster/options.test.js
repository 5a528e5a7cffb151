// The options of the Redis builder and of the emitter.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { certificates } from "../client/peers.js";
import { call, connect } from "../support/client.js";
import { freePort } from "../support/process.js";
import { until } from "../support/wait.js";
import { acquainted, command, listener, MODES, probe, reachable, scratchFolder, startNode, startRedis, startRelay, startRust } from "./support.js";

/** Emits once, which must work or, with `error`, fail in that way. */
async function emit(t, { url }, mode, flags, error) {
  const emitter = probe(t, url, mode, "once", ...flags);
  assert.equal(await emitter.exited(), error ? 1 : 0, `${emitter.name}: ${emitter.output}`);
  assert.match(emitter.stderr, error ?? /^$/);
}

/** Two Rust nodes, with a sender on the first and a listener in the room `a` on the second. */
async function pair(t, redis, mode, ...flags) {
  const nodes = await Promise.all([0, 1].map(() => startRust(t, redis, mode, ...flags)));
  const [sender, far] = [await connect(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
  await reachable(sender, far, "a");
  return { nodes, sender, far };
}

test("a user name and a password take the place of the URL's", async (t) => {
  const { port } = await startRedis(t, ["--requirepass", "other", "--user", "shop", "on", ">p@ss:/", "~*", "&*", "+@all"]);
  const redis = { url: `redis://default:other@127.0.0.1:${port}` };
  await emit(t, redis, "classic", ["--username", "shop"], /Auth/);
  await emit(t, redis, "classic", ["--password", "p@ss:/"], /Auth/);
  await pair(t, redis, "streams", "--username", "shop", "--password", "p@ss:/");
});

test("a seed is tried when the URL is dead", async (t) => {
  const { url } = await startRedis(t);
  await pair(t, { url: `redis://127.0.0.1:${await freePort()}` }, "classic", "--seed", url);
});

test("mutual TLS", async (t) => {
  const [pem, stranger, port, folder] = [certificates(t), certificates(t), await freePort(), scratchFolder(t)];
  await startRedis(t, ["--tls-port", port, "--tls-cert-file", pem.server, "--tls-key-file", pem.server, "--tls-ca-cert-file", pem.ca]);
  const redis = { url: `rediss://127.0.0.1:${port}` };

  await t.test("needs the client's certificate", async (t) => {
    await emit(t, redis, "classic", ["--trust", pem.ca], /Connection/);
    await pair(t, redis, "streams", "--trust", pem.ca, "--identity", pem.client);
  });

  await t.test("trusts each authority that was added, and no other", async (t) => {
    const trusting = (...files) => ["--identity", pem.client, ...files.flatMap((file) => ["--trust", file])];
    await emit(t, redis, "classic", trusting(stranger.ca), /invalid peer certificate/);
    await emit(t, redis, "classic", trusting(stranger.ca, pem.ca));
    await emit(t, redis, "classic", trusting(pem.ca, stranger.ca));
  });

  // The certificate comes first, where a byte-order mark would hide it.
  const [ca, other, client] = [pem.ca, stranger.ca, pem.client].map((file) => readFileSync(file, "utf8").split(/(?=-----BEGIN)/).reverse());
  const windows = (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`;
  for (const [form, save] of Object.entries({
    "a byte-order mark and CRLF": windows,
    "UTF-16LE": (text) => Buffer.from(windows(text), "utf16le"),
    "UTF-16BE": (text) => Buffer.from(windows(text), "utf16le").swap16(),
    "indentation and no last newline": (text) => text.trimEnd().replace(/^/gm, "  "),
  })) {
    await t.test(`reads PEM with ${form}`, (t) => {
      const flags = [["--trust", other[0]], ["--trust", ca[0]], ["--identity", client.join("")]].flatMap(([flag, text], index) => {
        const file = path.join(folder, `${index}.pem`);
        writeFileSync(file, save(text));
        return [flag, file];
      });
      return emit(t, redis, "classic", flags);
    });
  }
});

test("a short timeout gives up on a Redis that the default would wait for", async (t) => {
  const slow = await startRelay(await startRedis(t), (near, far) => {
    near.pipe(far);
    far.on("data", (data) => setTimeout(() => near.write(data), 1000).unref());
  });
  for (const millis of [0, 50]) await emit(t, slow, "classic", ["--redis-timeout", millis], /Connection.*timed out/);
});

test("private channels are those of Node's dynamic-private", async (t) => {
  const redis = await startRedis(t);
  const nodes = await Promise.all([startRust, startNode].map((start) => start(t, redis, "sharded", "--private-channels")));
  const [rust, node] = await Promise.all(nodes.map(({ url }) => listener(t, url)));
  for (const [sender, receiver] of [[rust, node], [node, rust]]) await reachable(sender, receiver, receiver.id);
  // Node.js would also hear a message for its socket on the namespace's channel.
  await command(redis, "ACL", "SETUSER", "narrow", "on", ">narrow", "+@all", `&socket.io#/#${node.id}#`);
  const flags = ["--username", "narrow", "--password", "narrow", "--to", node.id];
  await emit(t, redis, "sharded", flags, /NOPERM|NoPerm/);
  await emit(t, redis, "sharded", [...flags, "--private-channels"]);
  await until(() => node.news.length);
});

test("the stream is trimmed to about its longest length, which may be any number", async (t) => {
  // Redis trims whole blocks of entries.
  const redis = await startRedis(t, ["--stream-node-max-entries", 1]);
  const { sender, far } = await pair(t, redis, "streams", "--max-len", 5);
  for (let number = 1; number <= 10; number++) {
    await call(sender, "broadcast", { to: "a" }, number);
    await until(() => far.news.length === number);
  }
  assert.equal(await command(redis, "XLEN", "socket.io"), 5);
  await emit(t, redis, "streams", ["--max-len", 2n ** 64n - 1n]);
  assert.equal(await command(redis, "XLEN", "socket.io"), 6);
});

test("the emitter fails in a namespace that cannot exist", async (t) => {
  await emit(t, await startRedis(t), "classic", ["--namespace", "/a,comma"], /^Error: Namespace/);
});

/** A polling client that asks only when told, so that in between it can take nothing. */
async function idlePoller({ url }) {
  const handshake = `${url}/socket.io/?EIO=4&transport=polling`;
  const session = `${handshake}&sid=${JSON.parse((await (await fetch(handshake)).text()).slice(1)).sid}`;
  const poll = async () => (await fetch(session)).text();
  await fetch(session, { method: "POST", body: "40" });
  assert.match(await poll(), /^40/);
  return poll;
}

for (const mode of MODES) {
  test(`${mode}: the longest timeout works`, async (t) => {
    const redis = await startRedis(t);
    const { nodes, far } = await pair(t, redis, mode, "--redis-timeout", "max");
    await emit(t, redis, mode, ["--redis-timeout", "max"]);
    await until(() => far.news.length);
    assert.deepEqual(nodes.map((node) => node.stderr), ["", ""]);
  });

  test(`${mode}: a message above the limit is reported, and reaches only local sockets`, async (t) => {
    const [redis, limit, large] = [await startRedis(t), ["--max-message", 2000], "x".repeat(2000)];
    const { nodes, sender, far } = await pair(t, redis, mode, ...limit);
    const near = await listener(t, nodes[0].url, "a");
    await emit(t, redis, mode, [...limit, "--text", large], /TooLarge { size: \d+, limit: 2000 }/);
    for (const text of [large, "small"]) await call(sender, "broadcast", { to: "a" }, text);
    await until(() => far.news.length && near.news.length === 2 && /was dropped.*the limit is 2000/.test(nodes[0].stderr));
    assert.deepEqual([near.news.flat(), far.news.flat()], [[large, "small"], ["small"]]);
  });

  test(`${mode}: both kinds of node drop the emitter's volatile event for a client that is not ready`, async (t) => {
    const redis = await startRedis(t);
    const nodes = await Promise.all([startRust(t, redis, mode), startNode(t, redis, mode)]);
    await acquainted(t, ...nodes);
    const [ready, idle] = [await Promise.all(nodes.map(({ url }) => listener(t, url))), await Promise.all(nodes.map(idlePoller))];
    await emit(t, redis, mode, ["--text", "volatile", "--volatile"]);
    await emit(t, redis, mode, ["--text", "plain"]);
    for (const { news } of ready) await until(() => news.flat().join() === "volatile,plain");
    for (const poll of idle) assert.equal(await poll(), '42["news","plain"]');
  });
}
