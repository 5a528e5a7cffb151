// What the client takes from its environment: the system's roots, and a proxy.
import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { test } from "node:test";
import { binary, onPath, Process } from "../support/process.js";
import { next } from "../support/wait.js";
import { assertPasses, certificates, startNode } from "./peers.js";

/** Connects with no variables but these, which must work or, with `error`, fail in that way. */
async function check(t, variables, url, flags, error) {
  const settings = Object.entries(variables).map((pair) => pair.join("="));
  const client = new Process(t, onPath("env"), ["-i", ...settings, binary("client-check"), "connect", url, ...flags]);
  if (!error) return assertPasses(client);
  assert.equal(await client.exited(), 1, client.output);
  assert.match(client.stderr, error);
}

test("the system's roots", async (t) => {
  const [ours, other] = [certificates(t), certificates(t)];
  const { url } = await startNode(t, ["--identity", ours.server]);
  for (const [claim, system, flags, isTrusted] of [
    ["are trusted by default", ours, [], true],
    ["vouch for no stranger", other, [], false],
    ["can be turned off", ours, ["--system-roots", false], false],
    ["give way to an authority", ours, ["--ca", other.ca], false],
    ["can be kept beside an authority", ours, ["--ca", other.ca, "--system-roots", true], true],
    ["do not displace that authority", other, ["--ca", ours.ca, "--system-roots", true], true],
  ]) {
    await t.test(claim, (t) => check(t, { SSL_CERT_FILE: system.ca }, url, flags, !isTrusted && /certificate is not trusted/));
  }
});

test("the environment's proxy", async (t) => {
  const pem = certificates(t);
  const [http, https] = await Promise.all([startNode(t), startNode(t, ["--identity", pem.server])]);
  const tunnels = new Set();
  const server = createServer().on("connect", (request, near) => {
    tunnels.add(request.url);
    const far = connect(Number(request.url.split(":")[1]), "127.0.0.1");
    near.write("HTTP/1.1 200 OK\r\n\r\n");
    for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => other.destroy()).pipe(other);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const proxy = `http://127.0.0.1:${server.address().port}`;
  const unreadable = proxy.replace("http", "htp");

  for (const [claim, variables, target, outcome, flags = ["--proxy-from-env"]] of [
    ["is ignored unless asked for", { HTTP_PROXY: proxy, ALL_PROXY: proxy }, http, "direct", []],
    ["may be unset", {}, http, "direct"],
    ["may be empty", { HTTP_PROXY: "" }, http, "direct"],
    ["is HTTP_PROXY for http", { HTTP_PROXY: proxy }, http, "tunnel"],
    ["is not HTTP_PROXY for https", { HTTP_PROXY: proxy }, https, "direct"],
    ["is HTTPS_PROXY for https", { HTTPS_PROXY: proxy }, https, "tunnel"],
    ["is ALL_PROXY otherwise", { ALL_PROXY: proxy }, https, "tunnel"],
    ["may be named in lower case", { http_proxy: proxy }, http, "tunnel"],
    ["is the lower-case one first", { http_proxy: proxy, HTTP_PROXY: unreadable }, http, "tunnel"],
    ["is not hidden by an empty upper-case one", { http_proxy: proxy, HTTP_PROXY: "" }, http, "tunnel"],
    ["is not hidden by an empty lower-case one", { https_proxy: "", HTTPS_PROXY: proxy }, https, "tunnel"],
    ["needs no scheme", { http_proxy: proxy.replace("http://", "") }, http, "tunnel"],
    ["spares addresses too for a star", { http_proxy: proxy, no_proxy: "*" }, http, "direct"],
    ["spares a network, in a list with spaces", { http_proxy: proxy, no_proxy: "a.example 127.0.0.0/8" }, http, "direct"],
    ["spares a name that has a final dot", { http_proxy: proxy, no_proxy: "LOCALHOST." }, { url: `http://localhost:${http.port}` }, "direct"],
    ["takes no_proxy before NO_PROXY", { http_proxy: proxy, no_proxy: "a.example", NO_PROXY: "*" }, http, "tunnel"],
    ["is still http_proxy under CGI", { http_proxy: proxy, REQUEST_METHOD: "GET" }, http, "tunnel"],
    ["is still HTTPS_PROXY under CGI", { HTTPS_PROXY: proxy, REQUEST_METHOD: "GET" }, https, "tunnel"],
    ["may have space around it", { HTTP_PROXY: ` ${proxy}\r` }, http, "tunnel"],
    ["spares the hosts in NO_PROXY", { HTTP_PROXY: proxy, NO_PROXY: "localhost, 127.0.0.1" }, http, "direct"],
    ["is ignored under CGI, where a request's header sets it", { HTTP_PROXY: proxy, REQUEST_METHOD: "GET" }, http, "direct"],
    ["is an error if it cannot be read", { HTTP_PROXY: unreadable }, http, "error"],
    ["is an error if its password is not escaped", { ALL_PROXY: proxy.replace("//", "//me:a b@") }, https, "error"],
    ["need not be readable where it does not apply", { HTTPS_PROXY: unreadable }, http, "direct"],
  ]) {
    await t.test(claim, async (t) => {
      tunnels.clear();
      const all = [...flags, "--ca", pem.ca, "--transports", "websocket"];
      await check(t, variables, target.url, all, outcome === "error" && /proxy's URL must be/);
      assert.deepEqual([...tunnels], outcome === "tunnel" ? [`127.0.0.1:${target.port}`] : []);
    });
  }
});

test("WebTransport is refused only where a proxy applies", async (t) => {
  const udp = createSocket("udp4");
  await once(udp.bind(0, "127.0.0.1").unref(), "listening");
  const url = `https://127.0.0.1:${udp.address().port}`;
  const flags = ["--proxy-from-env", "--transports", "webtransport"];
  await check(t, { https_proxy: url }, url, flags, /cannot pass through an HTTP proxy/);
  for (const variables of [[], [`http_proxy=${url}`], [`all_proxy=${url}`, "no_proxy=127.0.0.1"]]) {
    const own = createSocket("udp4");
    await once(own.bind(0, "127.0.0.1").unref(), "listening");
    const direct = `https://127.0.0.1:${own.address().port}`;
    new Process(t, onPath("env"), ["-i", ...variables, binary("client-check"), "connect", direct, ...flags]);
    await next(own, "message");
  }
});
