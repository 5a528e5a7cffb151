import assert from "node:assert/strict";
import { after, test } from "node:test";
import { spawnPython } from "../support/python.js";
import { startTestbed } from "../support/testbed.js";

const { url } = await startTestbed({ after });

for (const transports of [["polling"], ["websocket"], ["polling", "websocket"]]) {
  test(`python-socketio exchanges text, nested binary, acks and 2000 ordered messages over ${transports.join(" then ")}`, async (t) => {
    const python = spawnPython(t, "python/exchange.py", [url, ...transports]);
    assert.equal(await python.exited(), 0, python.output);
    assert.deepEqual(python.lines, [`opened on ${transports[0]}, ended on ${transports.at(-1)}`]);
  });
}
