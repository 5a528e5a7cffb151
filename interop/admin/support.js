// The dashboard's side of the Admin UI's protocol.
import { connected, dial } from "../support/client.js";
import { until } from "../support/wait.js";

export const ADMIN = ["--admin", "ops:se:cret"];
export const LOGIN = { username: "ops", password: "se:cret" };

/**
 * Connects as the dashboard does. `seen` has each event that came, as its name and arguments.
 * @param {import("../support/process.js").Scope} scope
 * @param {string} url
 * @param {object} [auth]
 */
export async function dashboard(scope, url, auth = LOGIN) {
  const socket = dial(scope, `${url}/admin`, { auth });
  /** @type {any[][]} */
  const seen = [];
  socket.onAny((...event) => seen.push(event));
  await connected(socket);
  /**
   * The arguments of the first such event that `matches`.
   * @param {string} name
   * @param {(...args: any[]) => unknown} [matches]
   */
  const sees = (name, matches = () => true) =>
    until(() => seen.find(([it, ...args]) => it === name && matches(...args))?.slice(1), `"${name}" with ${matches}`);
  return { socket, seen, sees };
}
