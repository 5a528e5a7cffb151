// Pastes the README's dependencies and server into a new application beside this repository, and
// runs the README's JavaScript against it, in a page from another origin.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import { test } from "node:test";
import { launchChromium } from "../support/chromium.js";
import { binary, freePort, Process, ROOT, TARGET } from "../support/process.js";
import { until } from "../support/wait.js";

const readme = readFileSync(path.join(ROOT, "README.md"), "utf8").replaceAll(":3000", `:${await freePort()}`);

/** @param {string} language */
function listing(language) {
  const code = readme.match(new RegExp("```" + language + ".*?\n(.*?)```", "s"))?.[1];
  assert.ok(code, `the README has no ${language}`);
  return code;
}

test("the README's page talks to the README's server", async (t) => {
  const [app, clone] = ["app", "socketio"].map((name) => path.join(TARGET, "readme", name));
  mkdirSync(path.join(app, "src"), { recursive: true });
  rmSync(clone, { force: true });
  symlinkSync(ROOT, clone);
  t.after(() => rmSync(clone));
  // With this repository's versions and profile, Cargo can reuse much of what it has compiled.
  copyFileSync(path.join(ROOT, "Cargo.lock"), path.join(app, "Cargo.lock"));
  const head = '[package]\nname = "readme"\nedition = "2024"\n[workspace]\n[profile.dev]\ndebug = false\n';
  writeFileSync(path.join(app, "Cargo.toml"), head + listing("toml"));
  writeFileSync(path.join(app, "src/main.rs"), listing("rust"));
  execFileSync("cargo", ["build", "--target-dir", TARGET], { cwd: app, stdio: "inherit" });
  new Process(t, binary("readme"));

  const [sitePort, page] = [await freePort(), await (await launchChromium(t)).newPage()];
  const site = createServer((_, response) => response.setHeader("Content-Type", "text/html").end("<!doctype html>"));
  t.after(() => site.close().closeAllConnections());
  await once(site.listen(sitePort, "127.0.0.1"), "listening");
  /** @type {string[]} */
  const printed = [];
  page.on("console", (message) => message.type() === "log" && printed.push(message.text()));
  await page.goto(`http://127.0.0.1:${sitePort}`);
  await page.addScriptTag({ path: path.join(ROOT, "interop/node_modules/socket.io-client/dist/socket.io.js") });
  await page.addScriptTag({ type: "module", content: listing("js") });
  await until(() => printed.length >= 2, "the page to print two lines");
  assert.deepEqual(printed, ["hello world", "sum 3"]);
});
