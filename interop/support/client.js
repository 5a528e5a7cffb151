// The official client, connected and cleaned up.
import { io } from "socket.io-client";
import { next, until, within } from "./wait.js";

/** @typedef {import("socket.io-client").Socket} Socket */
/** @typedef {Parameters<typeof io>[1]} Options */

/**
 * A socket on a connection of its own, which does not reconnect unless `options` say so.
 * @param {import("./process.js").Scope} scope
 * @param {string} url
 * @param {Options} [options]
 */
export function dial(scope, url, options = {}) {
  const socket = io(url, { forceNew: true, reconnection: false, transports: ["websocket"], ...options });
  scope.after(() => socket.disconnect());
  return socket;
}

/**
 * Resolves with the socket once its namespace accepts it.
 * @param {Socket} socket
 * @returns {Promise<Socket>}
 */
export function connected(socket) {
  return within(
    new Promise((resolve, reject) => socket.on("connect", () => resolve(socket)).on("connect_error", reject)),
    "the socket to connect",
  );
}

/**
 * {@link dial}, then wait until connected.
 * @param {import("./process.js").Scope} scope
 * @param {string} url
 * @param {Options} [options]
 */
export function connect(scope, url, options) {
  return connected(dial(scope, url, options));
}

/**
 * Emits an event and gives its ack's first argument. Works with clients of every version.
 * @param {Socket} socket
 * @param {string} event
 * @param {unknown[]} args
 * @returns {Promise<any>}
 */
export function call(socket, event, ...args) {
  return within(new Promise((resolve) => socket.emit(event, ...args, resolve)), `the ack of "${event}"`);
}

/**
 * A testbed client that is in `rooms`.
 * @param {import("./process.js").Scope} scope
 * @param {string} url
 * @param {string[]} rooms
 */
export async function member(scope, url, ...rooms) {
  const socket = await connect(scope, url);
  for (const room of rooms) await call(socket, "join", room);
  return socket;
}

/**
 * Joins the testbed's `watchers` room. Gives a function that waits for the `gone` event of a socket id.
 * @param {import("./process.js").Scope} scope
 * @param {string} url
 */
export async function watchDepartures(scope, url) {
  /** @type {Map<string, { id: string, reason: string, rooms: string[] }>} */
  const departures = new Map();
  (await member(scope, url, "watchers")).on("gone", (gone) => departures.set(gone.id, gone));
  return (/** @type {string} */ id) => until(() => departures.get(id), `socket ${id} to be gone`);
}

/**
 * The reason that the socket will be given for its next disconnection.
 * @param {Socket} socket
 * @returns {Promise<string>}
 */
export async function disconnection(socket) {
  return (await next(socket, "disconnect"))[0];
}
