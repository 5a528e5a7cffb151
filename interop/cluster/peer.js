// A Node.js node of a cluster, with those of the testbed's flags and events that a cluster needs.
import { createServer } from "node:http";
import { parseArgs } from "node:util";
import { instrument } from "@socket.io/admin-ui";
import { createAdapter as createPostgresAdapter } from "@socket.io/postgres-adapter";
import { createAdapter, createShardedAdapter } from "@socket.io/redis-adapter";
import { createAdapter as createStreamsAdapter } from "@socket.io/redis-streams-adapter";
import pg from "pg";
import { createClient, createCluster } from "redis";
import { Server } from "socket.io";

const { values: flags } = parseArgs({
  options: {
    port: { type: "string" },
    admin: { type: "boolean" },
    recovery: { type: "string" },
    postgres: { type: "string" },
    redis: { type: "string" },
    "redis-mode": { type: "string", default: "classic" },
    "redis-cluster": { type: "boolean" },
    "private-channels": { type: "boolean" },
    "stream-name": { type: "string" },
    "session-prefix": { type: "string" },
  },
});

async function openRedis() {
  const client = flags["redis-cluster"] ? createCluster({ rootNodes: [{ url: flags.redis }] }) : createClient({ url: flags.redis });
  await client.on("error", () => {}).connect();
  return client;
}

/**
 * A pool that runs all queries on one connection, which keeps the adapter's short messages in order.
 * @returns {any}
 */
function openPostgres() {
  const [listening, querying] = [10, 1].map((max) => new pg.Pool({ connectionString: flags.postgres, max }));
  for (const pool of [listening, querying]) pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
  return { connect: () => listening.connect(), query: querying.query.bind(querying) };
}

async function adapter() {
  if (flags.postgres) return createPostgresAdapter(openPostgres());
  if (flags["redis-mode"] === "classic") return createAdapter(await openRedis(), await openRedis());
  if (flags["redis-mode"] === "streams") {
    const { "stream-name": streamName, "session-prefix": sessionKeyPrefix } = flags;
    // An option that is there but undefined would hide the adapter's default.
    return createStreamsAdapter(await openRedis(), { ...(streamName && { streamName }), ...(sessionKeyPrefix && { sessionKeyPrefix }) });
  }
  return createShardedAdapter(await openRedis(), await openRedis(), flags["private-channels"] ? { subscriptionMode: "dynamic-private" } : {});
}

/**
 * The events, each giving its ack.
 * @param {import("socket.io").Socket} socket
 * @returns {Record<string, (...args: any[]) => unknown>}
 */
function events(socket) {
  const { nsp } = socket;
  /** @param {{ id: string, rooms: Set<string>, data: unknown }} of */
  const summary = ({ id, rooms, data }) => ({ id, rooms: [...rooms].filter((room) => room !== id).sort(), data });
  return {
    join: (rooms) => socket.join(rooms),
    leave: (room) => socket.leave(room),
    "set-data": (data) => void (socket.data = data),
    whoami: () => ({ ...summary(socket), recovered: socket.recovered }),
    broadcast: (audience, ...args) => nsp.to(audience.to ?? []).except(audience.except ?? []).emit("news", ...args),
    "ask-room": (room, timeout) =>
      new Promise((resolve) => {
        /** @type {(error: unknown, values: unknown[]) => void} */
        const settle = (error, values) => resolve({ values, complete: !error });
        nsp.to(room).timeout(timeout).emit("question", settle);
      }),
    sockets: async (room) => (await nsp.in(room).fetchSockets()).map(summary),
    "room-join": (room, other) => nsp.in(room).socketsJoin(other),
    "room-leave": (room, other) => nsp.in(room).socketsLeave(other),
    "room-kick": (room, close) => nsp.in(room).disconnectSockets(close),
    census: () => nsp.serverSideEmitWithAck("census"),
    // The testbed lacks the rest.
    handshakes: async (room) => (await nsp.in(room).fetchSockets()).map(({ handshake }) => handshake),
    mirror: (value) => (nsp.serverSideEmit("note", value), nsp.serverSideEmitWithAck("mirror", value)),
    // What JavaScript lets an application pass, and JSON from a client cannot.
    sloppy: async (room) => {
      /** @type {any} */
      const loose = nsp;
      await /** @type {any} */ (socket).join(undefined);
      loose.to(room).except(undefined).emit("news", "except");
      loose.to([room, null]).emit("news", "null");
      loose.to(undefined).emit("news", "nobody");
      loose.to(room).compress(0).emit("news", "compress");
      const acks = await loose.to(room).timeout("30000").emitWithAck("question");
      loose.in([room, null]).disconnectSockets(1);
      return acks;
    },
    "all-rooms": async () => [...(await /** @type {any} */ (nsp.adapter).allRooms())],
  };
}

const http = createServer();
const io = new Server(http, {
  adapter: await adapter(),
  connectionStateRecovery: flags.recovery ? { maxDisconnectionDuration: Number(flags.recovery) } : undefined,
});
for (const name of ["/", "/custom"]) {
  io.of(name).on("connection", (socket) => {
    socket.on("tick", (note) => socket.nsp.to("bench").emit("tick", note));
    for (const [event, handler] of Object.entries(events(socket))) {
      socket.on(event, async (...args) => {
        const ack = typeof args.at(-1) === "function" ? args.pop() : undefined;
        const result = handler(...args);
        ack?.(await Promise.resolve(result).catch((error) => ({ error: error.message })));
      });
    }
  });
}
if (flags.admin) instrument(io, { auth: false, mode: "development", serverId: "node.js" });
io.on("census", (ack) => ack(Number(flags.port)));
io.on("mirror", (value, ack) => ack(value));
io.on("note", (note) => console.log(`note ${Buffer.from(note).toString("hex")}`));
http.listen(Number(flags.port), "127.0.0.1", () => console.log("listening"));
