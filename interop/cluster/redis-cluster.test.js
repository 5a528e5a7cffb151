// Slots move, masters are replaced and masters die, in one Redis Cluster and under traffic.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createClient } from "redis";
import { call } from "../support/client.js";
import { onPath, Process } from "../support/process.js";
import { until } from "../support/wait.js";
import { BareClient } from "./bare-client.js";
import { command, listener, MODES, probe, reachable, startNode, startRust } from "./support.js";
import { agreed, failOver, locate, moveSlot, replicate, startRedisCluster } from "./topologies.js";
import { startEmitter, Traffic } from "./traffic.js";

const RESHARDED_SLOTS = Number(process.env.RESHARDED_SLOTS ?? 200);

const roomNames = (count) => Array.from({ length: count }, (_, index) => `room ${index}`);
const isConsecutive = (numbers) => numbers.length > 0 && numbers.every((number, index) => number === numbers[0] + index);

test("a Redis Cluster", async (t) => {
  const servers = await startRedisCluster(t, { spare: 2, args: ["--cluster-require-full-coverage", "no", "--cluster-node-timeout", 3000] });
  const [first, second, third, replica, spare] = servers;
  await replicate(servers, replica, first);
  const start = (t, mode, count, ...flags) => Promise.all(Array.from({ length: count }, () => startRust(t, second, mode, ...flags)));
  const mastersOf = async (prefix, rooms) => {
    const client = await createClient({ url: third.url }).connect();
    const slots = await Promise.all(rooms.map((room) => client.clusterKeySlot(`${prefix}#/#${room}#`)));
    const ranges = await client.clusterSlots().finally(() => client.disconnect());
    return slots.map((slot) => servers.find(({ id }) => id === ranges.find(({ from, to }) => from <= slot && slot <= to).master.id));
  };

  await t.test("in a reshard, rooms that stay lose nothing, and the others follow their slots", async (t) => {
    const [rooms, nodes] = [roomNames(300), await start(t, "sharded", 2)];
    const before = await mastersOf("socket.io", rooms);
    const traffic = await Traffic.start(t, nodes, rooms, 2);
    const emitter = await startEmitter(t, second, "sharded", rooms);
    const reshard = ["--cluster-from", second.id, "--cluster-to", third.id, "--cluster-slots", RESHARDED_SLOTS, "--cluster-yes"];
    const cli = new Process(t, onPath("redis-cli"), ["--cluster", "reshard", `127.0.0.1:${second.port}`, ...reshard]);
    await until(() => cli.child.exitCode !== null, "the reshard", 240_000);
    assert.equal(await cli.exited(), 0, cli.output);
    await agreed(servers);
    const after = await mastersOf("socket.io", rooms);
    const moved = rooms.filter((_, index) => before[index] !== after[index]);
    assert.ok(moved.length > 0);

    const lost = await traffic.finish({ isOrderedByRoom: true });
    t.diagnostic(`${moved.length} rooms moved, and ${lost.length} of ${traffic.sent.length} messages were lost`);
    assert.deepEqual(lost.filter(({ room }) => !moved.includes(room)), []);
    assert.match(traffic.log, /may have been missed/);
    assert.doesNotMatch(traffic.log, /cannot be reached|dropped/);
    await emitter.stop();
    assert.deepEqual(emitter.failures(), []);
    const due = emitter.lines.map((line) => line.match(/sent (.*) (\d+)/)).filter(([, room]) => !moved.includes(room));
    await until(() => due.every(([, , number]) => emitter.heardBy(traffic.receivers[0]).includes(Number(number))), "the emitter's messages");
  });

  await t.test("rooms that empty just as their slots move cost the other rooms nothing", async (t) => {
    const names = roomNames(60);
    const masters = await mastersOf("emptied", names);
    const [kept, ...left] = names.filter((_, index) => masters[index] === second);
    const nodes = await start(t, "sharded", 2, "--prefix", "emptied");
    const leaver = await listener(t, nodes[0].url, ...left);
    const [sender, stayer] = [await listener(t, nodes[1].url), await listener(t, nodes[0].url, kept)];
    await reachable(sender, stayer, kept);
    const subscribers = async () => (await command(second, "CLIENT", "LIST", "TYPE", "pubsub")).match(/^id=\d+/gm);
    const before = await subscribers();
    for (const room of left.slice(0, 5)) {
      // Redis wakes to the move and then the SUNSUBSCRIBE, which it refuses with MOVED.
      const { slot } = await locate(servers, `emptied#/#${room}#`);
      await command(third, "CLUSTER", "SETSLOT", slot, "IMPORTING", second.id);
      const operator = await createClient({ url: second.url }).connect();
      second.signal("SIGSTOP");
      const move = operator.sendCommand(["CLUSTER", "SETSLOT", String(slot), "NODE", third.id]);
      await call(leaver, "whoami");
      await call(leaver, "leave", room);
      await call(leaver, "join", `after ${room}`);
      second.signal("SIGCONT");
      await move.finally(() => operator.disconnect());
      await command(third, "CLUSTER", "SETSLOT", slot, "NODE", third.id);
      await until(async () => (await call(sender, "broadcast", { to: `after ${room}` }, room), leaver.news.flat().includes(room)));
    }
    await agreed(servers);
    await reachable(sender, stayer, kept);
    const after = await subscribers();
    assert.ok(before.every((id) => after.includes(id)), "no connection was replaced");
    assert.match(await command(second, "INFO", "commandstats"), /cmdstat_sunsubscribe:.*rejected_calls=[1-9]/);
  });

  await t.test("the stream and a session move, and nothing is lost", async (t) => {
    const nodes = await start(t, "streams", 2, "--prefix", "moving", "--recovery", 600_000);
    const [traffic, emitter] = [await Traffic.start(t, nodes, ["a"]), await startEmitter(t, second, "streams", ["a"], "--prefix", "moving")];
    const elsewhere = async (key) => ((await locate(servers, key)).master === second ? third : second);
    const client = new BareClient(t);
    await client.open(nodes[0]);
    await client.connect();
    const returns = async (node) => (client.drop(), await client.open(node), assert.ok(await client.connect()));
    const session = `sio:session:${client.claim.pid}`;
    await moveSlot(servers, session, await elsewhere(session), () => returns(nodes[1]));
    await agreed(servers);
    await moveSlot(servers, "moving", await elsewhere("moving"), async () => (await traffic.whole(), await emitter.reaches(traffic.receivers), returns(nodes[0])));
    await emitter.reaches(traffic.receivers);
    assert.deepEqual([await traffic.finish(), traffic.log, emitter.failures()], [[], "", []]);
    assert.ok(traffic.receivers.every((receiver) => isConsecutive(emitter.heardBy(receiver))));
  });

  await t.test("a message that a server passes on twice, or late, is not delivered", async (t) => {
    for (const [mode, subscribe, publish] of [["classic", "subscribe", "publish"], ["sharded", "sSubscribe", "sPublish"]]) {
      const [nodes, channel] = [await start(t, mode, 2, "--prefix", "twice"), "twice#/#a#"];
      const [sender, receiver] = [await listener(t, nodes[0].url), await listener(t, nodes[1].url, "a")];
      await reachable(sender, receiver, "a");
      const [{ url }, copies] = [(await locate(servers, channel)).master, []];
      const [spy, repeater] = await Promise.all([0, 1].map(() => createClient({ url }).connect()));
      await spy[subscribe](channel, (copy) => copies.push(copy), true);
      for (const number of [1, 2]) await call(sender, "broadcast", { to: "a" }, number);
      await until(() => copies.length === 2 && receiver.news.length === 2);
      for (const copy of copies.slice()) await repeater[publish](channel, copy);
      await until(() => nodes[1].stderr.includes("missed"));
      await call(sender, "broadcast", { to: "a" }, 3);
      await until(() => receiver.news.length >= 3);
      assert.deepEqual(receiver.news.flat(), [1, 2, 3]);
      await Promise.all([spy.disconnect(), repeater.disconnect()]);
    }
  });

  await t.test("nodes count each other after a failover, and on replicas and new masters", async (t) => {
    const flags = (mode) => ["--prefix", `counted-${mode}`];
    const traffics = await Promise.all(MODES.map(async (mode) => Traffic.start(t, await start(t, mode, 2, ...flags(mode)), ["a"])));
    for (const key of ["counted-streams", "counted-sharded#/#", "counted-sharded#/#a#"]) await moveSlot(servers, key, first);
    await agreed(servers);
    await failOver(servers, replica);
    await moveSlot(servers, "unused", spare);
    await agreed(servers);

    for (const [index, mode] of MODES.entries()) {
      const lost = await traffics[index].finish({ isOrderedByRoom: mode === "sharded" });
      if (mode !== "sharded") assert.deepEqual([lost, traffics[index].log], [[], ""]);
      // It subscribes on a master, and the others on what is now a replica.
      const [late] = await start(t, mode, 1, ...flags(mode));
      const members = [await listener(t, late.url, "a"), ...traffics[index].receivers];
      for (const member of members) assert.equal((await call(member, "sockets", "a")).length, 3, mode);
    }
    // A plain client subscribes where it is pointed, as ioredis does on any server of a Redis Cluster.
    const rust = await listener(t, (await start(t, "classic", 1))[0].url);
    for (const server of [first, spare]) {
      await listener(t, (await startNode(t, server, "classic")).url, "b");
      await until(async () => (await command(server, "PUBSUB", "NUMSUB", "socket.io-request#/#"))[1]);
    }
    assert.equal((await call(rust, "sockets", "b")).length, 2);
  });

  await t.test("a master that hangs only delays the other masters' rooms", async (t) => {
    const rooms = roomNames(12);
    const masters = await mastersOf("hanging", rooms);
    const spared = rooms.filter((_, index) => masters[index] !== third);
    const traffic = await Traffic.start(t, await start(t, "sharded", 2, "--prefix", "hanging", "--redis-timeout", 2000), rooms);
    third.signal("SIGSTOP");
    await until(() => traffic.nodes.every(({ stderr }) => stderr.includes("not heard")));
    await traffic.whole(spared);
    third.signal("SIGCONT");
    const lost = await traffic.finish({ isOrderedByRoom: true });
    assert.deepEqual(lost.filter(({ room }) => spared.includes(room)), []);
    assert.doesNotMatch(traffic.log, /the cluster cannot be reached/);
    await agreed(servers);
  });

  await t.test("when a master dies, only what needs it fails", async (t) => {
    // Nodes make their unsharded subscriptions on the master with the lowest port, which this is by now.
    const [dying, others] = [second, servers.filter((server) => server !== second)];
    for (const key of ["dying-streams", "dying-sharded#/#"]) await moveSlot(servers, key, third);
    await moveSlot(servers, "needy", dying);
    await agreed(servers);
    const rooms = roomNames(12);
    const masters = await mastersOf("dying-sharded", rooms);
    const spared = rooms.filter((_, index) => masters[index] !== dying);
    assert.ok(spared.length > 0 && spared.length < rooms.length);
    const begin = async (mode) => Traffic.start(t, await start(t, mode, 2, "--prefix", `dying-${mode}`), rooms);
    const [classic, sharded, streams] = await Promise.all(MODES.map(begin));
    const needy = await Traffic.start(t, await start(t, "streams", 2, "--prefix", "needy"), ["a"]);
    const emitter = await startEmitter(t, dying, "classic", rooms, "--prefix", "dying-classic");

    await dying.kill();
    await until(async () => /master,fail /.test(await command(others[0], "CLUSTER", "NODES")));
    await Promise.all([classic.whole(), sharded.whole(spared), streams.whole(), classic.counted(), streams.counted(), emitter.reaches(classic.receivers)]);
    assert.match(sharded.log, /channels? (is|are) not heard: cannot reach Redis/);
    assert.match(needy.log, /the cluster cannot be reached/);
    const late = probe(t, third.url, "classic", "fetch", "--prefix", "dying-classic", "--to", rooms[0]);
    assert.equal(await late.line(/./), "all 2");

    await dying.start();
    const lost = await Promise.all([classic.finish(), sharded.finish({ isOrderedByRoom: true }), streams.finish(), needy.finish()]);
    assert.deepEqual([lost[1].filter(({ room }) => spared.includes(room)), lost[2]], [[], []]);
    for (const { log } of [classic, sharded, streams]) assert.doesNotMatch(log, /the cluster cannot be reached/);
  });
});
