// The npm Socket.IO parsers behind one interface, with packets in the shape that the oracle uses.
import { createRequire } from "node:module";

// Untyped: two of the three have no declarations.
const load = createRequire(import.meta.url);

/**
 * @typedef {{ type: number, nsp: string, id?: number, data?: any }} Packet
 * @typedef {{ revision: number, msgpack: boolean }} Format
 */

/** @param {Format} format */
function parser({ revision, msgpack }) {
  return load(msgpack ? "socket.io-msgpack-parser" : revision === 5 ? "socket.io-parser" : "socket.io-parser-v3");
}

/**
 * @param {Format} format
 * @param {Packet} packet
 * @returns {(string | Buffer)[]}
 */
export function encode(format, packet) {
  const encoder = new (parser(format).Encoder)();
  if (format.revision === 5) return encoder.encode({ ...packet });
  // The old encoder leaves the choice of a binary type to its caller, and calls back at once.
  const type = holds(packet.data, Buffer.isBuffer) ? packet.type + 3 : packet.type;
  /** @type {(string | Buffer)[]} */
  const frames = [];
  encoder.encode({ ...packet, type }, (/** @type {typeof frames} */ encoded) => frames.push(...encoded));
  return frames;
}

/**
 * Frames that end inside a packet count as a failure.
 * @param {Format} format
 * @param {(string | Buffer)[]} frames
 * @returns {import("./oracle.js").Outcome}
 */
export function decode(format, frames) {
  const decoder = new (parser(format).Decoder)();
  /** @type {Packet[]} */
  const packets = [];
  decoder.on("decoded", (/** @type {Packet} */ packet) => {
    // The old decoder reports an unknown type as an error packet without a namespace.
    if (packet.nsp === undefined) throw new Error(packet.data);
    packets.push(interpret(packet));
  });
  try {
    for (const frame of frames) decoder.add(frame);
    return { packets, error: decoder.reconstructor ? "incomplete" : null };
  } catch (error) {
    return { packets, error: String(error) };
  }
}

/**
 * What the JavaScript server or client goes on to read from a packet.
 * @param {Packet} packet
 * @returns {Packet}
 */
function interpret({ type, nsp, id, data }) {
  if (type >= 5) type -= 3;
  const hasId = id !== undefined && (type === 2 || type === 3);
  return { type, nsp, ...(hasId && { id }), ...(data !== undefined && { data }) };
}

/**
 * @param {any} value
 * @returns {value is Record<string, unknown>}
 */
const isContainer = (value) => Array.isArray(value) || (value !== null && typeof value === "object" && value.constructor === Object);

/**
 * Whether `value`, or any key or value within it, passes `check`.
 * @param {unknown} value
 * @param {(value: any) => boolean} check
 * @returns {boolean}
 */
export function holds(value, check) {
  return check(value) || (isContainer(value) && Object.entries(value).flat().some((inner) => holds(inner, check)));
}

/**
 * A copy of `value` with `change` applied to every key and to every value but the containers.
 * @param {unknown} value
 * @param {(leaf: any) => any} change
 * @returns {any}
 */
export function mapLeaves(value, change) {
  if (Array.isArray(value)) return value.map((element) => mapLeaves(element, change));
  if (!isContainer(value)) return change(value);
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [change(key), mapLeaves(member, change)]));
}
