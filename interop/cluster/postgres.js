// PostgreSQL and PgBouncer, each with its own folder and port.
import { execFile } from "node:child_process";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import pg from "pg";
import { freePort, onPath, Process } from "../support/process.js";
import { until } from "../support/wait.js";

/** @typedef {import("../support/process.js").Scope} Scope */

const IS_ROOT = process.getuid?.() === 0;
const NOBODY = 65534;
const DEBIAN_VERSIONS = "/usr/lib/postgresql";

/**
 * Debian keeps the server's programs off PATH.
 * @param {string} name
 */
function program(name) {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS).sort((a, b) => Number(b) - Number(a)) : [];
  return versions.map((version) => path.join(DEBIAN_VERSIONS, version, "bin", name)).find(existsSync) ?? onPath(name);
}

/**
 * Both servers refuse to run as root.
 * @param {string} command
 * @param {unknown[]} args
 * @returns {[string, string[]]}
 */
function unprivileged(command, args) {
  const asNobody = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups", command];
  return IS_ROOT ? [onPath("setpriv"), [...asNobody, ...args.map(String)]] : [command, args.map(String)];
}

/**
 * Writes a file that only the servers' user can read, and gives its path.
 * @param {string} folder
 * @param {string} name
 * @param {string | Buffer} content
 */
function writePrivate(folder, name, content) {
  const file = path.join(folder, name);
  writeFileSync(file, content, { mode: 0o600 });
  if (IS_ROOT) chownSync(file, NOBODY, NOBODY);
  return file;
}

/**
 * Runs SQL on a connection of its own, and gives the rows.
 * @param {{ url: string }} database
 * @param {string} statement
 * @param {unknown[]} values
 */
export async function sql({ url }, statement, ...values) {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  return (await client.query(statement, values).finally(() => client.end())).rows;
}

/**
 * Starts a PostgreSQL whose superuser, `postgres`, needs no password. Other users need theirs.
 * @param {Scope} scope
 * @param {{ settings?: string[], files?: Record<string, string | Buffer> }} [options] `files` go in its data folder
 */
export async function startPostgres(scope, { settings = [], files = {} } = {}) {
  const [folder, port] = [mkdtempSync(path.join(tmpdir(), "socketio-postgres-")), await freePort()];
  /** @type {Process | undefined} */
  let server;
  scope.after(async () => {
    // Unlike SIGKILL, this lets it free its shared memory.
    await server?.stop("SIGQUIT");
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  if (IS_ROOT) chownSync(folder, NOBODY, NOBODY);
  const setUp = ["--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C", folder];
  await promisify(execFile)(...unprivileged(program("initdb"), setUp), { cwd: folder });
  const access = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n";
  for (const [name, content] of Object.entries({ "pg_hba.conf": access, ...files })) writePrivate(folder, name, content);

  const all = [`port=${port}`, "listen_addresses=127.0.0.1", "unix_socket_directories=", "fsync=off", ...settings];
  const start = async () => {
    const args = ["-D", folder, ...all.flatMap((setting) => ["-c", setting])];
    const started = (server = new Process(scope, ...unprivileged(program("postgres"), args), { cwd: folder }));
    await until(() => started.stderr.includes("ready to accept connections") || started.child.exitCode !== null, "PostgreSQL to start");
    if (started.child.exitCode !== null) throw new Error(started.output);
  };
  await start();

  const urlOf = (/** @type {string} */ name) => `postgres://postgres@127.0.0.1:${port}/${name}`;
  let databases = 0;
  return {
    port,
    folder,
    url: urlOf("postgres"),
    start,
    /** SIGINT is its fast shutdown, and SIGQUIT is like a crash. */
    stop: (/** @type {NodeJS.Signals} */ signal) => server?.stop(signal),
    /** A new database, whose notifications no other hears. */
    async database(options = "") {
      const name = `test${++databases}`;
      await sql({ url: urlOf("postgres") }, `CREATE DATABASE ${name} TEMPLATE template0 ${options}`);
      return { port, name, url: urlOf(name) };
    },
  };
}

/**
 * Starts a PgBouncer in front of a database.
 * @param {Scope} scope
 * @param {{ folder: string }} postgres
 * @param {{ port: number, name: string }} database
 * @param {"session" | "transaction"} mode
 */
export async function startPooler(scope, { folder }, database, mode) {
  const port = await freePort();
  const file = writePrivate(folder, `pgbouncer-${port}.ini`, [
    ...["[databases]", `pooled = host=127.0.0.1 port=${database.port} dbname=${database.name} user=postgres`],
    ...["[pgbouncer]", "listen_addr = 127.0.0.1", `listen_port = ${port}`, "unix_socket_dir =", "auth_type = any", `pool_mode = ${mode}`, ""],
  ].join("\n"));
  const pooler = new Process(scope, ...unprivileged(onPath("pgbouncer"), [file]), { cwd: folder });
  await until(() => pooler.stderr.includes("process up"), "PgBouncer to start");
  return { url: `postgres://postgres@127.0.0.1:${port}/pooled` };
}
