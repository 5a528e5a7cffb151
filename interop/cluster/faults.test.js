// Redis dies, hangs or talks nonsense, and nodes freeze.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import path from "node:path";
import { describe, test } from "node:test";
import { call, connect } from "../support/client.js";
import { freePort, onPath } from "../support/process.js";
import { spawnTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { BUSES, command, freeze, listener, MODES, pair, probe, reachable, says, scratchFolder, startBus, startRedis, startRelay, startRust } from "./support.js";

// Most of the time here is spent waiting for deadlines.
describe("faults", { concurrency: 4 }, () => {
  for (const mode of MODES) {
    test(`${mode}: delivery resumes after Redis is killed and restarted under traffic`, async (t) => {
      const options = ["--appendonly", "yes", "--dir", scratchFolder(t)];
      const redis = await startRedis(t, options);
      const { nodes, sender, near, far, sent, sendUntil } = await pair(t, redis, mode);
      await sendUntil(() => sent.length > 5);
      await Promise.all([redis.stop(), sendUntil(says(nodes, "cannot be reached"))]);
      assert.equal((await call(sender, "sockets", "a")).length, 1);
      await Promise.all([startRedis(t, options, redis.port), sendUntil(says(nodes, "reached again"))]);
      const before = sent.length;
      await sendUntil(() => far.news.at(-1)[0] > before);
      await until(() => [near, far].every(({ news }) => news.at(-1)[0] === sent.length));

      assert.deepEqual(near.news.flat(), sent);
      assert.equal(says(nodes, "may have been missed")(), mode !== "streams");
      if (mode === "streams") assert.deepEqual(far.news.flat(), sent);
      assert.equal((await call(sender, "sockets", "a")).length, 2);
    });

    test(`${mode}: undecodable messages are skipped`, async (t) => {
      const redis = await startRedis(t);
      const { nodes, far, sendUntil } = await pair(t, redis, mode);
      for (const junk of ["", "{", "{}", '{"type":4}', '{"uid":"x","nsp":"/","type":6,"data":{}}', "[".repeat(5000), "\u00c1"]) {
        for (const channel of ["socket.io#/#", "socket.io#/#a#", "socket.io-request#/#", "socket.io-response#/#"]) {
          await command(redis, mode === "sharded" ? "SPUBLISH" : "PUBLISH", channel, junk);
        }
        await command(redis, "XADD", "socket.io", "*", "uid", "x", "nsp", "/", "type", 3, "data", junk);
      }
      await sendUntil(() => far.news.length);
      assert.deepEqual(nodes.map((node) => node.stderr), ["", ""]);
    });
  }

  for (const mode of BUSES) {
    test(`${mode}: a frozen node makes results partial, and catches up`, async (t) => {
      const { nodes, sender, near, far, sent, sendUntil } = await pair(t, await startBus(t, mode), mode);
      near.on("question", (ack) => ack("near"));
      await freeze(nodes[1]);
      const [sockets, acks] = await Promise.all([call(sender, "sockets", "a"), call(sender, "ask-room", "a", 4000)]);
      assert.deepEqual([sockets.map(({ id }) => id), acks], [[near.id], { values: ["near"], complete: false }]);
      nodes[1].child.kill("SIGCONT");
      await sendUntil(() => far.news.length);
      await until(() => near.news.length === sent.length);
    });
  }

  test("a Redis that stops answering is found out by pings", async (t) => {
    const redis = await startRedis(t);
    const { nodes, sender, far } = await pair(t, redis, "classic");
    redis.child.kill("SIGSTOP");
    await until(says(nodes, "cannot be reached"));
    redis.child.kill("SIGCONT");
    await until(says(nodes, "reached again"));
    await reachable(sender, far, "a");
  });

  test("streams: a restart that loses the stream is reported", async (t) => {
    const redis = await startRedis(t);
    const { nodes, sender, far } = await pair(t, redis, "streams");
    await redis.stop();
    await startRedis(t, [], redis.port);
    await until(says(nodes, "may have been missed"));
    await reachable(sender, far, "a");
  });

  test("streams: a write whose answer is lost is not repeated, even after trimming", async (t) => {
    const redis = await startRedis(t);
    let cut = false;
    const proxied = await startRelay(redis, (near, far) => {
      let isDoomed = false;
      near.on("data", (data) => {
        if (!cut && data.includes("once-only")) cut = isDoomed = true;
        far.write(data);
      });
      far.on("data", (data) => (isDoomed ? near.destroy() : near.write(data)));
    });
    const nodes = await Promise.all([startRust(t, proxied, "streams"), startRust(t, redis, "streams")]);
    const [sender, far] = [await connect(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
    await reachable(sender, far, "a");
    await command(redis, "XTRIM", "socket.io", "MAXLEN", 0);

    await call(sender, "broadcast", { to: "a" }, "once-only");
    await until(() => nodes[0].stderr.includes("reached again"));
    await call(sender, "broadcast", { to: "a" }, "last");
    await until(() => far.news.at(-1)?.[0] === "last");
    assert.deepEqual(far.news.flat(), ["once-only", "last"]);
  });

  test("streams: a write that arrives after it was repeated is delivered once", async (t) => {
    const redis = await startRedis(t);
    const { sender, far } = await pair(t, redis, "streams");
    await call(sender, "broadcast", { to: "a" }, "once-only");
    await until(() => far.news.length);
    const [[, fields]] = await command(redis, "XREVRANGE", "socket.io", "+", "-", "COUNT", 1);
    await command(redis, "XADD", "socket.io", "*", ...fields);
    await call(sender, "broadcast", { to: "a" }, "last");
    await until(() => far.news.at(-1)[0] === "last");
    assert.deepEqual(far.news.flat(), ["once-only", "last"]);
  });

  test("pub/sub keeps the messages that an outage stopped it from sending", async (t) => {
    const redis = await startRedis(t);
    let [release, cut] = [undefined, false];
    const proxied = await startRelay(redis, (near, far) => {
      far.pipe(near);
      near.on("data", (data) => {
        if (data.includes("held-up")) release = () => far.write(data);
        else if (!cut && data.includes("doomed")) cut = Boolean(near.destroy());
        else far.write(data);
      });
    });
    const nodes = await Promise.all([proxied, redis].map((it) => startRust(t, it, "sharded", "--redis-timeout", 60_000)));
    const [sender, far] = [await connect(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
    await reachable(sender, far, "a");

    // Behind the held message, a subscription and a message make one batch, which fails at the first.
    await call(sender, "broadcast", { to: "a" }, "held-up");
    await until(() => release);
    await call(sender, "join", "doomed");
    await call(sender, "broadcast", { to: "a" }, "unsent");
    release();
    await until(() => nodes[0].stderr.includes("cannot be reached"));
    await call(sender, "broadcast", { to: "a" }, "last");
    await until(() => far.news.at(-1)?.[0] === "last");
    assert.deepEqual(far.news.flat(), ["held-up", "unsent", "last"]);
  });

  test("streams: a session store that Redis forbids does not stop broadcasts", async (t) => {
    const redis = await startRedis(t);
    await command(redis, "ACL", "SETUSER", "default", "resetkeys", "~socket.io");
    const nodes = await Promise.all([0, 1].map(() => startRust(t, redis, "streams", "--recovery", 60000)));
    const [sender, far] = [await connect(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
    (await connect(t, nodes[0].url, { reconnection: false })).io.engine.close();
    await until(async () => (await command(redis, "ACL", "LOG")).length > 0);

    await call(sender, "broadcast", { to: "a" }, "after");
    await until(() => far.news.at(-1)?.[0] === "after");
    assert.doesNotMatch(nodes[0].stderr, /cannot be reached/);
  });

  test("a bad URL, address or password fails at start, and says which", async (t) => {
    const { port } = await startRedis(t, ["--requirepass", "right"]);
    for (const [url, cause] of [
      ["http://127.0.0.1", /invalid Redis URL/],
      [`redis://127.0.0.1:${await freePort()}`, /cannot reach Redis: 127\.0\.0\.1/],
      [`redis://127.0.0.1:${port}`, /refused the credentials/],
      [`redis://:hunter2@127.0.0.1:${port}`, /refused the credentials/],
    ]) {
      const server = spawnTestbed(t, ["--port", await freePort(), "--redis", url]);
      assert.equal(await server.exited(), 1);
      assert.match(server.stderr, cause);
      assert.doesNotMatch(server.stderr, /hunter2/);
    }
  });

  test("TLS, a password and a prefix are options", async (t) => {
    const [folder, tlsPort] = [scratchFolder(t), await freePort()];
    const [certificate, key] = ["certificate.pem", "key.pem"].map((name) => path.join(folder, name));
    execFileSync(onPath("openssl"), [
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=redis"],
      ...["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE", "-keyout", key, "-out", certificate],
    ], { stdio: "ignore" });
    const tls = ["--tls-port", tlsPort, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"];
    const { port } = await startRedis(t, [...tls, "--requirepass", "right"]);
    const flags = [`rediss://127.0.0.1:${tlsPort}`, "streams", "emitter", "--password", "right", "--prefix", "shop"];
    assert.equal(await probe(t, ...flags).exited(), 1);
    const trusting = probe(t, ...flags, "--trust", certificate);
    assert.equal(await trusting.exited(), 0, trusting.output);
    assert.deepEqual(await command({ url: `redis://:right@127.0.0.1:${port}` }, "KEYS", "*"), ["shop"]);
  });
});
