// A suspend, as a process sees it: the wall clock jumps, the monotonic one does not, and every connection is silently dead.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { test } from "node:test";
import { binary, onPath, Process } from "../support/process.js";
import { startNode, TRANSPORTS } from "./peers.js";

for (const transports of TRANSPORTS) {
  test(`an emit after a suspend is delivered on a new connection, on ${transports}`, async (t) => {
    const server = await startNode(t);
    const links = [];
    const relay = createServer((near) => {
      const far = connect(server.port, "127.0.0.1");
      for (const [one, other] of [[near, far], [far, near]]) links.push(one.on("error", () => other.destroy()).pipe(other));
    });
    await once(relay.listen(0, "127.0.0.1").unref(), "listening");
    const folder = mkdtempSync(path.join(tmpdir(), "suspend-"));
    t.after(() => {
      links.forEach((link) => link.destroy());
      rmSync(folder, { recursive: true });
    });
    const offset = path.join(folder, "offset");
    writeFileSync(offset, "+0");

    // faketime reads the file only when its own variable is unset.
    const command = [binary("client-check"), "suspend", `http://127.0.0.1:${relay.address().port}`, "--transports", transports];
    const client = new Process(t, onPath("faketime"), ["--exclude-monotonic", "-f", "+0", "env", "-u", "FAKETIME", ...command], {
      env: { FAKETIME_TIMESTAMP_FILE: offset, FAKETIME_NO_CACHE: "1" },
    });
    await client.line("ready");
    links.forEach((link) => link.unpipe());
    writeFileSync(`${offset}.new`, "+1h");
    renameSync(`${offset}.new`, offset);
    client.child.stdin.end();
    assert.equal(await client.exited(), 0, client.output);
    await server.line("1");
  });
}
