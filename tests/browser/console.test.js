// The console in headless Chromium, against a server that this file starts.
// XMLTM_BIN names the binary, CHROMIUM the browser, and SCREENSHOTS a folder for pictures.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { chromium } from "playwright-core";

/** @import { Browser, Page } from "playwright-core" */

const SECRET = "a-secret-for-the-browser-test";
const scratch = mkdtempSync(join(tmpdir(), "xmltm-browser-"));
const server = spawn(process.env.XMLTM_BIN ?? "target/debug/xmltm", ["serve", "--listen", "127.0.0.1:0"], {
  env: {
    ...process.env,
    XMLTM_DATA_DIR: scratch,
    XMLTM_TOKENS: `tester:${SECRET}:admin`,
    XMLTM_DOWNLOAD_POSTGRES: "false",
  },
  stdio: ["ignore", "inherit", "pipe"],
});
let origin = "";
/** @type {Browser} */
let browser;
/** Script errors, and requests to anywhere else. @type {string[]} */
const faults = [];

before(async () => {
  origin = await new Promise((resolve, reject) => {
    let log = "";
    server.on("exit", () => reject(new Error(log)));
    server.stderr.on("data", (chunk) => {
      log += chunk;
      const found = /listening on (http:\S+)\s/.exec(log)?.[1];
      if (found) resolve(found);
    });
  });
  browser = await chromium.launch({
    executablePath:
      process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"],
  });
});

after(async () => {
  await browser?.close();
  server.kill();
  if (server.exitCode === null) await once(server, "exit");
  rmSync(scratch, { recursive: true });
  assert.deepEqual(faults, []);
});

