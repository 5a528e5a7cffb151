// A Node.js server for our client to talk to: socket.io 4.8, 3.1 with --v3, or 2.5 with --v2.
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { createRequire } from "node:module";
import { parseArgs } from "node:util";

const require = createRequire(import.meta.url);
const { values: flags } = parseArgs({
  options: {
    port: { type: "string" },
    identity: { type: "string" },
    "client-ca": { type: "string" },
    tls: { type: "string", default: "TLSv1.3" },
    options: { type: "string", default: "{}" },
    v2: { type: "boolean" },
    v3: { type: "boolean" },
    msgpack: { type: "boolean" },
  },
});

/** @type {http.RequestListener} */
const notFound = (_, response) => void response.writeHead(404).end();
const identity = flags.identity && readFileSync(flags.identity);
const ca = flags["client-ca"] && readFileSync(flags["client-ca"]);
const maxVersion = /** @type {import("node:tls").SecureVersion} */ (flags.tls);
// Lets it serve weak certificates, for the client to refuse.
const ciphers = "DEFAULT:@SECLEVEL=0";
const server = identity
  ? https.createServer({ cert: identity, key: identity, maxVersion, ciphers, ...(ca && { ca, requestCert: true }) }, notFound)
  : http.createServer(notFound);
const io = require(flags.v2 ? "socket.io-v2" : flags.v3 ? "socket.io-v3" : "socket.io")(server, {
  ...JSON.parse(flags.options ?? "{}"),
  ...(flags.msgpack && { parser: require("socket.io-msgpack-parser") }),
});

/** @type {Record<string, (socket: any, ...args: any[]) => unknown>} */
const handlers = {
  message: (socket, ...args) => socket.emit("message-back", ...args),
  "message-with-ack": (_, ...args) => args.at(-1)(...args.slice(0, -1)),
  ask: (socket, _timeout, question, ack) => socket.emit("question", question, (/** @type {unknown} */ value) => ack({ value })),
  log: (_, number, ack) => process.stdout.write(`${number}\n`, () => ack?.()),
  disconnect: (_, reason) => console.log(reason),
  flood(socket, count) {
    for (let number = 0; number < count; number++) socket.emit("flood", number, "x".repeat(1000));
  },
  "tick-while-away"(socket) {
    socket.emit("tick", 0);
    socket.once("disconnect", () => [1, 2, 3].forEach((number) => io.emit("tick", number)));
  },
};

io.of("/private").use((/** @type {any} */ { handshake }, /** @type {(error?: Error) => void} */ next) =>
  next((handshake.auth ?? handshake.query).token === "secret" ? undefined : new Error("not authorized")));
for (const name of ["/", "/private"]) {
  io.of(name).on("connection", (/** @type {any} */ socket) => {
    if (socket.handshake.query.say) console.log(socket.handshake.query.say);
    for (const [event, handler] of Object.entries(handlers)) socket.on(event, handler.bind(null, socket));
  });
}
server.listen(Number(flags.port), "127.0.0.1", () => console.log("listening"));
