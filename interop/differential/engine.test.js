// engineio-parser against engine.io-parser 5 (revision 4) and 2 (revision 3).
import assert from "node:assert/strict";
import { isUtf8 } from "node:buffer";
import { describe, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import * as node from "./engine-node.js";
import { askRust, assertAgreement, assertDifference } from "./oracle.js";
import { Random } from "./random.js";

const VALID = 500;
const MUTATED = 2000;
const TOKENS = [..."0123456789b:=-_+ .\n\x1e\0\x01\x04\x7e\x7f\x80\xfe\xff", "0:", "1:6", "e2", "null"];

const stream = { stream: { limit: 2000, chunk: 7 } };
const FORMATS = {
  "revision 4 packets": { revision: 4, binary: true, carrier: "packet" },
  "revision 4 base64 packets": { revision: 4, binary: false, carrier: "packet" },
  "revision 4 payloads": { revision: 4, binary: false, carrier: "payload" },
  "revision 4 streams": { revision: 4, binary: true, carrier: stream },
  "revision 3 packets": { revision: 3, binary: true, carrier: "packet" },
  "revision 3 base64 packets": { revision: 3, binary: false, carrier: "packet" },
  "revision 3 text payloads": { revision: 3, binary: false, carrier: "payload" },
  "revision 3 binary payloads": { revision: 3, binary: true, carrier: "payload" },
};

const latin1 = (text) => Buffer.from(text, "latin1");

/** Rust refused with such an error where Node.js, having read the same packets, read another or failed later. */
const stricter = (kind, check) => ({ format, input, rust, node }) => {
  if (!kind.test(rust.error?.kind) || !isDeepStrictEqual(rust.packets, node.packets.slice(0, rust.packets.length))) return false;
  const rest = Buffer.from(input).subarray(rust.error.offset).toString("latin1");
  return check({ format, input, rest, next: node.packets[rust.packets.length] ?? {} });
};

/** Whether the input is anything but one packet with just these bytes in base64. */
function skipsBase64(input, bytes, revision) {
  const symbols = Buffer.from(input).toString("latin1").replace(/[ \t\r\n\f]/g, "").replaceAll("-", "+").replaceAll("_", "/");
  const whole = bytes.subarray(0, bytes.length - (bytes.length % 3)).toString("base64").replaceAll("+", "\\+");
  const tail = ["", "[\\w+/]{2}={0,2}", "[\\w+/]{3}=?"][bytes.length % 3];
  return !new RegExp(`^${revision === 3 ? "b4" : "b"}${whole}${tail}$`).test(symbols);
}

const DIFFERENCES = {
  "Malformed handshake": {
    example: ["revision 4 packets", '0{"sid":5}'],
    explains: stricter(/InvalidHandshake/, ({ next, input }) =>
      next.type === "open" && (typeof next.data === "string" || /("\w+":).*\1/s.test(input))),
  },
  "Damaged base64": {
    example: ["revision 4 packets", "bAQ*ID"],
    explains: stricter(/InvalidBase64/, ({ next, input, format }) =>
      Buffer.isBuffer(next.data) && skipsBase64(input, next.data, format.revision)),
  },
  "Invalid UTF-8": {
    example: ["revision 4 streams", latin1("\x024\xff")],
    explains: stricter(/InvalidUtf8/, ({ rest }) => !isUtf8(latin1(rest)) || rest.charCodeAt(0) >= 0xc0),
  },
  "Byte order mark": {
    example: ["revision 4 streams", latin1("\x04\xef\xbb\xbf6")],
    explains: stricter(/UnknownType\(239\)/, ({ input }) => Buffer.from(input).includes("\ufeff")),
  },
  "Empty binary stream frame": {
    example: ["revision 4 streams", latin1("\x80")],
    explains: ({ format, rust, node }) =>
      format.carrier === stream && node.error &&
      isDeepStrictEqual(rust.packets.slice(0, node.packets.length + 1), [...node.packets, { type: "message", data: latin1("") }]),
  },
  "Bytes outside a message": {
    example: ["revision 3 packets", latin1("\x02a")],
    explains: stricter(/BinaryControl|UnknownType|Empty/, ({ next }) => Buffer.isBuffer(next.data) && next.type !== "message"),
  },
  "Half a surrogate pair": {
    example: ["revision 3 text payloads", "2:4😀"],
    explains: stricter(/InvalidLength/, ({ input, next }) => typeof input === "string" && typeof next.data === "string" && !next.data.isWellFormed()),
  },
  "Loose length prefix": {
    example: ["revision 3 text payloads", "0x1:6"],
    explains: stricter(/InvalidLength/, ({ input, rest }) => (typeof input === "string" ? /^[^\d:]/.test(rest) : rest.charCodeAt(0) > 1)),
  },
  "Cut binary payload": {
    example: ["revision 3 binary payloads", latin1("\0\x09\xff4a")],
    explains: stricter(/Truncated/, ({ input, rest }) => Buffer.isBuffer(input) && rest === ""),
  },
  "Packets before a fault": {
    example: ["revision 3 binary payloads", latin1("\0\x01\xff6\0")],
    explains: ({ format, input, rust, node }) =>
      format.carrier === "payload" && Buffer.isBuffer(input) && rust.error && node.error && node.packets.length === 0,
  },
};

const generateHandshake = (random) => ({
  sid: random.text().slice(0, 40).toWellFormed(),
  upgrades: random.list(0, 2, () => random.pick(["websocket", "webtransport"])),
  pingInterval: random.below(100_000),
  pingTimeout: random.below(100_000),
  maxPayload: random.pick([null, 1e6, 2 ** 40]),
});

function generatePacket(random) {
  if (random.below(16) === 0) return { type: "open", data: generateHandshake(random) };
  return random.pick([
    () => ({ type: random.pick(["close", "upgrade", "noop"]) }),
    () => ({ type: random.pick(["ping", "pong"]), data: random.pick(["", "probe", random.text()]) }),
    () => ({ type: "message", data: random.text() }),
    () => ({ type: "message", data: random.text() }),
    () => ({ type: "message", data: random.bytes() }),
  ])();
}

const generate = (random, { carrier }) => random.list(1, carrier === "packet" ? 1 : 4, () => generatePacket(random));

async function decodeBoth(format, inputs) {
  const answers = askRust(inputs.map((decode) => ({ engine: { ...format, decode } })));
  return Promise.all(inputs.map(async (input, i) => ({ format, input, rust: answers[i], node: await node.decode(format, input) })));
}

for (const [name, format] of Object.entries(FORMATS)) {
  describe(name, () => {
    test("generated packets encode to the same bytes, which decode to the same packets", async () => {
      const random = new Random();
      const batches = Array.from({ length: VALID }, () => generate(random, format));
      const wires = await Promise.all(batches.map((packets) => node.encode(format, packets)));
      const written = askRust(batches.map((encode) => ({ engine: { ...format, encode } })));
      const read = askRust(wires.map((decode) => ({ engine: { ...format, decode } })));
      batches.forEach((packets, i) => {
        assert.deepEqual(written[i], { wire: wires[i] });
        assert.deepEqual(read[i], { packets, error: null });
      });
    });

    test("mutated input gets the same verdict and the same value", async (t) => {
      const random = new Random();
      const wires = await Promise.all(Array.from({ length: MUTATED }, () => node.encode(format, generate(random, format))));
      assertAgreement(t, await decodeBoth(format, wires.map((wire) => random.mutate(wire, TOKENS))), DIFFERENCES);
    });
  });
}

describe("deliberate differences", () => {
  for (const [name, { example, explains }] of Object.entries(DIFFERENCES)) {
    test(name, async () => {
      const [trial] = await decodeBoth(FORMATS[example[0]], [example[1]]);
      assertDifference(name, explains, trial);
    });
  }

  test("text that Node.js lets split into two packets is not encoded", async () => {
    const format = FORMATS["revision 4 payloads"];
    const encode = [{ type: "message", data: "a\x1e1" }];
    const { packets } = await node.decode(format, await node.encode(format, encode));
    assert.deepEqual(packets, [{ type: "message", data: "a" }, { type: "close" }]);
    assert.match(askRust([{ engine: { ...format, encode } }])[0].error.kind, /Separator/);
  });
});
