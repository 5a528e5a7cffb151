// What the dashboard is told, and what it may do.
import assert from "node:assert/strict";
import { test } from "node:test";
import { acquainted, MODES, startNode, startRedis, startRust } from "../cluster/support.js";
import { call, connect, connected, dial, disconnection, member } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next, until } from "../support/wait.js";
import { ADMIN, dashboard, LOGIN } from "./support.js";

test("only the password, or the token that it earned, lets a dashboard in", async (t) => {
  const { url } = await startTestbed(t, ADMIN);
  const wrong = [{}, { ...LOGIN, password: "se" }, { ...LOGIN, username: "" }, { ...LOGIN, password: {} }, { sessionId: "" }, { sessionId: [] }];
  for (const auth of wrong) await assert.rejects(dashboard(t, url, auth), { message: "invalid credentials" });
  const [sessionId] = await (await dashboard(t, url)).sees("session");
  await (await dashboard(t, url, { sessionId })).sees("config");

  const unset = await startTestbed(t, ["--admin", "ops:"]);
  await assert.rejects(dashboard(t, unset.url, { username: "ops", password: "" }), { message: "invalid credentials" });
});

test("by default it shows only totals, and takes no command", async (t) => {
  const { url } = await startTestbed(t, [...ADMIN, "--admin-defaults"]);
  const { socket, seen, sees } = await dashboard(t, url);
  assert.deepEqual(await sees("config"), [{ supportedFeatures: ["AGGREGATED_EVENTS"] }]);
  const client = await connect(t, url, { transports: ["polling"] });
  await call(client, "message-with-ack", "x".repeat(5000));
  (await connect(t, url)).io.engine.close();
  socket.emit("_disconnect", "/", true).emit("join", "/", "sneaked");
  const total = (type) =>
    seen.flatMap(([, stats]) => stats.aggregatedEvents ?? []).reduce((sum, point) => sum + (point.type === type ? point.count : 0), 0);
  await until(() => total("rawDisconnection") === 1 && total("rawConnection") === 3 && total("bytesIn") > 5000 && total("bytesOut") > 5000);
  const [stats] = await sees("server_stats", (it) => it.clientsCount === 2 && it.pollingClientsCount === 1);
  assert.deepEqual(stats.namespaces.find(({ name }) => name === "/"), { name: "/", socketsCount: 1 });
  assert.deepEqual((await call(client, "whoami")).rooms, []);
  assert.deepEqual(new Set(seen.map(([name]) => name)), new Set(["session", "config", "server_stats"]));
});

test("it follows a socket's life, also in a namespace that comes later", async (t) => {
  const { url } = await startTestbed(t, ADMIN);
  const early = await member(t, url, "red");
  const { sees } = await dashboard(t, url);
  const [all] = await sees("all_sockets");
  assert.deepEqual(all.find(({ id }) => id === early.id).rooms, [early.id, "red"]);

  const client = await connect(t, `${url}/dyn-7`, { transports: ["polling", "websocket"], query: { shop: "4" } });
  const { id } = client;
  const [socket, time] = await sees("socket_connected", (it) => it.id === id);
  assert.deepEqual([socket.nsp, socket.rooms, socket.handshake.query.shop, socket.handshake.address], ["/dyn-7", [id], "4", "127.0.0.1"]);
  assert.equal(new Date(time).toISOString(), time);
  assert.ok(Math.abs(socket.handshake.issued - Date.parse(time)) < 60_000);
  if (socket.transport === "polling") await sees("socket_updated", (it) => it.id === id && it.transport === "websocket");
  client.emit("join", "blue").emit("set-data", { name: "Ada" }).emit("message", 1, Buffer.from([7]), "x".repeat(20_000));
  await sees("room_joined", (nsp, room, it) => [nsp, room, it].join() === `/dyn-7,blue,${id}`);
  await sees("socket_updated", (it) => it.id === id && it.data?.name === "Ada");
  for (const [report, name] of [["event_received", "message"], ["event_sent", "message-back"]]) {
    const [, , args] = await sees(report, (_, it, [event]) => it === id && event === name);
    assert.deepEqual(args, [name, 1, Buffer.from([7]), "(20002 bytes)"]);
  }
  client.disconnect();
  await sees("socket_disconnected", (_, it, reason) => it === id && reason === "client namespace disconnect");
  await sees("room_left", (_, room, it) => room === "blue" && it === id);
});

