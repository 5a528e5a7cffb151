// The real dashboard, served by the testbed, in Chromium. It leaves a picture of each page in target/admin-ui.
import assert from "node:assert/strict";
import path from "node:path";
import { test } from "node:test";
import { launchChromium } from "../support/chromium.js";
import { call, connect, disconnection, member } from "../support/client.js";
import { ROOT, TARGET } from "../support/process.js";
import { startTestbed } from "../support/testbed.js";
import { until } from "../support/wait.js";
import { ADMIN, LOGIN } from "./support.js";

const MODULES = path.join(ROOT, "interop/node_modules");

test("each page of the dashboard shows the server, and its buttons work", async (t) => {
  const server = await startTestbed(t, [...ADMIN, "--serve-admin", path.join(MODULES, "@socket.io/admin-ui/ui/dist")]);
  const page = await (await launchChromium(t)).newPage({ viewport: { width: 1400, height: 800 } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error));
  // The page links to fonts on other hosts, which a test must not reach for.
  await page.route((url) => url.hostname !== "127.0.0.1", (route) => route.abort());
  const shows = (text) => page.locator("main").getByText(text).first().waitFor();
  const picture = (name) => page.screenshot({ path: path.join(TARGET, "admin-ui", `${name}.png`), animations: "disabled" });
  const open = (name) => page.locator("nav").getByText(name, { exact: true }).click();
  const row = (text) => page.locator("main tbody tr", { hasText: text }).first();

  // The dashboard opens on the main namespace only if that has a socket.
  const ada = await member(t, server.url, "lobby");
  await page.goto(`${server.url}/socket.io/admin/`);
  await page.getByLabel("Server URL").fill(server.url);
  await page.getByLabel("Username").fill(LOGIN.username);
  for (const password of ["wrong", LOGIN.password]) {
    await page.getByLabel("Password").fill(password);
    await page.getByRole("button", { name: "Connect", exact: true }).click();
    if (password === "wrong") await page.getByText("Invalid credentials").waitFor();
  }
  await shows("/custom");
  const grace = await connect(t, server.url, { transports: ["polling"], extraHeaders: { Cookie: "a=secret" } });
  await call(grace, "set-data", { name: "<b>Grace</b>" });
  await call(ada, "broadcast", { to: "lobby" }, "hello");
  await row("HTTP long-polling").getByRole("heading", { name: "1" }).waitFor();
  await picture("dashboard");

  await open("Events");
  await shows("news");
  await picture("events");
  await open("Servers");
  await row(String(server.child.pid)).getByText(/^\s*healthy/i).waitFor();
  await picture("servers");
  await open("Clients");
  await row("HTTP long-polling").waitFor();
  await picture("clients");
  await open("Sockets");
  await shows(ada.id);
  await picture("sockets");
  await row(grace.id).click();
  await shows("<b>Grace</b>");
  await row("cookie").getByText("(hidden)").waitFor();
  await page.getByLabel("Join a room").fill("vip");
  await page.getByLabel("Join a room").press("Enter");
  await page.locator("main form button[type=submit]").click({ force: true });
  await until(async () => (await call(grace, "whoami")).rooms.includes("vip"));
  await picture("socket");
  await open("Rooms");
  await shows("vip");
  await picture("rooms");

  // A reload comes back with the token, and not with the password.
  await page.reload();
  await row("vip").getByRole("button").first().click();
  await until(async () => (await call(grace, "whoami")).rooms.length === 0);
  await open("Rooms");
  const reason = disconnection(ada);
  await row("lobby").getByRole("button").last().click();
  assert.equal(await reason, "io server disconnect");
  assert.deepEqual(faults, []);
});
