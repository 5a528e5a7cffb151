// socketio-parser against socket.io-parser 4 (revision 5) and 3 (revision 4).
import { describe } from "node:test";
import { depth, finite, sameBut, stricter } from "./socket-differences.js";
import { holds, mapLeaves } from "./socket-node.js";
import { testAgainstNode } from "./socket-suite.js";

const tokens = [
  ...'0123456789-/,[]{}":\\. \n\te+',
  ...["null", "true", '"connect"', "\\ud83d", "\\ude00", "\\u0041", "1e999", "-0", "1.0", "e-7", "99999999999999999999"],
  ...['"_placeholder":true,', '"num":0,', '"num":1.0,', ',{"num":0,"_placeholder":true}', '{"_placeholder":true,"num":0}'],
];

const splitHeader = (text) => /^(?:[0-4]|[56]\d+-)(?:\/[^,]*,?)?\d*(.*)$/s.exec(text)?.[1];
const wellFormed = (packet) => mapLeaves(packet, (leaf) => (typeof leaf === "string" ? leaf.toWellFormed() : leaf));
const placeholder = '{"_placeholder":true,"num":0}';

const common = {
  "Loose number in a header": {
    example: ['2 ["e"]'],
    explains: ({ input: [head], node }) => node.packets.length > 0 && /^\s/.test(splitHeader(head) ?? " "),
  },
  "Id above 64 bits": {
    example: ['399999999999999999999["a"]'],
    explains: stricter(/InvalidAckId/, (_, head) => /\d{20}/.test(head)),
  },
  "Ack without an id": {
    example: ["3[]"],
    explains: stricter(/MissingAckId/, ({ type, id }) => type === 3 && id === undefined),
  },
  "Deep nesting": {
    example: [`31${"[".repeat(129)}${"]".repeat(129)}`],
    explains: stricter(/TooDeep/, ({ data }) => depth(data) > 128),
  },
  "Repeated placeholders": {
    example: [`61-1[${Array(11).fill(placeholder)}]`, Buffer.from("x")],
    explains: stricter(/TooManyAttachments/, (_, head) => head.split("_placeholder").length > 11),
  },
  "Lone surrogate": {
    example: ['31["\\ud83d"]'],
    explains: sameBut(wellFormed),
    onlyWhenRead: true,
  },
  "Negative zero": {
    example: ["31[-0]"],
    explains: sameBut((packet) => mapLeaves(packet, (leaf) => (leaf === 0 ? 0 : leaf))),
    onlyWhenRead: true,
  },
  "Number out of range": {
    example: ["31[1e999]"],
    explains: sameBut((packet) => finite(wellFormed(packet))),
    onlyWhenRead: true,
  },
};

describe("revision 5", () =>
  testAgainstNode({ revision: 5, msgpack: false }, {
    tokens,
    differences: {
      ...common,
      "Broken JSON after a connect or disconnect": {
        example: ["0{"],
        explains: stricter(/InvalidJson/, ({ type, data }) => type <= 1 && data === undefined),
      },
      "Deep nesting with attachments": {
        example: [`61-1${"[".repeat(101)}${placeholder}${"]".repeat(101)}`, Buffer.from("x")],
        explains: ({ rust, node }) => /nesting depth/.test(node.error) && depth(rust.packets[0]?.data) > 100,
      },
    },
  }));

describe("revision 4", () =>
  testAgainstNode({ revision: 4, msgpack: false }, {
    tokens,
    differences: {
      ...common,
      "Event without a payload": {
        example: ["2"],
        explains: stricter(/InvalidPayload/, ({ type, data }) => type === 2 && data === undefined),
      },
      "Ack or error without a payload": {
        example: ["31"],
        explains: sameBut((packet) => (packet.type < 3 ? packet : { data: packet.type === 3 ? [] : null, ...packet })),
      },
      "Reserved name or long list": {
        example: ['2["disconnect"]'],
        explains: stricter(/ReservedEventName|TooManyElements/, ({ data }) => /connect|Listener/.test(data[0]) || data.length > 100),
      },
      "Fractional placeholder": {
        example: ['61-1[{"_placeholder":true,"num":0.5}]', Buffer.from("x")],
        explains: stricter(/InvalidPlaceholder/, ({ data }) => holds(data, (leaf) => leaf === undefined)),
      },
    },
  }));
