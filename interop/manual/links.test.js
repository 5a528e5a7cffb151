import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { ROOT } from "../support/process.js";

const prose = (file) => readFileSync(file, "utf8").replace(/^```.*?^```/gms, "");

/** The anchors of a page's headings, as GitHub makes them. */
const anchors = (file) =>
  [...prose(file).matchAll(/^#+ (.*)/gm)].map(([, title]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));

test("every relative link in the manual leads to a file, and to a heading if it names one", () => {
  const folders = readdirSync(ROOT, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const pages = [".", ...folders.map(({ name }) => name)]
    .flatMap((folder) => readdirSync(path.join(ROOT, folder)).map((name) => path.join(ROOT, folder, name)))
    .filter((file) => file.endsWith(".md"));
  // A colon marks a URL, or a path of rustdoc's.
  const links = pages.flatMap((page) => [...prose(page).matchAll(/\]\(([^):]+)\)/g)].map(([, link]) => [page, link]));
  assert.notEqual(links.length, 0);

  const broken = links.filter(([page, link]) => {
    const [name, anchor] = link.split("#");
    const file = name ? path.resolve(path.dirname(page), name) : page;
    return !existsSync(file) || (anchor && !anchors(file).includes(anchor));
  });
  assert.deepEqual(broken.map(([page, link]) => `${path.relative(ROOT, page)}: ${link}`), []);
});