/** @param {string} collection @param {"light" | "dark"} colorScheme */
async function openTab(collection, colorScheme = "light") {
  const page = await browser.newPage({ colorScheme, viewport: { width: 1360, height: 640 } });
  page.setDefaultTimeout(120_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("request", (request) => request.url().startsWith(origin) || faults.push(request.url()));
  await page.goto(`${origin}/#collection=${collection}`);
  await page.getByRole("textbox", { name: "Bearer token" }).fill(SECRET);
  await page.keyboard.press("Enter");
  return page;
}

/** @param {Page} page @param {string} name */
const press = (page, name) => page.getByRole("button", { name }).first().click();

/** @param {Page} page @param {string} selector @param {string | RegExp} hasText */
const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();

/** @param {Page} page @param {string} expression */
async function run(page, expression) {
  await page.getByLabel("Query or update").fill(expression);
  await page.keyboard.press("Control+Enter");
}

/** @param {Page} page @param {string} name */
async function picture(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
}

/** @param {string} path @param {string} body */
async function put(path, body) {
  const response = await fetch(`${origin}/v1/collections/${path}`, {
    method: "PUT",
    body,
    headers: { Authorization: `Bearer ${SECRET}` },
  });
  assert.ok(response.ok, await response.text());
}

test("two tabs show what waits and what does not", async () => {
  const [one, late] = [await openTab(""), await openTab("")];
  await late.locator("#welcome").waitFor();
  await press(one, "Load the sample");
  await press(one, "Begin");
  await shows(one, "#state", "In transaction");
  await press(one, "1. Set the lamp's price");
  await shows(one, "#outcome", "1 change, not committed yet");

  const two = await openTab("demo", "dark");
  await press(two, "Begin");
  await shows(two, "#state", "In transaction");
  await press(two, "2. Set its stock");
  await shows(two, "#outcome", "1 change");
  await press(two, "3. Find dear items");
  await shows(two, "#items", "Oak desk");
  await press(two, "4. Find cheap items");
  await shows(two, "#outcome", "waiting for a lock");
  for (const page of [one, two]) {
    await shows(page, "#guide .waiting", "waits for S [. < 100 or not an xs:double]");
    await shows(page, "#transactions", "waits for");
    for (const row of ["shop.xml", /^shop$/, 'id="lamp"'])
      await page.locator("#documents .row", { hasText: row }).first().click();
    await shows(page, "#documents", "24.50");
  }
  await picture(one, "console");
  await picture(two, "console-dark");

  await press(two, "Roll back transaction");
  await shows(two, "#items", "Desk lamp");
  await shows(one, "#state", "commits by itself");
  await press(two, "Commit");
  await shows(two, "#outcome", "Committed as version 2");
  await shows(two, "#documents", "stock 2");

  // A tab that still shows the empty server does not undo that by loading the sample again.
  await press(late, "Load the sample");
  await shows(late, "#sizes", "version 2");
  await Promise.all([one.close(), two.close(), late.close()]);
});

test("errors are marked in place, and stored markup stays text", async () => {
  await put("markup", "");
  const page = await openTab("markup");
  const attack = "<img src='x' onerror='document.title=1'/>";
  const file = { name: "<b>.xml", mimeType: "text/xml", buffer: Buffer.from(`<a><![CDATA[${attack}]]>${attack}</a>`) };
  await page.locator("#work").waitFor();
  await page.locator("#files").setInputFiles([file, { ...file, name: "bad.xml", buffer: Buffer.from("<a>") }]);
  await shows(page, "#notice", "bad.xml: malformed-xml");
  await shows(page, "#documents", "<b>.xml");
  await run(page, "/a, /a/text()");
  await shows(page, "#items", attack);
  assert.equal(await page.locator("img, b").count(), 0);

  await run(page, "count(\n  //a) + nothing(1)");
  await shows(page, "#outcome", "XPST0017");
  assert.equal(await page.locator("#marks mark").textContent(), "nothing");
  await picture(page, "error");
  await page.close();
});

test("an upload asks before it replaces a document", async () => {
  await put("uploads/documents/a.xml", "<old/>");
  const page = await openTab("uploads");
  await shows(page, "#documents", "a.xml");
  /** @param {string} name @param {string} xml */
  const file = (name, xml) => ({ name, mimeType: "text/xml", buffer: Buffer.from(xml) });

  await page.locator("#files").setInputFiles([file("a.xml", "<new/>"), file("b.xml", "<other/>")]);
  await shows(page, "#replace[open]", "a.xml");
  await picture(page, "replace");
  await page.keyboard.press("Enter");
  await shows(page, "#documents", "b.xml");
  await run(page, "string-join(/*/name(), ' ')");
  await shows(page, "#items", "old other");

  await page.locator("#files").setInputFiles([file("a.xml", "<new/>")]);
  await press(page, "Replace");
  await shows(page, "#sizes", "version 3");
  await run(page, "string-join(/*/name(), ' ')");
  await shows(page, "#items", "new other");
  await page.close();
});

test("an update that changes nothing shows its hints", async () => {
  await put("hints/documents/a.xml", "<r xmlns='urn:a'><c/></r>");
  const page = await openTab("hints");
  await run(page, "delete nodes //c");
  await shows(page, "#outcome", /0 changes.*urn:a/);
  await run(page, "delete /r/c");
  await shows(page, "#outcome", "delete nodes PATH");
  await page.close();
});

test("a new collection has XQuery 3.1, and its maps, big numbers and an update's items are shown", async () => {
  await put("old/documents/a.xml", "<r d='2025-01-01'/>");
  const page = await openTab("old");
  await page.locator("#work").waitFor();
  for (const [name, language] of /** @type {const} */ ([
    ["new", "xquery-3.1"],
    ["old", "xpath-1.0"],
  ])) {
    await press(page, "New…");
    await page.getByRole("textbox", { name: "Name of the new collection" }).fill(name);
    await page.keyboard.press("Enter");
    await shows(page, "#sizes", language);
  }
  await run(page, "1, /r[@d > '2024-01-01']");
  await shows(page, "#outcome .hint", "xquery");
  await run(page, "xquery version '3.1'; map {'id': [1541815603606036481]}, xs:date(/r/@d)");
  await shows(page, "#items", /"id": \[\s*1541815603606036481/);
  await shows(page, "#items", "xs:date");
  await picture(page, "map");
  await run(page, "delete node /r/@d, update:output(concat('was ', /r/@d))");
  await shows(page, "#outcome", /1 change.*1 item/);
  await shows(page, "#items", "was 2025-01-01");
  await page.close();
});

test("a large document is browsed by keyboard, a page at a time", async () => {
  const count = Number(process.env.RECORDS ?? 30_000);
  const records = Array.from({ length: count }, (_, n) => `<r n="${n}"><t>${"x".repeat(180)}</t></r>\n`);
  await put("large/documents/large.xml", `<all>\n${records.join("")}</all>`);
  const page = await openTab("large");
  await shows(page, "#documents", "large.xml");
  await page.getByLabel("Names that begin with").focus();
  for (const [keys, expected] of /** @type {const} */ ([
    ["Tab ArrowRight", "all"],
    ["ArrowDown Enter", "more…"],
    ["End Enter", 'n="99"'],
  ])) {
    for (const key of keys.split(" ")) await page.keyboard.press(key);
    await shows(page, "#documents .row", expected);
  }
  await shows(page, "#documents li:focus", 'n="50"');
  assert.equal(await page.locator("#documents li").count(), 103);
  await run(page, "/all");
  await shows(page, "#outcome", "It begins");
  await picture(page, "large");
  await page.close();
});
