// The DataGuide with the live locks on it, and the open transactions.

import { announce, call, tab } from "./api.js";
import { attempt, byId, counted, element, shorten } from "./dom.js";
import { makeTree, setOpen, treeItem } from "./tree.js";

/** @typedef {{transaction: string, path: string, mode: string, predicate: string | null, granted: boolean, waits_for?: string[]}} Lock */
/** @typedef {{id: string, read_only: boolean, isolation: string, updates: number, locks: number, waits_for: string[]}} Transaction */
/** @typedef {{path: string, step: string, parent?: Path, children: Path[], item?: HTMLElement, badges: HTMLElement}} Path */

const SHOWN = 12;
const OPEN_DEPTH = 2;
const root = byId("guide", HTMLElement);
/** @type {Map<string, Path>} */
let paths = new Map();
/** What each part last showed. A part that has not changed is left alone, and so keeps the focus. */
const drawn = { writes: "", guide: "", locks: "", transactions: "" };
/** The hues of the transactions that are on the page. @type {Map<string, number>} */
const hues = new Map();

/** @param {keyof typeof drawn} part @param {unknown} data */
function hasChanged(part, data) {
  const before = drawn[part];
  drawn[part] = JSON.stringify([tab, data]);
  return drawn[part] !== before;
}

/** @param {string} id @param {string} text @param {string} className */
function badge(id, text, className = "") {
  const free = [215, 25, 150, 300, 55, 185].find((hue) => ![...hues.values()].includes(hue));
  if (!hues.has(id)) hues.set(id, free ?? (hues.size * 47) % 360);
  const made = element("span", `badge ${className}`, text);
  made.style.setProperty("--hue", String(hues.get(id)));
  return made;
}

/** @param {string} id */
const short = (id) => (id.startsWith("request") ? id : id.slice(0, 4));

/** @param {Lock} lock */
function lockBadge({ transaction, mode, predicate, granted }) {
  const text = `${short(transaction)} ${granted ? "" : "waits for "}${mode}${predicate ? ` [${shorten(predicate, 40)}]` : ""}`;
  return badge(transaction, text, granted ? (/^(X|SIX|SX|NX)$/.test(mode) ? "writes" : "") : "waiting");
}

/** @param {Path} path @param {number} depth */
function draw(path, depth) {
  /** @param {HTMLElement} list */
  const children = (list) => list.append(...path.children.map((child) => draw(child, depth + 1)));
  const label = [element("span", path.step.endsWith(")") ? "quiet" : "name", path.step), path.badges];
  path.item = treeItem(path.children.length > 0 ? { label, children } : { label });
  if (depth <= OPEN_DEPTH) setOpen(path.item, true);
  return path.item;
}

/** @param {{path: string, depth: number}[]} listed each after its parent */
function drawGuide(listed) {
  /** @type {Path} */
  const top = { path: "/", step: "/", children: [], badges: element("span", "") };
  const line = [top];
  paths = new Map([["/", top]]);
  for (const { path, depth } of listed) {
    const parent = line[depth - 1] ?? top;
    /** @type {Path} */
    const own = {
      path,
      step: path.slice(parent === top ? 1 : parent.path.length + 1),
      parent,
      children: [],
      badges: element("span", ""),
    };
    parent.children.push(own);
    line[depth] = own;
    paths.set(path, own);
  }
  root.replaceChildren(draw(top, 0));
  drawn.locks = "";
}

/** @param {Path | undefined} path */
function reveal(path) {
  if (!path) return;
  reveal(path.parent);
  if (path.item) setOpen(path.item, true);
}

/** @param {Lock[]} locks */
function drawLocks(locks) {
  for (const path of paths.values()) path.badges.replaceChildren();
  const others = [];
  for (const [name, here] of Map.groupBy(locks, (lock) => lock.path)) {
    const distinct = [
      ...new Map(
        here.map((lock) => [[lock.transaction, lock.mode, lock.predicate, lock.granted].join(), lock]),
      ).values(),
    ];
    const badges = [
      ...distinct.slice(0, SHOWN).map(lockBadge),
      distinct.length > SHOWN ? ` and ${distinct.length - SHOWN} more` : "",
    ];
    const path = paths.get(name);
    reveal(path?.parent);
    if (path) path.badges.append(...badges);
    else if (others.length < 100) others.push(element("li", "", element("span", "quiet", name), ...badges));
  }
  byId("other-locks", HTMLElement).replaceChildren(...others);
}

/** @param {Transaction} transaction */
function transactionRow({ id, read_only, isolation, updates, locks, waits_for }) {
  const facts = [
    id === tab.transaction ? "this tab" : "",
    read_only ? "read-only" : isolation,
    counted(updates, "update"),
    counted(locks, "lock"),
  ];
  const about = element("span", "about", facts.filter(Boolean).join(", "));
  if (waits_for.length > 0)
    about.append(element("div", "bad", "waits for", ...waits_for.map((other) => badge(other, short(other)))));
  const button = element("button", "", "Roll back");
  button.ariaLabel = `Roll back transaction ${short(id)}`;
  button.addEventListener("click", () =>
    attempt(() => call("POST", `/transactions/${id}/rollback`).then(() => announce("changed"))),
  );
  return element("li", "", badge(id, short(id)), about, button);
}

/** @param {Transaction[]} open @param {Lock[]} locks */
function drawTransactions(open, locks) {
  const rows = open.slice(0, SHOWN).map(transactionRow);
  for (const [id, [lock]] of Map.groupBy(
    locks.filter((lock) => !lock.granted && lock.transaction.startsWith("request")),
    (lock) => lock.transaction,
  )) {
    const others = (lock?.waits_for ?? []).map((other) => badge(other, short(other)));
    if (rows.length < 2 * SHOWN)
      rows.push(element("li", "", badge(id, id), element("span", "bad", "waits for", ...others)));
  }
  if (open.length > SHOWN || rows.length === 0)
    rows.push(element("li", "quiet", `${counted(open.length, "transaction")} open.`));
  byId("transactions", HTMLElement).replaceChildren(...rows);
}

/** Draws what has changed, and returns the ids of the open transactions. @param {number} version */
export async function refreshLocks(version) {
  /** @type {[{transactions: Transaction[]}, {locks: Lock[]}]} */
  const [{ transactions }, { locks }] = await Promise.all([call("GET", "/transactions"), call("GET", "/locks")]);
  const present = new Set([...transactions.map(({ id }) => id), ...locks.map((lock) => lock.transaction)]);
  for (const id of hues.keys()) if (!present.has(id)) hues.delete(id);
  // Only a commit or an update can have changed the paths.
  if (hasChanged("writes", [version, transactions.map(({ updates }) => updates)])) {
    const listed = (await call("GET", "/dataguide")).paths;
    if (hasChanged("guide", listed)) drawGuide(listed);
  }
  const rows = transactions.map(({ id, updates, locks, waits_for }) => [id, updates, locks, waits_for]);
  if (hasChanged("transactions", [rows, locks.filter((lock) => !lock.granted)])) drawTransactions(transactions, locks);
  if (hasChanged("locks", locks)) drawLocks(locks);
  return present;
}

makeTree(root);
