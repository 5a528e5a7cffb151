// The two programs that are built on the client: the testbed with --connect, and the terminal chat.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { Server } from "socket.io";
import { example, freePort, Process } from "../support/process.js";
import { spawnTestbed } from "../support/testbed.js";
import { next, within } from "../support/wait.js";
import { TRANSPORTS } from "./peers.js";

for (const transports of TRANSPORTS) {
  test(`the testbed as a client answers, reconnects and names each reason, on ${transports}`, async (t) => {
    const http = createServer().listen(0, "127.0.0.1");
    await once(http, "listening");
    const io = new Server(http);
    t.after(() => io.close());
    const client = spawnTestbed(t, ["--connect", `http://127.0.0.1:${http.address().port}`, "--transports", transports]);

    const [first] = await next(io, "connection");
    const args = [1, "é👋", { bytes: Buffer.from([4, 0]) }];
    first.emit("message", ...args);
    assert.deepEqual(await next(first, "message-back"), args);
    const acked = new Promise((resolve) => first.emit("message-with-ack", ...args, (...answer) => resolve(answer)));
    assert.deepEqual(await within(acked, "the ack"), args);
    if (transports.includes(",") && !first.conn.upgraded) await next(first.conn, "upgrade");

    first.conn.close();
    const [second] = await next(io, "connection");
    await client.line("connected", 2);
    second.disconnect();
    assert.equal(await client.exited(), 0);
    assert.deepEqual(client.lines, ["connected", "disconnected: transport close", "connected", "disconnected: io server disconnect"]);
  });
}

test("two terminal clients talk through the chat example, also after it restarts", async (t) => {
  const port = await freePort();
  const server = new Process(t, example("chat"), [port]);
  await server.line(/^Chat at/);
  const [ann, bob] = ["ann", "bob"].map((name) => new Process(t, example("chat-client"), [name, "den", `http://127.0.0.1:${port}`]));
  await bob.line("* here: ann, bob");
  ann.child.stdin.write("hello \x1b[2J👋\n");
  await bob.line("ann: hello  [2J👋");

  await server.stop();
  await bob.line(/^\* disconnected/);
  const since = bob.lines.length;
  new Process(t, example("chat"), [port]);
  await bob.line("* here: ann, bob", since);
  ann.child.stdin.end("bye\n");
  await bob.line("ann: bye");
  await bob.line("* ann left");
  assert.equal(await ann.exited(), 0);
});
