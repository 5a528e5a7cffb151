// The npm Engine.IO parsers behind one interface, with packets in the shape that the oracle uses.
import { createRequire } from "node:module";

// Untyped: the old parser has no declarations, and both are given input that their types rule out.
const load = createRequire(import.meta.url);
const current = load("engine.io-parser");
const old = load("engine.io-parser-v2");

/**
 * @typedef {{ type: string, data?: any }} Packet
 * @typedef {string | Buffer} Wire
 * @typedef {"packet" | "payload" | { stream: { limit: number, chunk: number } }} Carrier
 * @typedef {{ revision: number, binary: boolean, carrier: Carrier }} Format
 */

/**
 * @param {Format} format
 * @param {Packet[]} packets
 * @returns {Promise<Wire>}
 */
export async function encode({ revision, binary, carrier }, packets) {
  const plain = packets.map(({ type, data }) => ({
    type,
    data: type === "open" ? JSON.stringify({ ...data, maxPayload: data.maxPayload ?? undefined }) : data,
  }));
  if (typeof carrier === "object") return Buffer.concat(await pipe(plain, current.createPacketEncoderStream()));
  return new Promise((resolve) => {
    if (carrier === "packet") (revision === 4 ? current : old).encodePacket(plain[0], binary, resolve);
    else if (revision === 4) current.encodePayload(plain, resolve);
    else old.encodePayload(plain, binary, resolve);
  });
}

/**
 * @param {Format} format
 * @param {Wire} wire
 * @returns {Promise<import("./oracle.js").Outcome>}
 */
export async function decode({ revision, carrier }, wire) {
  /** @type {Packet[]} */
  let packets = [];
  if (typeof carrier === "object") packets = await pipe([wire], current.createPacketDecoderStream(carrier.stream.limit, "nodebuffer"));
  else if (carrier === "packet") packets = [(revision === 4 ? current : old).decodePacket(wire)];
  else if (revision === 4) packets = current.decodePayload(wire);
  else old.decodePayload(wire, (/** @type {Packet} */ packet) => void packets.push(packet));
  const fault = packets.findIndex(({ type }) => type === "error");
  return { packets: packets.slice(0, fault < 0 ? undefined : fault).map(interpret), error: fault >= 0 };
}

/**
 * @param {unknown[]} chunks
 * @param {TransformStream} transform
 */
async function pipe(chunks, transform) {
  const writer = transform.writable.getWriter();
  const written = Promise.all([...chunks.map((chunk) => writer.write(chunk)), writer.close()]);
  const reader = transform.readable.getReader();
  const output = [];
  for (let next = await reader.read(); !next.done; next = await reader.read()) output.push(next.value);
  await written;
  return output;
}

/**
 * What the JavaScript server or client goes on to read from a packet.
 * @param {Packet} packet
 */
function interpret({ type, data = "" }) {
  if (Buffer.isBuffer(data)) return { type, data };
  if (type === "open") return { type, data: readHandshake(data) ?? data };
  return ["close", "upgrade", "noop"].includes(type) ? { type } : { type, data };
}

/** @param {string} json */
function readHandshake(json) {
  try {
    const { sid, upgrades = [], pingInterval, pingTimeout, maxPayload = null } = JSON.parse(json);
    const counts = [pingInterval, pingTimeout, maxPayload ?? 0];
    if (![sid, ...upgrades.values()].every((text) => typeof text === "string")) return undefined;
    if (!counts.every((count) => Number.isFinite(count) && count >= 0)) return undefined;
    const [interval, timeout, most] = counts.map((count) => Math.min(Math.trunc(Math.abs(count)), 2 ** 64));
    return { sid, upgrades, pingInterval: interval, pingTimeout: timeout, maxPayload: maxPayload === null ? null : most };
  } catch {
    return undefined;
  }
}
