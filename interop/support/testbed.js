// Starts the testbed. TESTBED names another command with the same flags, such as a port of it to Node.js.
import { binary, freePort, Process } from "./process.js";

/**
 * Runs the testbed with exactly these flags, without waiting for it.
 * @param {import("./process.js").Scope} scope
 * @param {unknown[]} flags
 */
export function spawnTestbed(scope, flags) {
  const [command, ...args] = process.env.TESTBED?.split(" ") ?? [binary("testbed")];
  return new Process(scope, command, [...args, ...flags]);
}

/**
 * Runs the testbed as a server, on a free port unless one is given, and waits until it listens.
 * @param {import("./process.js").Scope} scope
 * @param {unknown[]} [flags]
 * @param {number} [port]
 */
export async function startTestbed(scope, flags = [], port) {
  port ??= await freePort();
  const server = spawnTestbed(scope, ["--port", port, ...flags]);
  await server.line("listening");
  return Object.assign(server, { port, url: `http://127.0.0.1:${port}` });
}
