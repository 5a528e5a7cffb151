import assert from "node:assert/strict";
import path from "node:path";
import { after, test } from "node:test";
import { isDeepStrictEqual } from "node:util";
import { launchChromium } from "../support/chromium.js";
import { example, Process, TARGET } from "../support/process.js";
import { until } from "../support/wait.js";

const browser = await launchChromium({ after });

async function startChat(t, port = 0) {
  const server = new Process(t, example("chat"), [port]);
  const url = new URL((await server.line(/^Chat at /)).slice("Chat at ".length));
  return { server, url };
}

/** Opens the page and joins a room. Afterwards, checks that the page ran cleanly and fetched only from its server. */
async function visit(t, url, room, name) {
  const page = await browser.newPage({ viewport: { width: 800, height: 480 } });
  const faults = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (request) => request.url().startsWith(url.href) || faults.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url.href);
  await page.getByLabel("Name").fill(name);
  await page.getByLabel("Room").fill(room);
  await page.getByRole("button", { name: "Join" }).click();
  await page.getByLabel("Message").waitFor();
  return page;
}

async function say(page, text) {
  await page.getByLabel("Message").fill(text);
  await page.getByRole("button", { name: "Send" }).click();
}

const shows = (page, selector, texts) =>
  until(async () => isDeepStrictEqual(await page.locator(selector).allTextContents(), texts), `${selector} to show ${texts}`);

test("two pages chat and see each other come and go, unheard in another room", async (t) => {
  const { url } = await startChat(t);
  const grace = await visit(t, url, "lobby", "Grace");
  const linus = await visit(t, url, "garden", "Linus");
  const ada = await visit(t, url, "lobby", "Ada");
  for (const page of [ada, grace]) await shows(page, "#people li", ["Ada", "Grace"]);

  const texts = [];
  for (const [speaker, text] of [[ada, "Hello, Grace! Café?"], [grace, "<script>throw new Error('ran')</script>"]]) {
    await say(speaker, text);
    texts.push(text);
    for (const page of [ada, grace]) await shows(page, "#lines span", texts);
  }
  await shows(grace, "#lines b", ["Ada", "Grace"]);
  await grace.screenshot({ path: path.join(TARGET, "chat.png") });

  await say(linus, "Anyone?");
  await shows(linus, "#lines span", ["Anyone?"]);
  await shows(linus, "#people li", ["Linus"]);

  await ada.close();
  await shows(grace, "#people li", ["Grace"]);
  await grace.locator(".notice", { hasText: /Ada.*left/ }).waitFor();
});

test("markup in a room, a name or a message shows as text", async (t) => {
  const { url } = await startChat(t);
  const markup = "<img src=x onerror=boom()>";
  const page = await visit(t, url, markup, markup);
  await say(page, markup);
  for (const selector of ["#lines span", "#lines b", "#people li"]) await shows(page, selector, [markup]);
  await shows(page, "h1", [`# ${markup}`]);
  assert.equal(await page.locator("img").count(), 0);
});

test("the page returns to its room after the server restarts", async (t) => {
  const { server, url } = await startChat(t);
  const page = await visit(t, url, "lobby", "Ada");
  await server.stop();
  await shows(page, "#status", ["Reconnecting…"]);
  await startChat(t, url.port);
  await say(page, "Back again");
  await shows(page, "#lines span", ["Back again"]);
});

test("the example says plainly when its port is taken", async (t) => {
  const { url } = await startChat(t);
  const second = new Process(t, example("chat"), [url.port]);
  assert.notEqual(await second.exited(), 0);
  assert.match(second.output, new RegExp(`port ${url.port} is taken`));
});
