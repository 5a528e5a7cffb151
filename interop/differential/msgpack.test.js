// socketio-parser's MessagePack codec against socket.io-msgpack-parser 3.
import { describe } from "node:test";
import { depth, finite, sameBut, stricter } from "./socket-differences.js";
import { holds, mapLeaves } from "./socket-node.js";
import { testAgainstNode } from "./socket-suite.js";

const tokens = [
  ..."\0\x01\x02\x03\x04\x05\x80\x81\x84\x90\x91\xa0\xa1\xc0\xc1\xc2\xc3\xc4\xca\xcb\xcc\xcf\xd0\xd3\xd9\xdc\xde\xff/,",
  ...["\xd4\0\0", "\xd4\x05a", "\xc7\x01\0x", "\xd7\0\0\0\x01\x80\0\0\0\0", "\xd6\xff\0\0\0\x01", "\xca\x40\0\0\0", "\xa7connect"],
];

/** A packet of this type, with `fields` after the type and the namespace. */
const frame = (type, ...fields) => [
  Buffer.from(`${String.fromCharCode(0x82 + fields.length)}\xa4type${String.fromCharCode(type)}\xa3nsp\xa1/${fields.join("")}`, "latin1"),
];
const ack = (argument) => frame(3, "\xa2id\x01", `\xa4data\x91${argument}`);

/** JavaScript's own values, as they would come out of JSON with attachments. */
function asJson(packet) {
  const plain = mapLeaves(finite(packet), (leaf) =>
    leaf instanceof Date ? leaf.toJSON() : leaf instanceof ArrayBuffer ? Buffer.from(leaf) : leaf === 0 ? 0 : leaf);
  const defined = (value) => {
    if (Array.isArray(value)) return value.map((element) => defined(element) ?? null);
    if (value?.constructor !== Object) return value;
    return Object.fromEntries(Object.entries(value).filter(([, member]) => member !== undefined).map(([key, member]) => [key, defined(member)]));
  };
  return defined(plain);
}

function breaksRules({ type, nsp, id, data }, bytes) {
  const isName = (name) => Number.isFinite(name) || (typeof name === "string" && !/^(dis)?connect|Listener$/.test(name));
  let attachments = 0;
  mapLeaves(data, (leaf) => (attachments += Number(Buffer.isBuffer(leaf))));
  return (
    !/^\/[^,]*$/.test(nsp) || !bytes.includes(nsp) || id < 0 || id >= 2 ** 64 || attachments > 10 || depth(data) > 128 ||
    (type === 2 && !isName(data[0])) || (type === 3 && id === undefined) || (Array.isArray(data) && data.length > 100)
  );
}

const differences = {
  "Values that JSON lacks": {
    example: ack("\xd7\0\0\0\x01\x80\0\0\0\0"),
    explains: sameBut(asJson),
  },
  "Standard timestamp": {
    example: ack("\xd6\xff\0\0\0\x01"),
    explains: ({ rust, node }) =>
      holds(node.packets, (value) => value?.[0] === -1 && Buffer.isBuffer(value[1])) &&
      (/InvalidPayload/.test(rust.error?.kind) || holds(rust.packets, (value) => /^\d{4}-.*Z$/.test(value))),
  },
  "Rules of the default format": {
    example: frame(2, "\xa4data\x91\xaadisconnect"),
    explains: stricter(/InvalidNamespace|InvalidEventName|ReservedEventName|MissingAckId|InvalidAckId|TooMany|TooDeep/, breaksRules),
  },
  "Nil for an absent field": {
    example: frame(1, "\xa4data\xc0"),
    explains: ({ input: [bytes], rust, node }) => !rust.error && node.error && /(id|data)\xc0/.test(bytes.toString("latin1")),
  },
  "Container as a key": {
    example: ack("\x81\x90\x01"),
    explains: ({ input: [bytes], rust, node }) =>
      /map key/.test(rust.error?.kind) && !node.error && /[\x80-\x9f\xc4-\xc9\xd4-\xd8\xdc-\xdf]/.test(String.fromCharCode(bytes[rust.error.offset])),
  },
};

describe("MessagePack", () =>
  testAgainstNode({ revision: 5, msgpack: true }, {
    tokens,
    differences,
    // notepack.io allocates and fills an ArrayBuffer of whatever length is declared.
    isAffordable: (frames) => frames.every((bytes) => !/c9(?!0000)[\da-f]{8}00/.test(bytes.toString("hex"))),
  }));
