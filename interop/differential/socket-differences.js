// Ways to recognise a deliberate difference between the Socket.IO parsers.
import { isDeepStrictEqual } from "node:util";
import { mapLeaves } from "./socket-node.js";

/**
 * @typedef {import("./socket-node.js").Packet} Packet
 * @typedef {object} Difference
 * @property {(string | Buffer)[]} example frames that show it
 * @property {(trial: import("./oracle.js").Trial) => unknown} explains
 * @property {boolean} [onlyWhenRead] a packet that is forwarded unread must not show it
 */

/**
 * Rust refused with such an error a packet that Node.js delivered.
 * @param {RegExp} kind
 * @param {(packet: Packet, head: any) => unknown} check
 * @returns {Difference["explains"]}
 */
export function stricter(kind, check) {
  return ({ input, rust, node }) =>
    kind.test(rust.error?.kind) && node.packets.length > rust.packets.length && check(node.packets[rust.packets.length], input[0]);
}

/**
 * The two agree once Node.js's packets have been through `change`.
 * @param {(packet: Packet) => Packet} change
 * @returns {Difference["explains"]}
 */
export function sameBut(change) {
  return ({ rust, node }) => !rust.error === !node.error && isDeepStrictEqual(rust.packets, node.packets.map(change));
}

/**
 * The packet with `null` for NaN and the infinities.
 * @param {Packet} packet
 * @returns {Packet}
 */
export function finite(packet) {
  return mapLeaves(packet, (leaf) => (typeof leaf === "number" && !Number.isFinite(leaf) ? null : leaf));
}

/**
 * @param {unknown} value
 * @returns {number}
 */
export function depth(value) {
  return value && typeof value === "object" ? 1 + Math.max(0, ...Object.values(value).map(depth)) : 0;
}
