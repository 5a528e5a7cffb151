// Headless Chromium, as installed on this machine.
import { chromium } from "playwright-core";
import { onPath } from "./process.js";

const OFFLINE_FLAGS = [
  "--disable-gpu",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/**
 * @param {import("./process.js").Scope} scope closes the browser when it ends
 * @param {string[]} [flags] further command-line flags
 */
export async function launchChromium(scope, flags = []) {
  const browser = await chromium.launch({
    executablePath: onPath("chromium", "chromium-browser", "google-chrome"),
    args: [...OFFLINE_FLAGS, ...flags],
  });
  scope.after(() => browser.close());
  return browser;
}
