import assert from "node:assert/strict";
import { after, test } from "node:test";
import { until } from "../support/wait.js";
import { assertPasses, certificates, spawnCheck, startFlask, startNode, startOurs, startPython, startSocketioxide, TRANSPORTS } from "./peers.js";

const pem = certificates({ after });
const upTo = (count) => Array.from({ length: count }, (_, number) => number);
const logged = (server) => server.lines.filter((line) => /^\d+$/.test(line)).map(Number);

const SERVERS = {
  "socket.io 4.8": [startNode, []],
  "socket.io 3.1": [(scope, flags) => startNode(scope, ["--v3", ...flags]), []],
  "socket.io 2.5": [(scope, flags) => startNode(scope, ["--v2", ...flags]), ["--eio3"]],
  "python-socketio": [startPython, []],
  "our server": [startOurs, []],
};
const SECURITY = {
  "plain HTTP": [[], []],
  TLS: [["--identity", pem.server], ["--ca", pem.ca]],
  "mutual TLS": [["--identity", pem.server, "--client-ca", pem.ca], ["--ca", pem.ca, "--identity", pem.client]],
};

for (const [name, [start, dialect]] of Object.entries(SERVERS)) {
  for (const [security, [serverFlags, clientFlags]] of Object.entries(SECURITY)) {
    test(`text, binary, acks both ways and order hold against ${name} over ${security}`, async (t) => {
      const { url } = await start(t, serverFlags);
      for (const transports of TRANSPORTS) {
        await t.test(transports, (t) => assertPasses(spawnCheck(t, "exchange", url, "--transports", transports, ...dialect, ...clientFlags)));
      }
    });
  }
}

for (const [name, start, serverFlags, clientFlags] of [
  ["socketioxide", startSocketioxide, ["--max-payload", 1_000_000], []],
  ["Flask-SocketIO", startFlask, [], ["--any-order"]],
]) {
  test(`text, binary and acks both ways hold against ${name}`, async (t) => {
    const { url } = await start(t, serverFlags);
    for (const transports of TRANSPORTS) {
      await t.test(transports, (t) => assertPasses(spawnCheck(t, "exchange", url, "--transports", transports, ...clientFlags)));
    }
  });
}

test("socketioxide gets more than it announces, with the option that the error names", async (t) => {
  const { url } = await startSocketioxide(t);
  const client = spawnCheck(t, "exchange", url);
  assert.equal(await client.exited(), 1);
  assert.match(client.stderr, /limit is 100000.*`server_max_payload`/);
  await assertPasses(spawnCheck(t, "exchange", url, "--server-max-payload", 1_000_000));
});

test("a plus in the URL's query reaches Node.js as a plus", async (t) => {
  const server = await startNode(t);
  await assertPasses(spawnCheck(t, "connect", `${server.url}?say=ab+cd==`));
  await server.line("ab+cd==");
});

for (const [name, serverFlags, clientFlags] of [
  ["options from environment variables", ["--options", '{"pingInterval":"15000","pingTimeout":"20000","maxHttpBufferSize":"1000000"}'], []],
  ["MessagePack", ["--msgpack"], ["--msgpack"]],
  ["permessage-deflate", ["--options", '{"perMessageDeflate":{"threshold":0}}'], []],
  ["permessage-deflate on the server's terms", ["--options", '{"perMessageDeflate":{"threshold":0,"clientMaxWindowBits":10,"serverNoContextTakeover":false}}'], []],
  ["forced base64", [], ["--base64"]],
  ["forced base64 and a 2.x server", ["--v2"], ["--base64", "--eio3"]],
  ["another path", ["--options", '{"path":"/a/b"}'], ["--path", "a/b"]],
]) {
  test(`the exchange holds with ${name}`, async (t) => {
    const { url } = await startNode(t, serverFlags);
    for (const transports of TRANSPORTS) await assertPasses(spawnCheck(t, "exchange", url, "--transports", transports, ...clientFlags));
  });
}

for (const transports of TRANSPORTS) {
  test(`with retries, every event outlives two kills of the server, in order, on ${transports}`, async (t) => {
    let server = await startNode(t);
    const client = spawnCheck(t, "retries", server.url, "--transports", transports);
    const seen = [];
    for (const number of [20, 120]) {
      await until(() => [...seen, ...logged(server)].includes(number));
      await server.stop();
      seen.push(...logged(server));
      server = await startNode(t, [], server.port);
    }
    await assertPasses(client);
    await server.stop();
    seen.push(...logged(server));
    assert.deepEqual(seen.filter((number, index) => number !== seen[index - 1]), upTo(300));
  });

  test(`Node.js handles the events that were emitted just before a disconnect, on ${transports}`, async (t) => {
    const server = await startNode(t);
    await assertPasses(spawnCheck(t, "parting", server.url, "--transports", transports));
    await server.line("client namespace disconnect");
    assert.deepEqual(logged(server), upTo(100));
  });

  test(`a socket recovers its id and its missed events from Node.js, on ${transports}`, async (t) => {
    const { url } = await startNode(t, ["--options", '{"connectionStateRecovery":{}}']);
    await assertPasses(spawnCheck(t, "recovery", url, "--transports", transports));
  });
}

test("Node.js does not time out a client whose application is behind", async (t) => {
  const { url } = await startNode(t, ["--options", '{"pingInterval":300,"pingTimeout":3000}']);
  await Promise.all(TRANSPORTS.map((transports) => assertPasses(spawnCheck(t, "slow", url, "--transports", transports))));
});
