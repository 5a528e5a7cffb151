// Socket.IO on Node.js, with its defaults.
import { createServer } from "node:http";
import { parseArgs } from "node:util";
import { addHandlers } from "./handlers.mjs";
import { load } from "./packages.mjs";

/** @type {typeof import("../../../interop/node_modules/socket.io/dist/index.js")} */
const { Server } = load("socket.io");

const { values } = parseArgs({ options: { port: { type: "string" }, msgpack: { type: "boolean" } } });
const http = createServer();
addHandlers(new Server(http, values.msgpack ? { parser: load("socket.io-msgpack-parser") } : {}));
http.listen(Number(values.port), "127.0.0.1", () => console.log("listening"));
