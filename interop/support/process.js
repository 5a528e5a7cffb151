// Child processes that never outlive their test.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { accessSync, constants, existsSync } from "node:fs";
import { createServer } from "node:net";
import path from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { until, within } from "./wait.js";

/** The repository's top folder. */
export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** Cargo's output folder. */
export const TARGET = path.resolve(ROOT, process.env.CARGO_TARGET_DIR ?? "target");

/**
 * Whatever can run a clean-up when it ends: a test's context, or `{ after }` from node:test for a whole file.
 * @typedef {{ after(cleanUp: () => unknown): void }} Scope
 */

/** @type {Set<import("node:child_process").ChildProcess>} */
const running = new Set();
process.on("exit", () => running.forEach((child) => child.kill("SIGKILL")));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

/** A running program, with the lines it has printed. */
export class Process {
  /** @type {string[]} */
  lines = [];
  stderr = "";
  #ended = false;
  #closed;

  /**
   * @param {Scope} scope kills the program when it ends
   * @param {string} command
   * @param {unknown[]} [args]
   * @param {{ cwd?: string, env?: Record<string, string> }} [options] `env` adds to the environment
   */
  constructor(scope, command, args = [], { cwd, env } = {}) {
    this.name = [command, ...args].join(" ");
    this.child = spawn(command, args.map(String), { cwd, env: { ...process.env, ...env } });
    running.add(this.child);
    createInterface({ input: this.child.stdout }).on("line", (line) => this.lines.push(line));
    this.child.stderr.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    this.child.on("error", (error) => (this.stderr += error.message));
    /** @type {Promise<number | string | null>} */
    const closed = new Promise((resolve) =>
      this.child.on("close", (code, signal) => {
        this.#ended = true;
        running.delete(this.child);
        resolve(code ?? signal);
      }));
    this.#closed = closed;
    scope.after(() => this.stop());
  }

  /**
   * The first line of standard output, from index `from` on, that equals or matches `pattern`.
   * @param {string | RegExp} pattern
   */
  line(pattern, from = 0) {
    return until(() => {
      const found = this.lines.slice(from).find((line) => (pattern instanceof RegExp ? pattern.test(line) : line === pattern));
      if (!found && this.#ended) throw new Error(`${this.name} ended before printing ${pattern}:\n${this.output}`);
      return found;
    }, `${this.name} to print ${pattern}`);
  }

  /** Everything printed so far, for failure messages. */
  get output() {
    return [...this.lines, this.stderr].join("\n");
  }

  /** The exit code, or the name of the signal that ended the program. */
  exited() {
    return within(this.#closed, `${this.name} to exit`);
  }

  /** @param {NodeJS.Signals} signal */
  stop(signal = "SIGKILL") {
    this.child.kill(signal);
    return this.exited();
  }
}

/** @param {number} port */
function tryListen(port) {
  const server = createServer().listen(port, "127.0.0.1");
  return once(server, "listening").then(() => server, () => undefined);
}

// These lie below the ports that the system gives to other sockets, so none is taken before its server starts.
// Test files run side by side, and each claims a block by listening on its first port.
const PORTS = (async function* () {
  const [first, end, block] = [11_000, 32_000, 100];
  for (let start = first; start < end; start += block) {
    if (!(await tryListen(start))?.unref()) continue;
    for (let port = start + 1; port < start + block; port++) {
      const probe = await tryListen(port);
      if (!probe) continue;
      await once(probe.close(), "close");
      yield port;
    }
  }
})();

/** A loopback port that nothing listens on, and that no other call gives. */
export async function freePort() {
  const { value } = await PORTS.next();
  if (!value) throw new Error("no loopback port is free");
  return value;
}

/**
 * The path of a binary in Cargo's debug output.
 * @param {string} name
 */
export function binary(name) {
  const file = path.join(TARGET, "debug", name);
  if (!existsSync(file)) throw new Error(`${file} is not built: run scripts/test interop`);
  return file;
}

/**
 * The path of a built Cargo example.
 * @param {string} name
 */
export function example(name) {
  return binary(path.join("examples", name));
}

/**
 * The full path of the first of `names` that is on PATH.
 * @param {string[]} names
 */
export function onPath(...names) {
  // Debian keeps servers in /usr/sbin, which is on root's PATH only.
  const folders = [...(process.env.PATH ?? "").split(path.delimiter), "/usr/sbin"];
  const found = names.flatMap((name) => folders.map((folder) => path.join(folder, name))).find(isExecutable);
  if (!found) throw new Error(`${names[0]} is not on PATH: install it`);
  return found;
}

/** @param {string} file */
function isExecutable(file) {
  try {
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
