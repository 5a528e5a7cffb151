// Headless Chromium, as installed on this machine.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { chromium } from "playwright-core";
import { onPath, Process } from "./process.js";

const OFFLINE_FLAGS = [
  "--disable-gpu",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

const executable = () => onPath("chromium", "chromium-browser", "google-chrome");

/**
 * @param {import("./process.js").Scope} scope closes the browser when it ends
 * @param {string[]} [flags] further command-line flags
 */
export async function launchChromium(scope, flags = []) {
  const browser = await chromium.launch({
    executablePath: executable(),
    args: [...OFFLINE_FLAGS, ...flags],
  });
  scope.after(() => browser.close());
  return browser;
}

/**
 * Opens a page without Playwright, which keeps every tab visible and its timers on time.
 * @param {import("./process.js").Scope} scope closes the browser when it ends
 * @param {string} url
 * @param {string[]} flags further command-line flags
 */
export function openUnattended(scope, url, flags) {
  const profile = mkdtempSync(path.join(tmpdir(), "chromium-"));
  const asRoot = process.getuid?.() === 0 ? ["--no-sandbox"] : [];
  const args = ["--headless", "--enable-logging=stderr", `--user-data-dir=${profile}`, ...OFFLINE_FLAGS, ...asRoot, ...flags, url];
  const browser = new Process(scope, executable(), args);
  scope.after(() => rmSync(profile, { recursive: true, maxRetries: 5 }));
  /** The lines that the page has written to its console. */
  const logged = () => Array.from(browser.stderr.matchAll(/:CONSOLE.*?\] "(.*)", source: /g), (match) => match[1]);
  return { logged };
}
