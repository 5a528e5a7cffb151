// Python peers, in the virtual environment that scripts/test makes.
import path from "node:path";
import { Process, ROOT } from "./process.js";

/**
 * @param {import("./process.js").Scope} scope
 * @param {string} script a path from the `interop` folder
 * @param {unknown[]} [args]
 */
export function spawnPython(scope, script, args = []) {
  const interop = path.join(ROOT, "interop");
  return new Process(scope, path.join(interop, ".venv/bin/python"), ["-u", path.join(interop, script), ...args]);
}
