// The examples for hyper, axum and rustls, against the official client.
import assert from "node:assert/strict";
import { test } from "node:test";
import { call, connect } from "../support/client.js";
import { record, until } from "../support/wait.js";
import { isOn, makeCertificate, startExample } from "./support.js";

const transports = ["polling", "websocket"];

test("on hyper, a socket upgrades and knows its address, and other paths reach the other service", async (t) => {
  const { url } = await startExample(t, "hyper");
  const socket = await connect(t, url, { transports });
  await until(() => isOn(socket, "websocket"));
  assert.match(await call(socket, "address"), /^127\.0\.0\.1:\d+$/);
  assert.equal(await (await fetch(`${url}/other`)).text(), "hello from /other");
});

test("on axum, an event and a route change the same state, and both emit", async (t) => {
  const { url } = await startExample(t, "axum");
  const socket = await connect(t, url, { transports });
  const totals = record(socket, "total");
  assert.equal(await call(socket, "add", 2), 2);
  assert.equal(await (await fetch(`${url}/add/40`, { method: "POST" })).text(), "42");
  await until(() => totals.length === 2 && isOn(socket, "websocket"));
  assert.deepEqual(totals.flat(), [2, 42]);
});

test("with rustls, a client that trusts the certificate polls and upgrades, after one that does not", async (t) => {
  const { files, pem } = makeCertificate(t);
  const url = `https://${(await startExample(t, "https", ...files)).address}`;
  await assert.rejects(connect(t, url), ({ description }) => /self.signed/.test(description.message));
  const socket = await connect(t, url, { transports, ca: pem });
  await until(() => isOn(socket, "websocket"));
  assert.equal(await call(socket, "secure"), true);
});
