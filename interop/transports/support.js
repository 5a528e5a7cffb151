// Starts the examples, and makes their certificates.
import { execFileSync } from "node:child_process";
import { createHash, X509Certificate } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { example, onPath, Process } from "../support/process.js";

/**
 * Runs an example server on a free port, and waits until it listens.
 * @param {import("../support/process.js").Scope} scope
 * @param {string} name
 * @param {string[]} args what comes before the port
 */
export async function startExample(scope, name, ...args) {
  const server = new Process(scope, example(name), [...args, 0]);
  const address = (await server.line(/^listening on /)).slice("listening on ".length);
  return Object.assign(server, { address, url: `http://${address}` });
}

/**
 * A self-signed certificate for 127.0.0.1 that a browser will take by its hash: ECDSA, and good for a day.
 * @param {import("../support/process.js").Scope} scope deletes the files when it ends
 */
export function makeCertificate(scope) {
  const folder = mkdtempSync(path.join(tmpdir(), "certificate-"));
  scope.after(() => rmSync(folder, { recursive: true }));
  const [cert, key] = [path.join(folder, "cert.pem"), path.join(folder, "key.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=localhost";
  const args = [...request.split(" "), "-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key];
  execFileSync(onPath("openssl"), args, { stdio: "pipe" });
  const pem = readFileSync(cert, "utf8");
  return { files: [cert, key], pem, hash: [...createHash("sha256").update(new X509Certificate(pem).raw).digest()] };
}

/**
 * Whether the socket's connection has reached this transport.
 * @param {import("socket.io-client").Socket} socket
 * @param {string} name
 */
export const isOn = (socket, name) => socket.io.engine.transport.name === name;
