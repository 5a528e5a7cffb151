// Waiting for things to happen, always with a deadline that names what did not.
import { setTimeout as sleep } from "node:timers/promises";

/** Long enough for a heavily loaded machine; only a failing test waits it out. */
export const PATIENCE_MS = 30_000;

/**
 * Settles as `promise` does, or rejects once the deadline passes.
 * @template T
 * @param {Promise<T>} promise
 * @param {string} what
 * @returns {Promise<T>}
 */
export function within(promise, what, ms = PATIENCE_MS) {
  const expired = new Error(`timed out waiting for ${what}`);
  return new Promise((resolve, reject) => {
    const timer = setTimeout(reject, ms, expired);
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/**
 * Calls `probe` until it gives a truthy value, and returns that value.
 * @template T
 * @param {() => T | Promise<T>} probe
 * @param {string} [what]
 * @returns {Promise<NonNullable<T>>}
 */
export async function until(probe, what = String(probe), ms = PATIENCE_MS) {
  const deadline = Date.now() + ms;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}`);
    await sleep(10);
  }
}

/** @typedef {{ on(event: string, listener: (...args: any[]) => void): unknown }} Emitter */

/**
 * The arguments of the next `event`.
 * @param {Emitter} emitter
 * @param {string} event
 * @returns {Promise<any[]>}
 */
export function next(emitter, event) {
  return within(new Promise((resolve) => emitter.on(event, (...args) => resolve(args))), `"${event}"`);
}

/**
 * A list that grows by the arguments of each `event` from now on.
 * @param {Emitter} emitter
 * @param {string} event
 */
export function record(emitter, event) {
  /** @type {any[][]} */
  const seen = [];
  emitter.on(event, (...args) => seen.push(args));
  return seen;
}
