// Asks the Rust parsers, and holds their answers against JavaScript's.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { inspect, isDeepStrictEqual } from "node:util";
import { binary, ROOT } from "../support/process.js";

/**
 * The Rust parsers' answers to a batch of requests. Buffers may stand anywhere in either.
 * @param {unknown[]} requests
 * @returns {any[]}
 */
export function askRust(requests) {
  const input = requests.map((request) => JSON.stringify(request, hideBytes)).join("\n");
  const output = execFileSync(binary("parser-oracle"), { input, encoding: "utf8", maxBuffer: 2 ** 30 });
  const answers = output.trimEnd().split("\n").map((line) => JSON.parse(line, showBytes));
  assert.equal(answers.length, requests.length);
  return answers;
}

/**
 * @this {any}
 * @param {string} key
 * @param {unknown} value
 */
function hideBytes(key, value) {
  return Buffer.isBuffer(this[key]) ? { $bytes: this[key].toString("base64") } : value;
}

/**
 * @param {string} _key
 * @param {any} value
 */
function showBytes(_key, value) {
  return typeof value?.$bytes === "string" ? Buffer.from(value.$bytes, "base64") : value;
}

/**
 * What a decoder made of an input: the packets that it gave, and whether it then failed.
 * @typedef {{ packets: any[], error: any }} Outcome
 * @typedef {{ input: any, rust: Outcome, node: Outcome }} Trial
 */

/** @param {Trial} trial */
function agree({ rust, node }) {
  return Boolean(rust.error) === Boolean(node.error) && isDeepStrictEqual(rust.packets, node.packets);
}

/**
 * Fails unless the two sides agree in every trial, or a deliberate difference explains why not.
 * @param {import("node:test").TestContext} t
 * @param {Trial[]} trials
 * @param {Record<string, { explains: (trial: Trial) => unknown }>} differences
 */
export function assertAgreement(t, trials, differences) {
  /** @type {Record<string, number>} */
  const tally = { accepted: 0, refused: 0 };
  const unexplained = trials.filter((trial) => {
    const verdict = trial.rust.error ? "refused" : "accepted";
    const name = agree(trial) ? verdict : Object.keys(differences).find((name) => differences[name].explains(trial));
    if (name) tally[name] = (tally[name] ?? 0) + 1;
    return !name;
  });
  t.diagnostic(`${trials.length} inputs: ${JSON.stringify(tally)}`);
  const shortest = unexplained.map((trial) => inspect(trial, { depth: 8, breakLength: 200 })).sort((a, b) => a.length - b.length);
  assert.equal(unexplained.length, 0, `${unexplained.length} disagreements, such as:\n${shortest.slice(0, 6).join("\n")}`);
  assert.ok(tally.accepted + tally.refused > trials.length * 0.7, "the differences explain away too much");
}

/**
 * Fails unless a deliberate difference shows in its example and has a row in the manual.
 * @param {string} name
 * @param {(trial: Trial) => unknown} explains
 * @param {Trial} example
 */
export function assertDifference(name, explains, example) {
  assert.ok(!agree(example) && explains(example), inspect(example, { depth: 8 }));
  const manual = readFileSync(path.join(ROOT, "docs/wire-format.md"), "utf8");
  assert.ok(manual.includes(`| ${name} |`), `docs/wire-format.md does not list "${name}"`);
}
