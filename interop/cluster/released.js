// The scenario behind released.json, which holds what the testbed of commit 9988ab3 wrote for it.
import { call, connect } from "../support/client.js";
import { until } from "../support/wait.js";
import { BINARY, command, listener, startRedis, startRust } from "./support.js";

/**
 * Has a client drop and miss some events, and gives its claim and all that Redis then holds.
 * @param {import("../support/process.js").Scope} scope
 */
export async function leaveSession(scope) {
  const redis = await startRedis(scope);
  const node = await startRust(scope, redis, "streams", "--recovery", 600_000);
  const [sender, mover] = [await connect(scope, node.url), await listener(scope, node.url, "a", "left")];
  const [sid, { _pid: pid }] = [mover.id, /** @type {any} */ (mover)];
  await call(mover, "set-data", { name: "é", BINARY });
  await call(mover, "leave", "left");
  await call(sender, "broadcast", { to: "a" }, "seen");
  const [, offset] = await until(() => mover.news[0]);
  mover.io.engine.close();
  const record = await until(() => command(redis, "GET", `sio:session:${pid}`));

  await call(sender, "broadcast", { to: "a" }, "text", { deep: [1.5, null] });
  await call(sender, "broadcast", { to: "a", except: "b" }, BINARY);
  await call(sender, "broadcast", { to: "left" }, "not for it");
  await call(sender, "room-join", "b", "c");
  await call(sender, "room-leave", "b", "c");
  await call(sender, "room-kick", "b", true);
  await call(sender, "broadcast", { to: sid }, "last");
  const read = () => command(redis, "XRANGE", "socket.io", "-", "+");
  await until(async () => (await read()).at(-1)[1].join().includes("last"));
  return { sid, pid, offset, record, entries: await read() };
}
