// `sio doctor` against a real nginx, set up wrongly in each way.
import assert from "node:assert/strict";
import { test } from "node:test";
import { startNode, startPython } from "../client/peers.js";
import { freePort } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { HTTP_1_1, spawnSio, startNginx, UPGRADE_HEADERS } from "./support.js";

/** Asserts that exactly the `failing` checks fail, and that what is said of each matches `advice`. */
async function examine(t, args, failing = [], advice = /^/) {
  const run = spawnSio(t, "doctor", ...args, "--json");
  const code = await run.exited();
  const findings = run.lines.map((line) => JSON.parse(line));
  const failures = findings.filter((it) => it.verdict === "fail");
  assert.deepEqual([failures.map((it) => it.check), code], [failing, failing.length ? 1 : 0], run.output);
  for (const { seen, fix } of failures) assert.match(`${seen}\n${fix}`, advice);
  return (check) => findings.filter((it) => it.check === check).map((it) => it.verdict);
}

const SERVERS = {
  ours: startTestbed,
  "Socket.IO 4": startNode,
  "Socket.IO 2": (t) => startNode(t, ["--v2"]),
  "python-socketio": startPython,
};

for (const [name, start] of Object.entries(SERVERS)) {
  test(`nginx in front of ${name}`, async (t) => {
    const servers = await Promise.all([start(t), start(t)]);
    const behind = (title, options, failing, advice) =>
      t.test(title, async (t) => void (await examine(t, [await startNginx(t, servers, options)], failing, advice)));

    await behind("set up rightly", {}, []);
    await behind("no upgrade headers", { proxy: HTTP_1_1 }, ["websocket"], /proxy_set_header Upgrade/);
    await behind("HTTP/1.0", { proxy: "proxy_http_version 1.0;" }, ["websocket"], /proxy_http_version 1\.1/);
    // These servers upgrade such a request all the same.
    await behind("HTTP/1.0 with the upgrade headers", { proxy: `proxy_http_version 1.0; ${UPGRADE_HEADERS}` }, []);
    await behind("round robin", { balance: "" }, ["sticky"], /hash \$remote_addr/);
    await behind("a server chosen at random", { balance: "random;" }, ["sticky"], /sticky sessions/);
    await behind("a location for another path", { location: "/ws/" }, ["path"], /404.*location/s);
    await behind("a proxy_pass that drops the path", { pass: "http://app/" }, ["path"], /proxy_pass/);
  });
}

test("a plain Engine.IO server is not taken for 2.x", async (t) => {
  const { url } = await startTestbed(t, ["--engine-only"]);
  const verdicts = await examine(t, [url, "--path", "/engine.io"], ["namespace"], /plain Engine\.IO/);
  assert.deepEqual(verdicts("revision"), ["ok"]);
});

test("a server that insists on HTTP/1.1", async (t) => {
  const server = await startTestbed(t);
  const port = (url) => ({ port: Number(new URL(url).port) });
  const strict = await startNginx(t, [server], { more: 'if ($server_protocol = "HTTP/1.0") { return 426; }' });
  const url = await startNginx(t, [port(strict)], { proxy: `proxy_http_version 1.0; ${UPGRADE_HEADERS}` });
  await examine(t, [url], ["server"], /proxy_http_version 1\.1/);
});

test("a short read timeout cuts both transports, which only --idle shows", { concurrency: true }, async (t) => {
  const options = ["--options", '{"pingInterval":4000}'];
  const servers = [startTestbed(t, ["--ping-interval", 4000]), startNode(t, options), startNode(t, [...options, "--v2"])];
  await Promise.all(servers.map(async (starting) => {
    const server = await starting;
    const [short, long] = [await startNginx(t, [server], { more: "proxy_read_timeout 3s;" }), await startNginx(t, [server])];
    await examine(t, [short]);
    const [, verdicts] = await Promise.all([
      examine(t, [short, "--idle"], ["idle", "idle"], /was cut after.*proxy_read_timeout 60s/s),
      examine(t, ["--idle", long]),
    ]);
    assert.deepEqual(verdicts("idle"), ["ok", "ok"]);
  }));
});

test("other faults of a proxy", async (t) => {
  const servers = await Promise.all([startNode(t), startNode(t)]);
  const behind = (options) => startNginx(t, servers, options);

  await examine(t, [await startNginx(t, [{ port: await freePort() }])], ["server"], /502.*gets no answer/s);
  await examine(t, [await behind({ more: "return 301 /elsewhere;" })], ["path"], /redirect/);
  await examine(t, [await behind({ more: "limit_except GET { deny all; }" })], ["polling"], /POST failed: 403/);
  await examine(t, [await behind({ balance: "", proxy: "" })], ["websocket", "sticky"]);
  await examine(t, [await behind({ balance: "" }), "--transport", "websocket"]);
  await examine(t, [`${await behind({ location: "/api/", pass: "http://app/" })}/api`], ["path"], /is at \/api\/socket\.io\//);

  const cache = "proxy_cache all; proxy_cache_key $arg_transport$arg_sid; proxy_cache_valid 1m; proxy_ignore_headers Cache-Control;";
  const cached = await behind({ http: "proxy_cache_path cache keys_zone=all:1m;", more: `${cache} proxy_no_cache $arg_sid;` });
  await examine(t, [cached], ["polling"], /cache/);

  const split = `map $arg_transport $node { websocket 127.0.0.1:${servers[0].port}; default 127.0.0.1:${servers[1].port}; }`;
  await examine(t, [await behind({ http: split, pass: "http://$node" })], ["upgrade"], /same server/);
});

test("CORS, alone and with routing by a cookie", async (t) => {
  const page = "http://127.0.0.1:1";
  const start = (cors) => startNode(t, ["--options", JSON.stringify({ cors })]);
  const [none, any, exact, ...trusting] = await Promise.all([
    start(undefined),
    start({ origin: "*" }),
    start({ origin: `${page}/` }),
    ...[1, 2].map(() => start({ origin: page, credentials: true })),
  ]);
  await examine(t, [none.url, "--origin", page], ["cors"], /no Access-Control-Allow-Origin/);
  await examine(t, [any.url, "--origin", page, "-H", "Authorization: Bearer x"]);
  await examine(t, [exact.url, "--origin", page], ["cors"], /:1\/, not http/);
  const twice = await startNginx(t, [any], { more: "add_header Access-Control-Allow-Origin *;" });
  await examine(t, [twice, "--origin", page], ["cors"], /several values/);

  const byCookie = {
    http: 'map $cookie_route $route { "" $request_id; default $cookie_route; }',
    balance: "hash $route;",
    more: 'add_header Set-Cookie "route=$route; Path=/";',
  };
  const verdicts = await examine(t, [await startNginx(t, trusting, byCookie), "--origin", page]);
  assert.deepEqual([verdicts("sticky"), verdicts("upgrade"), verdicts("cors")], [["warn"], ["ok"], ["ok"]]);
  await examine(t, [await startNginx(t, [any, await start({ origin: "*" })], byCookie), "--origin", page], ["cors"], /credentials: true/);
});
