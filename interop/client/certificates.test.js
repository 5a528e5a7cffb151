// Certificates as the usual OpenSSL commands make them.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { after, test } from "node:test";
import { onPath } from "../support/process.js";
import { assertPasses, spawnCheck, startNode } from "./peers.js";

const folder = mkdtempSync(path.join(tmpdir(), "openssl-"));
after(() => rmSync(folder, { recursive: true }));
const P256 = "ec -pkeyopt ec_paramgen_curve:P-256";
const SAN = "-addext subjectAltName=IP:127.0.0.1";
const openssl = (command) => execFileSync(onPath("openssl"), command.split(" ").filter(Boolean), { cwd: folder, stdio: "pipe" });
let count = 0;

/** A file with a certificate and its key. With `signing`, `openssl x509` makes it from a request. */
function make({ name = "127.0.0.1", key = P256, more = "", signing }) {
  const id = count++;
  openssl(`req ${signing ? "-new" : "-x509"} -newkey ${key} -nodes -keyout ${id}.key -out ${id}.crt -subj /CN=${name} ${more}`);
  const certificate = signing
    ? openssl(`x509 -req -in ${id}.crt ${signing.replace("KEY", `${id}.key`)}`)
    : readFileSync(path.join(folder, `${id}.crt`));
  const file = path.join(folder, `${id}.pem`);
  writeFileSync(file, Buffer.concat([certificate, readFileSync(path.join(folder, `${id}.key`))]));
  return file;
}

const ca = make({ name: "authority" });
const leaf = `-CA ${ca} -addext basicConstraints=CA:FALSE`;

for (const [what, options] of [
  ["is marked as an authority's", { name: "test", key: "rsa:2048", more: SAN }],
  ["has only a common name", {}],
  ["is of version 1", { signing: "-signkey KEY" }],
  ["is of version 1, with an RSA key", { key: "rsa:2048", signing: "-signkey KEY" }],
]) {
  test(`a self-signed certificate that ${what} is trusted only once it is given`, async (t) => {
    const own = make(options);
    for (const version of ["TLSv1.2", "TLSv1.3"]) {
      const { url } = await startNode(t, ["--identity", own, "--tls", version]);
      await assertPasses(spawnCheck(t, "connect", url, "--ca", own));
      const wary = spawnCheck(t, "connect", url, "--ca", ca);
      assert.equal(await wary.exited(), 1);
      assert.match(wary.stderr, /give that very certificate to `ca_pem`/);
    }
  });
}

test("a client certificate of version 1 is sent", async (t) => {
  const server = make({ more: `${leaf} ${SAN}` });
  const { url } = await startNode(t, ["--identity", server, "--client-ca", ca]);
  await assertPasses(spawnCheck(t, "connect", url, "--ca", ca, "--identity", make({ name: "me", signing: `-CA ${ca}` })));
});

for (const [what, options, isGiven, remedy] of [
  ["is self-signed for another name", { name: "other.example" }, true, /only valid for other\.example.*connect by one of its names/],
  ["is self-signed for another subjectAltName", { more: "-addext subjectAltName=DNS:a" }, true, /connect by one of its names/],
  ["is self-signed for clients", { more: "-addext extendedKeyUsage=clientAuth" }, true, /extendedKeyUsage=serverAuth/],
  ["is of version 1", { signing: `-CA ${ca}` }, false, /issue it again .*with .*subjectAltName/],
  ["has only a common name", { more: leaf }, false, /common name does not count/],
  ["is marked as an authority's", { more: `-CA ${ca} ${SAN}` }, false, /CA:FALSE/],
  ["is signed with SHA-1", { more: `${leaf} ${SAN} -sha1` }, false, /SHA-256/],
  ["has a P-521 key", { key: P256.replace("256", "521"), more: `${leaf} ${SAN}` }, false, /P-256, P-384/],
]) {
  test(`a server's certificate that ${what} is refused with its remedy`, async (t) => {
    const own = make(options);
    const { url } = await startNode(t, ["--identity", own]);
    const client = spawnCheck(t, "connect", url, "--ca", isGiven ? own : ca);
    assert.equal(await client.exited(), 1);
    assert.match(client.stderr, remedy);
    assert.doesNotMatch(client.stderr, /add the authority/);
  });
}
