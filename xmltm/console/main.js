// Choosing a collection, and keeping the page up to date with it.

import { call, create, createCollection, Problem, send, tab } from "./api.js";
import { isBrowsing, refreshDocuments } from "./documents.js";
import { ask, attempt, byId, counted, onClick, size } from "./dom.js";
import { end, offer, setTransaction } from "./editor.js";
import { refreshLocks } from "./locks.js";

const POLL_MS = 700;
const SAMPLE = "demo";
/** @type {[string, string][]} */
const TOUR = [
  ["1. Set the lamp's price", "replace value of node /shop/item[@id = 'lamp']/price with 19.95"],
  ["2. Set its stock: no wait", "replace value of node /shop/item[@id = 'lamp']/stock with 2"],
  ["3. Find dear items: no wait", "/shop/item[price > 100]/name"],
  ["4. Find cheap items: waits", "/shop/item[price < 100]/name"],
];

const chooser = byId("collection", HTMLSelectElement);
const sizes = byId("sizes", HTMLElement);
/** The collection and version that the document tree shows. */
let shown = "";
let refreshing = Promise.resolve();

async function refreshNow() {
  if (!tab.collection) return;
  const [own, about] = [tab.transaction, await call("GET", "")];
  sizes.textContent = `${counted(about.documents, "document")}, ${size(about.bytes)}, version ${about.version}, ${about.locking}, ${about.language}`;
  const open = await refreshLocks(about.version);
  if (own && own === tab.transaction && !open.has(own)) setTransaction(null);
  if (shown !== `${tab.collection} ${about.version}` && !isBrowsing()) {
    shown = `${tab.collection} ${about.version}`;
    await refreshDocuments();
  }
}

/** One at a time, so that an old answer never overwrites a newer one. */
function refresh() {
  refreshing = refreshing.then(refreshNow).catch((error) => {
    sizes.textContent = error.message;
  });
  return refreshing;
}

/** @param {string} wanted */
async function choose(wanted) {
  await end("rollback");
  /** @type {{collections: {name: string}[]}} */
  const { collections } = await (await send("GET", "")).json();
  const names = collections.map(({ name }) => name);
  chooser.replaceChildren(...names.map((name) => new Option(name, name)));
  tab.collection = chooser.value = names.includes(wanted) ? wanted : (names[0] ?? "");
  history.replaceState(null, "", `#${new URLSearchParams({ collection: tab.collection })}`);
  byId("welcome", HTMLElement).hidden = names.length > 0;
  byId("work", HTMLElement).hidden = names.length === 0;
  offer(tab.collection === SAMPLE ? TOUR : []);
  await refresh();
}

async function start() {
  try {
    await choose(new URLSearchParams(location.hash.slice(1)).get("collection") ?? "");
  } catch (error) {
    if (!(error instanceof Problem && error.code === "unauthorized" && (await askForToken()))) throw error;
    await start();
  }
}

/** The token lasts as long as the tab. */
async function askForToken() {
  const token = await ask("Bearer token", "password");
  if (token !== null) sessionStorage.setItem("token", token.trim());
  return token !== null;
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, POLL_MS);
}

chooser.addEventListener("change", () => attempt(() => choose(chooser.value)));
for (const event of ["changed", "transaction", "visibilitychange"]) document.addEventListener(event, refresh);
onClick("token", async () => (await askForToken()) && start());
onClick("create", async () => {
  const name = await ask("Name of the new collection", "text");
  if (name) await createCollection(name).then(() => choose(name));
});
onClick("sample", async () => {
  tab.collection = SAMPLE;
  await createCollection(SAMPLE);
  // Another tab may have loaded it, and changed it, since this one found the server empty.
  await create("shop.xml", await (await fetch("/console/shop.xml")).text());
  await choose(SAMPLE);
});
onClick("theme", () => {
  const { dataset } = document.documentElement;
  const isDark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = isDark ? "light" : "dark";
  localStorage.setItem("theme", dataset.theme);
});
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
attempt(start).then(poll);
