// The testbed's events that concern several sockets.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { call, disconnection, member } from "../support/client.js";
import { startTestbed } from "../support/testbed.js";
import { next, record } from "../support/wait.js";

const server = await startTestbed({ after });
let namespaces = 0;

/** One client for each list of rooms, in a namespace that no other test uses. */
function gather(t, ...roomLists) {
  const url = `${server.url}/dyn-${namespaces++}`;
  return Promise.all(roomLists.map((rooms) => member(t, url, ...rooms)));
}

/** Waits until the sockets have received all that was sent to them so far. */
const settle = (sockets) => Promise.all(sockets.map((socket) => call(socket, "message-with-ack")));
const roomsOf = (sockets) => Promise.all(sockets.map(async (socket) => (await call(socket, "whoami")).rooms));
const byId = (a, b) => a.id.localeCompare(b.id);

test("joining twice and leaving a room never joined change nothing", async (t) => {
  const [socket] = await gather(t, ["b", "é😀", "a", "b", "c"]);
  await call(socket, "leave", "c");
  await call(socket, "leave", "never");
  assert.deepEqual(await roomsOf([socket]), [["a", "b", "é😀"]]);
});

// The sender is in a; the others are in a and b, in b, and in no room.
for (const [target, copies] of [
  [{}, [1, 1, 1, 1]],
  [{ to: [] }, [1, 1, 1, 1]],
  [{ to: "a" }, [1, 1, 0, 0]],
  [{ to: ["a", "b"] }, [1, 1, 1, 0]],
  [{ to: "empty" }, [0, 0, 0, 0]],
  [{ except: "b" }, [1, 0, 0, 1]],
  [{ except: ["a", "b"] }, [0, 0, 0, 1]],
  [{ to: ["a"], except: ["b"] }, [1, 0, 0, 0]],
  [{ others: true }, [0, 1, 1, 1]],
  [{ others: true, to: "a" }, [0, 1, 0, 0]],
  [{ local: true, to: "b" }, [0, 1, 1, 0]],
]) {
  test(`a broadcast to ${JSON.stringify(target)} reaches each of its targets once`, async (t) => {
    const sockets = await gather(t, ["a"], ["a", "b"], ["b"], []);
    const news = sockets.map((socket) => record(socket, "news"));
    const args = ["text", { file: Buffer.from([1, 2, 3]) }];
    await call(sockets[0], "broadcast", target, ...args);
    await settle(sockets);
    assert.deepEqual(news, copies.map((count) => Array(count).fill(args)));
  });
}

test("a socket's id is a room that holds only that socket", async (t) => {
  const sockets = await gather(t, [], [], []);
  const news = sockets.map((socket) => record(socket, "news"));
  await call(sockets[0], "broadcast", { to: sockets[1].id }, "to");
  await call(sockets[0], "broadcast", { except: sockets[1].id }, "except");
  await settle(sockets);
  assert.deepEqual(news, [[["except"]], [["to"]], [["except"]]]);
});

test("concurrent binary broadcasts arrive whole, and in each sender's order", async (t) => {
  const sockets = await gather(t, [], [], []);
  const news = sockets.map((socket) => record(socket, "news"));
  const sent = sockets.map((_, sender) => Array.from({ length: 100 }, (_, n) => [sender, Buffer.of(sender), Buffer.of(n)]));
  await Promise.all(sent.flatMap((list, sender) => list.map((args) => call(sockets[sender], "broadcast", {}, ...args))));
  await settle(sockets);
  for (const heard of news) assert.deepEqual(heard.toSorted((a, b) => a[0] - b[0]), sent.flat());
});

test("tick reaches the room bench only", async (t) => {
  const [sender, listener] = await gather(t, [], ["bench"]);
  const own = record(sender, "tick");
  const note = { id: 1, user: "ada", text: "é" };
  sender.emit("tick", note);
  assert.deepEqual(await next(listener, "tick"), [note]);
  await settle([sender]);
  assert.deepEqual(own, []);
});

test("ask-room gathers every member's first argument, the asker's too", async (t) => {
  const sockets = await gather(t, ["poll"], ["poll"], []);
  sockets.forEach((socket, n) => socket.on("question", (ack) => ack(n, "ignored")));
  const { values, complete } = await call(sockets[0], "ask-room", "poll", 20_000);
  assert.deepEqual([values.sort(), complete], [[0, 1], true]);
});

test("ask-room gives the answers it has when one member stays silent", async (t) => {
  const [asker, talker] = await gather(t, [], ["poll"], ["poll"]);
  talker.on("question", (ack) => ack(Buffer.from("yes")));
  assert.deepEqual(await call(asker, "ask-room", "poll", 1500), { values: [Buffer.from("yes")], complete: false });
});

test("ask-room of an empty room is complete at once", async (t) => {
  const [asker] = await gather(t, []);
  assert.deepEqual(await call(asker, "ask-room", "empty", 600_000), { values: [], complete: true });
});

test("sockets lists a room's members with their rooms and data", async (t) => {
  const [first, second, outsider] = await gather(t, ["a"], ["b", "a"], ["b"]);
  await call(second, "set-data", { name: "ada" });
  const expected = [
    { id: first.id, rooms: ["a"], data: {} },
    { id: second.id, rooms: ["a", "b"], data: { name: "ada" } },
  ];
  assert.deepEqual((await call(outsider, "sockets", "a")).sort(byId), expected.sort(byId));
  assert.deepEqual(await call(outsider, "sockets", "empty"), []);
});

test("room-join and room-leave move a room's members, and nobody else", async (t) => {
  const sockets = await gather(t, ["a"], ["a", "b"], ["b"]);
  await call(sockets[2], "room-join", "a", "c");
  assert.deepEqual(await roomsOf(sockets), [["a", "c"], ["a", "b", "c"], ["b"]]);
  await call(sockets[2], "room-leave", "b", "c");
  await call(sockets[2], "room-leave", "a", "a");
  assert.deepEqual(await roomsOf(sockets), [["c"], ["b"], ["b"]]);
});

test("room-kick disconnects a room's members, after what was sent to them", async (t) => {
  const [kicker, ...kicked] = await gather(t, [], ["out"], ["out"]);
  const news = kicked.map((socket) => record(socket, "news"));
  kicker.emit("broadcast", { to: "out" }, "bye").emit("room-kick", "out", true);
  assert.deepEqual(await Promise.all(kicked.map(disconnection)), ["io server disconnect", "io server disconnect"]);
  assert.deepEqual(news, [[["bye"]], [["bye"]]]);
  assert.deepEqual(await call(kicker, "sockets", "out"), []);
});
