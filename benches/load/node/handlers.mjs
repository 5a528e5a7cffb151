// The testbed's events that the benchmark uses, for Socket.IO on Node.js and on Bun.

/** @typedef {{id: number, user: string, text: string}} Note */
/** @typedef {{active: boolean, id: number, name: string, x: number, y: number}} Reading */

/** @param {Note} note */
const decodeNote = ({ id, user, text }) => ({ id, user, text });

/** @param {Reading} record */
const decodeRecord = ({ active, id, name, x, y }) => ({ active, id, name, x, y });

/** @param {import("../../../interop/node_modules/socket.io/dist/index.js").Server} io */
export function addHandlers(io) {
  io.on("connection", (socket) => {
    socket.on("echo", (note, ack) => ack?.(decodeNote(note)));
    socket.on("records", (records, ack) => ack?.(records.map(decodeRecord)));
    socket.on("message-with-ack", (value, ack) => ack?.(value));
    socket.on("tick", (note) => io.to("bench").emit("tick", decodeNote(note)));
    socket.on("join", (room, ack) => {
      socket.join(room);
      ack?.();
    });
    socket.emit("auth", socket.handshake.auth);
  });
}
