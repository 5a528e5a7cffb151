// What is particular to PostgreSQL: its table, its limits and privileges, poolers, TLS and outages.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, readFileSync } from "node:fs";
import path from "node:path";
import { after, describe, test } from "node:test";
import { Emitter } from "@socket.io/postgres-emitter";
import pg from "pg";
import { call, connect, disconnection } from "../support/client.js";
import { freePort, onPath } from "../support/process.js";
import { spawnTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { sql, startPooler, startPostgres } from "./postgres.js";
import { acquainted, BINARY, freeze, listener, pair, probe, reachable, says, scratchFolder, startNode, startRelay, startRust } from "./support.js";

const LONG = "x".repeat(9000);
const postgres = await startPostgres({ after });

const start = (t, database, ...flags) => startRust(t, database, "postgres", ...flags);
const as = (user, { url }) => ({ url: url.replace("postgres@", `${user}@`) });
const rowCount = async (database, table = "socket_io_attachments") => (await sql(database, `SELECT FROM ${table}`)).length;
const relayed = async (database, carry) => ({ url: database.url.replace(database.port, (await startRelay(database, carry)).port) });

/** What a node prints as it fails to start. */
async function refusal(t, { url }, ...flags) {
  const node = spawnTestbed(t, ["--port", await freePort(), "--postgres", url, ...flags]);
  assert.equal(await node.exited(), 1);
  return node.stderr;
}

/** A connection that stays open, to hold a lock or to listen. */
async function hold(t, { url }, statement) {
  const client = new pg.Client(url).on("error", () => {});
  t.after(() => client.end());
  await client.connect();
  await client.query(statement);
  return client;
}

/** Broadcasts each value to the room `a`, and checks that `far` gets just those, in order. */
async function assertArrive({ sender, far }, values) {
  far.news.length = 0;
  for (const value of values) sender.emit("broadcast", { to: "a" }, value);
  await until(() => far.news.length >= values.length, `${values.length} broadcasts`);
  assert.deepEqual(far.news.flat(), values);
}

// Most of the time here is spent waiting for deadlines.
describe("PostgreSQL", { concurrency: 3 }, () => {
  test("order holds between short, long and binary messages, and equal ones all arrive", async (t) => {
    const cluster = await pair(t, await postgres.database(), "postgres");
    const values = Array.from({ length: 2000 }, (_, index) => [index, "same", `${index}${LONG}`, "same", [index, BINARY]][index % 5]);
    await assertArrive(cluster, values.map((value) => ({ value })));
    await assertArrive(cluster, ["y".repeat(900_000), "short", "z".repeat(900_000), "é".repeat(400_000), "short"]);
    assert.deepEqual(cluster.nodes.map((node) => node.stderr), ["", ""]);
  });

  test("a node that has fallen behind by more than it buffers catches up in order", async (t) => {
    const { nodes, sender, far } = await pair(t, await postgres.database(), "postgres");
    const count = Number(process.env.POSTGRES_BACKLOG ?? 2000);
    const values = Array.from({ length: count }, (_, index) => `${index}`.padEnd(index % 10 ? 2000 : 9000));
    await freeze(nodes[1]);
    await Promise.all(values.map((value) => call(sender, "broadcast", { to: "a" }, value)));
    nodes[1].child.kill("SIGCONT");
    await until(() => far.news.length >= count, "the backlog");
    assert.deepEqual(far.news.flat(), values);
  });

  test("of several hosts it takes one that answers, and never one that takes no writes", async (t) => {
    const database = await postgres.database();
    const hosts = { url: database.url.replace("@", `@127.0.0.1:${await freePort()},`) };
    await assertArrive(await pair(t, hosts, "postgres"), ["short"]);
    await sql(postgres, `ALTER DATABASE ${database.name} SET default_transaction_read_only = on`);
    assert.match(await refusal(t, database), /does not allow writes/);
  });

  test("a notification holds up to 7,999 bytes, and the table the rest", async (t) => {
    const database = await postgres.database();
    const [cluster, sizes] = [await pair(t, database, "postgres"), []];
    (await hold(t, database, 'LISTEN "socket.io#/"')).on("notification", ({ payload }) => sizes.push(Buffer.byteLength(payload)));
    await assertArrive(cluster, Array.from({ length: 300 }, (_, index) => "x".repeat(7700 + index)));
    await until(() => sizes.length >= 300);
    assert.equal(Math.max(...sizes), 7999);
    assert.ok((await rowCount(database)) > 0);
  });

  test("long messages and replies pass between Rust and Node.js, and the Node.js emitter reaches Rust", async (t) => {
    const database = await postgres.database();
    const rust = await start(t, database);
    const node = await startNode(t, database, "postgres");
    await acquainted(t, rust, node);
    const clients = [await listener(t, rust.url, "0"), await listener(t, node.url, "1")];
    for (const [index, receiver] of clients.entries()) {
      const sender = clients[1 - index];
      await call(sender, "broadcast", { to: `${index}` }, LONG);
      assert.deepEqual(await until(() => receiver.news[0]), [LONG]);
      await call(receiver, "set-data", { LONG });
      assert.deepEqual((await call(sender, "sockets", `${index}`))[0].data, { LONG });
    }

    const pool = new pg.Pool({ connectionString: database.url, max: 1 }).on("error", () => {});
    t.after(() => pool.end());
    const [emitter, member] = [new Emitter(pool).of("custom"), await listener(t, `${rust.url}/custom`, "42")];
    const onNode = await listener(t, `${node.url}/custom`);
    emitter.emit("news", "only for Rust");
    assert.deepEqual(await until(() => member.news.pop()), ["only for Rust"]);
    emitter.in(42).socketsJoin("extra");
    emitter.to("extra").emit("news", BINARY);
    assert.deepEqual(await until(() => member.news[0]), [BINARY]);
    const gone = disconnection(member);
    emitter.in(42).disconnectSockets();
    await gone;
    assert.deepEqual(await call(clients[0], "census"), [node.port]);
    assert.deepEqual(onNode.news, []);
  });

  test("a request waits only for the nodes that serve its namespace and have not said goodbye", async (t) => {
    const database = await postgres.database();
    const flags = ["--cluster-timeout", "max"];
    const [rust, other] = await Promise.all([start(t, database, ...flags), start(t, database, ...flags)]);
    const node = await startNode(t, database, "postgres");
    await acquainted(t, rust, other, node);
    const [far, near] = [await listener(t, `${other.url}/dyn-1`, "a"), await connect(t, `${rust.url}/dyn-1`)];
    await until(async () => (await call(near, "sockets", "a")).some(({ id }) => id === far.id));

    const [onRust, onNode] = [await listener(t, rust.url, "a"), await connect(t, node.url)];
    assert.equal(await other.stop("SIGTERM"), 0);
    assert.deepEqual(await call(near, "sockets", "a"), []);
    assert.deepEqual(await call(onRust, "census"), [node.port]);
    assert.deepEqual(await call(onNode, "census"), [rust.port]);
  });

  test("names go into SQL quoted, and namespaces too long for a channel stay apart", async (t) => {
    const database = await postgres.database();
    await sql(database, 'CREATE SCHEMA "My App"');
    const flags = ["--table-name", `My App.a"; DROP TABLE b; --'`, "--prefix", `"'; $1 \\`];
    const cluster = await pair(t, database, "postgres", ...flags);
    await assertArrive(cluster, [LONG]);
    assert.equal(await rowCount(database, `"My App"."a""; DROP TABLE b; --'"`), 1);

    const [first, second] = [1, 2].map((last) => `/dyn-${"0".repeat(100)}${last}`);
    const [heard, unheard] = [await listener(t, cluster.nodes[1].url + first, "a"), await listener(t, cluster.nodes[1].url + second, "a")];
    const sender = await connect(t, cluster.nodes[0].url + first);
    await reachable(sender, heard, "a");
    assert.deepEqual(unheard.news, []);
    unheard.disconnect();
    await assertArrive({ sender, far: heard }, [1, 2, 3]);
    await reachable(sender, heard, "a");
  });

  test("old rows are deleted, and a node that finds its row gone says so", async (t) => {
    const database = await postgres.database();
    const cluster = await pair(t, database, "postgres", "--cleanup-interval", 3000, "--payload-threshold", 0);
    await sql(database, "INSERT INTO socket_io_attachments VALUES (-1, now() + interval '1 hour'), (-2, now() - interval '1 hour')");
    const kept = async () => (await sql(database, "SELECT id FROM socket_io_attachments WHERE id < 0")).map(({ id }) => id).join();
    await until(async () => (await kept()) === "-1");
    await sql(database, "SELECT pg_notify('socket.io#/', $1)", '{"uid":"emitter","type":3,"attachmentId":"-2"}');
    await until(says(cluster.nodes, "may have been missed"));
  });

  test("undecodable notifications and rows are skipped", async (t) => {
    const database = await postgres.database();
    const cluster = await pair(t, database, "postgres");
    await sql(database, "INSERT INTO socket_io_attachments (id, payload) VALUES (-1, '\\xc1'), (-2, ''), (-3, NULL)");
    const pointers = [-1, "-2", -3, "x", null].map((attachmentId) => JSON.stringify({ uid: "x", attachmentId }));
    for (const junk of ["", "{", "{}", '{"type":4}', '{"uid":"x","nsp":"/","type":6,"data":{}}', "[".repeat(5000), ...pointers]) {
      await sql(database, "SELECT pg_notify('socket.io#/', $1)", junk);
    }
    await assertArrive(cluster, ["short", LONG]);
    assert.deepEqual(cluster.nodes.map((node) => node.stderr), ["", ""]);
  });

  test("without the right to create its table, it names the statements that let it start", async (t) => {
    const database = await postgres.database();
    await sql(database, "REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE USER guest PASSWORD 'right'");
    const guest = as("guest:right", database);
    const [, cause, statements] = (await refusal(t, guest)).match(/cannot be used \((.*?)\); have its owner run: (.*;)/);
    assert.match(cause, /permission denied for schema/);
    await sql(database, statements.split(";")[0]);
    assert.match(await refusal(t, guest), /permission denied for table/);
    await sql(database, statements);
    const cluster = await pair(t, guest, "postgres", "--cleanup-interval", 3000);
    await assertArrive(cluster, [LONG]);

    await t.test("and if its rights are taken away, only long messages are dropped", async () => {
      await sql(database, "REVOKE ALL ON socket_io_attachments FROM guest");
      cluster.sender.emit("broadcast", { to: "a" }, LONG);
      await assertArrive(cluster, ["short"]);
      await until(says([cluster.nodes[0]], "was not published: PostgreSQL failed a statement: permission denied"));
      await until(says(cluster.nodes, "old rows cannot be deleted"));
      assert.ok(!says([cluster.nodes[0]], "cannot be reached")());
    });
  });

  test("a message that is too large, meets a locked table or does not fit the encoding costs only itself", async (t) => {
    const database = await postgres.database("ENCODING 'LATIN1'");
    const cluster = await pair(t, database, "postgres", "--max-message", 50_000);
    for (const value of ["x".repeat(60_000), "😀"]) cluster.sender.emit("broadcast", { to: "a" }, value);
    await assertArrive(cluster, ["é", `😀${LONG}`]);
    const lock = await hold(t, database, "BEGIN; LOCK socket_io_attachments");
    cluster.sender.emit("broadcast", { to: "a" }, LONG);
    await assertArrive(cluster, ["short"]);
    await lock.query("COMMIT");
    for (const cause of ["the limit is 50000 (`max_message`)", "no equivalent in encoding", "statement timeout"]) {
      await until(says([cluster.nodes[0]], cause), cause);
    }
  });

  test("a bad URL, address, password or name fails at start, and says which", async (t) => {
    await sql(postgres, "CREATE USER member PASSWORD 'right'");
    for (const [database, cause, ...flags] of [
      ...["http://", "postgres:/", ""].map((start) => [{ url: `${start}member:hunter2@127.0.0.1/?a=b` }, /must start with postgres:/]),
      [{ url: `postgres://member:hunter2@127.0.0.1:${await freePort()}` }, /cannot reach PostgreSQL: .*refused/],
      [as("member", postgres), /refused the credentials/],
      [as("member:hunter2", postgres), /refused the credentials/],
      [{ url: `${postgres.url}?sslmode=require` }, /does not support TLS/],
      [postgres, /at most 61 bytes/, "--prefix", "p".repeat(62)],
      [postgres, /no table can be named/, "--table-name", "a."],
    ]) {
      const printed = await refusal(t, database, ...flags);
      assert.match(printed, cause);
      assert.doesNotMatch(printed, /hunter2/);
    }
  });

  test("a node refuses a pooler in transaction mode, which an emitter may use, and works in session mode", async (t) => {
    const database = await postgres.database();
    const [transaction, session] = await Promise.all(["transaction", "session"].map((mode) => startPooler(t, postgres, database, mode)));
    assert.match(await refusal(t, transaction), /LISTEN does not work.*transaction mode/);
    const cluster = await pair(t, session, "postgres");
    await assertArrive(cluster, ["short", LONG]);
    assert.equal(await probe(t, transaction.url, "postgres", "once", "--text", LONG).exited(), 0);
    await until(() => cluster.far.news.length === 3);
  });

  test("each killed backend is an outage, and Missed comes before Up", async (t) => {
    const database = await postgres.database();
    const [node, other] = [await start(t, { url: `${database.url}?application_name=victim` }), await start(t, database)];
    const cluster = { sender: await connect(t, node.url), far: await listener(t, other.url, "a") };
    const outage = "the cluster cannot be reached\ncluster messages may have been missed\nthe cluster can be reached again\n";
    for (const index of [0, 1]) {
      const backends = await until(async () => {
        const rows = await sql(database, "SELECT pid FROM pg_stat_activity WHERE application_name = 'victim' ORDER BY pid");
        return rows.length === 2 && rows;
      });
      await sql(database, "SELECT pg_terminate_backend($1)", backends[index].pid);
      await until(() => node.stderr === outage.repeat(index + 1));
      await assertArrive(cluster, ["short", LONG]);
    }
    assert.equal(other.stderr, "");
  });

  test("a silent database is found out by pings, and what was emitted meanwhile is published", async (t) => {
    const database = await postgres.database();
    let isSilent = false;
    const proxied = await relayed(database, (near, far) => {
      for (const [from, to] of [[near, far], [far, near]]) from.on("data", (data) => isSilent || to.write(data));
    });
    const [node, other] = await Promise.all([start(t, proxied, "--postgres-timeout", 3000), start(t, database)]);
    const [sender, far] = [await connect(t, node.url), await listener(t, other.url, "a")];
    isSilent = true;
    await until(says([node], "cannot be reached"));
    for (const value of ["short", LONG, "last"]) await call(sender, "broadcast", { to: "a" }, value);
    isSilent = false;
    await until(() => far.news.length === 3);
    assert.deepEqual(far.news.flat(), ["short", LONG, "last"]);
  });

  test("a lost answer repeats no message, and loses none that was not sent", async (t) => {
    const database = await postgres.database();
    const doomed = new Set(["short once", "long once"]);
    const proxied = await relayed(database, (near, far) => {
      let isDoomed = false;
      near.on("data", (data) => {
        for (const text of doomed) isDoomed ||= data.includes(text) && doomed.delete(text);
        far.write(data);
      });
      far.on("data", (data) => (isDoomed ? near.destroy() : near.write(data)));
    });
    const [node, other] = await Promise.all([start(t, proxied), start(t, database)]);
    const cluster = { sender: await connect(t, node.url), far: await listener(t, other.url, "a") };
    await assertArrive(cluster, ["short once"]);
    await until(says([node], "reached again"));
    await assertArrive(cluster, [`long once${LONG}`, "last"]);
    assert.equal(doomed.size, 0);
  });

  test("delivery resumes after a restart and a crash under traffic, also for Node.js and an emitter", async (t) => {
    const own = await startPostgres(t);
    const { nodes, sender, near, far, sent, sendUntil } = await pair(t, own, "postgres");
    const onNode = await listener(t, (await startNode(t, own, "postgres")).url, "a");
    const [fromEmitter, emitter] = [await listener(t, nodes[1].url, "b"), probe(t, own.url, "postgres", "steady", "--to", "b")];
    await until(() => fromEmitter.news.length);
    for (const [index, signal] of ["SIGINT", "SIGQUIT"].entries()) {
      const haveSaid = (text) => () => nodes.every((node) => node.stderr.split(text).length > index + 1);
      const lines = emitter.lines.length;
      await Promise.all([own.stop(signal), sendUntil(haveSaid("cannot be reached"))]);
      await emitter.line(/^failed .*cannot reach PostgreSQL/, lines);
      assert.deepEqual((await call(sender, "sockets", "a")).map(({ id }) => id), [near.id]);
      await Promise.all([own.start(), sendUntil(haveSaid("reached again"))]);
      const [before, emitted] = [sent.length, fromEmitter.news.length];
      await sendUntil(() => [far, onNode].every(({ news }) => news.at(-1)?.[0] > before));
      await until(() => fromEmitter.news.length > emitted);
      await until(async () => (await call(sender, "sockets", "a")).length === 3);
      assert.ok(haveSaid("may have been missed")());
    }
    assert.deepEqual(near.news.flat(), sent);
    assert.deepEqual(far.news.flat(), sent.filter((number) => far.news.some(([news]) => news === number)));
  });

  test("TLS checks the server's certificate, and can show the client's", async (t) => {
    const [certificate, key] = ["certificate.pem", "key.pem"].map((name) => path.join(scratchFolder(t), name));
    const [identity, identityKey] = [`${certificate}.client`, `${key}.client`];
    for (const [name, out, keyOut] of [["server", certificate, key], ["postgres", identity, identityKey]]) {
      execFileSync(onPath("openssl"), [
        ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", `/CN=${name}`],
        ...["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", keyOut, "-out", out],
      ], { stdio: "ignore" });
    }
    const files = { "server.crt": readFileSync(certificate), "server.key": readFileSync(key), "clients.crt": readFileSync(identity) };
    files["pg_hba.conf"] = "hostssl all postgres 127.0.0.1/32 cert\n";
    const own = await startPostgres(t, { settings: ["ssl=on", "ssl_ca_file=clients.crt"], files });
    appendFileSync(identity, readFileSync(identityKey));

    assert.match(await refusal(t, own), /refused the credentials.*no encryption/);
    assert.match(await refusal(t, { url: `${own.url}?sslmode=verify-full` }), /invalid peer certificate/);
    assert.match(await refusal(t, own, "--trust", certificate), /requires a valid client certificate/);
    await assertArrive(await pair(t, own, "postgres", "--trust", certificate, "--identity", identity), ["short", LONG]);
  });
});
