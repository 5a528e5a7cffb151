// The metrics, as Prometheus reads them.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { startRedis, startRust } from "../cluster/support.js";
import { call, connect } from "../support/client.js";
import { example, freePort, onPath, Process } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { next, until } from "../support/wait.js";

/** Waits until the page has all of these lines, checks it with promtool, and gives it. */
async function scraped(url, lines) {
  let page = "";
  const missing = () => lines.filter((line) => !page.split("\n").includes(`socketio_${line}`));
  await until(async () => ((page = await (await fetch(url)).text()), missing().length === 0)).catch(() => assert.fail(`${missing()} in\n${page}`));
  execFileSync(onPath("promtool"), ["check", "metrics"], { input: page });
  return page;
}

test("the example counts connections, handlers and recoveries, under no name that a client chose", async (t) => {
  const server = new Process(t, example("metrics"), [0]);
  const url = new URL((await server.line(/^Metrics at /)).slice("Metrics at ".length));
  const polling = await connect(t, url.origin, { transports: ["polling"] });
  const client = await connect(t, url.origin, { reconnection: true, reconnectionDelay: 10 });
  await connect(t, url.origin, { auth: { pid: "chosen" } });
  client.emit("chosen").emit("divide", "chosen").emit("divide", 1, 0);
  assert.equal(await call(client, "divide", 6, 3), 2);
  client.io.engine.close();
  await next(client, "connect");
  await fetch(`${url.origin}/socket.io/?EIO=4&transport=chosen`);
  const page = await scraped(url, [
    'connections{transport="polling"} 1',
    'connections{transport="websocket"} 2',
    "connections_opened_total 4",
    'connections_closed_total{reason="transport close"} 1',
    "sockets 3",
    "rooms 3",
    "queued_bytes 0",
    'refusals_total{code="0"} 1',
    'messages_total{direction="in"} 8',
    'messages_total{direction="out"} 5',
    'handler_calls_total{event="divide"} 3',
    'handler_duration_seconds_count{event="divide"} 3',
    'handler_failures_total{event="divide",cause="arguments"} 1',
    'handler_failures_total{event="divide",cause="error"} 1',
    "unhandled_events_total 1",
    'recoveries_total{outcome="recovered"} 1',
    'recoveries_total{outcome="unknown_session"} 1',
  ]);
  assert.match(page, /^socketio_message_bytes_total\{direction="in"\} \d{2,}$/m);
  assert.doesNotMatch(page, /chosen/);
  polling.disconnect();
  await scraped(url, ['connections{transport="polling"} 0']);
});

test("the cluster's state follows Redis", async (t) => {
  const [redis, port] = [await startRedis(t), await freePort()];
  await startRust(t, redis, "classic", "--metrics", port);
  const url = `http://127.0.0.1:${port}/metrics`;
  await scraped(url, ["cluster_up 1"]);
  redis.child.kill("SIGKILL");
  await scraped(url, ["cluster_up 0", 'cluster_faults_total{kind="down"} 1']);
});

test("refused sockets are counted by cause", async (t) => {
  const port = await freePort();
  const { url } = await startTestbed(t, ["--metrics", port]);
  for (const name of ["/private", "/private", "/chosen"]) await assert.rejects(connect(t, url + name));
  const lines = ['socket_refusals_total{cause="middleware"} 2', 'socket_refusals_total{cause="namespace"} 1'];
  assert.doesNotMatch(await scraped(`http://127.0.0.1:${port}/metrics`, lines), /chosen/);
});
