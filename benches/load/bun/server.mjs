// Socket.IO on Bun's own HTTP and WebSocket server, with its defaults.
import { parseArgs } from "node:util";
import { Server as Engine } from "@socket.io/bun-engine";
import { serve } from "bun";
import { Server } from "socket.io";
import parser from "socket.io-msgpack-parser";
import { addHandlers } from "../node/handlers.mjs";

const { values } = parseArgs({ options: { port: { type: "string" }, msgpack: { type: "boolean" } } });
const engine = new Engine({ path: "/socket.io/" });
addHandlers(new Server(values.msgpack ? { parser } : {}).bind(engine));
serve({ hostname: "127.0.0.1", port: Number(values.port), ...engine.handler() });
console.log("listening");