test("it never shows what would let someone act as a client", async (t) => {
  const { url } = await startTestbed(t, [...ADMIN, "--recovery", 60_000]);
  const live = await dashboard(t, url);
  const extraHeaders = { Cookie: "login=cookie-secret", Authorization: "Bearer header-secret", "X-Shop": "shown" };
  const client = await connect(t, url, { extraHeaders, auth: { token: "t0k" }, reconnection: true, reconnectionDelay: 10 });
  await call(client, "message");
  const secrets = ["cookie-secret", "header-secret", "t0k", LOGIN.password, client._pid, client.io.engine.id.slice(0, 8)];
  client.io.engine.close();
  await next(client, "connect");
  assert.ok(client.recovered);
  secrets.push(client.io.engine.id.slice(0, 8), live.socket.io.engine.id.slice(0, 8));
  await call(client, "set-data", { copied: `${client.io.engine.id} ${client._pid}` });
  await live.sees("socket_updated", (it) => it.data?.copied === "(hidden) (hidden)");
  const late = await dashboard(t, url);
  const [all] = await late.sees("all_sockets");
  const { headers } = all.find(({ id }) => id === client.id).handshake;
  assert.deepEqual([headers.cookie, headers["x-shop"]], ["(hidden)", "shown"]);
  const shown = JSON.stringify([live.seen, late.seen]);
  assert.deepEqual(secrets.filter((secret) => shown.includes(secret)), []);
});

test("its commands reach the sockets that they name, and open no namespace", async (t) => {
  const { url } = await startTestbed(t, ADMIN);
  const [one, other] = [await member(t, url, "red"), await member(t, url, "red")];
  const { socket, sees } = await dashboard(t, url);
  socket.emit("join", "/", "blue", one.id).emit("leave", "/", "red").emit("emit", "/made-up", null, "x").emit("join", 5);
  socket.emit("emit", "/", "blue", "notice", 1, Buffer.from([2]));
  assert.deepEqual(await next(one, "notice"), [1, Buffer.from([2])]);
  assert.deepEqual([(await call(one, "whoami")).rooms, (await call(other, "whoami")).rooms], [["blue"], []]);
  socket.emit("_disconnect", "/", false, "blue");
  assert.equal(await disconnection(one), "io server disconnect");
  await sees("socket_disconnected");
  assert.ok(other.connected);
  await assert.rejects(connected(dial(t, `${url}/made-up`)), { message: "Invalid namespace" });
});

test("a flood is shown in part, a stuck dashboard holds nothing up, and the lists are mended", async (t) => {
  const { url } = await startTestbed(t, ADMIN);
  const [stuck, reading] = [await dashboard(t, url), await dashboard(t, url)];
  stuck.socket.io.engine.transport.ws.pause();
  t.after(() => stuck.socket.io.engine.transport?.ws?.terminate());
  const client = await connect(t, url);
  for (let sent = 0; sent < 20_000; sent++) client.emit("leave", "x".repeat(500));
  const rooms = Array.from({ length: 20_000 }, (_, number) => String(number));
  await call(client, "join", rooms);
  await reading.sees("all_sockets", (all) => all.some((it) => it.rooms.length === rooms.length + 1));
  const shown = reading.seen.filter(([name]) => name === "event_received").length;
  assert.ok(shown > 100 && shown < 20_000, String(shown));
});

for (const mode of MODES) {
  test(`${mode}: a dashboard on either kind of node sees and commands the whole cluster`, async (t) => {
    const redis = await startRedis(t);
    const nodes = await Promise.all([startRust(t, redis, mode, ...ADMIN), startRust(t, redis, mode, ...ADMIN), startNode(t, redis, mode, "--admin")]);
    await acquainted(t, ...nodes);
    const elsewhere = await connect(t, `${nodes[1].url}/dyn-1`, { transports: ["polling"] });
    await call(elsewhere, "set-data", { copied: elsewhere.io.engine.id });
    for (const home of [nodes[0], nodes[2]]) {
      const clients = await Promise.all(nodes.map(({ url }) => connect(t, url, { extraHeaders: { Cookie: "a=secret" } })));
      const { socket, sees } = await dashboard(t, home.url);
      const [all] = await sees("all_sockets");
      const listed = clients.map(({ id }) => all.find((it) => it.id === id));
      assert.ok(listed.every(Boolean));
      if (home === nodes[0]) {
        assert.deepEqual(listed.map((it) => [it.transport, it.data, it.handshake.headers.cookie]), Array(3).fill(["websocket", {}, "(hidden)"]));
        const { transport, data } = all.find(({ id }) => id === elsewhere.id);
        assert.deepEqual([transport, data], ["polling", { copied: "(hidden)" }]);
      }
      for (const node of nodes) await sees("server_stats", ({ pid }) => pid === node.child.pid);
      for (const client of clients) {
        socket.emit("join", "/", "blue", client.id);
        await sees("room_joined", (_, room, id) => room === "blue" && id === client.id);
        client.emit("leave", "none");
        await sees("event_received", (_, id) => id === client.id);
      }
      socket.emit("_disconnect", "/", false, "blue");
      await Promise.all(clients.map(disconnection));
    }
  });
}
