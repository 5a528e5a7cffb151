// The testbed's `auth`, `echo`, `tick` and `join` on Socket.IO for Node.js, with its defaults.
import { createServer } from "node:http";
import { parseArgs } from "node:util";
import { load } from "./packages.mjs";

/** @type {typeof import("../../../interop/node_modules/socket.io/dist/index.js")} */
const { Server } = load("socket.io");

/** @typedef {{id: number, user: string, text: string}} Note */

/** @param {Note} note */
const decode = ({ id, user, text }) => ({ id, user, text });

const { values } = parseArgs({ options: { port: { type: "string" } } });
const http = createServer();
const io = new Server(http);

io.on("connection", (socket) => {
  socket.on("echo", (note, ack) => ack?.(decode(note)));
  socket.on("tick", (note) => io.to("bench").emit("tick", decode(note)));
  socket.on("join", (room, ack) => {
    socket.join(room);
    ack?.();
  });
  socket.emit("auth", socket.handshake.auth);
});
http.listen(Number(values.port), "127.0.0.1", () => console.log("listening"));
