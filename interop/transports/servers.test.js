// The servers that run on `socketio` alone, against the official client.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { call, connect, disconnection } from "../support/client.js";
import { next, record, until } from "../support/wait.js";
import { isOn, startExample } from "./support.js";

const CASES = [
  ["blocking-server", ["websocket"]],
  ["smol-server", ["websocket"]],
  ["smol-server", ["polling"]],
  ["smol-server", ["polling", "websocket"]],
];
const numbers = Array.from({ length: 300 }, (_, index) => index);

for (const [name, transports] of CASES) {
  describe(`${name} over ${transports.join(" then ")}`, () => {
    async function start(t) {
      const server = await startExample(t, name);
      return { server, socket: await connect(t, server.url, { transports }) };
    }

    test("text, binary and a large message come back as acks", async (t) => {
      const { socket } = await start(t);
      for (const value of ["héllo 🌍", { bytes: Buffer.from([0, 4, 255]) }, "x".repeat(900_000)]) {
        assert.deepEqual(await call(socket, "echo", value), value);
      }
    });

    test("a burst reaches another client in order, and the connection ends on the last transport", async (t) => {
      const { server, socket } = await start(t);
      const lines = record(await connect(t, server.url, { transports }), "line");
      for (const number of numbers) socket.emit("say", number);
      await until(() => lines.length === numbers.length);
      assert.deepEqual(lines.flat(), numbers);
      await until(() => isOn(socket, transports.at(-1)));
    });

    test("what is queued arrives before the server hangs up", async (t) => {
      const { socket } = await start(t);
      const [lines, reason] = [record(socket, "line"), disconnection(socket)];
      for (const number of numbers) socket.emit("say", number);
      socket.emit("bye");
      assert.equal(await reason, "io server disconnect");
      assert.deepEqual(lines.flat(), numbers);
    });

    test("the server notices a connection that closes", async (t) => {
      const { server, socket } = await start(t);
      await until(() => isOn(socket, transports.at(-1)));
      socket.io.engine.close();
      await server.line("left: transport close");
    });

    test("an oversized message ends only its own connection", async (t) => {
      const { server, socket } = await start(t);
      const other = await connect(t, server.url, { transports });
      socket.emit("say", "x".repeat(1_000_001));
      await next(socket, "disconnect");
      assert.equal(await call(other, "echo", 1), 1);
    });

    test("another path is not served", async (t) => {
      const { url } = await startExample(t, name);
      await assert.rejects(connect(t, url, { transports, path: "/elsewhere" }), ({ description }) =>
        /404/.test(description.message ?? description));
    });
  });
}
