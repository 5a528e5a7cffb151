// The tests that every Socket.IO wire format goes through.
import assert from "node:assert/strict";
import { test } from "node:test";
import { askRust, assertAgreement, assertDifference } from "./oracle.js";
import { Random } from "./random.js";
import * as node from "./socket-node.js";

const VALID = 1500;
const MUTATED = 8000;
const NUMBERS = [0, 1, -1, 127, 128, -33, 255, 65_536, -40_000, 2 ** 32, 2 ** 53 - 1, -(2 ** 40), 0.5, -12.25, 0.1];
const KEYS = ["", "a", "key", "num", "é\"\n", "😀"];

/**
 * @typedef {import("./socket-differences.js").Difference} Difference
 */

/**
 * @param {Random} random
 * @param {{ attachments: number }} budget
 * @param {number} depth
 * @returns {unknown}
 */
function generateValue(random, budget, depth = 0) {
  const scalars = [
    () => random.pick([null, true, false]),
    () => random.pick(NUMBERS),
    () => random.text(),
    () => (budget.attachments-- > 0 ? random.bytes() : null),
  ];
  const containers = [
    () => random.list(0, 3, () => generateValue(random, budget, depth + 1)),
    () => generateObject(random, budget, depth + 1),
  ];
  return random.pick(depth < 3 ? [...scalars, ...containers] : scalars)();
}

/**
 * Its keys are in order, as in a Rust `Value`, so that both sides write the same bytes.
 * @param {Random} random
 * @param {{ attachments: number }} budget
 */
function generateObject(random, budget, depth = 0) {
  return Object.fromEntries(KEYS.filter(() => random.below(4) === 0).map((key) => [key, generateValue(random, budget, depth)]));
}

/**
 * @param {Random} random
 * @returns {import("./socket-node.js").Packet}
 */
function generatePacket(random) {
  const nsp = random.pick(["/", "/", "/chat", "/a?t=1", `/${random.text().replaceAll(",", "")}`]);
  const id = random.pick([0, 7, 1000, 2 ** 53 - 1]);
  const name = random.pick(["e", "message", "connected", 5, -1.5, random.text()]);
  const budget = { attachments: random.pick([0, 10]) };
  const args = random.list(0, 3, () => generateValue(random, budget));
  const object = generateObject(random, { attachments: 0 });
  return random.pick([
    random.pick([{ type: 0, nsp }, { type: 1, nsp }]),
    random.pick([{ type: 0, nsp, data: object }, { type: 4, nsp, data: object }, { type: 4, nsp, data: random.text() }]),
    { type: 2, nsp, data: [name, ...args] },
    { type: 2, nsp, id, data: [name, ...args] },
    { type: 3, nsp, id, data: args },
  ]);
}

/**
 * Mostly edits the first frame, and sometimes drops, adds or swaps one.
 * @param {Random} random
 * @param {(string | Buffer)[]} frames
 * @param {string[]} tokens
 */
function mutate(random, [head, ...rest], tokens) {
  if (random.below(20) > 0) return [random.mutate(head, tokens), ...rest];
  return random.pick([[head, ...rest.slice(1)], [head, ...rest, Buffer.from("x")], [head, head, ...rest], [...rest, head]]);
}

/**
 * @param {import("./socket-node.js").Format} format
 * @param {(string | Buffer)[][]} inputs
 */
function decodeBoth(format, inputs) {
  const answers = askRust(inputs.map((decode) => ({ socket: { ...format, decode } })));
  return inputs.map((input, i) => {
    const { forwarded, ...rust } = answers[i];
    return { input, rust, forwarded, node: node.decode(format, input) };
  });
}

/**
 * @param {import("./socket-node.js").Format} format
 * @param {{ tokens: string[], differences: Record<string, Difference>, isAffordable?: (frames: any[]) => boolean }} options
 */
export function testAgainstNode(format, { tokens, differences, isAffordable = () => true }) {
  test("generated packets encode to the same bytes, which decode to the same packets", () => {
    const random = new Random();
    const packets = Array.from({ length: VALID }, () => generatePacket(random));
    const wires = packets.map((packet) => node.encode(format, packet));
    const written = askRust(packets.map((encode) => ({ socket: { ...format, encode } })));
    const read = askRust(wires.map((decode) => ({ socket: { ...format, decode } })));
    packets.forEach((packet, i) => {
      assert.deepEqual(written[i], { frames: wires[i] });
      assert.deepEqual(read[i], { packets: [packet], forwarded: [written[i]], error: null });
    });
  });

  test("mutated input gets the same verdict and the same value, and keeps it when forwarded", (t) => {
    const random = new Random();
    const inputs = Array.from({ length: MUTATED }, () => mutate(random, node.encode(format, generatePacket(random)), tokens));
    const trials = decodeBoth(format, inputs.filter(isAffordable));
    assertAgreement(t, trials, differences);

    const accepted = trials.filter((trial) => !trial.rust.error && !trial.node.error);
    const relayed = accepted.map((trial) => ({
      ...trial,
      rust: node.decode(format, trial.forwarded.flatMap((/** @type {any} */ { frames }) => frames)),
    }));
    assertAgreement(t, relayed, Object.fromEntries(Object.entries(differences).filter(([, { onlyWhenRead }]) => !onlyWhenRead)));
  });

  for (const [name, { example, explains }] of Object.entries(differences)) {
    test(`deliberate difference: ${name}`, () => assertDifference(name, explains, decodeBoth(format, [example])[0]));
  }
}
